"""The effects of events: by ring, by period, by event, and in money."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from geovc._messages import InputError, keeping_notes, listing, warn
from geovc._progress import tracked
from geovc._record import Record
from geovc._types import Array
from geovc.design.spatial import SpatialDesign
from geovc.design.time.periods import Timeline
from geovc.inference.hypotheses import Test, wald
from geovc.inference.subjects import Subjects, layer_of_rows
from geovc.models.event.averages import CellEffects
from geovc.models.event.exposure import Cells, Events, Exposure, Rings
from geovc.models.event.timing import Period, local_courses
from geovc.models.spline.model import SplineVC
from geovc.models.spline.partialling import Contrasts, Controls
from geovc.models.study.estimate import FirstFit, StudyEstimate, placebo_table
from geovc.models.study.model import FLAT
from geovc.smooth.terms.given import GivenColumns

_FEW_SALES = 10


@dataclass(frozen=True, eq=False)
class EventDesign:
    """The sales of a study, and how they stand to its events."""

    sales: SpatialDesign
    times: Array
    dwelling: Array | None  # of each sale, in a study of resales
    events: Events
    rings: Rings
    period: Period
    base: int | None

    @property
    def timeline(self) -> Timeline:
        assert self.sales.time
        return self.sales.time.timeline

    @property
    def names(self) -> list[str]:
        return self.rings.names(self.sales.region.unit)

    @cached_property
    def exposure(self) -> Exposure:
        return Exposure.of(self.events, self.rings, self.sales.row_places, self.times)

    @cached_property
    def cells(self) -> Cells:
        return self.exposure.cells(self.period.length)

    def checked(self) -> "EventDesign":
        """This design, with no knot of a decay nearer than the sales are. One that cannot work is refused."""
        exposure = self.exposure
        reach = f"{self.rings.reach:,g} {self.sales.region.unit}"
        if not exposure.is_near.any():
            raise InputError(f"No sale lies within {reach} of a feature. Widen the rings, or check the features' CRS.")
        if exposure.is_near.all():
            raise InputError(
                f"Every sale lies within {reach} of a feature, so none can show the market's own course. Narrow the "
                "rings."
            )
        if len(np.unique(exposure.is_after[exposure.is_near])) < 2:
            side = "after" if exposure.is_after.any() else "before"
            raise InputError(
                f"Every sale near a feature is {side} its event. The sales run from {self.timeline.extent}: check the "
                "date."
            )
        if self.base is not None and self.base not in self.cells.keys["period"].to_numpy():
            raise InputError(f"No sale near a feature is in the base period, {self.base}. Give another base.")
        first = int((exposure.sales.min(axis=1) > 0).argmax())
        return replace(self, rings=replace(self.rings, first=first)) if self.rings.decays and first else self

    def effects(self, controls: Controls) -> CellEffects:
        """Against the base period or, by default, against all the periods before the event."""
        period = self.cells.keys["period"]
        departing = period >= 0 if self.base is None else period != self.base
        return CellEffects.of(controls, self.exposure.levels, self.cells.only(departing))


@dataclass(frozen=True, eq=False)
class EventEstimate:
    design: EventDesign
    study: StudyEstimate  # whose effects are by the number of each ring that has an estimate
    controls: Controls
    levels: pd.Series  # the first fit's, by cohort and ring
    last_period: float  # the first fit's effect of the market's last period

    @classmethod
    def of(cls, spline: SplineVC, design: EventDesign, record: Record) -> "EventEstimate":
        xy = design.sales.row_places.xy
        levels = design.exposure.levels
        changes = design.exposure.cells(None)
        of_events = [
            GivenColumns.of("the rings", levels.matrix, xy),
            GivenColumns.of("the events", changes.only(changes.keys["period"] == 0).matrix, xy),
        ]
        market = design.period.of_market(design.times, design.events.times)
        of_groups = [GivenColumns.of_groups("the periods", market, None)]
        if design.dwelling is not None:
            of_groups.append(GivenColumns.of_groups("the dwellings", design.dwelling, xy))
        courses = [] if spline.smoothing == FLAT else local_courses(xy, design.times, design.rings.limits[1])
        first = FirstFit.of(spline, design.sales, record, [*of_events, *of_groups, *courses])
        controls = first.controls.changed(without=[*of_events, *of_groups], fixed=of_groups)
        found = design.effects(controls)
        effects = found.after(["ring"])
        _check_estimates(design, effects.keys)
        level_effects = pd.Series(first.coefficients_of(of_events[0]), _cohort_and_ring(levels))
        study = StudyEstimate(first, found.regression, effects, design.dwelling)
        return cls(design, study, controls, level_effects, first.coefficients_of(of_groups[0])[-1])

    @property
    def effects(self) -> Contrasts:
        return self.study.effects

    def by_ring(self) -> pd.DataFrame:
        sales = self.design.exposure.sales
        return self._by_ring(self.effects).assign(
            sales=sales.sum(axis=1).to_numpy(), sales_after=sales["after"].to_numpy()
        )

    def by_event(self) -> pd.DataFrame:
        """Each feature as a cohort of its own, with one change for all the time after it."""
        events = self.design.events
        exposure = replace(self.design, events=replace(events, cohort=np.arange(len(events.times)))).exposure
        cells = exposure.cells(None)
        is_after = cells.keys["period"] == 0
        found = CellEffects.of(self.controls, exposure.levels, cells.only(is_after)).after(["cohort", "ring"])
        every = pd.MultiIndex.from_product([range(len(events.times)), range(len(self.design.names))])
        sales = cells.keys.assign(sales_after=cells.keys["sales"] * is_after).groupby(["cohort", "ring"]).sum()
        table = self._table(found, every).join(sales[["sales", "sales_after"]].reindex(every, fill_value=0))
        table.loc[table["sales"] == table["sales_after"], ["estimate", "se", "p"]] = np.nan
        return table.set_axis(pd.MultiIndex.from_product([events.features.index.rename("event"), self._labels]))

    def by_period(self) -> pd.DataFrame:
        sales = self._shown_cells.groupby(["ring", "period"])["sales"].sum()
        table = self._table(self._dynamic, sales.index).assign(sales=sales)
        for ring, base in self._bases.items():
            table.loc[(ring, base), ["estimate", "se"]] = 0.0
        rings, periods = (sales.index.get_level_values(level) for level in ("ring", "period"))
        return table.set_axis(pd.MultiIndex.from_arrays([self._labels[rings], periods]))

    def any_effect(self) -> Test:
        return wald(self.effects.values, np.eye(len(self.effects.keys)), self.effects.covariance)

    def pretrend(self) -> Test | None:
        """The test that no ring has a trend before its event. None if there is only one earlier period."""
        found = self._dynamic
        ring_of, period = np.reshape(found.keys, (-1, 2)).T
        slopes = []
        for ring in np.unique(ring_of[period < 0]):
            earlier = np.flatnonzero((ring_of == ring) & (period < 0))
            steps = period[earlier] - self._bases[ring]
            slopes.append(np.zeros(len(period)))
            slopes[-1][earlier] = np.linalg.solve(found.covariance[np.ix_(earlier, earlier)], steps)
        return wald(np.array(slopes) @ found.values, np.array(slopes), found.covariance) if slopes else None

    def placebo(self, draws: int, by: str, seed: int) -> pd.DataFrame:
        """The real events' cells stay in the regression as fixed effects."""
        design = self.design
        xy = design.sales.row_places.xy
        after = design.cells.only(design.cells.keys["period"] >= 0)
        real = GivenColumns.of("the real events", sparse.hstack([after.matrix, design.exposure.levels.matrix]), xy)
        controls = self.controls.changed(fixed=[real])
        falsified = self._at_false_places if by == "place" else self._at_false_dates
        tables = []
        for draw in tracked(range(draws), "Placebos", draws):
            with keeping_notes(quietly=True):
                false = replace(design, events=falsified(np.random.default_rng([seed, draw])))
                tables.append(self._by_ring(false.effects(controls).after(["ring"])))
        return placebo_table(tables, self.by_ring())

    def _at_false_places(self, rng: np.random.Generator) -> Events:
        """Each feature at a sale that no real event reaches."""
        untouched = self.design.sales.row_places.xy[~self.design.exposure.is_near]
        return self.design.events.moved_to(rng.choice(untouched, len(self.design.events.times)))

    def _at_false_dates(self, rng: np.random.Generator) -> Events:
        """Each cohort at a time between the first sale and its real event."""
        events = self.design.events
        first = self.design.timeline.first
        share = rng.uniform(0.15, 0.85, events.cohort.max() + 1)[events.cohort]
        last = np.minimum(events.times, self.design.timeline.last)
        return replace(events, times=np.minimum(first + share * (last - first), events.times))

    def total(self, data: Any) -> pd.DataFrame:
        """The dwellings are valued at the last date of sale, with the events and without."""
        model = self.study.first.fit._fitted
        design = self.design
        last = design.timeline.last
        table = layer_of_rows(model, model.record.table if data is None else data)
        with keeping_notes(quietly=True):
            places = model.places_of(table, "dwellings")[0]
        exposure = Exposure.of(design.events, design.rings, places, np.full(len(table), last))
        rows = np.flatnonzero(exposure.is_after)
        assert design.sales.time
        subjects = Subjects.of(model, design.sales.time.at(table.iloc[rows], last))
        subjects.check_some()
        rows = rows[subjects.rows]
        frame = subjects.with_divisors().iloc[subjects.rows]
        level = exposure.levels.matrix @ self.levels.reindex(_cohort_and_ring(exposure.levels), fill_value=0).to_numpy()
        linear = model.predictor.mean(subjects.places[subjects.rows], model.design.encoder.regressors(frame))
        linear += level[rows] + self.last_period
        weights = exposure.weights[rows]
        loads = weights[:, self.effects.keys]
        effect = loads @ self.effects.values
        nudge = 1e-5 * model.design.response_sd
        without, value, more = (model.in_money(linear + step, frame) for step in (0, effect, effect + nudge))
        is_in = weights.argmax(axis=1) == np.arange(len(design.names))[:, None]
        is_in = np.vstack([is_in, np.ones(len(weights), bool)]) & np.isfinite(value)
        gradient = is_in @ np.nan_to_num((more - value)[:, None] / nudge * loads)
        columns = {
            "change": is_in @ np.nan_to_num(value - without),
            "change_se": np.sqrt(np.sum(gradient @ self.effects.covariance * gradient, axis=1)),
            "value": is_in @ np.nan_to_num(without),
            "dwellings": is_in.sum(axis=1),
        }
        return pd.DataFrame(columns, pd.Index([*self._labels, "all"], name=self._labels.name))

    @property
    def _labels(self) -> pd.Index:
        return self.design.rings.labels

    @cached_property
    def _shown_cells(self) -> pd.DataFrame:
        """The keys of those in rings with an estimate, of the cohorts whose event falls among their sales."""
        keys = self.design.cells.keys
        periods = keys.groupby("cohort")["period"]
        spans_event = (periods.transform("min") < 0) & (periods.transform("max") >= 0)
        return keys[(spans_event | ~spans_event.any()) & keys["ring"].isin(self.effects.keys)]

    @cached_property
    def _bases(self) -> dict[int, int]:
        """By ring, the base period. By default it is the last one with sales before the event."""
        before = self._shown_cells[self._shown_cells["period"] < 0]
        last = before.groupby("ring")["period"].max().to_dict()
        return last if self.design.base is None else dict.fromkeys(last, self.design.base)

    @cached_property
    def _dynamic(self) -> Contrasts:
        """The mean effect in each ring and period but the base."""
        cells = self.design.cells
        is_base = cells.keys["period"] == cells.keys["ring"].map(self._bases)
        found = CellEffects.of(self.controls, self.design.exposure.levels, cells.only(~is_base))
        is_shown = found.known["cohort"].isin(self._shown_cells["cohort"]) & found.known["ring"].isin(self._bases)
        return found.means(found.known[is_shown], ["ring", "period"])

    def _by_ring(self, found: Contrasts) -> pd.DataFrame:
        return self._table(found, pd.RangeIndex(len(self._labels))).set_axis(self._labels)

    def _table(self, found: Contrasts, index: pd.Index) -> pd.DataFrame:
        """A row for each label of the index, which is empty where there is no estimate."""
        table = self.study.table(replace(found, keys=list(range(len(found.keys)))))
        position = {key: number for number, key in enumerate(found.keys)}
        return table.reindex([position.get(key, -1) for key in index]).set_axis(index)


def _cohort_and_ring(cells: Cells) -> pd.MultiIndex:
    return pd.MultiIndex.from_frame(cells.keys[["cohort", "ring"]])


def _check_estimates(design: EventDesign, estimated: list[int]) -> None:
    if not estimated:
        raise InputError("No ring has sales both before and after its event. Check the date, or widen the rings.")
    if lacking := [name for ring, name in enumerate(design.names) if ring not in estimated]:
        warn(f"There is no estimate {listing(lacking)}, for want of sales before or after. Use wider rings.")
    for ring, (before, after) in design.exposure.sales.iloc[estimated].iterrows():
        if min(before, after) < _FEW_SALES:
            warn(
                f"The estimate {design.names[ring]} rests on few sales: {before} before the event and {after} after. "
                "Use wider rings."
            )
