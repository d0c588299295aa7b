"""The fitted t of P(y = 1) = Φ(t), in the data's units."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from geovc._types import Array
from geovc.inference.estimates import Estimates
from geovc.models.probit.profile import Likelihood, Point, Profile, mills


@dataclass(frozen=True, eq=False)
class Link:
    """Of the linear model. Its parameters are the constants and then λ, if there is one."""

    profile: Likelihood
    point: Point
    back: Array  # from the scaled coefficients of all terms to the data's
    farthest: float

    @property
    def to_units(self) -> Array:
        terms = self.point.smooth.shape[1]
        return block_diag(self.back[terms:, terms:], np.eye(self.profile.distance.shape[1]) / self.farthest)

    @property
    def theta(self) -> Array:
        return self.to_units @ self.point.theta

    @property
    def covariance(self) -> Array:
        return self.to_units @ np.linalg.pinv(self.point.information) @ self.to_units.T

    def smooth(self, index: Array) -> tuple[Array, Array, Array]:
        """g at some points, its derivative in the parameters, and its covariance if those were known."""
        rows = len(index)
        return np.zeros((rows, 0)), np.zeros((rows, 0, len(self.point.theta))), np.zeros((rows, 0, 0))

    def t(
        self, x: Array, z: Array, index: Array, distance: Array, step: Array | float = 0.0
    ) -> tuple[Array, Array, Array]:
        """t, the scale, and the variance of t, with the parameters moved by `step`."""
        values, slopes, covariance = self.smooth(index)
        theta = self.theta + step
        scale = np.exp(distance @ theta[z.shape[1] :])
        t = (np.sum(x * (values + slopes @ (theta - self.theta)), axis=1) + z @ theta[: z.shape[1]]) / scale
        gradient = np.hstack([z, -(t * scale)[:, None] * distance]) + np.einsum("np,npk->nk", x, slopes)
        variance = np.einsum("np,npq,nq->n", x, covariance, x) + np.sum(gradient @ self.covariance * gradient, axis=1)
        return t, scale, variance / scale**2


@dataclass(frozen=True, eq=False)
class SmoothLink(Link):
    """With terms that vary over the index."""

    profile: Profile

    @property
    def spent(self) -> float:
        """The smooth terms' effective number of parameters."""
        profile = self.profile
        point = self.point
        terms = profile.x.shape[1]
        x = profile.x / np.exp(profile.distance @ point.theta[profile.z.shape[1] :])[:, None]
        inverse = (profile.between @ point.traces.reshape(-1, terms**2)).reshape(-1, terms, terms)
        return float(np.einsum("n,np,npq,nq->", mills(point.t) * mills(-point.t), x, inverse, x))

    def smooth(self, index: Array) -> tuple[Array, Array, Array]:
        point = self.point
        between = self.profile.lattice.interpolation(index)
        terms = self.profile.x.shape[1]
        own = self.back[:terms, :terms]
        shift = np.pad(self.back[:terms, terms:], ((0, 0), (0, self.profile.distance.shape[1])))
        values, slopes, covariance = (
            (between @ array.reshape(len(array), -1)).reshape(len(index), *array.shape[1:])
            for array in (point.smooth, point.slopes, point.covariance)
        )
        in_units = (own @ slopes + shift) / self.to_units.diagonal()
        return values @ own.T + shift @ point.theta, in_units, own @ covariance @ own.T

    def estimates(self, index: Array) -> Estimates:
        values, slopes, covariance = self.smooth(index)
        ties = slopes @ self.covariance
        profile = self.profile
        classes = np.vstack(
            [
                weights @ np.column_stack([profile.sign > 0, profile.sign < 0])
                for _, weights in profile.lattice.weights()
            ]
        )
        one_class = (profile.lattice.interpolation(index) @ classes).min(axis=1) < 0.05
        unidentified = np.tile((one_class | profile.lattice.remote(index))[:, None], values.shape[1])
        return Estimates(values, covariance + ties @ slopes.mT, ties[:, :, : profile.z.shape[1]], unidentified)
