"""A frame's columns by name, as numbers or as labels."""

import pandas as pd

from geovc._messages import InputError, count, listing, unknown
from geovc.io.values import decimal_marks, numbers, without_float_limits


def _columns_named(frame: pd.DataFrame, name: str) -> list[int]:
    exact = [i for i, other in enumerate(frame.columns) if other == name]
    return exact or [i for i, other in enumerate(frame.columns) if str(other).lower() == str(name).lower()]


def has_column(frame: pd.DataFrame, name: str) -> bool:
    """Whether some column has that name, in any case."""
    return bool(_columns_named(frame, name))


def column_of(frame: pd.DataFrame, name: str) -> pd.Series:
    """The column of that name or, failing that, the only one that differs from it in case alone."""
    positions = _columns_named(frame, name)
    if not positions:
        raise unknown("column", name, frame.columns)
    if len(positions) > 1:
        raise InputError(f"The data have {len(positions)} columns named {name!r}. Rename all but one.")
    return frame.iloc[:, positions[0]]


def numeric(frame: pd.DataFrame, name: str, remedy: str = "Correct or empty those cells.") -> pd.Series:
    """A column as floats. A cell that is not a number is an error, never a missing value."""
    column = column_of(frame, name)
    if pd.api.types.is_numeric_dtype(column):
        return without_float_limits(column.astype(float))
    if pd.api.types.is_datetime64_any_dtype(column):
        raise InputError(f"Column {name!r} holds dates, where numbers are needed. Make a column of days or years.")
    column = column.astype(object)
    values, invalid = numbers(column, "," if decimal_marks(column) == {","} else ".")
    if len(invalid):
        cells = listing((f"{cell!r} (row {row})" for row, cell in invalid.items()), 4)
        raise InputError(f"Column {name!r} has {count(len(invalid), 'value')} other than numbers: {cells}. {remedy}")
    return without_float_limits(values)
