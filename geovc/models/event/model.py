"""The options of an event study."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from geovc._messages import InputError, count, positive
from geovc._types import Array
from geovc.design.time.periods import Timeline
from geovc.geometry.domain import Domain
from geovc.io.columns import column_of, has_column
from geovc.io.dates import Calendar
from geovc.io.layers import as_layer
from geovc.io.values import is_text
from geovc.models.event.estimate import EventEstimate
from geovc.models.event.exposure import Events, Exposure, Rings
from geovc.models.event.fit import EventFit
from geovc.models.event.regression import FLAT, Baseline, without_fields
from geovc.models.spline.model import SplineVC
from geovc.results.model import Model

_PASSED_ON = (
    "time",
    "names",
    "sample_weight",
    "penalty",
    "missing",
    "valid",
    "blank",
    "distance_to",
    "value_at",
    "count_within",
)


@dataclass(frozen=True)
class EventStudy(Model):
    """The effect on prices of an opening or a closing, from sales near it and far from it, before and after.

    Parameters
    ----------
    formula
        The controls, as for `SplineVC`. Unless it has a term in the time of sale, a local price index is added.
        With nothing left of the bar, as in ``y ~ 0 | 1 + x``, this is a plain difference in differences.
    domain
        The land. Rings go around the water.
    features
        What opened or closed: points, lines or polygons.
    date
        When, or the column of the features that holds each one's date. Use that of the announcement, if prices may
        have moved on it.
    time
        The column that holds the time of sale.
    rings
        The outer radius of each ring. Sales beyond the last show the market's own course. By default the effect is
        estimated as a function of distance, which ends where a quarter of the sales are nearer.
    errors
        As for `SplineVC`. For a plain difference in differences, the default is "classical".
    sample_weight, penalty, smoothing, missing, valid, blank, distance_to, value_at, count_within
        As for `SplineVC`.
    names
        Words and units for titles, legends and sentences, as in ``{"area": "floor area [m²]"}``.

    Examples
    --------
    >>> import geovc
    >>> town = geovc.datasets.lagoon_town(600)
    >>> event = {"features": town.centre, "date": "2023-01-01", "time": "date", "rings": [2000]}
    >>> study = EventStudy("log(price) ~ 1 | log(area)", **event)
    >>> list(study.fit(town.sales).effects())
    ['estimate', 'se', 'p', 'sales', 'sales_after']
    """

    formula: str
    domain: Domain | None = None
    _: KW_ONLY
    features: Any
    date: Any
    time: str
    rings: Sequence[float] | None = None
    errors: str | None = None
    sample_weight: str | None = None
    penalty: str | Mapping[str, str] = "auto"
    smoothing: str | float | Mapping[str, float] | None = "reml"
    missing: str = "drop"
    valid: Mapping[str, tuple[Any, Any]] | None = None
    blank: Mapping[str, str] | None = None
    distance_to: Mapping[str, Any] | None = None
    value_at: Mapping[str, Any] | None = None
    count_within: Mapping[str, Any] | None = None
    names: Mapping[str, str] | None = None

    _takes_penalised_terms = True

    def fit(self, data: Any) -> EventFit:
        """Fit the model.

        Parameters
        ----------
        data
            A GeoDataFrame of sales with the formula's columns and the time of sale, or the path of such a layer.

        Returns
        -------
        EventFit
            The effects, with their tables, pictures and report.
        """
        with self._fitting(data) as record:
            spline = self._spline._without_files(record.table)
            design = spline._design(record)
            assert design.time
            timeline = design.time.timeline
            times = design.encoder.schema[timeline.column].times(design.frame[timeline.column])
            if undated := np.isnan(times).sum():
                raise InputError(f"{self.time} is missing in {count(undated, 'row')}. Date them, or leave them out.")
            events = Events(design.region, self.features.geometry, self._times(timeline))
            rings = Rings.of(self._radii(), events, design.row_places)
            exposure = Exposure.of(events, rings, design.row_places, times)
            baseline = Baseline.of(spline, design, record.table, times, events.times)
            estimate = EventEstimate.of(baseline, timeline, events, rings, exposure)
            record.notes[:] = dict.fromkeys([*record.notes, *estimate.fit._record.notes])
            return EventFit(replace(self, value_at=spline.value_at), record, estimate)

    @cached_property
    def _spline(self) -> SplineVC:
        options = {name: getattr(self, name) for name in _PASSED_ON}
        is_flat = isinstance(self.smoothing, int | float) and self.smoothing >= FLAT
        if self._formula.varying:
            smoothing = FLAT if is_flat else self.smoothing
            return SplineVC(self.formula, self.domain, errors=self.errors, smoothing=smoothing, **options)
        formula = without_fields(self._formula)
        return SplineVC(formula, self.domain, errors=self.errors or "classical", smoothing=FLAT, **options)

    def _checked(self) -> dict[str, Any]:
        if not isinstance(self.time, str):
            raise InputError(f"time names the column that holds the time of sale, unlike {self.time!r}.")
        layer = as_layer(self.features, "features")
        date = self.date
        if np.ndim(date):
            if np.shape(date) != (len(layer),):
                raise InputError(
                    f"date holds {count(np.size(date), 'date')} for {count(len(layer), 'feature')}. Give one for each, "
                    "one for all, or the name of the features' column of dates."
                )
            layer = layer.assign(date=list(date))
            date = "date"
        layer = layer[layer.geometry.notna() & ~layer.is_empty]
        if not len(layer):
            raise InputError("The features hold no geometry. Give points, lines or polygons.")
        is_column = isinstance(date, str) and has_column(layer, date)
        dates = {date: column_of(layer, date).array} if is_column else {}
        checked = {name: getattr(self._spline, name) for name in ("domain", *_PASSED_ON)}
        features = gpd.GeoDataFrame(dates, geometry=layer.geometry.array)
        return checked | {"features": features, "date": date, "rings": self._radii()}

    def _radii(self) -> tuple[float, ...] | None:
        if self.rings is None:
            return None
        radii = [positive("The radius of a ring", radius) for radius in np.atleast_1d(self.rings).tolist()]
        if not radii or np.any(np.diff(radii) <= 0):
            raise InputError(f"rings lists outer radii from the least up, such as [400, 800], unlike {self.rings!r}.")
        return tuple(radii)

    def _times(self, timeline: Timeline) -> Array:
        """Each feature's time, on the scale of the sales'. A period stands for its start."""
        if not (isinstance(self.date, str) and self.date in self.features):
            return np.full(len(self.features), timeline.spans([self.date])[0, 0])
        dates = pd.Series(self.features[self.date])
        if undated := dates.isna().sum():
            raise InputError(f"{self.date} is missing for {count(undated, 'feature')}. Date them, or leave them out.")
        if timeline.calendar and is_text(dates) and (calendar := Calendar.of(dates)):
            dates = calendar.read(dates)
        return timeline.spans(dates.tolist())[:, 0]

    def _needs_places(self) -> bool:
        return True

    def _reads(self) -> list[Any]:
        return self._spline._reads()

    def _completed(self, table: pd.DataFrame) -> pd.DataFrame:
        return self._spline._completed(table)

    def _portable(self) -> dict[str, Any]:
        return self._spline._portable() | ({"date": str(self.date)} if isinstance(self.date, pd.Period) else {})
