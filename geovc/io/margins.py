"""Rows of a spreadsheet that are not observations: units under the header, totals, and notes at the foot."""

import re

import numpy as np
import pandas as pd

from geovc._messages import count, listing, warn
from geovc.io.values import BLANKS, is_text, numbers

_TOTAL = re.compile(
    r"(?:grand |sub-? ?)?(?:totals?|sum|summe|gesamt|totale|totaal|somme|average|mean|median|count)\b.{0,30}"
    r"|.{1,30} total",
    re.IGNORECASE,
)
_NUMBER = re.compile(r"(?:\W|USD|EUR|GBP|CHF)*\d[\d.,'’\s]*(?:[eE][+-]?\d+)?(?:\W|USD|EUR|GBP|CHF)*")
_SAMPLE = 200


def without_margins(table: pd.DataFrame, file: str) -> pd.DataFrame:
    """The table without its rows of units, totals and footnotes. Rows are numbered from 0, before and after."""
    if len(table) < 3:
        return table
    notes = _footnotes(table)
    if len(notes):
        texts = listing(map(repr, table.iloc[notes, 0]), 3)
        warn(f"Left out {count(len(notes), 'row')} of {file} with notes below the data: {texts}.")
        table = table.drop(notes)
    numeric = [name for name in table if _holds_numbers(table[name].iloc[1:_SAMPLE])]
    if _is_units(table.iloc[0], numeric):
        warn(f"Left out 1 row of {file}, the first, which holds units: {listing(map(repr, table.iloc[0].dropna()))}.")
        table = table.iloc[1:]
    totals = _totals(table, numeric)
    if len(totals):
        warn(f"Left out {count(len(totals), 'row')} of {file} with totals or averages: data row {listing(totals + 1)}.")
    return table.drop(totals).reset_index(drop=True)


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


def _totals(table: pd.DataFrame, numeric: list[str]) -> pd.Index:
    """The rows of totals: those with a word such as "total" and empty cells, and a last row that sums the rest."""
    usually_filled = table.notna().mean() > 0.5
    is_sparse = table.loc[:, usually_filled].isna().any(axis=1)
    candidates = table[is_sparse | (np.arange(len(table)) >= len(table) - 3)]
    is_total = pd.Series(False, candidates.index)
    for name in (name for name in table if is_text(table[name])):
        words = [cell for cell in candidates[name].dropna().unique() if _TOTAL.fullmatch(str(cell))]
        rare = [word for word in words if (table[name] == word).mean() <= max(0.25, 1 / len(table))]
        found = candidates[name].isin(rare)
        is_plain = candidates[name].astype(str).str.fullmatch(r"(?i)(?:grand )?totals?:?")
        is_total |= found & (is_sparse[candidates.index] | (name in numeric) | is_plain)
    last = table.index[-1]
    if not is_total[last]:
        sums = sum(_adds_up(table[name].drop(is_total.index[is_total])) for name in numeric)
        is_total[last] = sums >= (1 if is_sparse[last] else 2)
    return is_total.index[is_total]


def _adds_up(column: pd.Series) -> bool:
    """Whether a column's last value is the sum of the others."""
    if pd.isna(column.iloc[-1]):
        return False
    if is_text(column):
        longest = max(len(str(cell)) for cell in column.iloc[:-1][:_SAMPLE])
        if len(str(column.iloc[-1])) < (longest if len(column) < _SAMPLE else longest + 1):
            return False  # too short to be the sum of so many
    readings = [numbers(column, mark)[0] for mark in ".,"] if is_text(column) else [column.astype(float)]
    return any(
        (values.iloc[:-1] > 0).sum() > 2
        and values.iloc[-1] > values.iloc[:-1].max()
        and np.isclose(values.iloc[-1], values.iloc[:-1].sum(), rtol=1e-6)
        for values in readings
    )
