"""Whether neighbours still err alike after a fit.

Fitting ρ takes most autocorrelation out of the residuals, so the p-value for raw data would hardly ever be small.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import ndtr

from geovc._types import Array
from geovc.inference.moran import moran
from geovc.inference.summary import p_text
from geovc.models.autoregressive.likelihood import Estimate
from geovc.models.autoregressive.sandwich import Sandwich

MORAN = "Moran's I of residuals"


class Score(NamedTuple):
    """A statistic, with its mean and variance under the model."""

    value: float
    mean: float
    variance: float

    @property
    def p(self) -> float:
        """Two-sided, or NaN where the fit leaves the statistic no room to vary."""
        return float(2 * ndtr(-abs(self.value - self.mean) / np.sqrt(self.variance))) if self.variance > 0 else np.nan


def residual_score(estimate: Estimate, sandwich: Sandwich | None = None, period: int | None = None) -> Score:
    """e′We in one period or all, less the part that ρ's score explains.

    For a cross-section, value² / variance is Anselin's (1988) Lagrange multiplier test of the residuals.
    He takes the mean for zero, which it is not where the regressors are themselves autocorrelated.
    """
    panel = estimate.panel
    forms = estimate.forms
    basis = estimate.basis
    periods = len(panel.periods)
    counted = np.ones(periods) if period is None else np.eye(periods)[period]
    counts = np.array([counted, np.ones(periods)])
    ties = (np.eye(periods) - (panel.effects in ("unit", "both")) / periods) ** 2  # of errors' squares over time
    errors = estimate.innovations
    spilt = estimate.slopes[:, -1] - basis @ (basis.T @ estimate.slopes[:, -1])

    def values(column: Array) -> Array:
        by_unit = panel.by_unit(column)
        return np.sum(forms.times(by_unit) * by_unit * counts[:, None], axis=(1, 2))

    noise = estimate.variance
    covariance = noise**2 * forms.covariance() * (counts @ ties @ counts.T)
    covariance[1, 1] += noise * spilt @ spilt
    mix = np.array([1, -covariance[0, 1] / covariance[1, 1]])
    value = mix @ (values(errors) + np.array([0, spilt @ errors]))
    mean = -noise * sum(mix @ values(column) for column in basis.T)
    whole = covariance[0, 0]
    if sandwich is not None:
        own, between = sandwich.forms(counted)
        own = own + np.outer(sandwich.summed(spilt * sandwich.errors), [0, 1])
        own -= own.mean(axis=0)
        covariance = between + own.T @ own
    variance = mix @ covariance @ mix
    return Score(float(value), float(mean), float(variance) if variance > 1e-12 * whole else 0.0)


def moran_text(residuals: Array, weights: sparse.csr_array, p: float) -> str:
    """For a summary. A panel's residuals come period by period."""
    everyone = sparse.csr_array(sparse.kron(sparse.eye_array(len(residuals) // weights.shape[0]), weights))
    return f"{moran(residuals, everyone)[0]:.3f}" + ("" if np.isnan(p) else f" (p {p_text(p)}, allowing for the fit)")
