"""Moran's I: whether neighbours resemble one another."""

import numpy as np
from scipy import sparse
from scipy.special import ndtr

from geovc._types import Array


def moran(values: Array, neighbours: sparse.csr_array) -> tuple[float, float]:
    """I for row-standardised weights, and its two-sided p-value under normality (Cliff & Ord 1981)."""
    n = len(values)
    deviation = values - values.mean()
    weights = sparse.diags_array(1 / np.maximum(neighbours.sum(axis=1), 1e-300)) @ neighbours
    s0 = weights.sum()
    s1 = (weights + weights.T).power(2).sum() / 2
    s2 = np.sum((weights.sum(axis=0) + weights.sum(axis=1)) ** 2)
    with np.errstate(all="ignore"):
        statistic = n / s0 * (deviation @ (weights @ deviation)) / (deviation @ deviation)
        variance = (n * n * s1 - n * s2 + 3 * s0**2) / ((n * n - 1) * s0**2) - 1 / (n - 1) ** 2
        return float(statistic), float(2 * ndtr(-abs(statistic + 1 / (n - 1)) / np.sqrt(variance)))
