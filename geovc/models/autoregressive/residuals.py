"""Inference from a fit's residuals: the cluster-robust covariance, and the score test of autocorrelation.

Fitting ρ takes most autocorrelation out of the residuals, so the p-value for raw data would hardly ever be small.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import shapely
from scipy import sparse
from scipy.special import chdtrc, ndtr

from geovc._parallel import serial_libraries
from geovc._types import Array
from geovc.design.tabular import Design
from geovc.inference.moran import moran
from geovc.inference.summary import p_text
from geovc.models.autoregressive.likelihood import LikelihoodEstimate
from geovc.models.autoregressive.panel import Panel

MORAN = "Moran's I of residuals"
_MIN_RATIO = 1.2  # robust over classical errors, at which a classical 95% interval covers less than 90%
_FALSE_ALARM = 0.002  # how often homoskedastic data may be told to use robust errors


def clusters_of(design: Design, panel: Panel) -> Array:
    """The cluster of each unit. In a cross-section, rows with the same geometry share one."""
    units = np.arange(len(panel.units))
    if len(panel.periods) > 1 or design.geometry is None:
        return units
    shapes = design.geometry.to_numpy()[design.rows[panel.order]]
    keys = np.column_stack([shapely.bounds(shapes), shapely.area(shapes)])
    keys = np.column_stack([np.nan_to_num(keys), np.where(np.isnan(keys).any(axis=1), units, -1)])
    return np.unique(keys, axis=0, return_inverse=True)[1].ravel()


@dataclass(frozen=True, eq=False)
class Sandwich:
    """The cluster-robust covariance. Scores are sums over clusters, and ρ's also has a term for each pair of them."""

    estimate: LikelihoodEstimate
    clusters: Array  # of each unit

    @cached_property
    def covariance(self) -> Array:
        """The robust covariance of the coefficients and ρ.

        Residuals are too small where a cluster has leverage, so they take one step towards the
        jackknife's. Where it has all of it, as under its own dummy, the classical variance stands in.
        """
        estimate = self.estimate
        slopes = estimate.slopes
        within, between = self.forms(np.ones(len(estimate.panel.periods)))
        scores = self.summed(slopes * self.errors[:, None])
        scores[:, -1] += within[:, 1] - within[:, 1].mean()
        absorbed = self._cluster_hat(slopes)
        meat = scores.T @ scores + estimate.variance * absorbed.T @ absorbed
        meat[-1, -1] += between[1, 1]
        return estimate.bread @ meat @ estimate.bread

    @cached_property
    def errors(self) -> Array:
        """The innovations, inflated for leverage and for any time effects."""
        estimate = self.estimate
        kept = 1 - 1 / len(self.clusters) if estimate.panel.has_time_effects else 1
        return (estimate.innovations + self._cluster_hat(estimate.innovations[:, None])[:, 0]) / np.sqrt(kept)

    def forms(self, periods: Array) -> tuple[Array, Array]:
        """`QuadraticForms.by_cluster`, with Moran's form over some periods."""
        errors = self.estimate.panel.by_unit(self.errors)
        return self.estimate.forms.by_cluster(errors, np.array([periods, np.ones(len(periods))]), self._members)

    def summed(self, columns: Array) -> Array:
        """Sum the columns over each cluster's rows."""
        return self._members @ columns.reshape(-1, len(self.clusters), *columns.shape[1:]).sum(axis=0)

    def understatement(self) -> Array:
        """The ratio of robust to classical standard errors where it is large and significant, and otherwise 1."""
        estimate = self.estimate
        classical = estimate.covariance.diagonal()
        ratios = self.covariance.diagonal() / classical
        shares = self.summed((estimate.slopes @ estimate.bread) ** 2) * estimate.variance / classical
        shares += (1 - shares.sum(axis=0)) / len(shares)
        df = 1 / np.sum(shares**2, axis=0)  # Satterthwaite's
        significant = (ratios > _MIN_RATIO**2) & (chdtrc(df, df * ratios) < _FALSE_ALARM / len(ratios))
        return np.sqrt(np.where(significant, ratios, 1))

    @cached_property
    def _members(self) -> sparse.csr_array:
        units = len(self.clusters)
        return sparse.csr_array((np.ones(units), (self.clusters, np.arange(units))))

    def _cluster_hat(self, columns: Array) -> Array:
        """The hat matrix's blocks within clusters, times columns. Clusters of one size are worked together."""
        clusters = np.tile(self.clusters, len(self.estimate.panel.periods))
        order = np.argsort(clusters, kind="stable")
        sizes = np.bincount(clusters)[clusters[order]]
        fitted = np.empty(columns.shape)
        for size in np.unique(sizes):
            rows = order[sizes == size].reshape(-1, size)
            basis = self.estimate.basis[rows]
            transposed = basis.transpose(0, 2, 1)
            is_small = size < basis.shape[2]
            fitted[rows] = (basis @ transposed) @ columns[rows] if is_small else basis @ (transposed @ columns[rows])
        return fitted


class Score(NamedTuple):
    """A statistic, with its mean and variance under the model."""

    value: float
    mean: float
    variance: float

    @property
    def p(self) -> float:
        """The two-sided normal p-value, or NaN if the variance is zero."""
        return float(2 * ndtr(-abs(self.value - self.mean) / np.sqrt(self.variance))) if self.variance > 0 else np.nan


def residual_score(estimate: LikelihoodEstimate, sandwich: Sandwich | None = None, period: int | None = None) -> Score:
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
    demeaning = np.eye(periods) - 1 / periods if panel.has_unit_effects else np.eye(periods)
    errors = estimate.innovations
    lag_slope = estimate.slopes[:, -1] - basis @ (basis.T @ estimate.slopes[:, -1])

    def values(column: Array) -> Array:
        by_unit = panel.by_unit(column)
        return np.sum(forms.times(by_unit) * by_unit * counts[:, None], axis=(1, 2))

    sigma2 = estimate.variance
    covariance = sigma2**2 * forms.covariance() * (counts @ demeaning**2 @ counts.T)
    covariance[1, 1] += sigma2 * lag_slope @ lag_slope
    contrast = np.array([1, -covariance[0, 1] / covariance[1, 1]])
    value = contrast @ (values(errors) + np.array([0, lag_slope @ errors]))
    mean = -sigma2 * sum(contrast @ values(column) for column in basis.T)
    unadjusted = covariance[0, 0]
    if sandwich is not None:
        within, between = sandwich.forms(counted)
        within = within + np.outer(sandwich.summed(lag_slope * sandwich.errors), [0, 1])
        within -= within.mean(axis=0)
        covariance = between + within.T @ within
    variance = contrast @ covariance @ contrast
    return Score(float(value), float(mean), float(variance) if variance > 1e-12 * unadjusted else 0.0)


def moran_p(estimate: LikelihoodEstimate, sandwich: Sandwich | None = None, period: int | None = None) -> float:
    with serial_libraries():
        return residual_score(estimate, sandwich, period).p


def moran_text(residuals: Array, weights: sparse.csr_array, p: float) -> str:
    """Moran's I and its p-value, as a line of a summary. A panel's residuals come period by period."""
    block_weights = sparse.csr_array(sparse.kron(sparse.eye_array(len(residuals) // weights.shape[0]), weights))
    return f"{moran(residuals, block_weights)[0]:.3f}" + (
        "" if np.isnan(p) else f" (p {p_text(p)}, allowing for the fit)"
    )
