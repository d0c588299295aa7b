"""Rows that lack a value that the formula needs."""

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from geovc._messages import InputError, count, listing, warn
from geovc._types import Array
from geovc.design.formula.expressions import Expression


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
