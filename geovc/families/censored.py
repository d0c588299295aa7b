"""A normal response that is, in some rows, only known to lie at or beyond a limit (Tobin 1958)."""

from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from geovc._types import Array
from geovc.families.reweighting import Working


@dataclass(frozen=True, eq=False)
class Censored:
    """`side` is 1 for a row that lies at or above its `limit`, −1 for one at or below it, and 0 for the others."""

    side: Array
    limit: Array

    @property
    def rows(self) -> Array:
        return np.flatnonzero(self.side)

    def working(self, plain: Working, eta: Array, sd: Array, dispersion: float) -> Working:
        """The working problem, with a Newton step of the censored likelihood at η in place of each censored row.

        The variance that its weighted fit estimates solves the likelihood equation for σ.
        """
        rows = self.rows
        z = self.side[rows] * (self.limit - eta)[rows] / sd[rows]
        hazard = np.exp(-(z**2) / 2 - np.log(2 * np.pi) / 2 - log_ndtr(-z))
        response = plain.response.copy()
        weights = plain.weights.copy()
        response[rows] = eta[rows] + self.side[rows] * sd[rows] / (hazard - z)
        weights[rows] *= np.clip(hazard * (hazard - z), 1e-12, 1)
        excess = weights[rows] @ (response - eta)[rows] ** 2 - dispersion * (plain.weights[rows] > 0) @ (z * hazard)
        return Working(response, weights, uncounted=int(np.sum(weights[rows] > 0)), excess=float(excess))

    def imputed(self, y: Array, mean: Array, sd: Array) -> Array:
        """The response, with each censored value put at a quantile of its truncated normal distribution.

        The quantiles are spread evenly over the rows, so that the residuals have the spread of uncensored ones.
        """
        rows = self.rows
        shares = (np.arange(1, len(rows) + 1) * (np.sqrt(5) - 1) / 2) % 1
        z = self.side[rows] * (self.limit - mean)[rows] / sd[rows]
        filled = y.copy()
        filled[rows] = mean[rows] - self.side[rows] * sd[rows] * ndtri_exp(np.log(shares) + log_ndtr(-z))
        return filled
