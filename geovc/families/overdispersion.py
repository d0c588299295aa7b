"""Counts that vary more than Poisson ones do."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls

from geovc._types import Array

_CLEAR = 2.0  # standard errors by which the Pearson statistic must exceed 1
_ROUNDS = 6


@dataclass(frozen=True)
class Overdispersion:
    """The variance is (1 + `linear`) μ + `quadratic` μ², which spans quasi-Poisson and negative binomial counts."""

    linear: float = 0.0
    quadratic: float = 0.0

    @classmethod
    def of(cls, y: Array, mean: Array, leverage: Array) -> "Overdispersion":
        """By weighted least squares on the squared residuals."""
        mean = np.maximum(mean, 1e-12)
        excess = (y - mean) ** 2 / np.maximum(1 - leverage, 0.05) - mean
        weights = 1 / (1 + 2 * mean)  # μ over the variance of a Poisson count's squared residual
        if excess @ weights < _CLEAR * np.sqrt(mean @ weights):
            return cls()
        found = cls()
        for _ in range(_ROUNDS):
            variance = mean * found.factor(mean)
            root = 1 / np.sqrt(variance + 2 * variance**2)
            found = cls(*map(float, nnls(np.column_stack([mean, mean**2]) * root[:, None], excess * root)[0]))
        return found

    def factor(self, mean: Array) -> Array:
        """The variance over that of a Poisson count."""
        return 1 + self.linear + self.quadratic * mean

    def __str__(self) -> str:
        if not (self.linear or self.quadratic):
            return "none found"
        return f"variance {1 + self.linear:.3g} × mean" + f" + {self.quadratic:.3g} × mean²" * bool(self.quadratic)
