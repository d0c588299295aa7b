"""The covariance system of each window, picked out and solved by LAPACK in one compiled loop."""

import numpy as np

from geovc._parallel import in_place
from geovc._types import Array, index
from geovc.linalg import blas
from geovc.linalg.blas import LOWER, NON_UNIT, PLAIN, RIGHT, TRANSPOSED


def solve_windows(effects: Array, slot: Array, length: Array, noise: Array, known: Array) -> tuple[Array, Array]:
    """For each window, (its part of `effects`, plus its noise)⁻¹ known, and whether that part seems a valid covariance.

    A window's sites are the first `length` of its row of `slot`. `known` is (windows, sites, columns).
    """
    width = known.shape[1]
    solved = np.where(np.arange(width)[:, None] < length[:, None, None], known, 0.0)
    valid = np.ones(len(known), bool)
    matrix = np.zeros((width, (width + 7) // 8 * 8 | 8))  # rows that do not compete for the cache
    _solve_each(effects, slot, length, noise, matrix, np.zeros(1, np.int32), solved, valid)
    return solved, valid


@in_place
def _solve_each(
    effects: Array, slot: Array, length: Array, noise: Array, matrix: Array, status: Array, solved: Array, valid: Array
) -> None:
    """Replace each right side in `solved` by its solution. LAPACK sees the transposes of these arrays."""
    columns = solved.shape[2]
    stride = matrix.shape[1]
    for t in range(len(length)):
        size = length[t]
        sites = slot[t]
        for i in range(size):
            source = effects[sites[i]]
            row = matrix[i]
            for j in range(index(i), index(size)):
                row[j] = source[index(sites[j])]
            row[i] += noise[t, i]
        blas.potrf(LOWER, size, matrix, stride, status)
        blas.trsm(RIGHT, LOWER, TRANSPOSED, NON_UNIT, columns, size, 1.0, matrix, stride, solved[t], columns)
        blas.trsm(RIGHT, LOWER, PLAIN, NON_UNIT, columns, size, 1.0, matrix, stride, solved[t], columns)
        valid[t] = status[0] == 0
        for i in range(size):
            valid[t] &= matrix[i, i] ** 2 > 0.999 * noise[t, i]
