"""The fixed point of backfitting as matrices, from every row's response to every row's effects, without iterating.

If R leaves the residuals of the earlier terms' joint fit, the next term's effect is (I − S + S R)⁻¹ S R. A wide
smoother is nearly of low rank, and the projection on the constants is exactly so. These
join in a last step, whose system is only as large as their ranks.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, lu_factor, lu_solve, qr

from geovc._parallel import map_blocks, slices
from geovc._progress import tracked
from geovc._types import Array

_TOLERANCE = 0.01  # of a smoother's norm, that its factors may miss. Standard errors err by about its square
_STEP = 48  # how much the rank grows at a time


class LowRank(NamedTuple):
    """A matrix factorised as `basis` @ `loads`."""

    basis: Array
    loads: Array


def solve_whole(smoothers: Sequence[Array], z: Array, wide: Sequence[bool]) -> tuple[list[Array], Array]:
    """Each term's effect, and the residuals. The smoothers are overwritten.

    They should come narrowest first, since those have cheap products. Those that are `wide` may be factorised.
    """
    effects = list(smoothers)
    tried = [j for j in range(1, len(effects)) if wide[j]]
    factors = {
        j: found for j, found in zip(tried, map_blocks(lambda j: _low_rank(effects[j]), tried), strict=True) if found
    }
    *earlier, last = (j for j in range(len(effects)) if j not in factors)
    rest = None
    for j, following in tracked(zip(earlier, [*earlier[1:], last], strict=False), "Standard errors", len(earlier)):
        rest = _identity_minus(effects[j]) if rest is None else np.subtract(rest, _product(rest, effects[j]), out=rest)
        effects[following] = _joint_effect(effects[following], rest)
    left = np.eye(len(z), dtype=effects[0].dtype)
    if factors or z.size:
        basis = np.linalg.qr(z)[0].astype(left.dtype)
        parts = [*factors.values(), LowRank(basis, basis.T)]
        weights = _weights(parts, rest, effects[last])
        for j, weight in zip(factors, weights, strict=False):
            _add_product(effects[j], factors[j].basis, weight - factors[j].loads)  # what its factors left out stays in
            left -= effects[j]
        _add_product(left, -basis, weights[-1])
        _add_product(effects[last], -_product(effects[last], np.hstack([p.basis for p in parts])), np.vstack(weights))
    left -= effects[last]
    for j in reversed(earlier):
        effects[j] = _product(effects[j], left)
        left -= effects[j]
    return effects, left


def _low_rank(smoother: Array) -> LowRank | None:
    """Factorise by a randomised range finder (Halko, Martinsson & Tropp 2011); None if the rank is too high."""
    rng = np.random.default_rng(0)
    basis = smoother[:, :0]
    while basis.shape[1] < len(smoother) / 5:
        sample = smoother @ rng.standard_normal((len(smoother), _STEP), smoother.dtype)
        missed = sample - basis @ (basis.T @ sample)
        fresh = qr(missed, mode="economic", check_finite=False)[0]
        basis = np.hstack([basis, qr(fresh - basis @ (basis.T @ fresh), mode="economic", check_finite=False)[0]])
        if np.linalg.norm(missed) < _TOLERANCE * np.linalg.norm(sample):
            return LowRank(basis, basis.T @ smoother)
    return None


def _weights(parts: list[LowRank], rest: Array | None, last: Array) -> list[Array]:
    """For each part, the c that makes its effect `basis` @ c, beside terms whose residuals are `rest` (I − `last`)."""
    loads = np.vstack([part.loads for part in parts])
    if rest is not None:
        loads = _product(rest.T, loads.T).T
    loads = loads - _product(last.T, loads.T).T
    diagonal = block_diag(*(np.eye(len(part.loads)) - part.loads @ part.basis for part in parts))
    system = diagonal + loads @ np.hstack([part.basis for part in parts])
    weights = np.linalg.pinv(system).astype(loads.dtype) @ loads
    return np.split(weights, np.cumsum([len(part.loads) for part in parts[:-1]], dtype=int))


def _identity_minus(matrix: Array) -> Array:
    difference = -matrix
    difference.flat[:: len(matrix) + 1] += 1
    return difference


def _product(matrix: Array, columns: Array) -> Array:
    """matrix @ columns, skipping the zero columns of each block of rows, of which a narrow smoother has many."""
    product = np.empty(columns.shape, columns.dtype)

    def block(rows: slice) -> None:
        used = np.flatnonzero(matrix[rows].any(axis=0))
        is_sparse = len(used) < 0.8 * len(columns)
        part, others = (matrix[rows][:, used], columns[used]) if is_sparse else (matrix[rows], columns)
        np.matmul(part, others, out=product[rows])

    list(map_blocks(block, slices(len(matrix), 140)))
    return product


def _add_product(matrix: Array, tall: Array, flat: Array) -> None:
    def block(rows: slice) -> None:
        matrix[rows] += tall[rows] @ flat

    if tall.size:
        list(map_blocks(block, slices(len(matrix), 280)))


def _joint_effect(smoother: Array, rest: Array) -> Array:
    """(I − S + S R)⁻¹ S R, in the matrices' own precision, which numpy's solver does not keep."""
    onto = _product(smoother, rest)
    system = np.subtract(onto, smoother, out=smoother)
    system.flat[:: len(system) + 1] += 1 + 1e-12
    factor, pivots = lu_factor(system.T, overwrite_a=True, check_finite=False)

    def block(part: slice) -> None:  # scipy's solver changes the pivots while it runs
        onto[:, part] = lu_solve((factor, pivots.copy()), onto[:, part], trans=1, check_finite=False)

    list(map_blocks(block, slices(len(onto), 560)))
    return onto
