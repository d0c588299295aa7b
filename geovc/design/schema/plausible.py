"""The range within which a column's values are plausible.

Two things fall outside it. One is a code for no data, such as -9999. The other is an outlier, such as 47
bedrooms: a value that lies both far beyond its column's last 2% and apart from the next value.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from geovc._types import Array

_NINES = [10.0**digits - 1 for digits in range(2, 13)]
#: What surveys, censuses and rasters write for "no data".
_NUMBER_CODES = np.array(
    [
        *_NINES,
        *(-nines for nines in _NINES),
        *(-9.0, -99.9, -99.99, -999.9, -999.99, -9999.9, -9999.99, 999.9, 999.99, 9999.9, 9999.99, -9998.0, 9998.0),
        *(-32768.0, -32767.0, 32767.0, 65535.0, -(2.0**31), 2.0**31 - 1, 2.0**32 - 1),
        *(-111111111.0 * digit for digit in range(2, 9)),
    ]
)
#: What spreadsheets and databases write for an empty date.
_DATE_CODES = "0001-01-01 1753-01-01 1899-12-30 1899-12-31 1900-01-01 1904-01-01 1969-12-31 1970-01-01 9999-12-31"
_CODES = {
    False: _NUMBER_CODES,
    True: np.array(_DATE_CODES.split(), "datetime64[D]").astype(float),
}  # by whether they are dates
_CODE_GAP = 1.5  # a code is implausible if it lies so many times the others' range beyond them,
_ANY_GAP = 100.0  # and any other value if it lies so many times that range beyond them
_MOST_FAR = 4  # the most distinct values at each end that can be implausible,
_MOST_FAR_ROWS = 0.9  # and the share of the rows that they may hold
_TAIL = 0.04  # of the values on one side of the median
_FEWEST_IN_TAIL = 3
_FENCE = 5.5  # an outlier's distances from the median and from the next value, in units of the tail's from the median
_SMALL_COUNT = 10  # counts below about this are compared by their differences, and not by their ratios
_FEWEST_STEPS = 5  # of the column's resolution, between the tail and an outlier, so grade 1 of 13 is none


@dataclass(frozen=True)
class Range:
    """A column's ordinary values run from `low` to `high`. None is plausible beyond the `floor` or the `ceiling`."""

    low: float = -np.inf
    high: float = np.inf
    floor: float = -np.inf
    ceiling: float = np.inf
    are_dates: bool = False  # counted in days

    @classmethod
    def of(cls, values: Array, codes_only: bool = False, are_dates: bool = False) -> "Range":
        """The range of the values, less the few at either end that are no-data codes or very far from the rest."""
        distinct = np.unique(values[np.isfinite(values)])
        if not len(distinct):
            return cls()

        def around(ordered: Array) -> "Range":
            low, high = map(float, ordered[[0, -1]])
            margin = np.inf if codes_only or low == high else _ANY_GAP * (high - low)
            return cls(low, high, low - margin, high + margin, are_dates)

        codes = _CODES[are_dates]
        cuts = [(low, high) for low in _breaks(distinct, codes) for high in _breaks(distinct[::-1], codes)]
        for low, high in sorted(cuts, key=sum, reverse=True)[:-1]:
            rest = distinct[low : max(len(distinct) - high, 0)]
            if len(rest) > min(low + high, 1):
                ends = np.r_[distinct[:low], distinct[len(distinct) - high :]]
                if around(rest).is_far(ends).all() and np.isin(values, ends).mean() < _MOST_FAR_ROWS:
                    return around(rest)
        return around(distinct)

    def fenced(self, values: Array, is_logged: bool) -> "Range":
        """The range narrowed by fences that also exclude outliers.

        Large amounts are compared by their ratios, since skewed columns are ordinary. So are small ones in a column
        that is above zero throughout, and more strictly if the formula takes their logarithm.
        """
        values = values[(values >= self.low) & (values <= self.high)]
        if not len(values):
            return self
        ceiling = _fence(values) if self.are_dates else _fence_of_ratios(values[values > 0])
        if not self.are_dates and values.min() > 0:
            shift = np.median(values) / (100 if is_logged else 25)  # keeps values near zero from looking extreme
            floor = -_fence(-values, lambda x: -np.log(shift - np.minimum(x, 0)), lambda z: shift - np.exp(-z))
            if not is_logged:  # a score of 20 among nineties is low, but no slip
                floor = max(min(floor, shift), -_fence(-values))
        elif self.are_dates or np.mean(values < 0) < _TAIL / 2:
            floor = -_fence(-values)
        else:
            floor = -_fence_of_ratios(-values[values < 0])
        kept = values[(values >= floor) & (values <= ceiling)]
        floor = max(floor, self.floor)
        ceiling = min(ceiling, self.ceiling)
        return replace(self, low=float(kept.min()), high=float(kept.max()), floor=floor, ceiling=ceiling)

    def is_far(self, values: Array) -> Array:
        """Which values are implausible: beyond the floor or ceiling, or no-data codes well outside the range."""
        with np.errstate(invalid="ignore"):
            gap = np.maximum(self.low - values, values - self.high)
        if not (gap > 0).any():
            return gap > 0
        width = (self.high - self.low) or np.inf
        has_wrong_sign = (values < 0) & (self.low >= 0)
        is_code = np.isin(values, _CODES[self.are_dates]) & ((gap > _CODE_GAP * width) | has_wrong_sign)
        return np.isfinite(values) & (is_code | (values < self.floor) | (values > self.ceiling))


def are_few(far: Array) -> bool:
    """Whether the rows are few enough to be outliers. More are a point mass, which a dummy may allow for."""
    return bool(far.sum() <= max(_TAIL / 2 * len(far), _FEWEST_IN_TAIL))


def _breaks(ordered: Array, codes: Array) -> list[int]:
    """How many of the first values could be far: those up to a code, or up to a gap wider than the middle."""
    ends = ordered[: _MOST_FAR + 1]
    middle = ordered[_MOST_FAR:-_MOST_FAR]
    width = abs(middle[-1] - middle[0]) if len(middle) else 0
    return [0, *(i + 1 for i in range(len(ends) - 1) if ends[i] in codes or abs(ends[i + 1] - ends[i]) > width)]


def _resolution(values: Array) -> float:
    """The median step between one distinct value and the next."""
    steps = np.diff(np.unique(values))
    return float(np.quantile(steps, 0.5, method="lower")) if len(steps) else 0.0


def _fence_of_ratios(values: Array) -> float:
    """The upper fence on a shifted logarithmic scale."""
    shift = _SMALL_COUNT * _resolution(values)
    return _fence(values, lambda x: np.log(x + shift), lambda z: np.exp(z) - shift)


def _fence(
    values: Array, scale: Callable[[Array], Array] = np.asarray, inverse: Callable[[Array], Array] = np.asarray
) -> float:
    """The upper fence, beyond which a value is an outlier. Distances are measured on a `scale`.

    Where the rows are few, the start of the last 2% is extrapolated as if the tail were exponential.
    """
    median = np.median(values) if len(values) else np.inf
    upper = np.sort(values[values > median])
    rows = max(int(_TAIL * len(upper)), _FEWEST_IN_TAIL)
    if len(upper) < 3 * rows:
        return np.inf
    step = _resolution(values)
    tail = np.unique(upper[-1 - rows :])
    centre = scale(np.array(median))
    distances = scale(tail + step / 2) - centre
    tail_distance = distances[0] * np.log(1 / _TAIL) / np.log(len(upper) / rows)
    with np.errstate(over="ignore"):
        fences = np.maximum(inverse(centre + (_FENCE * tail_distance + distances) / 2), tail[0] + _FEWEST_STEPS * step)
    return float(fences[np.argmax(np.r_[tail[1:] > fences[:-1], True])])
