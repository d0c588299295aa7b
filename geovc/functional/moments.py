"""Estimators of a slope function from the moments E[Z(t)(y − ∫X b)] = 0 (Wang 2020, §2.5 and ch. 5).

Each is b = Φ L Z′y, for a basis Φ and a small matrix L. The thesis's n × n matrices are products
of the curves with themselves, and never need forming. Without an instrument, Z is X.
"""

from dataclasses import dataclass

import numpy as np

from geovc._types import Array
from geovc.functional.curves import Basis, Grid

_HIDDEN = 3000  # a condition number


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
class Estimator:
    method: str
    basis: str
    grid: Grid
    root: Array  # of the weighting of the moments: the criterion is the squared length of root @ moments
    instrumented: bool

    def operators(self, moments: Moments, settings: list[float]) -> list[tuple[Basis, Array]]:
        """Φ and L for each size or, for Tikhonov, each penalty."""
        weights = self.grid.weights
        if self.method == "sieve":
            bases = [self.grid.basis(self.basis, int(size)) for size in settings]
            return [(basis, self._solve(moments.cross * weights @ basis(self.grid.points))) for basis in bases]
        values, functions = self.spectrum(moments)
        scores = moments.cross * weights @ functions / moments.rows
        plain = (self.root.T @ (self.root @ scores)).T if self.instrumented else functions.T * weights
        if self.method == "fpca":
            parts = [slice(int(size)) for size in settings]
            return [
                (self.grid.between(functions[:, part]), plain[part] / values[part, None] / moments.rows)
                for part in parts
            ]
        return [
            (self.grid.between(functions), plain / (values + penalty)[:, None] / moments.rows) for penalty in settings
        ]

    def identifies(self, moments: Moments, size: int) -> bool:
        """Whether the curves show every function of a sieve. One that they hide can take any multiple at no cost."""
        if self.method != "sieve":
            return True
        root = np.sqrt(self.grid.weights)
        orthonormal = np.linalg.qr(self.grid.basis(self.basis, size)(self.grid.points) * root[:, None])[0]
        return bool(np.linalg.cond(self.root @ (moments.cross * root) @ orthonormal) < _HIDDEN)

    def spectrum(self, moments: Moments) -> tuple[Array, Array]:
        """Of the curves' covariance operator or, with an instrument, of T*T."""
        operator = moments.cross / moments.rows
        return self.grid.components(
            (self.root @ operator).T @ (self.root @ operator) if self.instrumented else operator
        )

    def _solve(self, scores: Array) -> Array:
        """Eq. 5.3.20, 5.3.27 and 5.4.33."""
        return np.linalg.pinv(self.root @ scores, 1e-12) @ self.root
