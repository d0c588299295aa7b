"""Missing values in the columns and expressions that a formula needs."""

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from geovc._messages import InputError, count, listing, warn
from geovc._types import Array
from geovc.design.formula.expressions import Expression


def gaps(frame: pd.DataFrame, expressions: Iterable[Expression]) -> dict[str, Array]:
    """Masks of missing or infinite values: one for each column, and one for those that each expression adds."""
    missing = {name: _unusable(frame[name]) for name in frame}
    for expression in (expression for expression in expressions if not expression.is_column):
        already = np.any([missing[name] for name in expression.columns], axis=0)
        values = pd.Series(expression.evaluate(frame))
        missing[expression.text] = missing.get(expression.text, False) | (_unusable(values) & ~already)
    return missing


def _unusable(values: pd.Series) -> Array:
    return ~np.isfinite(values.to_numpy()) if values.dtype == float else values.isna().to_numpy()


def complete_rows(missing: Mapping[str, Array], consequence: str) -> Array:
    """A mask of the complete cases. One warning counts the other rows by column."""
    incomplete = np.any(list(missing.values()), axis=0)
    causes = listing((f"{name} ({rows.sum():,})" for name, rows in missing.items() if rows.any()), 30)
    if incomplete.all():
        raise InputError(f"Every row has a missing or infinite value: {causes}. Fill them, or drop those terms.")
    if incomplete.any():
        warn(f"{consequence} {count(incomplete.sum(), 'row')} with missing or infinite values: {causes}.")
    return ~incomplete
