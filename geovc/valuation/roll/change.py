"""Why values moved between two fits.

Both value one reference dwelling. Its mean change over the market is the market's part, and what it gains beyond that
at the parcel's place is the place's. The change in what the parcel's attributes add to it is theirs, as far as both
fits use them. The rest is the model's: attributes that only one fit uses, trees, and equalising.
"""

from dataclasses import dataclass, replace
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from geovc._messages import InputError, keeping_notes
from geovc._types import Array
from geovc.design.imputation import guess_of, spread_of
from geovc.design.schema.column import Column
from geovc.inference.fitted import FittedModel
from geovc.inference.subjects import Subjects
from geovc.valuation.roll.parcels import described_by

_MOST_PLACES = 5000  # over which a mean is taken


@dataclass(frozen=True, eq=False)
class Baseline:
    """A fit at its date, with the reference dwelling that it shares with another fit."""

    model: FittedModel
    time: Any
    reference: dict[str, Any]
    in_common: frozenset[str]  # the attributes that both fits use
    of_the_others: float = 0.0  # what the others add on average, which the other fit has in its level

    def steps(self, subjects: Subjects) -> Array:
        """As (2, parcels): the log value of the reference dwelling at each place, and of the parcel as both see it."""
        steps = [self._log_value(subjects, names) for names in (list(self.reference), self._own_alone)]
        return np.array(steps) + self.of_the_others

    def levelled(self, parcels: pd.DataFrame) -> "Baseline":
        """With the mean effect, over the parcels, of the attributes that only this fit uses."""
        if not self._own_alone:
            return self
        with keeping_notes(quietly=True):
            subjects = Subjects.of(self.model, parcels.iloc[:: len(parcels) // _MOST_PLACES + 1], self.time)
            effects = self._log_value(subjects, []) - self._log_value(subjects, self._own_alone)
        if not np.isfinite(effects).any():
            return self
        return replace(self, of_the_others=float(effects[np.isfinite(effects)].mean()))

    @property
    def _own_alone(self) -> list[str]:
        return [name for name in self.reference if name not in self.in_common]

    def _log_value(self, subjects: Subjects, replaced: list[str]) -> Array:
        frame = subjects.with_divisors()
        schema = self.model.design.encoder.schema
        for name in replaced:
            frame[name] = schema[name].read(pd.Series([self.reference[name]])).repeat(len(frame)).array
            frame = frame.drop(columns=[spread_of(name), guess_of(name)], errors="ignore")
        predicted = replace(subjects, frame=frame).without_trees()
        with np.errstate(all="ignore"):
            return np.log(self.model.in_money(predicted, frame))


def baselines(new: FittedModel, time: Any, old: FittedModel, previous_time: Any) -> tuple[Baseline, Baseline]:
    districts = {name.casefold() for model in (new, old) for name in model.design.districts}
    ours, theirs = (
        {name.casefold(): model.design.encoder.schema[name] for name in described_by(model.design)}
        for model in (new, old)
    )
    shared = {}
    for key in ours.keys() & theirs.keys():
        candidates = [ours[key].typical, theirs[key].typical, *ours[key].levels]
        known = (value for value in candidates if _knows(ours[key], value) and _knows(theirs[key], value))
        if (value := next(known, None)) is not None:
            shared[key] = value

    def baseline(model: FittedModel, when: Any, columns: dict[str, Column]) -> Baseline:
        reference = {
            column.name: shared.get(key, column.typical) for key, column in columns.items() if key not in districts
        }
        return Baseline(model, when, reference, frozenset(columns[key].name for key in shared))

    return baseline(new, time, ours), baseline(old, previous_time, theirs)


def _knows(column: Column, value: Any) -> bool:
    try:
        with keeping_notes(quietly=True):
            found = column.read(pd.Series([value]))[0]
    except InputError:
        return False
    return value is not None and pd.notna(found) and (not column.levels or found in column.levels)


def market_change(new: Baseline, old: Baseline) -> float:
    """The mean change in the reference dwelling's log value, over the places of the new fit's sales."""
    design = new.model.design
    places = design.row_places[:: len(design.row_places) // _MOST_PLACES + 1]
    points = gpd.GeoSeries.from_xy(*places.xy.T, crs=design.region.plane.crs)
    levels = []
    with keeping_notes(quietly=True):
        for baseline in (new, old):
            model = baseline.model
            columns = {name: model.design.encoder.schema[name].typical for name in described_by(model.design)}
            columns |= baseline.reference | model.canvas.districts_at(
                model.design.region.place(points, "sales", strict=False)
            )
            dwellings = gpd.GeoDataFrame(pd.DataFrame(columns, points.index), geometry=points)
            levels.append(baseline.steps(Subjects.of(model, dwellings, baseline.time))[0])
    changes = levels[0] - levels[1]
    if not np.isfinite(changes).any():
        raise InputError("The previous fit values no place where this one had a sale. Give a fit of the same market.")
    return float(changes[np.isfinite(changes)].mean())


def in_money(previous: Array, value: Array, parts: dict[str, Array], unit: Array) -> dict[str, Array]:
    """Parts of the change in log value, as whole units of money. The largest takes up the rounding."""
    change = value - previous
    with np.errstate(all="ignore"):
        total = np.log(value / previous)
        rate = np.where(total == 0, value, change / total)
    amounts = np.nan_to_num([rate * part for part in parts.values()], posinf=0, neginf=0)
    amounts = np.round(amounts / unit) * unit
    rounding = change - amounts.sum(axis=0)
    is_split = np.isfinite(total)  # with a value of zero or less, all of the change falls to the last part
    amounts[np.where(is_split, np.abs(amounts).argmax(axis=0), -1), np.arange(len(change))] += rounding
    return {name: np.where(np.isnan(change), np.nan, part) + 0.0 for name, part in zip(parts, amounts, strict=True)}
