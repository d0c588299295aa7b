"""STVCR's linear predictor: the mean of its coefficients over some times."""

from dataclasses import replace

import numpy as np

from geovc._types import Array
from geovc.design.time.clock import Clock, TimeSteps
from geovc.geometry.terrain import Places
from geovc.inference.estimates import Estimates
from geovc.inference.predictor import LinearPredictor
from geovc.models.kernel.engine.smoother import Smoother

_MOST_STEPS = 24
_STEPS = 12


def time_steps(time: Array, clock: Clock) -> Array:
    """The data's times if they are few, and otherwise the middles of twelve equal intervals."""
    distinct = np.unique(time)
    if len(distinct) <= _MOST_STEPS:
        return distinct
    low, high = (0, clock.cycle) if clock.cycle else (distinct[0], distinct[-1])
    steps = low + (np.arange(_STEPS) + 0.5) * (high - low) / _STEPS
    return steps.round() if clock.unit == "days" and high - low > 2 * _STEPS else steps


class TimeAverage(LinearPredictor):
    """The mean of a smoother's coefficients over some times. Places that bring their own times keep them."""

    steps: TimeSteps

    def __init__(self, smoother: Smoother, steps: TimeSteps) -> None:
        self._smoother = smoother
        self.steps = steps
        self.constants = smoother.constants
        self.covariance = smoother.covariance

    def during(self, steps: TimeSteps) -> "TimeAverage":
        return TimeAverage(self._smoother, steps)

    def at(self, places: Places) -> Estimates:
        mean, values = self._smoother.at_each(self._timed(places))
        if places.gridded:  # a raster is going to want each time too
            places.memo[self, "by step"] = values
        return mean

    def covariance_of_sums(self, places: Places, loads: Array) -> tuple[Array, Array]:
        return self._smoother.covariance_of_sums(self._timed(places), loads)

    def by_step(self, places: Places) -> Array:
        known = places.memo.get((self, "by step"))
        values = self._smoother.values(self._timed(places)) if known is None else known
        return values.reshape(len(places), len(self.steps.times), -1)

    def _timed(self, places: Places) -> Places:
        time = np.tile(self.steps.times, (len(places), 1)) if places.time is None else places.time
        return replace(places, time=np.clip(time, *self.steps.limits))
