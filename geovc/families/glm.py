"""The fit of counts or binary outcomes with no varying term, from which local fits depart."""

import numpy as np

from geovc._types import Array
from geovc.families.distributions import Family
from geovc.families.reweighting import Working, reweighted


def global_fit(
    family: Family, y: Array, columns: Array, offset: Array, ridge: Array | None = None
) -> tuple[Array, bool]:
    """The coefficients, and whether they converged. `ridge` holds each near zero with that precision."""

    def solve(working: Working) -> Array:
        weighted = columns.T * working.weights
        gram = weighted @ columns + (0 if ridge is None else np.diag(ridge))
        return scaled_inverse(gram) @ (weighted @ (working.response - offset))

    coefficients, _, converged = reweighted(
        solve,
        lambda found: family.working(y, offset + columns @ found),
        family.working(y, family.start(y)),
        lambda found, before: bool(np.abs(columns @ (found - before)).max() < 1e-8),
        most_rounds=40,
    )
    return coefficients, converged


def scaled_inverse(gram: Array) -> Array:
    scale = np.outer(*[np.sqrt(gram.diagonal())] * 2)
    return np.linalg.pinv(gram / scale, 1e-14, hermitian=True) / scale
