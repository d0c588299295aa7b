"""The linear predictor of a fit over a map. Tables, maps, values, shadow prices and indices are all built on it."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from geovc._types import Array
from geovc.design.regressors import Regressors
from geovc.design.time.clock import TimeSteps
from geovc.design.time.periods import Periods
from geovc.geometry.terrain import Places
from geovc.inference.estimates import Estimates

#: At each place, a weighted sum of the predictions for several dwellings: each one's weight, and its regressors.
Contrast = Sequence[tuple[Array, Regressors]]


@dataclass(frozen=True, eq=False)
class History:
    """One dwelling's regressors at the moments of some periods. The last period is the base."""

    moments: Regressors
    periods: Periods
    memo: dict[Any, Any] = field(default_factory=dict)  # what a predictor has worked out for it

    @cached_property
    def means(self) -> Regressors:
        """The mean regressors, with a row for each period."""
        return Regressors(*map(self.periods.mean, vars(self.moments).values()))

    @property
    def is_common(self) -> bool:
        """Whether only constant terms change, so that prices move alike everywhere."""
        return np.allclose(self.moments.x, self.moments.x[0], rtol=1e-12, atol=0)

    def changes(self, places: int) -> list[Contrast]:
        """The contrasts between each other period and the base."""
        one = np.ones(places)
        *periods, base = (self.means[np.full(places, period)] for period in range(len(self.means)))
        return [[(one, period), (-one, base)] for period in periods]


class LinearPredictor(ABC):
    """x′β(s) + z′a for any dwelling at any place s on land, with its variance.

    A model supplies β through `at` and `covariance_of_sums`. One with further terms overrides the other methods.
    Regressors and contrasts have a row for each place.
    """

    constants: Array
    covariance: Array  # of the constants
    steps: TimeSteps | None = None  # if β varies over time, the times over which it is averaged

    @abstractmethod
    def at(self, places: Places) -> Estimates:
        """The varying coefficients."""

    @abstractmethod
    def covariance_of_sums(self, places: Places, loads: Array) -> tuple[Array, Array]:
        """The covariance of the sums over places of loads′β, and their covariance with the constants.

        `loads` is (places, terms, sums).
        """

    def estimates(self, places: Places) -> Estimates:
        """The varying coefficients, cached for these places."""
        if self not in places.memo:
            places.memo[self] = self.at(places)
        return places.memo[self]

    def during(self, steps: TimeSteps) -> "LinearPredictor":
        """The predictor that averages β over other times."""
        return self

    def by_step(self, places: Places) -> Array:
        """β at each of the `steps`, as (places, steps, terms)."""
        return self.estimates(places).shown[:, None]

    @property
    def jumps(self) -> dict[int, Array]:
        """By the position of a curve's argument, where each jump in the curve starts and ends."""
        return {}

    def unidentified(self, places: Places) -> Array:
        """Which varying terms the data do not identify at each place."""
        return self.estimates(places).unidentified

    def mean(self, places: Places, regressors: Regressors) -> Array:
        return np.sum(regressors.x * self.estimates(places).values, axis=1) + regressors.z @ self.constants

    def variance(self, places: Places, contrast: Contrast) -> Array:
        return self.estimates(places).variance(*summed(contrast, slice(None)), self.covariance)

    def variance_of_mean(self, places: Places, rows: Array, contrast: Contrast) -> float:
        """The variance of the contrast's mean over some of the places."""
        x, z = summed(contrast, rows)
        constant = z.mean(axis=0)
        varying, with_constants = self.covariance_of_sums(places[rows], x[:, :, None] / len(rows))
        return float(varying[0, 0] + 2 * with_constants[0] @ constant + constant @ self.covariance @ constant)

    def levels(self, places: Places, history: History) -> Array:
        """The dwelling's mean in each period, as (places, periods)."""
        means = history.means
        return np.column_stack([self.mean(places, means[np.full(len(places), row)]) for row in range(len(means))])

    def variance_of_changes(self, places: Places, history: History) -> Array:
        """At each place, the variance of the change from the base to each other period."""
        if history.is_common:
            return np.tile(self.variance_of_mean_changes(places, history), (len(places), 1))
        return np.column_stack([self.variance(places, change) for change in history.changes(len(places))])

    def variance_of_mean_changes(self, places: Places, history: History) -> Array:
        """The variance of each period's change from the base, averaged over the places."""
        if history.is_common:
            change = history.means.z[:-1] - history.means.z[-1]
            return np.sum(change @ self.covariance * change, axis=1)
        rows = np.arange(len(places))
        return np.array([self.variance_of_mean(places, rows, change) for change in history.changes(len(places))])


def alone(regressors: Regressors) -> Contrast:
    """The contrast that is just these dwellings' predictions."""
    return [(np.ones(len(regressors)), regressors)]


def summed(contrast: Contrast, rows: Array | slice) -> tuple[Array, Array]:
    """The contrast's weighted sums of x and of z, at some rows."""
    x = np.sum([load[rows, None] * regressors.x[rows] for load, regressors in contrast], axis=0)
    z = np.sum([load[rows, None] * regressors.z[rows] for load, regressors in contrast], axis=0)
    return x, z
