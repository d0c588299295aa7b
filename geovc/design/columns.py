"""The columns that a formula reads: their types, and their gaps."""

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from geovc._messages import InputError, count, listing, warn
from geovc._types import Array
from geovc.design.expressions import Expression
from geovc.design.labels import as_labels
from geovc.io.columns import column_of, numeric
from geovc.io.dates import looks_like_dates
from geovc.io.values import is_text, mostly_numbers


def typed_columns(table: pd.DataFrame, expressions: Iterable[Expression]) -> pd.DataFrame:
    """The columns that the expressions read, as floats or as labels, with rows numbered from 0."""
    uses: dict[str, list[Expression]] = {}
    for expression in expressions:
        for name in expression.columns:
            uses.setdefault(name, []).append(expression)
    columns = {name: _typed(table, name, used).reset_index(drop=True) for name, used in uses.items()}
    return pd.DataFrame(columns, index=range(len(table)))


def _typed(table: pd.DataFrame, name: str, uses: list[Expression]) -> pd.Series:
    column = column_of(table, name)
    only_category = all(use.is_category for use in uses)
    if pd.api.types.is_numeric_dtype(column):
        return column if only_category and isinstance(column.dtype, np.dtype) else numeric(table, name)
    if not (is_text(column) or isinstance(column.dtype, pd.CategoricalDtype)):
        raise InputError(f"Column {name!r} holds {column.dtype} values. Turn it into numbers or labels first.")
    if any(use.needs_numbers for use in uses):
        return numeric(table, name)
    if not is_text(column):
        return column
    if not only_category and mostly_numbers(column):
        return numeric(table, name, f"Correct or empty those cells, or write C({name}) if it is a category.")
    if not only_category and looks_like_dates(column):
        raise InputError(
            f"Column {name!r} holds dates. Make a column of days or years, or write s({name}) in SplineVC."
        )
    return as_labels(column)


def gaps(frame: pd.DataFrame, expressions: Iterable[Expression]) -> dict[str, Array]:
    """Which rows each column leaves without a finite value, and which further rows each expression does."""
    found = {name: _unusable(frame[name]) for name in frame}
    for expression in (expression for expression in expressions if not expression.is_column):
        already = np.any([found[name] for name in expression.columns], axis=0)
        values = pd.Series(expression.evaluate(frame))
        found[expression.text] = found.get(expression.text, False) | (_unusable(values) & ~already)
    return found


def _unusable(values: pd.Series) -> Array:
    return ~np.isfinite(values.to_numpy()) if values.dtype == float else values.isna().to_numpy()


def complete_rows(found: Mapping[str, Array], consequence: str) -> Array:
    """The rows with no gap. One warning counts the others by column."""
    lacking = np.any(list(found.values()), axis=0)
    causes = listing((f"{name} ({rows.sum():,})" for name, rows in found.items() if rows.any()), 30)
    if lacking.all():
        raise InputError(f"Every row has a missing or infinite value: {causes}. Fill them, or drop those terms.")
    if lacking.any():
        warn(f"{consequence} {count(lacking.sum(), 'row')} with missing or infinite values: {causes}.")
    return ~lacking
