"""What an event study offers."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import geopandas as gpd
import pandas as pd

from geovc._messages import InputError, keeping_notes
from geovc._parallel import serial_libraries
from geovc._record import Record
from geovc._types import Array, PathLike
from geovc.inference.hypotheses import Test
from geovc.inference.summary import Summary
from geovc.io.vector import write_csv, write_layer
from geovc.models.event import presentation
from geovc.models.event.estimate import EventEstimate
from geovc.report.contents import Contents
from geovc.report.regression_table import Estimates
from geovc.results.fit import Saveable
from geovc.results.model import Model

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class EventFit(Saveable):
    """The result of `EventStudy.fit`. Effects are on the scale of the formula's left side."""

    _model: Model
    _record: Record
    _estimate: EventEstimate

    def __repr__(self) -> str:
        return f"<EventStudy fit of {self._model.formula!r} to {len(self._estimate.exposure.cohort):,} rows>"

    @property
    def constants(self) -> pd.DataFrame:
        """The formula's own constant terms: `estimate`, `se` and `p`."""
        return self._estimate.fit.constants.loc[list(self._estimate.baseline.design.constant)]

    def effects(self) -> pd.DataFrame:
        """The change in prices after the event, beyond that of the places around.

        Returns
        -------
        DataFrame
            `estimate`, `se`, `p`, and the `sales` and `sales_after`, by each ring's outer radius. Without rings, by
            distance: the effect runs straight from one to the next, and on to zero.
        """
        return self._estimate.by_ring()

    def by_period(self) -> pd.DataFrame:
        """The effect in each period, against the last one before the event. This takes a second fit.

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
        write_layer(self.coefficients(), path)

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
        with serial_libraries():
            return presentation.summary_of(self._estimate, self._model.formula, self.constants, self._record.notes)

    def _contents(self) -> Contents:
        return presentation.contents_of(self._estimate, self._summary())

    def _files(self) -> dict[str, Callable[[Path], None]]:
        tables = {"effects": self.effects(), "by_period": self.by_period(), "constants": self.constants}
        files = {f"{name}.csv": partial(write_csv, table.reset_index()) for name, table in tables.items()}
        return {**files, "rings.gpkg": self.to_file}

    def _tabulated(self) -> dict[str, Estimates]:
        spline = self._estimate.fit._estimates
        effects = self.effects()[["estimate", "se", "p"]].set_axis([f"After, {name}" for name in self._estimate.names])
        table = pd.concat([effects, self.constants])
        labels = {term: spline.labels.get(term, term) for term in table.index}
        return {"": replace(spline, model="EventStudy", table=table, labels=labels)}

    def _results(self) -> dict[str, Array]:
        effects = self._estimate.effects
        return {"effects": effects.values, "standard errors": effects.errors}
