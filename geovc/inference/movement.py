"""How the linear predictor of one dwelling moves from period to period."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from geovc._types import Array
from geovc.design.regressors import Regressors
from geovc.design.time.periods import Periods
from geovc.geometry.terrain import Places
from geovc.inference.predictor import Contrast, Predictor


class Movement(Protocol):
    """Price indices are built on this. The last period is the base."""

    def levels(self, places: Places) -> Array:
        """As (places, periods)."""

    def variance(self, places: Places) -> Array:
        """Of the change from the base to each other period, at each place."""

    def variance_of_mean(self, places: Places) -> Array:
        """The same for the mean change over the places."""


class PredictorMovement:
    """For a model that is linear in its columns."""

    def __init__(
        self, predictor: Callable[[Places], Predictor], covariance: Array, moments: Regressors, periods: Periods
    ) -> None:
        self._predictor = predictor
        self._periods = Regressors(*map(periods.mean, vars(moments).values()))
        change = self._periods.z[:-1] - self._periods.z[-1]
        self._common_variance = np.sum(change @ covariance * change, axis=1)  # `covariance` is of the constants
        self._is_common = np.allclose(moments.x, moments.x[0], rtol=1e-12, atol=0)

    def levels(self, places: Places) -> Array:
        predictor = self._predictor(places)
        return np.column_stack([predictor.mean(self._at(period, places)) for period in range(len(self._periods))])

    def variance(self, places: Places) -> Array:
        if self._is_common:
            return np.tile(self._common_variance, (len(places), 1))
        predictor = self._predictor(places)
        return np.column_stack([predictor.variance(contrast) for contrast in self._changes(places)])

    def variance_of_mean(self, places: Places) -> Array:
        if self._is_common:
            return self._common_variance
        predictor = self._predictor(places)
        return np.array([predictor.variance_of_mean(np.arange(len(places)), one) for one in self._changes(places)])

    def _at(self, period: int, places: Places) -> Regressors:
        return self._periods[np.full(len(places), period)]

    def _changes(self, places: Places) -> list[Contrast]:
        one = np.ones(len(places))
        base = self._at(-1, places)
        return [[(one, self._at(period, places)), (-one, base)] for period in range(len(self._periods) - 1)]
