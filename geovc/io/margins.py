"""Rows of a spreadsheet that are not observations: units under the header, totals, and notes at the foot."""

import re
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from geovc._messages import count, listing, warn
from geovc._types import Array
from geovc.io.coordinates import named_coordinates
from geovc.io.values import BLANKS, as_numbers, is_text

_TOTAL = re.compile(
    r"(?:grand |sub-? ?)?(?:totals?|sum|summe|gesamt|totale|totaal|somme|average|mean|median|count)\b.{0,30}"
    r"|.{1,30} total",
    re.IGNORECASE,
)
_NUMBER = re.compile(r"(?:\W|USD|EUR|GBP|CHF)*\d[\d.,'’\s]*(?:[eE][+-]?\d+)?(?:\W|USD|EUR|GBP|CHF)*")
_SAMPLE = 200
_MOST_TOTALS = 500  # rows that are compared with all those above them
_STATISTICS: list[Callable[..., Array]] = [
    np.nansum,
    np.nanmean,
    np.nanmedian,
    lambda values, axis: np.isfinite(values).sum(axis=axis),
]


def without_margins(table: pd.DataFrame, file: str) -> tuple[pd.DataFrame, dict[int, str]]:
    """The table without its rows of units, totals and footnotes, and why each of those went. Its index holds lines."""
    if len(table) < 3:
        return table, {}
    notes = _footnotes(table)
    reasons = dict.fromkeys(notes, "it is a note below the data")
    if len(notes):
        texts = listing(map(repr, table.loc[notes].iloc[:, 0]), 3)
        warn(f"Left out {count(len(notes), 'row')} of {file} with notes below the data: {texts}.")
        table = table.drop(notes)
    numeric = [name for name in table if _holds_numbers(table[name].iloc[1:_SAMPLE])]
    if _is_units(table.iloc[0], numeric):
        warn(f"Left out 1 row of {file}, the first, which holds units: {listing(map(repr, table.iloc[0].dropna()))}.")
        reasons[table.index[0]] = "it holds units"
        table = table.iloc[1:]
    totals = _totals(table, numeric)
    if totals:
        warn(f"Left out {count(len(totals), 'row')} of {file} with totals or averages: line {listing(totals)}.")
    return table.drop(totals), reasons | dict.fromkeys(totals, "it holds totals or averages")


def _holds_numbers(column: pd.Series) -> bool:
    if not is_text(column):
        return pd.api.types.is_numeric_dtype(column) and column.notna().any()
    cells = [cell for cell in column.dropna() if str(cell).lower() not in BLANKS]
    return 2 * sum(map(_is_number, cells)) > len(cells)


def _is_number(cell: object) -> bool:
    return bool(_NUMBER.fullmatch(str(cell)))


def _is_units(row: pd.Series, numeric: list[str]) -> bool:
    """Whether a row holds words, and no number, in the numeric columns."""
    filled = _filled(row)
    words = filled[filled.index.isin(numeric)]
    if words.empty or any(map(_is_number, words)):
        return False
    return len(words) >= min(2, len(numeric) - 1) or 2 * len(filled) <= len(row)


def _filled(row: pd.Series) -> pd.Series:
    cells = row.dropna().astype(object)
    return cells[[str(cell).lower() not in BLANKS for cell in cells]]


def _footnotes(table: pd.DataFrame) -> pd.Index:
    """The last rows, if they have nothing but words in a first column that otherwise holds numbers."""
    has_values = table.iloc[:, 1:].notna().any(axis=1).to_numpy()
    if table.shape[1] < 3 or not has_values.any():
        return table.index[:0]
    end = np.flatnonzero(has_values)[-1] + 1
    foot = table.iloc[end:, 0]
    if any(map(_is_number, foot)) or not _holds_numbers(table.iloc[: min(end, _SAMPLE), 0]):
        return table.index[:0]
    return foot.index


def _totals(table: pd.DataFrame, numeric: list[str]) -> list[int]:
    """The lines of the rows that have no place, and whose numbers summarise the rows above them."""
    coordinates = list(named_coordinates(table) or ())
    is_labelled = _has_word_for_total(table)
    is_candidate = is_labelled | (np.arange(len(table)) == len(table) - 1)
    if coordinates:
        is_placed = table[coordinates].notna().all(axis=1).to_numpy()
        is_candidate &= ~is_placed | _adds_up_coordinates(table[coordinates])
    names = [name for name in numeric if name not in coordinates and table[name][is_candidate].notna().any()]
    if not names or not (is_labelled[is_candidate].any() or _could_be_sums(table[names])):
        return []
    values = np.column_stack([as_numbers(table[name]).values for name in names])
    is_total = np.zeros(len(table), bool)
    section = 0  # where the rows since the last total start
    for row in np.flatnonzero(is_candidate)[-_MOST_TOTALS:]:
        groups = values[section:row], values[:row][~is_total[:row]]
        statistics = _STATISTICS if is_labelled[row] else [np.nansum]
        if any(_summarises(values[row], group, statistics) for group in groups):
            is_total[row] = True
            section = row + 1
    return table.index[is_total].tolist()


def _has_word_for_total(table: pd.DataFrame) -> Array:
    """Which rows hold a word such as "total", and either have empty cells or stand last."""
    is_sparse = table.loc[:, table.notna().mean() > 0.5].isna().any(axis=1).to_numpy()
    is_eligible = is_sparse | (np.arange(len(table)) >= len(table) - 3)
    found = np.zeros(len(table), bool)
    for name in (name for name in table if is_text(table[name])):
        cells = table[name][is_eligible]
        found[is_eligible] |= cells.isin([cell for cell in cells.dropna().unique() if _TOTAL.fullmatch(str(cell))])
    return found


def _adds_up_coordinates(coordinates: pd.DataFrame) -> Array:
    """Whether each row is the last, and its coordinates are the sums of the others', and so no place."""
    found = np.zeros(len(coordinates), bool)
    if _could_be_sums(coordinates):
        values = np.column_stack([as_numbers(column).values for _, column in coordinates.items()])
        found[-1] = _summarises(values[-1], values[:-1], [np.nansum])
    return found


def _could_be_sums(table: pd.DataFrame) -> bool:
    """Whether the last row is larger in some column than the first rows are. That is quicker to tell than a sum."""
    some = table.iloc[np.r_[: min(len(table) - 1, _SAMPLE), -1]]
    sizes = (as_numbers(column).values.abs() for _, column in some.items())
    return any(size.iloc[-1] > size.iloc[:-1].max() for size in sizes)


def _summarises(row: Array, above: Array, statistics: Sequence[Callable[..., Array]]) -> bool:
    """Whether most of a row's numbers are some statistic of their columns, to within their rounding."""
    telling = np.isfinite(row) & (np.isfinite(above).sum(axis=0) > 1)
    telling[telling] = np.nanmax(above[:, telling], axis=0, initial=-np.inf) > np.nanmin(
        above[:, telling], axis=0, initial=np.inf
    )
    row = row[telling]
    rounding = np.where(row % 1 == 0, 0.5, 0.05).clip(max=0.01 * np.abs(row))
    misses = [np.abs(statistic(above[:, telling], axis=0) - row) for statistic in statistics if telling.any()]
    return bool(misses) and bool(np.mean(np.min(misses, axis=0) <= rounding) > 0.5)
