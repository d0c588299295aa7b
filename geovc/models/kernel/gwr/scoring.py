"""Local likelihood for counts and binary outcomes, by Fisher scoring (Nakaya et al. 2005)."""

import math

import numpy as np

from geovc._parallel import compiled, vectorised
from geovc._types import Array
from geovc.families.distributions import BINOMIAL, POISSON
from geovc.models.kernel.engine.sums import invert
from geovc.models.kernel.engine.windows import Window

_STEPS = 25
RUNAWAY = 20.0  # a linear predictor this far from the global fit's means that the maximum is at infinity
_PRIOR = 1.0  # the precision that then holds the coefficients near the global ones


@compiled
def mean_and_variance(eta: float, family: int) -> tuple[float, float]:
    if family == POISSON:
        mean = math.exp(min(eta, 100.0))
        return mean, mean
    if family == BINOMIAL:
        mean = 1 / (1 + math.exp(-max(min(eta, 30.0), -30.0)))
        return mean, mean * (1 - mean)
    raise ValueError("No compiled family has this code.")


@compiled
def score_windows(
    window: Window, first_row: Array, x: Array, y: Array, offset: Array, z: Array, family: int
) -> tuple[Array, Array, Array, Array, Array]:
    """For each target: the coefficients, X′WAX, X′W²AX, X′WAZ, and whether a maximum exists.

    `first_row` gives each site's rows. A is the variance of each row at the target's own coefficients.
    """
    targets = len(window.start) - 1
    size = x.shape[1] * (1 + window.offset.shape[1])
    coefficients = np.zeros((targets, size))
    exists = np.ones(targets, np.bool_)
    grams = np.empty((targets, size, size))
    squares = np.empty((targets, size, size))
    crosses = np.empty((targets, size, z.shape[1]))
    for t in range(targets):
        rows, weight, design = _rows_of(window, t, first_row, x)
        window_y = y[rows]
        window_offset = offset[rows]
        variance = np.empty(len(rows))
        exists[t] = _maximise(design, weight, window_y, window_offset, family, 0.0, coefficients[t], variance)
        if not exists[t]:
            _maximise(design, weight, window_y, window_offset, family, _PRIOR, coefficients[t], variance)
        _weighted(design, weight * variance, design, grams[t])
        _weighted(design, weight * weight * variance, design, squares[t])
        _weighted(design, weight * variance, np.ascontiguousarray(z[rows].T), crosses[t])
        for a in range(0 if exists[t] else size):
            grams[t, a, a] += _PRIOR
    return coefficients, grams, squares, crosses, exists


@compiled
def _rows_of(window: Window, t: int, first_row: Array, x: Array) -> tuple[Array, Array, Array]:
    """A window's rows, their weights, and their design with a row for each coefficient."""
    start, cell, weight, offset = window
    total = 0
    terms = x.shape[1]
    for j in range(start[t], start[t + 1]):
        total += first_row[cell[j] + 1] - first_row[cell[j]]
    rows = np.empty(total, np.int64)
    weights = np.empty(total)
    design = np.empty((terms * (1 + offset.shape[1]), total))
    scale = 1e-300
    i = 0
    for j in range(start[t], start[t + 1]):
        for a in range(offset.shape[1]):
            scale = max(scale, abs(offset[j, a]))
    for j in range(start[t], start[t + 1]):
        for row in range(first_row[cell[j]], first_row[cell[j] + 1]):
            rows[i] = row
            weights[i] = weight[j]
            for c in range(len(design)):
                design[c, i] = x[row, c % terms] * (offset[j, c // terms - 1] / scale if c >= terms else 1.0)
            i += 1
    return rows, weights, design


@compiled
def _maximise(
    design: Array, weight: Array, y: Array, offset: Array, family: int, prior: float, beta: Array, variance: Array
) -> bool:
    """Newton's method from the global fit. No step may change a row's linear predictor by much."""
    size, rows = design.shape
    eta = np.zeros(rows)
    pull = np.empty((1, rows))
    gram = np.empty((1, size, size))
    score = np.empty((size, 1))
    beta[:] = 0
    for _ in range(_STEPS):
        for i in range(rows):
            mean, variance[i] = mean_and_variance(offset[i] + eta[i], family)
            pull[0, i] = y[i] - mean
        _weighted(design, weight * variance, design, gram[0])
        _weighted(design, weight, pull, score)
        for a in range(size):
            gram[0, a, a] += prior
        inverse = invert(gram, size, np.zeros(size, np.bool_))[0]
        step = np.zeros(size)
        change = np.zeros(rows)
        largest = 1e-300
        for a in range(size):
            for b in range(size):
                step[a] += inverse[a, b] * (score[b, 0] - prior * beta[b])
            for i in range(rows):
                change[i] += step[a] * design[a, i]
        for i in range(rows):
            largest = max(largest, abs(change[i]) * (weight[i] > 1e-3))
        share = min(1.0, 2 / largest)
        for a in range(size):
            beta[a] += share * step[a]
        for i in range(rows):
            eta[i] += share * change[i]
            if abs(eta[i]) > RUNAWAY and weight[i] > 1e-3 and not prior:
                return False
        if largest < 1e-7:
            return True
    return False


@vectorised
def _weighted(left: Array, weight: Array, right: Array, out: Array) -> None:
    for a in range(len(left)):
        for b in range(len(right)):
            total = 0.0
            for i in range(len(weight)):
                total += left[a, i] * weight[i] * right[b, i]
            out[a, b] = total
