"""The options of an event study."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from geovc._messages import InputError, count, positive
from geovc._types import Array
from geovc.design.spatial import SpatialDesign
from geovc.design.time.periods import Timeline
from geovc.geometry.domain import Domain
from geovc.io.columns import column_of, has_column
from geovc.io.dates import Calendar
from geovc.io.layers import as_layer
from geovc.io.values import is_text
from geovc.maps.zones import zone_names
from geovc.models.event.estimate import EventDesign, EventEstimate
from geovc.models.event.exposure import Events, Rings
from geovc.models.event.fit import EventFit
from geovc.models.event.timing import FEW_TIMES, Period, checked_period
from geovc.models.study.model import FLAT, Study, sample_of


@dataclass(frozen=True)
class EventStudy(Study):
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
        When: one date, a list with one for each feature, or the features' column of dates. Use that of the
        announcement, if prices may have moved on it.
    time
        The column that holds the time of sale.
    rings
        The outer radius of each ring. Sales beyond the last show the market's own course. By default the effect is
        estimated as a function of distance, which ends where a quarter of the sales are nearer.
    period
        The length of a period: "year", "half-year", "quarter", "month", "week", "day", or a number in the unit of
        `time`. By default, the longest of which the sales span six.
    base
        The period that effects are measured from, counted from the event, such as -2. By default `effects` are
        measured from all the time before it, and `by_period` from period -1.
    window
        The first and the last period to keep near the features, such as ``(-3, 4)``.
    within
        Only sales within this distance of a feature are used, so that the controls are near too.
    id
        The column that names each dwelling, for a study of resales. Each dwelling gets an effect of its own, and those
        that sold once are left out.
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
    period: str | float | None = None
    base: int | None = None
    window: tuple[int, int] | None = None
    within: float | None = None
    id: str | None = None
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
            spline = self._spline._for_data(record.table)
            design = self._design(spline._design(record), record.table)
            is_kept = self._kept(design)
            has_fields = spline.smoothing != FLAT
            if has_fields and not design.sales.has_index and len(np.unique(design.times)) > FEW_TIMES:
                spline = replace(spline, formula=design.sales.encoder.formula.with_varying_curve(str(spline.time)))
            sales, sample = sample_of(spline, record, design.sales.rows[is_kept])
            design = self._design(sales, sample.table, design).checked()
            return EventFit(
                replace(self, domain=spline.domain, value_at=spline.value_at),
                record,
                EventEstimate.of(spline, design, sample),
            )

    def _design(self, sales: SpatialDesign, table: pd.DataFrame, of_all: EventDesign | None = None) -> EventDesign:
        """The events, rings and periods are those `of_all` the sales, if these are only some."""
        assert sales.time
        timeline = sales.time.timeline
        times = sales.encoder.schema[timeline.column].times(sales.frame[timeline.column])
        if undated := np.isnan(times).sum():
            raise InputError(f"{self.time} is missing in {count(undated, 'row')}. Date them, or leave them out.")
        dwelling = None if self.id is None else pd.factorize(column_of(table, self.id).iloc[sales.rows])[0]
        if of_all:
            events = replace(of_all.events, region=sales.region)  # degrees are projected about the middle of the sales
            return replace(of_all, sales=sales, times=times, dwelling=dwelling, events=events)
        events = Events.by_time(sales.region, self.features.geometry, self._times(timeline))
        rings = Rings.of(self._radii(), events, sales.row_places)
        return EventDesign(sales, times, dwelling, events, rings, Period.of(self.period, timeline, times), self.base)

    def _kept(self, design: EventDesign) -> Array:
        """Which sales lie in the window and within the controls' reach and, in a study of resales, have a pair."""
        is_kept = np.ones(len(design.times), bool)
        if self.window:
            period = np.floor(design.exposure.elapsed / design.period.length)
            is_kept &= ~((period < self.window[0]) | (period > self.window[1]))
        if self.within:
            if self.within <= design.rings.reach:
                raise InputError(f"within must reach beyond the last ring, at {design.rings.reach:,g}, for controls.")
            is_kept &= np.isfinite(design.events.distance(design.sales.row_places, self.within))
        if design.dwelling is not None:
            is_kept &= design.dwelling >= 0
            is_kept[is_kept] = pd.Series(design.dwelling[is_kept]).duplicated(keep=False)
        if not is_kept.any():
            cause = f"No {self.id} sold twice" if self.id else "No sale lies within the window and the controls' reach"
            raise InputError(f"{cause}, so there is nothing to study. Check id, window and within.")
        return is_kept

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
        features = gpd.GeoDataFrame(dates, geometry=layer.geometry.array).set_axis(_names(layer, dates))
        if not isinstance(self.id, str | None):
            raise InputError(f"id names the column that tells the dwellings apart, unlike {self.id!r}.")
        within = None if self.within is None else positive("within", self.within)
        checked = {"rings": self._radii(), "period": checked_period(self.period), "within": within}
        return super()._checked() | checked | self._checked_periods() | {"features": features, "date": date}

    def _checked_periods(self) -> dict[str, Any]:
        if self.base is not None and not (_is_whole(self.base) and self.base < 0):
            raise InputError(
                f"base counts periods from the event, and lies before it, as -1 does, unlike {self.base!r}."
            )
        base = None if self.base is None else int(self.base)
        if self.window is None:
            return {"base": base}
        is_pair = np.shape(self.window) == (2,) and all(map(_is_whole, self.window))
        if not is_pair or not self.window[0] <= (base or -1) < 0 <= self.window[1]:
            raise InputError(
                "window gives the first and the last period, around the base and the event, such as (-3, 4), unlike "
                f"{self.window!r}."
            )
        return {"base": base, "window": (int(self.window[0]), int(self.window[1]))}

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

    def _reads(self) -> list[Any]:
        return [*super()._reads(), self.id]

    def _portable(self) -> dict[str, Any]:
        return super()._portable() | ({"date": str(self.date)} if isinstance(self.date, pd.Period) else {})


def _is_whole(value: Any) -> bool:
    return isinstance(value, int | float | np.number) and float(value).is_integer()


def _names(layer: gpd.GeoDataFrame, dates: Mapping[str, Any]) -> pd.Index:
    """The features' names or, if they have none, their labels."""
    names = zone_names(layer.drop(columns=list(dates), errors="ignore"))
    return layer.index if names == list(map(str, layer.index)) else pd.Index(names, name="event")
