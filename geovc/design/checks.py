"""What no model can be fitted to."""

from collections.abc import Sequence

import numpy as np

from geovc._messages import InputError, count, listing
from geovc._record import is_first_reading
from geovc._types import Array
from geovc.design.encoding import Encoder

MOST_VARYING = 30  # columns
MOST_COVARIANCES = 200_000_000
_DEPENDENT = 1e-7  # a singular value of the scaled columns below this is zero


def check_size(rows: int, needed: int) -> None:
    if rows < needed:
        raise InputError(
            f"This formula needs at least {needed} complete rows, and the data have {rows}. "
            "Add rows, or use fewer terms."
        )


def check_varying(encoder: Encoder, rows: int, most: int = MOST_VARYING) -> None:
    """Each row keeps the covariance of every varying column with every other column."""
    varying = len(encoder.varying)
    columns = varying + len(encoder.constant)
    if is_first_reading() or (varying <= most and rows * varying * columns <= MOST_COVARIANCES):
        return
    if varying <= most:
        raise InputError(
            f"{rows:,} rows, {varying} varying columns and {columns:,} in all need {rows * varying * columns:,} "
            f"covariances; the limit is {MOST_COVARIANCES:,}. Move terms right of '|', or merge categories."
        )
    widest = max(encoder.formula.varying, key=lambda term: len(encoder.names_of(term)))
    width = len(encoder.names_of(widest))
    remedy = f"{widest} makes {width} of them: move it" if width > 1 else "Move those that matter less"
    raise InputError(f"The formula has {varying} varying columns; the limit is {most}. {remedy} right of '|'.")


def check_columns(y: Array, response: str, columns: Array, names: Sequence[str]) -> None:
    """Refuse a response that never changes, and regressors that repeat one another."""
    if np.ptp(y) == 0:
        raise InputError(f"{response} is {y[0]:g} in every row, so there is nothing to explain. Check the column.")
    if not len(names):
        return
    broken = ~np.isfinite(columns).all(axis=0)
    flat = (np.ptp(columns, axis=0) <= 1e-14 * np.abs(columns).max(axis=0)) | broken
    intercept = np.array([name == "Intercept" for name in names])
    idle = flat & ~intercept & (intercept.any() | broken | (columns[0] == 0))
    if idle.any():
        raise InputError(
            f"The same value stands in every row of {count(idle.sum(), 'column')}: "
            f"{listing(np.array(names)[idle])}. Take such terms out of the formula."
        )
    others = columns[:, ~intercept]
    involved = dependent(others - others.mean(axis=0) if intercept.any() else others)
    if involved.any():
        raise InputError(
            f"These {involved.sum()} columns are collinear: {listing(np.array(names)[~intercept][involved], 30)}. "
            "Each follows from the others (and the intercept, as a full set of dummies does). Take one out."
        )


def dependent(columns: Array, scale: Array | None = None) -> Array:
    """Which columns take part in a combination that is zero, next to their own size or to `scale`."""
    if not columns.shape[1]:
        return np.zeros(0, bool)
    scale = np.linalg.norm(columns, axis=0) if scale is None else scale
    _, singular, directions = np.linalg.svd(np.linalg.qr(columns / scale, mode="r"))
    return (np.abs(directions[singular < _DEPENDENT]) > 1e-4).any(axis=0)
