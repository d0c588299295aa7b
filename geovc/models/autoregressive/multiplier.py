"""A = I − ρW: its determinant, its inverse, and the traces of G = W A⁻¹."""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from geovc._types import Array

_DENSE = 600  # units for which eigenvalues are quicker than factorising again and again
_EXACT = 3000
_PROBES = 64


def random_probes(size: int) -> Array:
    """Seeded columns U, with U U′ equal to the identity on average."""
    return np.random.default_rng(0).choice([-1, 1], (size, _PROBES)) / np.sqrt(_PROBES)


class SpatialFilter:
    """The spatial filter A = I − ρW, as a function of ρ."""

    def __init__(self, weights: sparse.csr_array) -> None:
        self.weights = weights
        self.size = weights.shape[0]
        self.is_dense = self.size <= _DENSE or (weights.nnz > 0.05 * self.size**2 and self.size <= _EXACT)

    @cached_property
    def bounds(self) -> tuple[float, float]:
        """The interval of ρ in which A is invertible."""
        if self.is_dense:
            real = self._eigenvalues.real
            return 0.9999 / min(real.min(), -1e-9), 0.9999 / max(real.max(), 1e-9)
        vector = np.ones(self.size)
        for _ in range(50):  # any positive vector bounds the largest eigenvalue, and these ever more closely
            vector = vector + self.weights @ vector
            vector = np.maximum(vector / vector.max(), 1e-100)
        limit = 0.9999 / np.max(self.weights @ vector / vector)
        return -limit, limit

    @property
    def is_uneven(self) -> bool:
        """Whether the weights' row sums differ, so that the lag of a constant is not constant."""
        totals = self.weights.sum(axis=1)
        return bool(np.ptp(totals) > 1e-6 * totals.max())

    def log_determinant(self, rho: float) -> float:
        if self.is_dense:
            return float(np.log(np.abs(1 - rho * self._eigenvalues)).sum())
        return Multiplier(self, rho).log_determinant

    @cached_property
    def _eigenvalues(self) -> Array:
        return np.linalg.eigvals(self.weights.toarray())


class Multiplier:
    """The spatial multiplier A⁻¹ at one ρ, by sparse LU factorisation."""

    def __init__(self, source: SpatialFilter, rho: float) -> None:
        self.filter = source
        self.rho = rho
        self.weights = source.weights
        self.size = source.size
        self.matrix = sparse.csc_array(sparse.eye_array(self.size) - rho * self.weights)
        self._factor = splu(self.matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0.01, options={"SymmetricMode": True})

    @property
    def log_determinant(self) -> float:
        return float(np.log(np.abs(self._factor.U.diagonal())).sum())

    def solve(self, columns: Array) -> Array:
        return self._factor.solve(np.asarray(columns, float))

    def spill(self, columns: Array) -> Array:
        """G times the columns."""
        return self.weights @ self.solve(columns)

    def spill_transposed(self, columns: Array) -> Array:
        """G′ times the columns."""
        return self._factor.solve(self.weights.T @ columns, "T")

    @cached_property
    def traces(self) -> tuple[float, float, float]:
        """The traces of G, G² and G′G.

        For many units, the first two are derivatives of the log-determinant, and seeded probes
        estimate only how far the third exceeds the second.
        """
        if self.size <= _EXACT:
            spill = self.spill(np.eye(self.size))
            return float(np.trace(spill)), float(np.sum(spill * spill.T)), float(np.sum(spill**2))
        high = self.filter.bounds[1]
        step = 0.01 * min(high - self.rho, high / 10)
        below, above = (self.filter.log_determinant(self.rho + shift) for shift in (-step, step))
        second = (2 * self.log_determinant - below - above) / step**2
        probes = self.probes()
        skew = self.spill(probes) - self.spill_transposed(probes)
        return (below - above) / (2 * step), second, second + float(np.sum(skew**2)) / 2

    def traces_without(self, direction: Array) -> tuple[float, float, float]:
        """`traces` of PGP, where P projects out a direction of length one."""
        first, second, symmetric = self.traces
        right = self.spill(direction)
        left = self.spill_transposed(direction)
        along = direction @ right
        return first - along, second - 2 * left @ right + along**2, symmetric - left @ left - right @ right + along**2

    def probes(self) -> Array:
        """Columns U with U U′ equal to the identity, exactly for few units and on average for many."""
        return np.eye(self.size) if self.size <= _EXACT else random_probes(self.size)

    def impacts(self, effects: Array, covariance: Array) -> Array:
        """Direct, indirect and total impacts and their errors, by the delta method (Gharbi 2019, eq. 6.8).

        `effects` is a term's own coefficient and that of its lag; `covariance` is of those and ρ.
        """
        n = self.size
        rho = self.rho
        first, second, _ = self.traces
        propagated = self.solve(np.column_stack([np.ones(n), self.weights.sum(axis=1)]))
        direct = np.array([1 + rho * first / n, first / n])
        total = propagated.mean(axis=0)
        direct_slope = effects @ [first + rho * second, second] / n
        total_slope = effects @ self.spill(propagated).mean(axis=0)
        gradients = np.array([[*direct, direct_slope], [0, 0, 0], [*total, total_slope]])
        gradients[1] = gradients[2] - gradients[0]
        errors = np.sqrt(np.sum(gradients @ covariance * gradients, axis=1))
        return np.column_stack([gradients[:, :2] @ effects, errors])
