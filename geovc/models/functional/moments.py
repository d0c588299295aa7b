"""Estimators of a slope function from the moments E[Z(t)(y − ∫X b)] = 0 (Wang 2020, §2.5 and ch. 5).

Each is b = Φ L Z′y, for a basis Φ and a small matrix L. The thesis's n × n matrices are products
of the curves with themselves, and never need forming. Without an instrument, Z is X.
"""

from dataclasses import dataclass, replace

import numpy as np

from geovc._types import Array
from geovc.models.functional.curves import MAX_CONDITION, Basis, Grid


@dataclass(frozen=True, eq=False)
class Moments:
    """Z′X and Z′y, after the scalar terms have been taken out of all three."""

    cross: Array
    target: Array
    rows: int

    @classmethod
    def of(cls, x: Array, z: Array, y: Array) -> "Moments":
        return cls(z.T @ x, z.T @ y, len(y))

    def without(self, part: "Moments") -> "Moments":
        return Moments(self.cross - part.cross, self.target - part.target, self.rows - part.rows)


@dataclass(frozen=True, eq=False)
class MomentEstimator:
    method: str
    basis: str
    grid: Grid
    root: Array  # the GMM criterion is the squared length of root @ moments
    instrumented: bool
    deficiency: int = 0  # how many functions of every sieve the curves do not identify

    def given(self, moments: Moments) -> "MomentEstimator":
        """This estimator, with the rank deficiency of the constants and lines, which every sieve nearly holds."""
        if self.method != "sieve":
            return self
        return replace(self, deficiency=self._rank_deficiency(moments, 2) if len(self.spectrum(moments)[0]) > 2 else 0)

    def operators(self, moments: Moments, settings: list[float]) -> list[tuple[Basis, Array]]:
        """Φ and L for each size or, for Tikhonov, each penalty."""
        weights = self.grid.weights
        if self.method == "sieve":
            bases = [self.grid.basis(self.basis, int(size)) for size in settings]
            return [(basis, self._solve(moments, basis)) for basis in bases]
        values, functions = self.spectrum(moments)
        scores = moments.cross * weights @ functions / moments.rows
        plain = (self.root.T @ (self.root @ scores)).T if self.instrumented else functions.T * weights
        if self.method == "fpca":
            parts = [slice(int(size)) for size in settings]
            return [
                (self.grid.between(functions[:, part]), plain[part] / values[part, None] / moments.rows)
                for part in parts
            ]
        basis = self.grid.between(functions)
        return [(basis, plain / (values + penalty)[:, None] / moments.rows) for penalty in settings]

    def identifies(self, moments: Moments, size: int) -> bool:
        """Whether the curves identify a sieve of this size, beyond the deficiency that every sieve has."""
        return self.method != "sieve" or self._rank_deficiency(moments, size) <= self.deficiency

    def spectrum(self, moments: Moments) -> tuple[Array, Array]:
        """The eigenvalues and eigenfunctions of the curves' covariance operator or, with an instrument, of T*T."""
        operator = moments.cross / moments.rows
        if self.instrumented:
            operator = (self.root @ operator).T @ (self.root @ operator)
        return self.grid.components(operator)

    def _rank_deficiency(self, moments: Moments, size: int) -> int:
        operator = self.root @ (moments.cross * np.sqrt(self.grid.weights))
        singular = np.linalg.svd(operator @ self._orthonormal(self.grid.basis(self.basis, size))[0], compute_uv=False)
        return size - int(np.sum(singular * MAX_CONDITION > np.linalg.norm(operator, 2)))

    def _orthonormal(self, basis: Basis) -> tuple[Array, Array]:
        return np.linalg.qr(basis(self.grid.points) * np.sqrt(self.grid.weights)[:, None])

    def _solve(self, moments: Moments, basis: Basis) -> Array:
        """The matrix L of a sieve, by truncated SVD (eq. 5.3.20, 5.3.27 and 5.4.33)."""
        functions, triangle = self._orthonormal(basis)
        operator = self.root @ (moments.cross * np.sqrt(self.grid.weights))
        left, singular, right = np.linalg.svd(operator @ functions, full_matrices=False)
        nonzero = singular > 1e-12 * np.linalg.norm(operator)
        kept = nonzero & (np.arange(len(singular)) < len(triangle) - self.deficiency)
        return np.linalg.pinv(triangle) @ (right[kept].T / singular[kept]) @ left[:, kept].T @ self.root


def first_stage(grids: list[Grid], x: Array, z: Array) -> float:
    """The best F statistic of the curves' first principal component on the instrument's first few."""
    regressor, instruments = (
        curves @ (grid.components(curves.T @ curves)[1][:, :5] * grid.weights[:, None])
        for grid, curves in zip(grids, (x, z), strict=True)
    )
    explained = np.cumsum((np.linalg.qr(instruments)[0].T @ regressor[:, 0]) ** 2) / np.sum(regressor[:, 0] ** 2)
    number = np.arange(1, len(explained) + 1)
    return float(np.max(explained / number / np.maximum(1 - explained, 1e-12) * (len(x) - number)))
