"""Values and rows that are probably not what they seem."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geovc._messages import count, listing, warn
from geovc._types import Array
from geovc.design.schema.labels import look_alikes
from geovc.io.identifiers import id_columns
from geovc.io.layers import has_geometry

_NINES = [10.0**digits - 1 for digits in range(2, 13)]
#: What surveys, censuses and rasters write for "no data".
_CODES = np.array(
    [
        *_NINES,
        *(-nines for nines in _NINES),
        *(-9.0, -99.9, -99.99, -999.9, -999.99, -9999.9, -9999.99, 999.9, 999.99, 9999.9, 9999.99, -9998.0, 9998.0),
        *(-32768.0, -32767.0, 32767.0, 65535.0, -(2.0**31), 2.0**31 - 1, 2.0**32 - 1),
        *(-111111111.0 * digit for digit in range(2, 9)),
    ]
)
_CODE_GAP = 1.5  # a code is named if it lies so many times the others' range beyond them,
_ANY_GAP = 100.0  # and any other value, so many
_MOST_FAR = 4  # distinct values at each end,
_MOST_FAR_ROWS = 0.9  # and the share of the rows that they may hold
_BLANK_WORDS = ("", "na", "n/a", "#n/a", "nan", "<na>", "null", "<null>")
_TIMES = re.compile("date|time|year|month|day|sold|period", re.IGNORECASE)  # a parcel can sell twice at one price
_CONTINUOUS = 30  # with more distinct values in some column than this, rows seldom match by chance


@dataclass(frozen=True)
class Range:
    """A column's ordinary values run from `low` to `high`. None is plausible beyond the `floor` or the `ceiling`."""

    low: float = -np.inf
    high: float = np.inf
    floor: float = -np.inf
    ceiling: float = np.inf

    @classmethod
    def of(cls, values: Array, codes_only: bool = False) -> "Range":
        """Without the few values at either end that lie far from all the rest."""
        distinct = np.unique(values[np.isfinite(values)])
        if not len(distinct):
            return cls()
        cuts = [(low, high) for low in _breaks(distinct) for high in _breaks(distinct[::-1])]
        for low, high in sorted(cuts, key=sum, reverse=True)[:-1]:
            rest = distinct[low : max(len(distinct) - high, 0)]
            if len(rest) > min(low + high, 1):
                core = cls._around(rest, codes_only)
                ends = np.r_[distinct[:low], distinct[len(distinct) - high :]]
                if core.is_far(ends).all() and np.isin(values, ends).mean() < _MOST_FAR_ROWS:
                    return core
        return cls._around(distinct, codes_only)

    @classmethod
    def _around(cls, ordered: Array, codes_only: bool) -> "Range":
        low, high = map(float, ordered[[0, -1]])
        margin = np.inf if codes_only or low == high else _ANY_GAP * (high - low)
        return cls(low, high, low - margin, high + margin)

    def is_far(self, values: Array) -> Array:
        with np.errstate(invalid="ignore"):
            gap = np.maximum(self.low - values, values - self.high)
        width = (self.high - self.low) or np.inf
        if not (gap > 0).any():
            return gap > 0
        is_code = np.isin(values, _CODES) & ((gap > _CODE_GAP * width) | ((values < 0) & (self.low >= 0)))
        return np.isfinite(values) & (is_code | (values < self.floor) | (values > self.ceiling))


def _breaks(ordered: Array) -> list[int]:
    """How many of the first values could be far: those up to a code, or up to a gap wider than the middle."""
    ends = ordered[: _MOST_FAR + 1]
    middle = ordered[_MOST_FAR:-_MOST_FAR]
    width = abs(middle[-1] - middle[0]) if len(middle) else 0
    return [0, *(i + 1 for i in range(len(ends) - 1) if ends[i] in _CODES or abs(ends[i + 1] - ends[i]) > width)]


def warn_of_far_values(name: str, values: Array, usual: Range, labels: pd.Index) -> None:
    far = usual.is_far(values)
    if far.any():
        rows = labels[far.reshape(len(labels), -1).any(axis=1)]
        warn(
            f"{name} is {listing((f'{value:.10g}' for value in np.unique(values[far])), 4)} in "
            f"{count(len(rows), 'row')} ({listing(rows)}), far from its other values, which run from "
            f"{usual.low:.6g} to {usual.high:.6g}. If that is a code for no data, or a slip, empty those cells."
        )


def warn_of_labels(name: str, labels: pd.Series) -> None:
    """Those that differ only in spelling, and those that may mean a missing value."""
    levels = labels.unique().tolist()
    if alike := look_alikes(levels):
        warn(
            f"{name} has categories that differ only in spelling: {listing(map(repr, alike))}. If they are one, spell "
            "them alike."
        )
    words = [label for label in levels if isinstance(label, str) and label.strip().lower() in _BLANK_WORDS]
    if words:
        warn(
            f"{name} is {listing(map(repr, words))} in {count(labels.isin(words).sum(), 'row')}, which counts as a "
            "category of its own. If it means a missing value, empty those cells."
        )


def warn_of_repeats(table: pd.DataFrame, read: list[str]) -> None:
    """Rows that a join has multiplied: alike in all that is `read`, and in their ids and dates or else in all."""
    plain = pd.DataFrame(table[[name for name in read if not isinstance(table[name], gpd.GeoSeries)]])
    if has_geometry(table):
        plain = _with_arrays(plain, dict(enumerate(shapely.bounds(table.geometry.to_numpy()).T[:2])))
    try:
        suspects = np.flatnonzero(plain.duplicated(keep=False))
        if not len(suspects):
            return
        ids = id_columns(table)
        ids += [name for name in table.columns if ids and _TIMES.search(str(name))]
        others = pd.DataFrame(table[ids] if ids else table.select_dtypes(exclude="geometry")).iloc[suspects]
        further = {f"other {i}": column.to_numpy() for i, (_, column) in enumerate(others.items())}
        repeated = suspects[_with_arrays(plain.iloc[suspects], further).duplicated().to_numpy()]
        is_detailed = bool(ids) or table[read[0]].nunique() > _CONTINUOUS
    except TypeError:  # cells that hold lists
        return
    if len(repeated) and is_detailed:
        warn(
            f"Found {count(len(repeated), 'row')} ({listing(table.index[repeated])}) that only repeat earlier ones, as "
            "after a join. They count as further evidence: if they are not, use drop_duplicates()."
        )


def _with_arrays(table: pd.DataFrame, arrays: Mapping[Any, Array]) -> pd.DataFrame:
    return table.assign(**{f" {name}": values for name, values in arrays.items()})
