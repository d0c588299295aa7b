"""Dwellings that are listed more than once."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from geovc._messages import InputError
from geovc._types import Array
from geovc.design.schema.column import Kind
from geovc.design.schema.schema import Schema
from geovc.io.columns import column_of


def checked_distinct(names: Any) -> tuple[str, ...] | None:
    if names is None or isinstance(names, str):
        return (names,) if names else None
    if not np.iterable(names) or not all(isinstance(name, str) for name in names):
        raise InputError(f"distinct names the columns that tell dwellings apart, such as ['id'], unlike {names!r}.")
    return tuple(names) or None


def dwellings(table: pd.DataFrame, distinct: Sequence[str]) -> Array:
    """A number for each row, which rows share if they agree in all these columns. Those blank in all share none.

    >>> dwellings(pd.DataFrame({"id": ["a", None, "b", "a", None]}), ["id"]).tolist()
    [0, -2, 2, 0, -5]
    """
    codes = pd.DataFrame({name: pd.factorize(column_of(table, name))[0] for name in distinct})
    numbers = codes.groupby(list(codes), sort=False).ngroup().to_numpy()
    return np.where((codes < 0).all(axis=1), -1 - np.arange(len(table)), numbers)


def one_of_each(dwelling: Array, schema: Schema, frame: pd.DataFrame) -> Array:
    """Which rows stand for their dwellings: the latest. Their values break a tie, and not their order."""
    dated = [name for name, column in schema.columns.items() if name == schema.time or column.kind == Kind.DATE]
    times = [np.nan_to_num(schema[name].times(frame[name]), nan=-np.inf) for name in dated]
    order = np.lexsort([pd.util.hash_pandas_object(frame, index=False), *times])
    is_last = np.empty(len(frame), bool)
    is_last[order] = ~pd.Index(dwelling[order]).duplicated(keep="last")
    return is_last
