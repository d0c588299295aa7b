"""Rows as units by periods. A cross-section is a panel of one period."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from geovc._messages import InputError, count, listing
from geovc._types import Array

EFFECTS = ("unit", "time", "both", "none")


@dataclass(frozen=True, eq=False)
class Panel:
    """Columns are held period by period, and within each in the order of `units`."""

    units: pd.Index
    periods: pd.Index
    order: Array  # the design's row at each position
    effects: str = "none"

    @classmethod
    def cross_section(cls, labels: pd.Index) -> "Panel":
        return cls(labels, pd.Index([None]), np.arange(len(labels)))

    @classmethod
    def balanced(cls, unit: pd.Series, time: pd.Series, effects: str) -> "Panel":
        position, units = pd.factorize(unit, sort=True)
        period, periods = pd.factorize(time, sort=True)
        counts = np.bincount(period * len(units) + position, minlength=len(units) * len(periods)).reshape(
            len(periods), -1
        )
        if (counts != 1).any():
            uneven = units[(counts != 1).any(axis=0)]
            when, who = np.argwhere(counts != 1)[0]
            raise InputError(
                f"The panel is unbalanced in {count(len(uneven), 'unit')}: {listing(uneven)}. For instance, "
                f"{units[who]} has {count(counts[when, who], 'complete row')} for {periods[when]}. "
                "Each unit needs one row in each period: fill the gaps, or leave out those units or periods."
            )
        if len(periods) < 2 and effects != "none":
            raise InputError("Fixed effects need at least two periods. For a cross-section, leave out unit and time.")
        return cls(pd.Index(units), pd.Index(periods), np.lexsort((position, period)), effects)

    @property
    def has_unit_effects(self) -> bool:
        return self.effects in ("unit", "both")

    @property
    def has_time_effects(self) -> bool:
        return self.effects in ("time", "both")

    @property
    def absorbed(self) -> int:
        """The number of fixed effects."""
        units = len(self.units)
        periods = len(self.periods)
        return {"unit": units, "time": periods, "both": units + periods - 1, "none": 0}[self.effects]

    def lag(self, weights: sparse.csr_array, columns: Array) -> Array:
        return self.stacked(weights @ self.by_unit(columns), columns)

    def within(self, columns: Array, common: Array | None = None) -> Array:
        """Demean the columns of the fixed effects. A period's effect is proportional to `common`, by default even."""
        cube = columns.reshape(len(self.periods), len(self.units), -1)
        if self.has_unit_effects:
            cube = cube - cube.mean(axis=0)
        if self.has_time_effects:
            direction = np.ones(len(self.units)) if common is None else common
            cube = cube - direction[:, None] * (direction @ cube)[:, None] / (direction @ direction)
        return cube.reshape(columns.shape)

    def by_unit(self, columns: Array) -> Array:
        """Reshape columns to a row for each unit, with the periods side by side."""
        return columns.reshape(len(self.periods), len(self.units), -1).transpose(1, 0, 2).reshape(len(self.units), -1)

    def stacked(self, by_unit: Array, like: Array) -> Array:
        """The inverse of `by_unit`."""
        return by_unit.reshape(len(self.units), len(self.periods), -1).transpose(1, 0, 2).reshape(like.shape)
