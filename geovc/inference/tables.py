"""Estimates as columns."""

from collections.abc import Mapping, Sequence

import geopandas as gpd
import numpy as np
import pandas as pd
from scipy.special import stdtr, stdtrit

from geovc._messages import InputError
from geovc._record import Record
from geovc._types import Array


def p_values(estimates: Array, errors: Array, df_resid: Array | float, tests: Array | float = 1) -> Array:
    """Two-sided p-values, with Bonferroni's correction for the number of tests."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.minimum(2 * stdtr(df_resid, -np.abs(estimates / errors)) * tests, 1)


def term_columns(terms: Sequence[str], values: Array, errors: Array, p: Array) -> dict[str, Array]:
    """The columns T, T_se and T_p for each term T."""
    kinds = {"": values, "_se": errors, "_p": p}
    columns = {term + end: array[:, i] for i, term in enumerate(terms) for end, array in kinds.items()}
    if len(columns) < 3 * len(terms):
        clash = next(term for term in terms if term.endswith(("_se", "_p")) and term.rsplit("_", 1)[0] in terms)
        raise InputError(f"The term {clash!r} has the name of another term's output column. Rename that column.")
    return columns


def constants_table(names: Sequence[str], estimates: Array, covariance: Array, df_resid: Array | float) -> pd.DataFrame:
    errors = np.sqrt(covariance.diagonal())
    columns = {"estimate": estimates, "se": errors, "p": p_values(estimates, errors, df_resid)}
    return pd.DataFrame(columns, index=pd.Index(names, name="term"))


def prediction_table(
    index: pd.Index, mean: Array, variance: Array, df_resid: float, level: float | None
) -> pd.DataFrame:
    table = pd.DataFrame({"prediction": mean}, index=index)
    if level is None:
        return table
    half = stdtrit(df_resid, (1 + level) / 2) * np.sqrt(variance)
    return table.assign(lower=mean - half, upper=mean + half)


def checked_level(level: float | None) -> float | None:
    if level is None or (isinstance(level, float) and 0 < level < 1):
        return level
    raise InputError(f"interval must be a level between 0 and 1, such as 0.95, not {level!r}.")


def layer_of(columns: Mapping[str, Array], geometry: gpd.GeoSeries) -> gpd.GeoDataFrame:
    return gpd.GeoDataFrame(columns, index=geometry.index, geometry=geometry.array.copy())


def with_ids(table: pd.DataFrame, record: Record) -> pd.DataFrame:
    """A table of the input's rows, after the input's own id columns, so that it joins back."""
    table = table.copy()
    for name in reversed([name for name in record.ids if name not in table.index.names]):
        table.insert(0, f"{name}_given" if name in table else name, record.table[name].array)
    return table
