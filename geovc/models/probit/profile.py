"""The profile likelihood of a probit with smooth terms and a changing scale (Severini & Staniswalis 1994).

P(y = 1) = Φ(t), with t = (x′g(u) + z′β) / exp(λ d). The parameters θ are β and then λ, if there is a d.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import erfcx, log_ndtr

from geovc._types import Array
from geovc.models.kernel.engine.local import crossed
from geovc.models.probit.lattice import Lattice

#: The ridge that shrinks a node's coefficients towards the global ones. It matters only where a node has
#: next to no rows, or rows of one class.
_RIDGE = 0.05
_DIVERGED = 30.0  # a scaled parameter beyond this ends the iterations


def mills(t: Array) -> Array:
    """The inverse Mills ratio φ(t) / Φ(t)."""
    return np.sqrt(2 / np.pi) / erfcx(np.maximum(-t / np.sqrt(2), -26))


def plain_probit(columns: Array, sign: Array) -> tuple[Array, bool]:
    """An ordinary probit's coefficients by Newton's method, and whether the likelihood has a maximum."""
    coefficients = np.zeros(columns.shape[1])
    for _ in range(60):
        t = sign * (columns @ coefficients)
        ratio = mills(t)
        information = columns.T * (ratio * (ratio + t)) @ columns
        if np.linalg.eigvalsh(information)[0] < 1e-9 * np.linalg.eigvalsh(columns.T @ columns)[0]:
            break
        step = np.linalg.solve(information, columns.T @ (sign * ratio))
        coefficients += step
        if np.abs(columns @ step).max() < 1e-7:
            return coefficients, True
    return coefficients, False


@dataclass(frozen=True, eq=False)
class Iterate:
    """The profile likelihood and its derivatives at one θ."""

    theta: Array
    smooth: Array  # g at the nodes, as (nodes, terms)
    slopes: Array  # its derivative in θ
    covariance: Array  # of g, if θ were known
    inverse_information: Array  # at each node
    t: Array
    jacobian: Array  # of t in θ, with g following
    sign: Array  # of each outcome, ±1

    @cached_property
    def loglik(self) -> float:
        return float(log_ndtr(self.sign * self.t).sum())

    @cached_property
    def gradient(self) -> Array:
        return self.jacobian.T @ (self.sign * mills(self.sign * self.t))

    @property
    def information(self) -> Array:
        return self.jacobian.T * (mills(self.t) * mills(-self.t)) @ self.jacobian


class ProbitLikelihood:
    """The likelihood of the linear model, which has no g. `distance` has one column or none, and `sign` is ±1."""

    def __init__(self, z: Array, distance: Array, sign: Array) -> None:
        self.z = z
        self.distance = distance
        self.sign = sign
        self.start = np.zeros((0, 0))  # of g

    def at(self, theta: Array, start: Array) -> Iterate:
        scale = np.exp(self.distance @ theta[self.z.shape[1] :])
        t = self.z @ theta[: self.z.shape[1]] / scale
        jacobian = np.hstack([self.z / scale[:, None], -t[:, None] * self.distance])
        none = np.zeros((0, 0, len(theta)))
        return Iterate(theta, start, none, none, none, t, jacobian, self.sign)

    def maximise(self, theta: Array, steps: int) -> tuple[Iterate, bool]:
        """Fisher scoring, with steps halved until they gain. The second item says whether it converged."""
        point = self.at(theta, self.start)
        for _ in range(steps):
            step = np.linalg.lstsq(point.information, point.gradient)[0]
            if step @ point.gradient < 1e-7:
                return point, True
            step /= max(1, np.abs(step).max())
            for _ in range(12):
                trial = self.at(point.theta + step, point.smooth + point.slopes @ step)
                if trial.loglik >= point.loglik:
                    break
                step /= 2
            else:
                return point, bool(step @ point.gradient < 1e-6)
            point = trial
            if np.abs(point.theta).max(initial=0) > _DIVERGED:
                break
        return point, False


class ProfileLikelihood(ProbitLikelihood):
    def __init__(self, lattice: Lattice, x: Array, z: Array, distance: Array, sign: Array, centre: Array) -> None:
        """`centre` holds the global coefficients of x."""
        super().__init__(z, distance, sign)
        self.lattice = lattice
        self.x = x
        self.start = np.tile(centre, (len(lattice.nodes), 1))
        self.centre = centre
        self.between = lattice.interpolation(lattice.index)

    def at(self, theta: Array, start: Array) -> Iterate:
        beta = theta[: self.z.shape[1]]
        scale = np.exp(self.distance @ theta[self.z.shape[1] :])
        x = self.x / scale[:, None]
        offset = self.z @ beta / scale
        blocks = (self._nodes(weights, start[nodes], x, offset, scale) for nodes, weights in self.lattice.weights())
        smooth, slopes, covariance, inverse = map(np.concatenate, zip(*blocks, strict=True))
        t = np.sum(x * (self.between @ smooth), axis=1) + offset
        following = (self.between @ slopes.reshape(len(slopes), -1)).reshape(*x.shape, len(theta))
        jacobian = np.hstack([self.z / scale[:, None], -t[:, None] * self.distance])
        jacobian += np.einsum("np,npk->nk", x, following)
        return Iterate(theta, smooth, slopes, covariance, inverse, t, jacobian, self.sign)

    def _nodes(self, weights: Array, smooth: Array, x: Array, offset: Array, scale: Array) -> tuple[Array, ...]:
        """Newton's method for g at some nodes, and then its derivative by the implicit function theorem."""
        terms = x.shape[1]
        squares = crossed(x, x)
        ridge = _RIDGE * np.eye(x.shape[1])
        smooth = smooth.copy()
        for _ in range(50):
            t = smooth @ x.T + offset
            ratio = mills(self.sign * t)
            score = weights * self.sign * ratio
            curvature = weights * ratio * (ratio + self.sign * t)
            inverse = np.linalg.inv((curvature @ squares).reshape(-1, terms, terms) + ridge)
            step = (inverse @ (score @ x - _RIDGE * (smooth - self.centre))[:, :, None])[:, :, 0]
            smooth += step / np.maximum(np.abs(step).max(axis=1, keepdims=True) / 2, 1)
            if np.abs(step).max() < 1e-5:
                break
        on_beta = -curvature @ crossed(x, self.z / scale[:, None])
        on_lambda = (curvature * t - score) @ crossed(x, self.distance)
        response = np.concatenate([part.reshape(len(smooth), terms, -1) for part in (on_beta, on_lambda)], axis=2)
        meat = ((weights * curvature) @ squares).reshape(-1, terms, terms) + ridge
        return smooth, inverse @ response, inverse @ meat @ inverse, inverse


def likelihood_of(
    lattice: Lattice | None, x: Array, z: Array, distance: Array, sign: Array, centre: Array
) -> ProbitLikelihood:
    return (
        ProfileLikelihood(lattice, x, z, distance, sign, centre)
        if lattice and x.shape[1]
        else ProbitLikelihood(z, distance, sign)
    )
