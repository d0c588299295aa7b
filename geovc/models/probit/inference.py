"""Tests of the probit against simpler ones."""

from itertools import product

import numpy as np
from scipy.special import chdtrc
from scipy.stats import rankdata

from geovc._messages import warn
from geovc._types import Array
from geovc.inference.hypotheses import Test
from geovc.models.probit.link import Link, SmoothLink
from geovc.models.probit.profile import Likelihood, Point, likelihood_of, mills

#: By the number of columns of the index, the most half-waves in all: 5, 9 and 9 functions. More would see
#: quicker changes, at a loss of power against slow ones.
_ORDER = {1: 5, 2: 3, 3: 2}


def scale_test(link: Link, steps: int) -> Test:
    """The likelihood ratio against λ = 0, at the same bandwidth."""
    full = link.profile
    level = full.distance[:, :0]
    if isinstance(link, SmoothLink):
        smooth = link.profile
        simpler = likelihood_of(smooth.lattice, smooth.x, full.z, level, full.sign, smooth.centre)
    else:
        simpler = Likelihood(full.z, level, full.sign)
    statistic = max(2 * (link.point.loglik - _maximum(simpler, np.zeros(full.z.shape[1]), steps).loglik), 0)
    return Test(statistic, float(chdtrc(1, statistic)))


def constancy_test(link: SmoothLink, place: int, steps: int) -> Test:
    """Rao's score test of one term held constant, against its product with a few cosines of the index's ranks.

    The other terms go on varying, and the scale is estimated again.
    """
    full = link.profile
    term = full.x[:, [place]]

    def holding(added: Array) -> Likelihood:
        others = np.delete(full.x, place, axis=1)
        z = np.hstack([added, term, full.z])
        return likelihood_of(full.lattice, others, z, full.distance, full.sign, np.delete(full.centre, place))

    held = _maximum(holding(term[:, :0]), np.r_[full.centre[place], np.zeros(len(link.point.theta))], steps)
    added = term * _cosines(full.lattice.index)
    point = holding(added).at(np.r_[np.zeros(added.shape[1]), held.theta], held.smooth)
    root = np.sqrt(mills(point.t) * mills(-point.t))
    tested, known = np.split(point.jacobian * root[:, None], [added.shape[1]], axis=1)
    directions, lengths, _ = np.linalg.svd(tested - known @ np.linalg.lstsq(known, tested)[0], full_matrices=False)
    directions = directions[:, lengths > 1e-6 * np.linalg.norm(tested)]  # an index of few values bears few cosines
    residuals = full.sign * mills(full.sign * point.t) / np.maximum(root, 1e-12)
    statistic = float(np.sum((directions.T @ residuals) ** 2))
    return Test(statistic, float(chdtrc(directions.shape[1], statistic)) if directions.size else 1.0)


def _maximum(likelihood: Likelihood, start: Array, steps: int) -> Point:
    point, converged = likelihood.maximise(start, steps)
    if not converged:
        warn("Non-convergence: the simpler model has not settled, so this test is unreliable. Raise max_steps.")
    return point


def _cosines(index: Array) -> Array:
    angles = np.pi * (rankdata(index, axis=0) - 0.5) / len(index)
    most = _ORDER[index.shape[1]]
    orders = [order for order in product(range(most + 1), repeat=index.shape[1]) if 0 < sum(order) <= most]
    return np.column_stack([np.cos(angles * order).prod(axis=1) for order in orders])
