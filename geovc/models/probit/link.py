"""The fitted linear predictor t of P(y = 1) = Φ(t), in the data's units, and its tests against simpler models."""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.linalg import block_diag
from scipy.special import chdtrc
from scipy.stats import rankdata

from geovc._messages import warn
from geovc._types import Array
from geovc.inference.estimates import Estimates
from geovc.inference.hypotheses import Test
from geovc.models.probit.profile import Iterate, ProbitLikelihood, ProfileLikelihood, likelihood_of, mills

#: By the number of columns of the index, the highest total frequency: 5, 9 and 9 functions. More would see
#: quicker changes, at a loss of power against slow ones.
_ORDER = {1: 5, 2: 3, 3: 2}
_FEW_CLUSTERS = 20


@dataclass(frozen=True, eq=False)
class ProbitLink:
    """The linear model's predictor. Its parameters are the constants and then λ, if there is one."""

    profile: ProbitLikelihood
    point: Iterate
    unscale: Array  # from the scaled coefficients of all terms to the data's
    max_distance: float

    @property
    def to_units(self) -> Array:
        terms = self.point.smooth.shape[1]
        return block_diag(self.unscale[terms:, terms:], np.eye(self.profile.distance.shape[1]) / self.max_distance)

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
class SmoothLink(ProbitLink):
    """The predictor of a model with terms that vary over the index."""

    profile: ProfileLikelihood

    @property
    def edf(self) -> float:
        """The smooth terms' effective number of parameters."""
        profile = self.profile
        point = self.point
        terms = profile.x.shape[1]
        x = profile.x / np.exp(profile.distance @ point.theta[profile.z.shape[1] :])[:, None]
        inverse = (profile.between @ point.inverse_information.reshape(-1, terms**2)).reshape(-1, terms, terms)
        return float(np.einsum("n,np,npq,nq->", mills(point.t) * mills(-point.t), x, inverse, x))

    def smooth(self, index: Array) -> tuple[Array, Array, Array]:
        point = self.point
        between = self.profile.lattice.interpolation(index)
        terms = self.profile.x.shape[1]
        unscale = self.unscale[:terms, :terms]
        shift = np.pad(self.unscale[:terms, terms:], ((0, 0), (0, self.profile.distance.shape[1])))
        values, slopes, covariance = (
            (between @ array.reshape(len(array), -1)).reshape(len(index), *array.shape[1:])
            for array in (point.smooth, point.slopes, point.covariance)
        )
        in_units = (unscale @ slopes + shift) / self.to_units.diagonal()
        return values @ unscale.T + shift @ point.theta, in_units, unscale @ covariance @ unscale.T

    def estimates(self, index: Array) -> Estimates:
        values, slopes, covariance = self.smooth(index)
        cross = slopes @ self.covariance
        profile = self.profile
        outcomes = np.column_stack([profile.sign > 0, profile.sign < 0])
        classes = np.vstack([weights @ outcomes for _, weights in profile.lattice.weights()])
        one_class = (profile.lattice.interpolation(index) @ classes).min(axis=1) < 0.05
        unidentified = np.tile((one_class | profile.lattice.remote(index))[:, None], values.shape[1])
        return Estimates(values, covariance + cross @ slopes.mT, cross[:, :, : profile.z.shape[1]], unidentified)


def scale_test(link: ProbitLink, steps: int) -> Test:
    """The likelihood ratio against λ = 0, at the same bandwidth."""
    full = link.profile
    no_distance = full.distance[:, :0]
    if isinstance(link, SmoothLink):
        smooth = link.profile
        simpler = likelihood_of(smooth.lattice, smooth.x, full.z, no_distance, full.sign, smooth.centre)
    else:
        simpler = ProbitLikelihood(full.z, no_distance, full.sign)
    statistic = max(2 * (link.point.loglik - _maximum(simpler, np.zeros(full.z.shape[1]), steps).loglik), 0)
    return Test(statistic, float(chdtrc(1, statistic)))


def constancy_test(link: SmoothLink, term: int, steps: int) -> Test:
    """Rao's score test of one term held constant, against its product with a few cosines of the index's ranks.

    The other terms go on varying, and the scale is estimated again.
    """
    full = link.profile
    column = full.x[:, [term]]

    def holding(added: Array) -> ProbitLikelihood:
        others = np.delete(full.x, term, axis=1)
        z = np.hstack([added, column, full.z])
        return likelihood_of(full.lattice, others, z, full.distance, full.sign, np.delete(full.centre, term))

    held = _maximum(holding(column[:, :0]), np.r_[full.centre[term], np.zeros(len(link.point.theta))], steps)
    added = column * _cosines(full.lattice.index)
    point = holding(added).at(np.r_[np.zeros(added.shape[1]), held.theta], held.smooth)
    root = np.sqrt(mills(point.t) * mills(-point.t))
    tested, known = np.split(point.jacobian * root[:, None], [added.shape[1]], axis=1)
    directions, lengths, _ = np.linalg.svd(tested - known @ np.linalg.lstsq(known, tested)[0], full_matrices=False)
    directions = directions[:, lengths > 1e-6 * np.linalg.norm(tested)]  # an index of few values identifies few cosines
    residuals = full.sign * mills(full.sign * point.t) / np.maximum(root, 1e-12)
    scores = directions * residuals[:, None]
    variances, axes = np.linalg.eigh(_clustered_covariance(scores, full.lattice.index))
    statistic = float(np.sum((scores.sum(axis=0) @ axes) ** 2 / np.maximum(variances, 1)))
    return Test(statistic, float(chdtrc(directions.shape[1], statistic)) if directions.size else 1.0)


def _clustered_covariance(scores: Array, index: Array) -> Array:
    """The covariance of the scores' sum: the identity, plus what rows with one value of the index share.

    Among few values, what they share cannot be told from the variation that is tested.
    """
    values, cluster = np.unique(index, axis=0, return_inverse=True)
    if len(values) < _FEW_CLUSTERS:
        return np.eye(scores.shape[1])
    sums = np.zeros((len(values), scores.shape[1]))
    np.add.at(sums, cluster.ravel(), scores)
    return np.eye(scores.shape[1]) + sums.T @ sums - scores.T @ scores


def _maximum(likelihood: ProbitLikelihood, start: Array, steps: int) -> Iterate:
    point, converged = likelihood.maximise(start, steps)
    if not converged:
        warn("Non-convergence: the simpler model has not settled, so this test is unreliable. Raise max_steps.")
    return point


def _cosines(index: Array) -> Array:
    angles = np.pi * (rankdata(index, axis=0) - 0.5) / len(index)
    most = _ORDER[index.shape[1]]
    orders = [order for order in product(range(most + 1), repeat=index.shape[1]) if 0 < sum(order) <= most]
    return np.column_stack([np.cos(angles * order).prod(axis=1) for order in orders])
