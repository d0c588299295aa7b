"""Two errors of a curve that its posterior leaves out: that of its smoothness, and that beyond the data."""

from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from geovc._types import Array
from geovc.design.natural_spline import NaturalSpline
from geovc.smooth.posterior import Posterior
from geovc.smooth.terms.base import Ridge, Term
from geovc.smooth.terms.smooths import Smooth

_STRENGTHS = np.geomspace(1e-3, 1e8, 80)  # of the data over the penalty, in the gentlest bend
_ROUNDING = 1e-11
_INTERVALS = 20  # over which a curve's slopes are taken
_LEAST_RISE = 0.25  # in error s.d. over the range of the data: a curve that has been flat may yet move


@dataclass(frozen=True, eq=False)
class Extrapolation:
    """Beyond its ends each curve is given an unknown slope, as large as its slopes within them usually are."""

    places: Array  # of the arguments
    ends: Array
    slopes: Array

    @classmethod
    def of(cls, posterior: Posterior) -> "Extrapolation":
        found = []
        for term in posterior.terms:
            if isinstance(term, Smooth) and isinstance(term.spline, NaturalSpline):
                low, high = term.spline.knots[[0, -1]]
                own = posterior.coefficients[posterior.terms.slice_of(term)]
                rises = np.diff(term.spline(np.linspace(low, high, _INTERVALS + 1)) @ own) * _INTERVALS
                rise = max(np.sqrt(np.mean(rises**2)), _LEAST_RISE * np.sqrt(posterior.dispersion))
                found.append([term.place, low, high, rise / (high - low)])
        table = np.reshape(found, (-1, 4))
        return cls(table[:, 0].astype(int), table[:, 1:3], table[:, 3])

    def loads(self, arguments: Array) -> Array:
        """Each row's loads on independent errors of unit variance, one for each curve."""
        values = arguments[:, self.places]
        return (values - values.clip(*self.ends.T)) * self.slopes


def smoothing_uncertainty(posterior: Posterior, curves: list[Term]) -> Array:
    """R, with a row for each dense column. An estimate whose covariance with those is c gains the variance |c′R|².

    REML often straightens a curve that bends a little, and its errors are then those of a line. The posterior of the
    curve's few coefficients gives the likelihood of any other smoothness in closed form. So their squared error can be
    averaged over it, with a flat prior on the bends' size.
    """
    return np.hstack([np.zeros((posterior.terms.dense_size, 0)), *(_root(posterior, curve) for curve in curves)])


def _root(posterior: Posterior, curve: Term) -> Array:
    place = list(posterior.terms).index(curve)
    penalty = posterior.setting.penalties[place]
    assert isinstance(penalty, Ridge)
    bends = ~curve.null_space
    own = np.r_[posterior.terms.slice_of(curve)][bends]
    scale = np.sqrt(np.exp(posterior.setting.log_lambda[place]) * penalty.diagonal[bends] / posterior.dispersion)
    variance, directions = np.linalg.eigh(posterior.with_dense(own, own) * np.outer(scale, scale))
    kept = (variance > 0) & (variance < 1 - _ROUNDING)
    root = np.zeros((posterior.terms.dense_size, kept.sum()))
    if kept.any():
        to_bends = directions[:, kept] * scale[:, None]  # which are independent, with a prior variance of 1
        excess = _squared_error(posterior.coefficients[own] @ to_bends, variance[kept]) - np.diag(variance[kept])
        sizes, axes = np.linalg.eigh(excess)
        root[own - len(posterior.terms.xy)] = to_bends / variance[kept] @ axes * np.sqrt(sizes.clip(min=0))
    return root


def _squared_error(estimates: Array, variance: Array) -> Array:
    """Of the estimates, averaged over the posterior of the prior's variance."""
    information = 1 / variance - 1
    scores = estimates / variance
    priors = _STRENGTHS[:, None] / information.max()
    variances = 1 / (information + 1 / priors)
    likelihood = np.sum(scores**2 * variances - np.log1p(priors * information), axis=1) / 2
    weights = softmax(likelihood + np.log(priors[:, 0]) / 2)
    misses = scores * variances - estimates
    return np.diag(weights @ variances) + misses.T * weights @ misses
