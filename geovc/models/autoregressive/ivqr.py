"""Instrumental-variable quantile regression (Chernozhukov & Hansen 2006), and its rank-score tests."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import qr
from scipy.special import chdtrc

from geovc._messages import InputError
from geovc._types import Array
from geovc.design.scaling import least_squares
from geovc.inference.hypotheses import Test
from geovc.models.autoregressive.quantile_solver import QuantileSolver, densities
from geovc.models.autoregressive.residuals import Score

COARSE = 21  # points of the grid over ρ
FINE = 9  # points of each refinement of that grid
_TREND_SHARE = 0.8  # of the constancy test's size. Most coefficients that vary rise or fall; the rest finds curvature


def orthogonal_complement(x: Array, candidates: Array) -> Array:
    """An orthonormal basis for the part of the candidates that is orthogonal to x."""
    basis = np.linalg.qr(x)[0]
    scaled = candidates / np.maximum(np.linalg.norm(candidates, axis=0), 1e-300)
    added, triangle, _ = qr(scaled - basis @ (basis.T @ scaled), mode="economic", pivoting=True)
    return added[:, np.abs(triangle.diagonal()) > 1e-7]


@dataclass(frozen=True, eq=False)
class QuantileProblem:
    """The τ-quantile of y is ρ × lag + x′b. Without instruments, the lag is taken as exogenous."""

    y: Array
    lag: Array
    x: Array
    candidates: Array | None
    quantile: float
    bounds: tuple[float, float]

    @cached_property
    def instruments(self) -> Array:
        """Orthonormal instruments, orthogonal to x. For i.i.d. errors, their coefficients' norm is the Wald norm."""
        return orthogonal_complement(self.x, self.lag[:, None] if self.candidates is None else self.candidates)

    @property
    def first_stage_f(self) -> float:
        """The first stage's F statistic."""
        explained = np.sum((self.instruments.T @ self.lag) ** 2)
        basis = np.linalg.qr(self.x)[0]
        rest = np.sum((self.lag - basis @ (basis.T @ self.lag)) ** 2) - explained
        number = self.instruments.shape[1]
        return float(explained / number / max(rest, 1e-300) * (len(self.y) - self.x.shape[1] - number))

    @property
    def rho_2sls(self) -> float:
        """The two-stage least squares estimate of ρ."""
        fitted = self.instruments.T @ self.lag
        return float(np.clip(fitted @ (self.instruments.T @ self.y) / (fitted @ fitted), *self.bounds))

    @cached_property
    def _rho_se_2sls(self) -> float:
        """A rough standard error of `rho_2sls`, with the median absolute residual for a scale."""
        filtered = self.y - self.rho_2sls * self.lag
        residuals = filtered - self.x @ least_squares(self.x, filtered)
        return float(1.5 * np.median(np.abs(residuals)) / np.linalg.norm(self.instruments.T @ self.lag))

    def solve(self, rho: float | None = None) -> "QuantileEstimate":
        rho = self.best_rho() if rho is None else rho
        solver = QuantileSolver(self.x, self.quantile)
        return QuantileEstimate(self, rho, solver(self.y - rho * self.lag), solver.scores)

    def best_rho(self) -> float:
        """The ρ at which the instruments' coefficients are nearest to zero or, with none, the plain estimate."""
        if self.candidates is None:
            return float(QuantileSolver(np.column_stack([self.x, self.lag]), self.quantile)(self.y)[-1])
        solver = QuantileSolver(np.hstack([self.x, self.instruments]), self.quantile)
        terms = self.x.shape[1]
        norms: dict[float, float] = {}
        grid = np.linspace(*self.bounds, COARSE)
        for passes in range(1, 9):
            norms |= {rho: np.sum(solver(self.y - rho * self.lag)[terms:] ** 2) for rho in grid if rho not in norms}
            best = min(norms, key=lambda rho: norms[rho])
            step = grid[1] - grid[0]
            if passes >= 3 and step < self._rho_se_2sls / 2:
                break
            grid = best + step * np.linspace(-1, 1, FINE + 2)[1:-1]
            grid = grid[(grid >= self.bounds[0]) & (grid <= self.bounds[1])]
        return float(best)


@dataclass(frozen=True, eq=False)
class QuantileEstimate:
    problem: QuantileProblem
    rho: float
    coefficients: Array
    scores: Array

    @cached_property
    def residuals(self) -> Array:
        return self.problem.y - self.rho * self.problem.lag - self.problem.x @ self.coefficients

    @cached_property
    def covariance(self) -> Array:
        """The covariance of the coefficients and, last, ρ, from each row's influence on them."""
        problem = self.problem
        on_coefficients = self._x_influence - np.outer(
            self.rho_influence, (self.density * problem.lag) @ self._x_influence
        )
        influence = np.column_stack([on_coefficients, self.rho_influence])
        return problem.quantile * (1 - problem.quantile) * influence.T @ influence

    @cached_property
    def density(self) -> Array:
        return densities(self.residuals, self.problem.x, self.problem.quantile)

    @cached_property
    def _x_influence(self) -> Array:
        x = self.problem.x
        size = np.linalg.norm(x, axis=0)
        return x / size @ np.linalg.inv((x / size).T * self.density @ (x / size)) / size

    @cached_property
    def rho_influence(self) -> Array:
        """The weight of each row's rank score in the first-order expansion of ρ."""
        rest = self.partial_out(self.problem.instruments)
        to_zeta = rest @ np.linalg.inv(rest.T * self.density @ rest)
        response = (self.density * self.problem.lag) @ to_zeta
        return to_zeta @ response / (response @ response)

    def partial_out(self, columns: Array) -> Array:
        """The residuals of the columns on x, by least squares weighted with the errors' density."""
        return columns - self._x_influence @ (self.problem.x.T * self.density @ columns)


def zero_test(problem: QuantileProblem, columns: Array) -> Test:
    """The rank-score test that the coefficients of some columns are zero."""
    null = _with_columns(problem, np.delete(problem.x, columns, axis=1)).solve()
    return _chi_square(*_rank_score(null, problem.x[:, columns]))


def constancy_test(problem: QuantileProblem, columns: Array, terms: Array, index: Array, scale: Array) -> Test:
    """The rank-score test that the spline `columns` add nothing to the constant `terms`, weighted by 1 / `scale`.

    The statistic falls into two independent parts: for straight trends in the index, and for curvature.
    The p-value is that of the smaller of theirs, each over its share of the size.
    """
    row_scale = scale[:, None]
    candidates = None if problem.candidates is None else problem.candidates / row_scale
    weighted = replace(problem, y=problem.y / scale, lag=problem.lag / scale, candidates=candidates)
    null = _with_columns(weighted, np.hstack([np.delete(problem.x, columns, axis=1), terms]) / row_scale).solve()
    trend, trends = _rank_score(null, terms * (index - index.mean())[:, None] / row_scale)
    whole, df = _rank_score(null, problem.x[:, columns] / row_scale)
    parts = np.array([_chi_square(trend, trends).p, _chi_square(max(whole - trend, 0), df - trends).p])
    shares = np.array([_TREND_SHARE, 1 - _TREND_SHARE])
    first, second = shares * np.min(parts / shares)
    return Test(whole, float(first + second - first * second))


def instruments_test(estimate: QuantileEstimate) -> Test:
    """The test of over-identification, on one degree of freedom fewer than there are instruments."""
    problem = estimate.problem
    rest = estimate.partial_out(problem.instruments)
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
    slope = (estimate.density * estimate.partial_out(problem.lag)) @ (both @ signs)
    variance = spread**2 * (weights * both).sum() + slope**2 * estimate.covariance[-1, -1]
    return Score(signs @ (weights @ signs), -spread * np.sum(basis * (weights @ basis)), variance)


def _with_columns(problem: QuantileProblem, kept: Array) -> QuantileProblem:
    if not kept.shape[1]:
        raise InputError("The test needs another term in the model. Add one, or an intercept.")
    return replace(problem, x=kept)


def _rank_score(null: QuantileEstimate, left_out: Array) -> tuple[float, int]:
    """The rank-score statistic of the columns left out, allowing for ρ's estimation, and its degrees of freedom."""
    problem = null.problem
    added = orthogonal_complement(problem.x, left_out)
    rest = null.partial_out(added)
    loads = rest - np.outer(null.rho_influence, (null.density * problem.lag) @ rest)
    score = added.T @ null.scores
    variance = problem.quantile * (1 - problem.quantile) * loads.T @ loads
    return float(score @ np.linalg.pinv(variance) @ score), added.shape[1]


def _chi_square(statistic: float, df: int) -> Test:
    return Test(statistic, float(chdtrc(max(df, 1), statistic)))
