"""STVCR's surface: the mean of its coefficients over some times."""

from dataclasses import dataclass, replace

import numpy as np

from geovc._types import Array
from geovc.design.time.clock import Clock
from geovc.geometry.terrain import Places
from geovc.inference.estimates import Estimates
from geovc.models.kernel.engine.smoother import Smoother

_MOST_STEPS = 24
_STEPS = 12


def time_steps(time: Array, clock: Clock) -> Array:
    """The data's times if they are few, and otherwise the middles of twelve equal stretches."""
    distinct = np.unique(time)
    if len(distinct) <= _MOST_STEPS:
        return distinct
    low, high = (0, clock.cycle) if clock.cycle else (distinct[0], distinct[-1])
    steps = low + (np.arange(_STEPS) + 0.5) * (high - low) / _STEPS
    return steps.round() if clock.unit == "days" and high - low > 2 * _STEPS else steps


@dataclass(frozen=True, eq=False)
class During:
    """The mean surface over some times. Places that bring their own times keep them.

    Beyond its `limits` it is held as it was there, since a local trend soon runs wild.
    """

    smoother: Smoother
    times: Array
    limits: tuple[float, float]
    is_given: bool = False  # whether the times were asked for

    def at(self, places: Places) -> Estimates:
        mean, values = self.smoother.at_each(self._timed(places))
        if places.gridded:  # a raster is going to want each time too
            places.memo[self, "each"] = values
        return mean

    def combined(self, places: Places, loads: Array) -> tuple[Array, Array]:
        return self.smoother.combined(self._timed(places), loads)

    def each(self, places: Places) -> Array:
        """The values at each time, as (places, times, terms)."""
        known = places.memo.get((self, "each"))
        values = self.smoother.values(self._timed(places)) if known is None else known
        return values.reshape(len(places), len(self.times), -1)

    def _timed(self, places: Places) -> Places:
        time = np.tile(self.times, (len(places), 1)) if places.time is None else places.time
        return replace(places, time=np.clip(time, *self.limits))
