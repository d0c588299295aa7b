"""The covariance system of each window, solved by Cholesky's method in one compiled loop.

At a few hundred sites this takes a third of the time that picking each matrix and calling LAPACK does. Matrices
are padded to whole tiles of four rows by four columns, whose sixteen sums stay in registers.
"""

import math

import numpy as np

from geovc._parallel import in_place, inner, summing
from geovc._types import Array, Four, index


def solve_windows(effects: Array, slot: Array, length: Array, noise: Array, known: Array) -> tuple[Array, Array]:
    """For each window, (its part of `effects`, plus its noise)⁻¹ known, and whether that part seems a valid covariance.

    A window's sites are the first `length` of its row of `slot`. `known` is (windows, sites, columns).
    """
    _, width, columns = known.shape
    solved = np.zeros(known.shape)
    valid = np.ones(len(known), bool)
    work = np.zeros((width + columns + 6, (width + 10) // 8 * 8 | 8))  # rows that do not compete for the cache
    _solve_each(effects, slot, length, noise, known, work, solved, valid)
    return solved, valid


@in_place
def _solve_each(
    effects: Array, slot: Array, length: Array, noise: Array, known: Array, work: Array, solved: Array, valid: Array
) -> None:
    """Solve each system. The columns of `known` are extra rows, so that factorising also substitutes forwards."""
    columns = known.shape[2]
    for t in range(len(length)):
        sites = slot[t, : length[t]]
        size = (len(sites) + 3) // 4 * 4
        end = size + (columns + 3) // 4 * 4
        work[len(sites) : end, :size] = 0
        for i in range(len(sites)):
            row = effects[sites[i]]
            for j in range(i + 1):
                work[i, j] = row[index(sites[j])]
            work[i, i] += noise[t, i]
            for c in range(columns):
                work[size + c, i] = known[t, i, c]
        for i in range(len(sites), size):
            work[i, i] = 1
        _factorise(work, size, end)
        _substitute_back(work, size, end)
        for i in range(len(sites)):
            valid[t] &= 0.999 * noise[t, i] * work[i, i] ** 2 < 1
            for c in range(columns):
                solved[t, i, c] = work[size + c, i]


@inner
def _factorise(a: Array, size: int, end: int) -> None:
    """Leave L below the diagonal, L′ above it, and the reciprocals of their pivots on it."""
    for i in range(0, end, 4):
        for j in range(0, min(i + 4, size), 4):
            _subtract_products(a, i, j, np.int64(0), j)
            for c in range(j, j + 4):
                for r in range(max(i, c), i + 4):
                    value = a[index(r), index(c)]
                    for k in range(j, c):
                        value -= a[index(r), index(k)] * a[index(c), index(k)]
                    value = 1 / math.sqrt(value) if r == c else value * a[index(c), index(c)]
                    a[index(r), index(c)] = value
                    if r < size:
                        a[index(c), index(r)] = value


@inner
def _substitute_back(a: Array, size: int, end: int) -> None:
    for i in range(size, end, 4):
        for j in range(size - 4, -1, -4):
            _subtract_products(a, i, j, j + 4, size)
            for c in range(j + 3, j - 1, -1):
                for r in range(i, i + 4):
                    for k in range(c + 1, j + 4):
                        a[r, c] -= a[r, k] * a[c, k]
                    a[r, c] *= a[c, c]


@summing
def _subtract_products(a: Array, i: int, j: int, first: int, last: int) -> None:
    """From the tile at (i, j), take the products of the four rows from i with the four from j, over some columns."""
    top = second = third = bottom = (0.0, 0.0, 0.0, 0.0)
    for k in range(first, last):
        left = _down(a, i, k)
        right = _down(a, j, k)
        top = _plus(top, left[0], right)
        second = _plus(second, left[1], right)
        third = _plus(third, left[2], right)
        bottom = _plus(bottom, left[3], right)
    _take(a, i, j, top)
    _take(a, i + 1, j, second)
    _take(a, i + 2, j, third)
    _take(a, i + 3, j, bottom)


@summing
def _down(a: Array, i: int, j: int) -> Four:
    """Four entries of column j, from row i down."""
    column = index(j)
    return a[index(i), column], a[index(i + 1), column], a[index(i + 2), column], a[index(i + 3), column]


@summing
def _plus(sums: Four, factor: float, values: Four) -> Four:
    a, b, c, d = values
    return sums[0] + factor * a, sums[1] + factor * b, sums[2] + factor * c, sums[3] + factor * d


@summing
def _take(a: Array, i: int, j: int, sums: Four) -> None:
    for c in range(4):
        a[index(i), index(j + c)] -= sums[c]
