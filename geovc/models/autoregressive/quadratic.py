"""The quadratic forms e′We and e′Ge in a fit's innovations, and their covariance."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from geovc._types import Array
from geovc.models.autoregressive.multiplier import Multiplier, random_probes

_EXACT = 1000  # units beyond which dense matrices take seconds, and probes find a variance to about 1%


@dataclass(frozen=True, eq=False)
class QuadraticForms:
    """Moran's numerator e′We and, second, the part e′Ge of ρ's score.

    Each matrix is made symmetric, cleared of any time effects, and centred so that its form has mean zero.
    """

    multiplier: Multiplier
    direction: Array  # of length one along a period's effect, or zero

    def times(self, columns: Array) -> Array:
        """Both matrices times columns with a row for each unit, as (2, units, columns)."""
        multiplier = self.multiplier
        weights = multiplier.weights
        direction = self.direction
        columns = columns - np.outer(direction, direction @ columns)
        symmetrised = multiplier.spill(columns) + multiplier.spill_transposed(columns)
        products = np.array([(weights + weights.T) @ columns, symmetrised]) / 2
        traces = -direction @ (weights @ direction), multiplier.traces_without(direction)[0]
        for product, trace in zip(products, traces, strict=True):
            product -= np.outer(direction, direction @ product)
            product -= trace / (multiplier.size - direction @ direction) * columns
        return products

    def covariance(self) -> Array:
        """The covariance of the two forms in one period, for independent standard normal errors."""
        size = self.multiplier.size
        products = self.times(np.eye(size) if size <= _EXACT else random_probes(size)).reshape(2, -1)
        return 2 * products @ products.T

    def by_cluster(self, errors: Array, periods: Array, members: sparse.csr_array) -> tuple[Array, Array]:
        """The part of both forms within each cluster, and the covariance of the parts between clusters.

        `errors` is (units, periods), `periods` is how each form counts each period, and `members` is
        (clusters, units). The products of different pairs of clusters are uncorrelated, so their squares add up.
        """
        if len(errors) <= _EXACT:
            matrices = zip(self.times(np.eye(len(errors))), periods, strict=True)
            pairs = np.array([members @ (form * (errors * counts @ errors.T)) @ members.T for form, counts in matrices])
            within = pairs.diagonal(axis1=1, axis2=2)
        else:
            probes = random_probes(members.shape[0])
            signs = members.T @ probes
            by_unit = np.zeros((2, *signs.shape))
            for error, counts in zip(errors.T[:, :, None], periods.T, strict=True):
                by_unit += counts[:, None, None] * error * self.times(error * signs)
            pairs = np.array([members @ form for form in by_unit])
            within = np.sum(pairs * probes, axis=2)
        pairs = pairs.reshape(2, -1)
        return within.T, 2 * (pairs @ pairs.T - within @ within.T)
