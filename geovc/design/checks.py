"""Checks that refuse too few rows, a constant response and collinear regressors."""

from collections.abc import Sequence

import numpy as np

from geovc._messages import InputError, count, listing
from geovc._types import Array

_RANK_TOLERANCE = 1e-7  # a singular value of the scaled columns below this is zero


def check_size(rows: int, needed: int) -> None:
    if rows < needed:
        raise InputError(
            f"This formula needs at least {needed} complete rows, and the data have {rows}. "
            "Add rows, or use fewer terms."
        )


def check_columns(y: Array, response: str, columns: Array, names: Sequence[str]) -> None:
    """Refuse a constant response, and constant or collinear regressors."""
    if np.ptp(y) == 0:
        raise InputError(f"{response} is {y[0]:g} in every row, so there is nothing to explain. Check the column.")
    if not len(names):
        return
    non_finite = ~np.isfinite(columns).all(axis=0)
    constant = (np.ptp(columns, axis=0) <= 1e-14 * np.abs(columns).max(axis=0)) | non_finite
    intercept = np.array([name == "Intercept" for name in names])
    redundant = constant & ~intercept & (intercept.any() | non_finite | (columns[0] == 0))
    if redundant.any():
        raise InputError(
            f"The same value stands in every row of {count(redundant.sum(), 'column')}: "
            f"{listing(np.array(names)[redundant])}. Take such terms out of the formula."
        )
    others = columns[:, ~intercept]
    involved = dependent(others - others.mean(axis=0) if intercept.any() else others)
    if involved.any():
        raise InputError(
            f"These {involved.sum()} columns are collinear: {listing(np.array(names)[~intercept][involved], 30)}. "
            "Each follows from the others (and the intercept, as a full set of dummies does). Take one out."
        )


def dependent(columns: Array, scale: Array | None = None) -> Array:
    """Which columns are linearly dependent, after dividing each by its norm or by `scale`."""
    if not columns.shape[1]:
        return np.zeros(0, bool)
    scale = np.linalg.norm(columns, axis=0) if scale is None else scale
    _, singular, directions = np.linalg.svd(np.linalg.qr(columns / scale, mode="r"))
    return (np.abs(directions[singular < _RANK_TOLERANCE]) > 1e-4).any(axis=0)
