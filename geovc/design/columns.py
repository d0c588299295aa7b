"""The columns that a formula reads: their types, and their gaps."""

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from geovc._messages import InputError, count, listing, warn
from geovc._types import Array
from geovc.design.expressions import Expression
from geovc.design.schema.labels import as_labels
from geovc.io.columns import typed
from geovc.io.values import is_text


def typed_columns(table: pd.DataFrame, expressions: Iterable[Expression]) -> pd.DataFrame:
    """The columns that the expressions read, as floats or as labels, with rows numbered from 0."""
    uses: dict[str, list[Expression]] = {}
    for expression in expressions:
        for name in expression.columns:
            uses.setdefault(name, []).append(expression)
    columns = {name: _typed(table, name, used).reset_index(drop=True) for name, used in uses.items()}
    return pd.DataFrame(columns, index=range(len(table)))


def _typed(table: pd.DataFrame, name: str, uses: list[Expression]) -> pd.Series:
    column = typed(
        table, name, as_numbers=any(use.needs_numbers for use in uses), as_category=all(use.is_category for use in uses)
    )
    return as_labels(column) if is_text(column) else column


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
