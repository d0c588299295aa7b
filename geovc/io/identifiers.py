"""Columns that name rows, such as parcel numbers."""

import re

import pandas as pd

from geovc.io.values import is_text

#: The key, among a frame's `attrs`, of the column by which it took another layer's geometry.
JOINED_ON = "geovc_joined_on"

_NAMES = re.compile(
    r"(?:.*[_ .-])?(?:id|fid|gid|oid|uid|uuid|guid|key|pin|pinx|pid|apn|uprn|bbl|folio|geoid|objectid|polyid)\d*"
    r"|id[_ .-].*|(?:parcel|account|acct|property|sale|tax|listing|record)[_ .-]?(?:id|no|nr|num|number|code)"
    r"|parcel|parid|account"
)
_CAMEL = re.compile(r".*[a-z]I[Dd]")
_SAMPLE = 2000


def is_id_name(name: object) -> bool:
    """Whether a column's name suggests an identifier.

    >>> [is_id_name(name) for name in ("PARCEL_NO", "saleID", "pin", "paid", "parcel_area")]
    [True, True, True, False, False]
    """
    return bool(_NAMES.fullmatch(str(name).lower()) or _CAMEL.fullmatch(str(name)))


def id_columns(table: pd.DataFrame) -> list[str]:
    """The columns that are named like ids and hold labels, and any by which the rows found their parcels."""
    key = table.attrs.get(JOINED_ON)
    return [name for name in _unique_names(table) if name == key or (is_id_name(name) and _holds_labels(table[name]))]


def likely_id(table: pd.DataFrame) -> list[str]:
    """The first column, if any, whose labels are nearly all different."""
    sample = table.head(_SAMPLE)
    for name in _unique_names(table):
        if _holds_labels(sample[name]) and _is_distinct(sample[name].dropna()):
            return [name]
    return []


def _unique_names(table: pd.DataFrame) -> pd.Index:
    return table.columns[~table.columns.duplicated(keep=False)]


def _holds_labels(column: pd.Series) -> bool:
    if pd.api.types.is_float_dtype(column):
        return not (column.to_numpy(float, na_value=0)[:_SAMPLE].clip(-1e300, 1e300) % 1 > 0).any()
    if is_text(column):
        return pd.api.types.infer_dtype(column.head(_SAMPLE)) in ("string", "integer", "mixed-integer")
    return pd.api.types.is_integer_dtype(column) or isinstance(column.dtype, pd.CategoricalDtype)


def _is_distinct(column: pd.Series) -> bool:
    return len(column) > 0 and column.nunique() > (0.8 if is_text(column) else 0.97) * len(column)
