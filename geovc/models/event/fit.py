"""What an event study offers."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import geopandas as gpd
import pandas as pd

from geovc._messages import InputError, choice, keeping_notes, whole
from geovc._parallel import serial_libraries
from geovc._types import PathLike
from geovc.inference.hypotheses import Test
from geovc.inference.summary import Summary, p_text
from geovc.io.vector import write_csv, write_layer
from geovc.models.event import presentation
from geovc.models.event.estimate import EventEstimate
from geovc.models.study.estimate import StudyEstimate
from geovc.models.study.fit import StudyFit
from geovc.report.contents import Contents

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class EventFit(StudyFit):
    """The result of `EventStudy.fit`. Effects are on the scale of the formula's left side."""

    _estimate: EventEstimate

    def effects(self, by: str = "ring") -> pd.DataFrame:
        """The change in prices after the event, beyond that of the places around.

        Parameters
        ----------
        by
            "ring" gives the mean over the events, weighted by their sales afterwards. "event" gives each feature's own.

        Returns
        -------
        DataFrame
            `estimate`, `se`, `p`, and the `sales` and `sales_after`, by each ring's outer radius. Without rings, by
            distance: the effect runs straight from one to the next, and on to zero.
        """
        if choice("by", by, ("ring", "event")) == "ring":
            return self._estimate.by_ring()
        with keeping_notes(quietly=True), serial_libraries():  # the fit has given the warnings
            return self._estimate.by_event()

    def test_effect(self) -> Test:
        """Test that the event had no effect in any ring.

        Returns
        -------
        Test
            Wald's `statistic`, and its `p`.
        """
        return self._estimate.any_effect()

    def placebo(self, draws: int = 100, *, by: str = "place", seed: int = 0) -> pd.DataFrame:
        """The same study of events that never happened.

        Parameters
        ----------
        draws
            How many sets of false events to make.
        by
            "place" moves each feature to a sale beyond the real rings, and keeps its date. "date" keeps the places,
            and takes dates before the real ones.
        seed
            Fixes the random draws.

        Returns
        -------
        DataFrame
            `estimate` and `se` by draw and ring. `p` is that of the ring's real effect: the share of the draws that
            lie as many standard errors from zero.
        """
        with serial_libraries():
            by = choice("by", by, ("place", "date"))
            return self._estimate.placebo(whole("draws", draws, 1), by, whole("seed", seed, 0))

    def by_period(self) -> pd.DataFrame:
        """The effect in each period, against the base period.

        Returns
        -------
        DataFrame
            `estimate`, `se`, `p` and `sales`, by ring and period. Period 0 starts at the event.
        """
        with serial_libraries():
            return self._estimate.by_period()

    def test_pretrend(self) -> Test:
        """Test that prices in the rings kept pace with those around them before the event.

        Returns
        -------
        Test
            Wald's `statistic` for a linear trend in each ring, and its `p`. A small p means that the effects may only
            be a trend that went on.
        """
        with serial_libraries():
            test = self._estimate.pretrend()
        if test is None:
            raise InputError("The sales before the event fall in one period, so they show no trend. Add earlier ones.")
        return test

    def total(self, data: Any = None) -> pd.DataFrame:
        """What the event adds to the values of the dwellings near it, at the last date of sale.

        Parameters
        ----------
        data
            The dwellings, with the formula's columns. By default, only those that sold.

        Returns
        -------
        DataFrame
            By ring, and for "all": `change` and `change_se` in money, `value` without the event, and `dwellings`.
        """
        with keeping_notes(), serial_libraries():
            return self._estimate.total(data)

    def coefficients(self, at: Any = None) -> gpd.GeoDataFrame:
        """The rings as polygons, which go around the water.

        Parameters
        ----------
        at
            Ignored.

        Returns
        -------
        GeoDataFrame
            Each one's mean `effect` and its `effect_se`.
        """
        return presentation.ring_layer(self._estimate)

    def to_file(self, path: PathLike) -> None:
        """Write the rings with their effects.

        Parameters
        ----------
        path
            Its suffix picks the format: .gpkg, .shp, .geojson or .csv.
        """
        write_layer(presentation.with_words(self._estimate, self.coefficients()), path)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw each ring's effect by period, with 95% intervals.

        Parameters
        ----------
        ax
            Matplotlib axes to draw on. By default, those of a new figure.

        Returns
        -------
        Axes
            The axes that were drawn on.
        """
        return presentation.draw_periods(self._estimate, ax)

    def plot_distance(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the effect against the distance, with its 95% band.

        Parameters
        ----------
        ax
            Matplotlib axes to draw on. By default, those of a new figure.

        Returns
        -------
        Axes
            The axes that were drawn on.
        """
        return presentation.draw_distances(self._estimate, ax)

    def plot_map(self, ax: "Axes | None" = None) -> "Axes":
        """Map the rings, with their effects in the key.

        Parameters
        ----------
        ax
            Matplotlib axes to draw on. By default, those of a new figure.

        Returns
        -------
        Axes
            The axes that were drawn on.
        """
        return presentation.draw_rings(self._estimate, ax)

    def _summary(self) -> Summary:
        notes = [*self._record.notes, *self._record.faults]
        with serial_libraries():
            return presentation.summary_of(self._estimate, self._model.formula, self.constants, notes)

    def _contents(self) -> Contents:
        return presentation.contents_of(self._estimate, self._summary())

    def _files(self) -> dict[str, Callable[[Path], None]]:
        tables = {"effects": self.effects(), "by_period": self.by_period(), "constants": self.constants}
        files = {f"{name}.csv": partial(write_csv, table.reset_index()) for name, table in tables.items()}
        if len(self._estimate.design.events.times) > 1:
            files["by_event.csv"] = partial(write_csv, self.effects("event").reset_index())
        return {**files, "rings.gpkg": self.to_file}

    @property
    def _study(self) -> StudyEstimate:
        return self._estimate.study

    def _effect_names(self) -> list[str]:
        return [f"After, {self._estimate.design.names[ring]}" for ring in self._estimate.effects.keys]

    def _facts(self) -> dict[str, str]:
        with serial_libraries():
            test = self._estimate.pretrend()
        facts = {"Treated sales": f"{self._estimate.design.exposure.is_after.sum():,}"}
        facts["Earlier trend, p"] = "" if test is None else p_text(test.p)
        return facts | ({} if self._study.dwelling is None else {"Effects of dwellings": "yes"})
