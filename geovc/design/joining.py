"""Giving each row the geometry and the columns of the row with its key in another layer."""

import re
import unicodedata
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from geovc._messages import InputError, count, listing, warn
from geovc._types import Array
from geovc.io.columns import column_of, has_column
from geovc.io.identifiers import JOINED_ON
from geovc.io.layers import has_geometry

_WHOLE = re.compile(r"(\d+)(?:\.0*)?")


def joined(table: pd.DataFrame, other: pd.DataFrame, on: Any, name: str) -> tuple[pd.DataFrame, Array]:
    """The table with the other's columns and any geometry, and which rows found a match. `name` is the other's."""
    ours, theirs = _key_columns(table, other, on, name)
    our_keys = keys_of(ours)
    their_keys = keys_of(theirs)
    is_first = (their_keys.notna() & ~their_keys.duplicated()).to_numpy()
    found = pd.Index(their_keys[is_first]).get_indexer(our_keys)
    is_matched = found >= 0
    if not is_matched.any():
        examples = [listing(map(repr, keys.dropna().head(3).tolist())) for keys in (ours, theirs)]
        raise InputError(
            f"No {ours.name} matches any {theirs.name} of {name}. They are like {examples[0]}, and like {examples[1]}. "
            "Give other columns with on."
        )
    if not is_matched.all():
        warn(
            f"The {ours.name} of {count(np.sum(~is_matched), 'row')} ({listing(table.index[~is_matched])}) matches "
            f"nothing in {name}, so they take nothing from it."
        )
    repeated = their_keys[their_keys.notna().to_numpy() & ~is_first].unique()
    if len(repeated):
        warn(
            f"{name} repeats {count(len(repeated), 'value')} of {theirs.name} ({listing(repeated)}). The first row of "
            f"each is used, for {count(our_keys.isin(repeated).sum(), 'row')}."
        )
    taken = other[is_first].drop(columns=theirs.name).reset_index(drop=True)
    if not is_matched.all():  # blanks would turn long ids into floats
        taken = taken.astype(
            {key: "Int64" for key, cells in taken.select_dtypes("integer").items() if cells.max() > 2**53}
        )
    both = _beside(table, taken.reindex(found).set_axis(table.index))
    if has_geometry(other) and our_keys.nunique() > len(table) / 2:  # then it names parcels, and not blocks or tracts
        both.attrs[JOINED_ON] = ours.name
    return both, is_matched


def _key_columns(table: pd.DataFrame, other: pd.DataFrame, on: Any, name: str) -> tuple[pd.Series, pd.Series]:
    names = [on] * 2 if isinstance(on, str) else on
    if not isinstance(names, list | tuple) or len(names) != 2:
        shared = [column for column in table if has_column(other, column)]
        hint = f" Both have {listing(shared)}." if shared else ""
        raise InputError(f"join needs on: the column that the rows share with {name}, or its two names.{hint}")
    if not has_column(other, names[1]):
        raise InputError(f"{name} has no column {names[1]!r}. Its columns are: {listing(other.columns, 30)}.")
    return column_of(table, names[0]), column_of(other, names[1])


def keys_of(column: pd.Series) -> pd.Series:
    """Each cell as text that ignores its type, its letter case, and any spaces or zeros that pad it."""
    codes, distinct = pd.factorize(column)
    keys: list[str | None] = []
    for cell in distinct:
        text = np.format_float_positional(cell) if isinstance(cell, float) else str(cell)
        text = " ".join(unicodedata.normalize("NFKC", text).upper().split())
        whole = _WHOLE.fullmatch(text)
        keys.append(str(int(whole[1])) if whole else text or None)
    return pd.Series(np.array([*keys, None], object)[codes], dtype=object)


def _beside(table: pd.DataFrame, taken: pd.DataFrame) -> pd.DataFrame:
    """The columns of both. The geometry is that of `taken`, if it has one, and its other names give way."""
    geometry = next((part.geometry for part in (taken, table) if has_geometry(part)), None)
    table, taken = (pd.DataFrame(part).select_dtypes(exclude="geometry") for part in (table, taken))
    renamed = {name: f"{name}_joined" for name in taken if has_column(table, name)}
    if renamed:
        warn(f"Both sides of the join have {listing(renamed)}. The joined ones end in _joined.")
    both = pd.concat([table, taken.rename(columns=renamed)], axis=1)
    return both if geometry is None else gpd.GeoDataFrame(both, geometry=geometry.array)
