"""Columns whose values name categories or groups."""

from typing import Any

import numpy as np
import pandas as pd

from geovc.io.values import is_text


def as_labels(column: pd.Series) -> pd.Series:
    """Numbers as they are, and anything else as trimmed text. A blank is missing."""
    if pd.api.types.is_numeric_dtype(column):
        return column if isinstance(column.dtype, np.dtype) else column.astype(object).where(column.notna())
    return column.astype(object).map(lambda cell: str(cell).strip() or None, na_action="ignore").astype(object)


def spelt_like(column: pd.Series, levels: list[Any]) -> pd.Series:
    """Codes such as 02134 are text in a file that has a leading zero, and numbers in one that has none."""
    if is_text(column) == isinstance(levels[0], str) or isinstance(column.dtype, pd.CategoricalDtype):
        return column
    known = pd.Series(levels, pd.to_numeric(pd.Series(levels, dtype=object), errors="coerce").to_numpy(float), object)
    known = known[known.index.notna() & ~known.index.duplicated(keep=False)]
    found = pd.to_numeric(column, errors="coerce").astype(float).map(known)
    return found.where(found.notna(), column).infer_objects()
