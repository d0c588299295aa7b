"""Columns that are functions of the time of sale, such as its year, its month or a count of days."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from geovc._types import Array
from geovc.design.schema.column import Column

_SIGNIFICANCE = 1e-9  # the level for the test that a column's constancy within periods is not chance
_SMOOTH_RATIO = 0.2  # the von Neumann ratio below which a series is smooth; it is 1 for noise
_FEWEST_TIMES = 30  # that a series needs to count as smooth
_HIGH_CORRELATION = 0.9  # the correlation with time from which a column moves with it
_SAMPLED = 5000


def _months(days: Array) -> Array:
    return np.floor(days).astype("datetime64[D]").astype("datetime64[M]").astype(float)


#: From days since 1970 to the number of a period: seasons first, and then periods from the longest.
_SEASONS: dict[str, Callable[[Array], Array]] = {
    "quarter of the year": lambda days: _months(days) // 3 % 4,
    "month of the year": lambda days: _months(days) % 12,
    "day of the week": lambda days: np.floor(days) % 7,
}
_PERIODS: dict[str, Callable[[Array], Array]] = {
    "year": lambda days: _months(days) // 12,
    "quarter": lambda days: _months(days) // 3,
    "month": _months,
    "week": lambda days: (np.floor(days) + 3) // 7,
    "day": np.floor,
    "moment": np.asarray,
}
_UNITS = _SEASONS | _PERIODS


@dataclass(frozen=True, eq=False)
class FunctionOfTime:
    """A column's value in each period. A period with no sale has that of the nearest one, unless it is linear."""

    unit: str
    periods: Array
    values: Array
    is_linear: bool

    @classmethod
    def find(
        cls, column: Column, values: pd.Series, times: Array, are_dates: bool, site: Array
    ) -> "FunctionOfTime | None":
        """Tabulate the column on the longest periods within which it is constant beyond chance, or return None."""
        codes = pd.factorize(values, use_na_sentinel=False)[0]
        if are_dates and not _is_constant_within(times, codes):
            return None
        for unit in _UNITS if are_dates else ["moment"]:
            periods = _UNITS[unit](times)
            if _is_constant_within(periods, codes):
                function = cls.tabulated(column, values, times, unit)
                if _ties_agree(periods, codes, site) or function._is_smooth(column):
                    return function
        return None

    @classmethod
    def tabulated(cls, column: Column, values: pd.Series, times: Array, unit: str) -> "FunctionOfTime":
        periods, first = np.unique(_UNITS[unit](times), return_index=True)
        found = values.to_numpy()[first]
        if column.holds_numbers and not column.levels and len(periods) > 1:
            line = np.interp(periods, periods[[0, -1]], found[[0, -1]])
            return cls(unit, periods, found, bool(np.abs(line - found).max() <= 1e-6 * np.ptp(found)))
        return cls(unit, periods, found, False)

    @property
    def is_seasonal(self) -> bool:
        return self.unit in _SEASONS

    def __call__(self, times: Array) -> Array:
        periods = _UNITS[self.unit](times)
        if self.is_linear:
            slope = (self.values[-1] - self.values[0]) / (self.periods[-1] - self.periods[0])
            return self.values[0] + slope * (periods - self.periods[0])
        return self.values[np.searchsorted((self.periods[:-1] + self.periods[1:]) / 2, periods)]

    def _is_smooth(self, column: Column) -> bool:
        """Whether consecutive periods differ much less than noise would, by the von Neumann ratio."""
        if len(self.periods) < _FEWEST_TIMES:
            return False
        if column.holds_numbers:
            return bool(np.mean(np.diff(self.values) ** 2) < _SMOOTH_RATIO * 2 * self.values.var())
        codes = pd.factorize(self.values, use_na_sentinel=False)[0]
        return bool(np.mean(np.diff(codes) != 0) < _SMOOTH_RATIO * (1 - _chance_of_agreeing(codes)))


def moves_with_time(column: Column, values: pd.Series, times: Array) -> bool:
    """Whether a column has a high rank correlation with time, though it is not a function of time."""
    sample = slice(None, None, len(times) // _SAMPLED + 1)
    ranks = pd.Series(times[sample]).rank()
    if column.holds_labels:
        other = ranks.groupby(pd.factorize(values.iloc[sample])[0]).transform("mean")
        if other.nunique() > len(ranks) / 5:  # so many means would fit anything
            return False
    else:
        other = pd.Series(column.amounts(values.iloc[sample])).rank()
    return other.nunique() > 1 and ranks.nunique() > 1 and bool(abs(ranks.corr(other)) > _HIGH_CORRELATION)


def _is_constant_within(periods: Array, codes: Array) -> bool:
    period = pd.factorize(periods)[0]
    of_period = np.empty(period.max() + 1, codes.dtype)
    of_period[period] = codes
    return bool((of_period[period] == codes).all())


def _ties_agree(periods: Array, codes: Array, site: Array) -> bool:
    """Whether so many sales share a period that they would not all agree by chance. Those at one site count once."""
    period = pd.factorize(periods)[0]
    distinct = period.max() + 1
    ties = len(pd.unique(site * distinct + period)) - distinct
    return bool(ties >= distinct and _chance_of_agreeing(codes) ** ties < _SIGNIFICANCE)


def _chance_of_agreeing(codes: Array) -> float:
    """The probability that two random rows have the same code."""
    return float(np.sum((np.bincount(codes) / len(codes)) ** 2))
