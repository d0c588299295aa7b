"""How the correlation of errors falls with distance."""

from dataclasses import dataclass

import numpy as np
from scipy.special import gamma, kv

from geovc._types import Array

CORRELATIONS = ("exponential", "mixed", "matern")
_MATERN_GRID = np.linspace(0, 5, 2001) ** 2  # scaled distances at which the Bessel function is tabulated


@dataclass(frozen=True)
class Correlation:
    """A correlation function. `range` is the distance over which an exponential falls by a factor e.

    "mixed" gives the share `shape` to a second exponential, whose range is shorter by the factor
    `ratio`. For "matern", `shape` is the smoothness ν, and ν = 0.5 is the exponential.

    >>> Correlation("matern", 2.0, 0.5)(np.array([0, 2.0])).round(3)
    array([1.   , 0.368])
    """

    kind: str
    range: float
    shape: float = 0.5
    ratio: float = 1.0

    def __call__(self, distance: Array) -> Array:
        z = distance / self.range
        if self.kind == "exponential":
            return np.exp(-z)
        if self.kind == "mixed":
            return (1 - self.shape) * np.exp(-z) + self.shape * np.exp(-z / self.ratio)
        u = _MATERN_GRID[1:]
        nu = self.shape
        table = np.r_[1, 2 ** (1 - nu) / gamma(nu) * u**nu * kv(nu, u), 0]
        position = np.minimum(np.sqrt(np.sqrt(2 * nu) * z) * 400, 2000.999)
        below = position.astype(int)
        return table[below] + (position - below) * (table[below + 1] - table[below])

    @property
    def parameters(self) -> dict[str, float]:
        further = {
            "mixed": {"short_range": self.range * self.ratio, "short_share": self.shape},
            "matern": {"smoothness": self.shape},
        }
        return {"range": self.range} | further.get(self.kind, {})


def repaired(covariance: Array) -> Array:
    """The nearest covariance with no negative eigenvalue, scaled back to the same variances.

    Distances around water are not Euclidean, so a correlation function of them need not be valid.
    """
    values, vectors = np.linalg.eigh(covariance)
    nearest = (vectors * np.maximum(values, 0)) @ vectors.T
    scale = np.sqrt(covariance.diagonal() / nearest.diagonal())
    return nearest * np.outer(scale, scale)
