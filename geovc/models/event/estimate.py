"""The effects of events: by ring, by period, and in money."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from geovc._messages import InputError, keeping_notes, listing, warn
from geovc._types import Array
from geovc.design.time.periods import Timeline
from geovc.inference.hypotheses import Test, wald
from geovc.inference.subjects import Subjects, layer_of_rows
from geovc.inference.tables import p_values
from geovc.models.event.exposure import Events, Exposure, Rings
from geovc.models.event.regression import Baseline, Contrasts
from geovc.models.spline.fit import SplineFit

_PERIODS = {"year": 365.25, "half-year": 365.25 / 2, "quarter": 365.25 / 4, "month": 365.25 / 12, "week": 7.0}
_LEAST_PERIODS = 6


@dataclass(frozen=True, eq=False)
class EventEstimate:
    baseline: Baseline
    timeline: Timeline
    events: Events
    rings: Rings
    exposure: Exposure
    fit: SplineFit
    effects: Contrasts  # by the number of each ring that has an estimate

    @classmethod
    def of(
        cls, baseline: Baseline, timeline: Timeline, events: Events, rings: Rings, exposure: Exposure
    ) -> "EventEstimate":
        """A ring's effect is the mean of its cohorts', weighted by their sales after the event."""
        _check(exposure, rings, timeline, baseline.design.region.unit)
        changes = {key: weights * exposure.is_after for key, weights in exposure.by_cohort().items()}
        fit, found = baseline.fit(_levels(exposure), changes)
        numbers = sorted({ring for ring, _ in found.keys})
        shares = np.array([[changes[key].sum() * (key[0] == ring) for key in found.keys] for ring in numbers])
        names = rings.names(baseline.design.region.unit)
        if not numbers:
            raise InputError("No ring has sales both before and after its event. Check the date, or widen the rings.")
        if lacking := [name for ring, name in enumerate(names) if ring not in numbers]:
            warn(f"There is no estimate {listing(lacking)}, for want of sales before or after. Use wider rings.")
        effects = found.combined(numbers, shares / shares.sum(axis=1, keepdims=True))
        return cls(baseline, timeline, events, rings, exposure, fit, effects)

    @property
    def names(self) -> list[str]:
        return self.rings.names(self.baseline.design.region.unit)

    def by_ring(self) -> pd.DataFrame:
        table = self._table(self.effects).reindex(range(len(self.names)))
        near = self.exposure.weights >= 0.5
        table["sales"] = near.sum(axis=0)
        table["sales_after"] = near[self.exposure.is_after].sum(axis=0)
        return table.set_axis(self.rings.labels)

    def by_period(self) -> pd.DataFrame:
        found, sales = self._dynamic
        index = pd.MultiIndex.from_tuples(sales)
        table = self._table(found).reindex(list(sales)).set_axis(index).assign(sales=list(sales.values()))
        for ring, base in self._bases.items():
            table.loc[(ring, base), ["estimate", "se"]] = 0.0
        labels = self.rings.labels[index.get_level_values(0)]
        return table.set_axis(pd.MultiIndex.from_arrays([labels, index.get_level_values(1).rename("period")]))

    def pretrend(self) -> Test | None:
        """The test that no ring has a trend before its event. None if there is only one earlier period."""
        if not any(
            np.any(self._periods[self.exposure.weights[:, ring] > 0] < base) for ring, base in self._bases.items()
        ):
            return None
        found = self._dynamic[0]
        ring_of, period = np.transpose(found.keys)
        slopes = []
        for ring in np.unique(ring_of[period < 0]):
            earlier = np.flatnonzero((ring_of == ring) & (period < 0))
            slopes.append(np.zeros(len(period)))
            steps = period[earlier] - self._bases[ring]
            slopes[-1][earlier] = np.linalg.solve(found.covariance[np.ix_(earlier, earlier)], steps)
        return wald(np.array(slopes) @ found.values, np.array(slopes), found.covariance) if slopes else None

    def total(self, data: Any) -> pd.DataFrame:
        """The dwellings are valued at the last date of sale, with the events and without."""
        model = self.fit._fitted
        table = layer_of_rows(model, self.baseline.table if data is None else data)
        with keeping_notes(quietly=True):
            places = model.places_of(table, "dwellings")[0]
        exposure = Exposure.of(self.events, self.rings, places, np.full(len(table), self.timeline.last))
        rows = np.flatnonzero(exposure.weights.any(axis=1) & exposure.is_after)
        added = [name for name in model.design.encoder.attributes if name not in self.baseline.table]
        columns = dict.fromkeys(added, np.zeros(len(table))) | _levels(exposure)
        columns |= {name: np.full(len(table), values.max()) for name, values in self.baseline.controls.items()}
        table = table.assign(**columns).iloc[rows]
        sale = self.baseline.design.time
        assert sale
        subjects = Subjects.of(model, sale.at(table, self.timeline.last))
        subjects.check_some()
        valued = subjects.rows
        linear = model.predictor.mean(
            subjects.places[valued], model.design.encoder.regressors(subjects.frame.iloc[valued])
        )
        divisors = subjects.with_divisors().iloc[valued]
        weights = exposure.weights[rows[valued]]
        loads = weights[:, self.effects.keys]
        nudge = 1e-5 * model.design.response_sd
        without, value, more = (
            model.in_money(linear + step, divisors)
            for step in (0, loads @ self.effects.values, loads @ self.effects.values + nudge)
        )
        is_in = weights.argmax(axis=1) == np.arange(len(self.names))[:, None]
        is_in = np.vstack([is_in, np.ones(len(weights), bool)]) & np.isfinite(value)
        gradient = is_in @ np.nan_to_num((more - value)[:, None] / nudge * loads)
        columns = {
            "change": is_in @ np.nan_to_num(value - without),
            "change_se": np.sqrt(np.sum(gradient @ self.effects.covariance * gradient, axis=1)),
            "value": is_in @ np.nan_to_num(without),
            "dwellings": is_in.sum(axis=1),
        }
        return pd.DataFrame(columns, pd.Index([*self.rings.labels, "all"], name=self.rings.labels.name))

    @cached_property
    def period(self) -> tuple[str, float]:
        """The name and the length of the periods, of which the data span several."""
        span = self.timeline.last - self.timeline.first
        if self.timeline.calendar:
            return next((pair for pair in _PERIODS.items() if span >= _LEAST_PERIODS * pair[1]), ("day", 1.0))
        elapsed = self.exposure.elapsed[np.isfinite(self.exposure.elapsed) & (self.exposure.cohort == 0)]
        step = np.diff(np.unique(elapsed)).min(initial=span)
        length = step * max(round(span / step / 8), 1)
        return f"step of {length:.3g} in {self.timeline.column}", float(length)

    @cached_property
    def _periods(self) -> Array:
        """Each row's period, counted from its event."""
        return np.floor(self.exposure.elapsed / self.period[1])

    @cached_property
    def _bases(self) -> dict[int, int]:
        """For each ring with an estimate, the last period with sales before the event."""
        before = self.exposure.weights * ~self.exposure.is_after[:, None] > 0
        return {ring: int(self._periods[before[:, ring]].max()) for ring in self.effects.keys}

    @cached_property
    def _dynamic(self) -> tuple[Contrasts, dict[tuple[int, int], int]]:
        """From a second fit, the effect in each ring and period but the base; and the sales of each, with the base."""
        columns = {
            (ring, int(period)): weights * (self._periods == period)
            for ring, weights in enumerate(self.exposure.weights.T)
            for period in np.unique(self._periods[weights > 0])
        }
        changes = {key: column for key, column in columns.items() if key[1] != self._bases.get(key[0])}
        with keeping_notes(quietly=True):  # the first fit has given the warnings
            found = self.baseline.fit(_levels(self.exposure), changes)[1]
        return found, {key: int(np.sum(column >= 0.5)) for key, column in columns.items() if key[0] in self._bases}

    def _table(self, found: Contrasts) -> pd.DataFrame:
        p = p_values(found.values, found.errors, self.fit._outcome.df_resid)
        return pd.DataFrame(
            {"estimate": found.values, "se": found.errors, "p": p}, pd.Index(found.keys, tupleize_cols=False)
        )


def _levels(exposure: Exposure) -> dict[str, Array]:
    return {
        f"ring {ring + 1} of cohort {cohort + 1}": weights for (ring, cohort), weights in exposure.by_cohort().items()
    }


def _check(exposure: Exposure, rings: Rings, timeline: Timeline, unit: str) -> None:
    is_near = exposure.weights.any(axis=1)
    if not is_near.any():
        raise InputError(
            f"No sale lies within {rings.reach:,g} {unit} of a feature. Widen the rings, or check the features' CRS."
        )
    if is_near.all():
        raise InputError(
            f"Every sale lies within {rings.reach:,g} {unit} of a feature, so none can show the market's own "
            "course. Narrow the rings."
        )
    if len(np.unique(exposure.is_after[is_near])) < 2:
        side = "after" if exposure.is_after[is_near][0] else "before"
        raise InputError(
            f"Every sale near a feature is {side} its event. The sales run from {timeline.extent}: check the date."
        )
