"""Instrumental-variable quantile regression with one endogenous column (Chernozhukov & Hansen 2006)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import qr

from geovc._types import Array
from geovc.design.scaling import least_squares
from geovc.models.autoregressive.quantile_solver import QuantileSolver, densities

COARSE = 21  # points of the grid over ρ,
FINE = 9  # and of each of its refinements


def beyond(x: Array, candidates: Array) -> Array:
    """An orthonormal basis for what the candidates add to x."""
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
        """Orthonormal and orthogonal to x. For identical errors, their coefficients' length is then the Wald norm."""
        return beyond(self.x, self.lag[:, None] if self.candidates is None else self.candidates)

    @property
    def strength(self) -> float:
        """The first stage's F statistic."""
        explained = np.sum((self.instruments.T @ self.lag) ** 2)
        basis = np.linalg.qr(self.x)[0]
        rest = np.sum((self.lag - basis @ (basis.T @ self.lag)) ** 2) - explained
        number = self.instruments.shape[1]
        return float(explained / number / max(rest, 1e-300) * (len(self.y) - self.x.shape[1] - number))

    @property
    def first_guess(self) -> float:
        """Two-stage least squares."""
        fitted = self.instruments.T @ self.lag
        return float(np.clip(fitted @ (self.instruments.T @ self.y) / (fitted @ fitted), *self.bounds))

    @cached_property
    def _rough_error(self) -> float:
        """Of ρ, by two-stage least squares, with the median residual for a scale."""
        filtered = self.y - self.first_guess * self.lag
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
            if passes >= 3 and step < self._rough_error / 2:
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
        """Of the coefficients and, last, ρ. Each is, to first order, a weighted sum of the rows' scores."""
        problem = self.problem
        own = self._to_coefficients - np.outer(self.to_rho, (self.density * problem.lag) @ self._to_coefficients)
        influence = np.column_stack([own, self.to_rho])
        return problem.quantile * (1 - problem.quantile) * influence.T @ influence

    @cached_property
    def density(self) -> Array:
        return densities(self.residuals, self.problem.x, self.problem.quantile)

    @cached_property
    def _to_coefficients(self) -> Array:
        x = self.problem.x
        size = np.linalg.norm(x, axis=0)
        return x / size @ np.linalg.inv((x / size).T * self.density @ (x / size)) / size

    @cached_property
    def to_rho(self) -> Array:
        rest = self.beyond_x(self.problem.instruments)
        to_zeta = rest @ np.linalg.inv(rest.T * self.density @ rest)
        response = (self.density * self.problem.lag) @ to_zeta
        return to_zeta @ response / (response @ response)

    def beyond_x(self, columns: Array) -> Array:
        return columns - self._to_coefficients @ (self.problem.x.T * self.density @ columns)
