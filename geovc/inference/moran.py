"""Moran's I: whether neighbours resemble one another."""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.special import ndtr

from geovc._types import Array

_PROBES = 8


def moran(values: Array, neighbours: sparse.csr_array) -> tuple[float, float]:
    """I for row-standardised weights, and its two-sided p-value under normality (Cliff & Ord 1981)."""
    n = len(values)
    deviation = values - values.mean()
    weights = _row_standardised(neighbours)
    s0 = weights.sum()
    s1 = (weights + weights.T).power(2).sum() / 2
    s2 = np.sum((weights.sum(axis=0) + weights.sum(axis=1)) ** 2)
    with np.errstate(all="ignore"):
        statistic = n / s0 * (deviation @ (weights @ deviation)) / (deviation @ deviation)
        variance = (n * n * s1 - n * s2 + 3 * s0**2) / ((n * n - 1) * s0**2) - 1 / (n - 1) ** 2
        return float(statistic), float(2 * ndtr(-abs(statistic + 1 / (n - 1)) / np.sqrt(variance)))


def residual_p(
    fitted: Array, residuals: Array, site: Array, neighbours: sparse.csr_array, hat: Callable[[Array], Array]
) -> float:
    """The one-sided p-value of Moran's I of a smoother's residuals, averaged by site.

    A smoother follows what neighbours share, so its residuals are negatively correlated even if
    the errors are not. Their covariance is taken as (I − H)Σ. The mean that follows is found by
    giving each site's residuals a random sign, and the variance is Kelejian & Prucha's (2001).
    Both allow for unequal variances and for rows that share a site. To the mean is added what
    the smoother would miss of the fitted values themselves, since some bias is to be expected.
    """
    rows = np.bincount(site)
    mean = sparse.csr_array((1 / rows[site], (site, np.arange(len(site)))))
    weights = _row_standardised(neighbours)
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (len(rows), _PROBES))
    drawn = residuals[:, None] * signs[site]
    probes = mean @ drawn
    smoothed = mean @ hat(np.column_stack([fitted, drawn]))
    missed = mean @ fitted - smoothed[:, 0]
    followed = smoothed[:, 1:]
    kept = max(1 - np.sum(probes * followed) / np.sum(probes**2), 1e-3)  # the residuals have lost the rest
    expected = missed @ (weights @ missed) - np.sum(probes * (weights @ followed), axis=0) / kept
    site_means = mean @ residuals
    variance = site_means**2 @ ((weights + weights.T).power(2) @ site_means**2) / 2 + expected.var(ddof=1) / _PROBES
    return float(ndtr((expected.mean() - site_means @ (weights @ site_means)) / np.sqrt(variance + 1e-300)))


def _row_standardised(neighbours: sparse.csr_array) -> sparse.csr_array:
    return sparse.diags_array(1 / np.maximum(neighbours.sum(axis=1), 1e-300)) @ neighbours
