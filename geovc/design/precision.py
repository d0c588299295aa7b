"""How much stands behind each row: a precision weight, or the exposure of a count."""

import numpy as np
import pandas as pd

from geovc._messages import InputError, count, listing
from geovc._types import Array
from geovc.io.columns import has_column, numeric


def sample_weights(table: pd.DataFrame, name: str) -> Array:
    """The rows' sample weights, with NaN for one that is missing or zero."""
    weights = numeric(table, name).to_numpy()
    negative = weights < 0
    if negative.any():
        raise InputError(
            f"The weight {name!r} is negative in {count(negative.sum(), 'row')} ({listing(table.index[negative])}). "
            "A weight is a precision, such as a number of sales: correct or empty those cells."
        )
    return np.where(weights > 0, weights, np.nan)


def relative_weights(table: pd.DataFrame, name: str | None, median: float, mean: float) -> Array:
    """New rows' weights over the mean of the fitted ones. A row without one has their median."""
    given = sample_weights(table, name) if name and has_column(table, name) else np.full(len(table), np.nan)
    return np.where(np.isfinite(given), given, median) / mean


def log_exposure(table: pd.DataFrame, name: str) -> Array:
    exposure = numeric(table, name).to_numpy()
    if (exposure < 0).any():
        raise InputError(
            f"The exposure {name!r} is negative in {count((exposure < 0).sum(), 'row')}. Give it unlogged."
        )
    return np.log(np.where(exposure > 0, exposure, np.nan))
