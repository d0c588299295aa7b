"""The splines in which the quantile model's coefficients vary."""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import BSpline

from geovc._types import Array
from geovc.design.tabular import Design
from geovc.inference.estimates import Estimates
from geovc.models.autoregressive.ivqr import QuantileEstimate


@dataclass(frozen=True, eq=False)
class Splines:
    """Cubic B-splines with knots at quantiles of a column."""

    knots: Array
    name: str | None

    @classmethod
    def over(cls, values: Array, inner: int, name: str) -> "Splines":
        knots = np.unique(np.quantile(values, np.linspace(0, 1, inner + 2)))
        return cls(np.r_[[knots[0]] * 3, knots, [knots[-1]] * 3], name)

    @property
    def size(self) -> int:
        return max(len(self.knots) - 4, 0)

    def at(self, values: Array) -> Array:
        if not self.size or not len(values):
            return np.zeros((len(values), self.size))
        return BSpline.design_matrix(np.clip(values, self.knots[0], self.knots[-1]), self.knots, 3).toarray()

    def expand(self, x: Array, z: Array, values: Array) -> Array:
        return np.hstack([(x[:, :, None] * self.at(values)[:, None, :]).reshape(len(x), x.shape[1] * self.size), z])

    def columns(self, design: Design) -> Array:
        return self.expand(design.x, design.z, design.extra[self.name] if self.name else design.y)

    def estimates(self, estimate: QuantileEstimate, terms: int, values: Array) -> Estimates:
        basis = self.at(values)
        free = terms * self.size
        own = estimate.covariance[:free, :free].reshape(terms, self.size, terms, self.size)
        ties = estimate.covariance[:free, free:-1].reshape(terms, self.size, len(estimate.coefficients) - free)
        found = basis @ estimate.coefficients[:free].reshape(terms, self.size).T
        covariance = np.einsum("ns,psqt,nt->npq", basis, own, basis, optimize=True)
        return Estimates(found, covariance, np.einsum("ns,psq->npq", basis, ties), np.zeros(found.shape, bool))
