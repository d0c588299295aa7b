"""Rank-score tests for the quantile spatial autoregression."""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.special import chdtrc

from geovc._messages import InputError
from geovc._types import Array
from geovc.inference.hypotheses import Test
from geovc.models.autoregressive.ivqr import QuantileEstimate, QuantileProblem, beyond
from geovc.models.autoregressive.residuals import Score

_TREND_SHARE = 0.8  # of the constancy test's size. Most coefficients that vary rise or fall; the rest finds bends


def zero_test(problem: QuantileProblem, places: Array) -> Test:
    """That some of the problem's columns add nothing."""
    null = _with_columns(problem, np.delete(problem.x, places, axis=1)).solve()
    return _chi_square(*_statistic(null, problem.x[:, places]))


def constancy_test(problem: QuantileProblem, places: Array, terms: Array, index: Array, scale: Array) -> Test:
    """That the splines at `places` add nothing to their plain `terms`, with rows weighted by their errors' `scale`.

    The statistic falls into two independent parts: for straight trends in the index, and for bends.
    The p-value is that of the smaller of theirs, each over its share of the size.
    """
    down = scale[:, None]
    candidates = None if problem.candidates is None else problem.candidates / down
    weighted = replace(problem, y=problem.y / scale, lag=problem.lag / scale, candidates=candidates)
    null = _with_columns(weighted, np.hstack([np.delete(problem.x, places, axis=1), terms]) / down).solve()
    trend, trends = _statistic(null, terms * (index - index.mean())[:, None] / down)
    whole, df = _statistic(null, problem.x[:, places] / down)
    parts = np.array([_chi_square(trend, trends).p, _chi_square(max(whole - trend, 0), df - trends).p])
    shares = np.array([_TREND_SHARE, 1 - _TREND_SHARE])
    first, second = shares * np.min(parts / shares)
    return Test(whole, float(first + second - first * second))


def instruments_test(estimate: QuantileEstimate) -> Test:
    """That one ρ leaves all the instruments with nothing to explain. It has a degree of freedom fewer than them."""
    problem = estimate.problem
    rest = estimate.beyond_x(problem.instruments)
    root = np.linalg.cholesky(problem.quantile * (1 - problem.quantile) * rest.T @ rest)
    score = np.linalg.solve(root, rest.T @ estimate.scores)
    slope = np.linalg.solve(root, rest.T @ (estimate.density * problem.lag))
    return _chi_square(float(score @ score - (score @ slope) ** 2 / (slope @ slope)), len(score) - 1)


def sign_score(estimate: QuantileEstimate, weights: sparse.csr_array) -> Score:
    """Moran's numerator for the residuals' signs, which is all that a quantile model says of them.

    Its variance gains what comes of ρ having been estimated, as in Anselin & Kelejian (1997).
    """
    problem = estimate.problem
    signs = estimate.scores
    spread = np.mean(signs**2)
    both = weights + weights.T
    basis = np.linalg.qr(problem.x)[0]
    slope = (estimate.density * estimate.beyond_x(problem.lag)) @ (both @ signs)
    variance = spread**2 * (weights * both).sum() + slope**2 * estimate.covariance[-1, -1]
    return Score(signs @ (weights @ signs), -spread * np.sum(basis * (weights @ basis)), variance)


def _with_columns(problem: QuantileProblem, kept: Array) -> QuantileProblem:
    if not kept.shape[1]:
        raise InputError("The test needs another term in the model. Add one, or an intercept.")
    return replace(problem, x=kept)


def _statistic(null: QuantileEstimate, left_out: Array) -> tuple[float, int]:
    """For some columns, allowing for ρ having been estimated; and its degrees of freedom."""
    problem = null.problem
    added = beyond(problem.x, left_out)
    rest = null.beyond_x(added)
    loads = rest - np.outer(null.to_rho, (null.density * problem.lag) @ rest)
    score = added.T @ null.scores
    variance = problem.quantile * (1 - problem.quantile) * loads.T @ loads
    return float(score @ np.linalg.pinv(variance) @ score), added.shape[1]


def _chi_square(statistic: float, df: int) -> Test:
    return Test(statistic, float(chdtrc(max(df, 1), statistic)))
