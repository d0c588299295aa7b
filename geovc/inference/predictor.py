"""The linear predictor at some places, for whatever dwellings stand there."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from geovc._types import Array
from geovc.design.regressors import Regressors
from geovc.geometry.terrain import Places
from geovc.inference.estimates import Estimates, Outcome, Surface

#: At each place, a weighted sum of the predictions for several dwellings: each one's weight, and the dwelling.
Contrast = Sequence[tuple[Array, Regressors]]


class Predictor(Protocol):
    """Shadow prices are built on this. Every argument has a row for each place."""

    @property
    def unidentified(self) -> Array:
        """Which varying terms the data do not identify at each place."""

    def mean(self, regressors: Regressors) -> Array: ...

    def variance(self, contrast: Contrast) -> Array: ...

    def variance_of_mean(self, rows: Array, contrast: Contrast) -> float:
        """Of the contrast's mean over some of the places."""


@dataclass(frozen=True, eq=False)
class SurfacePredictor:
    """x′β + z′a, plus an `effect` that is taken as known."""

    surface: Surface
    outcome: Outcome
    places: Places
    estimates: Estimates  # at those places
    effect: Array | float

    @property
    def unidentified(self) -> Array:
        return self.estimates.unidentified

    def mean(self, regressors: Regressors) -> Array:
        return (
            np.sum(regressors.x * self.estimates.values, axis=1) + regressors.z @ self.outcome.constants + self.effect
        )

    def variance(self, contrast: Contrast) -> Array:
        return self.estimates.variance(*summed(contrast, slice(None)), self.outcome.covariance)

    def variance_of_mean(self, rows: Array, contrast: Contrast) -> float:
        x, z = summed(contrast, rows)
        constant = z.mean(axis=0)
        own, with_constants = self.surface.combined(self.places[rows], x[:, :, None] / len(rows))
        return float(own[0, 0] + 2 * with_constants[0] @ constant + constant @ self.outcome.covariance @ constant)


def summed(contrast: Contrast, rows: Array | slice) -> tuple[Array, Array]:
    x = np.sum([load[rows, None] * regressors.x[rows] for load, regressors in contrast], axis=0)
    z = np.sum([load[rows, None] * regressors.z[rows] for load, regressors in contrast], axis=0)
    return x, z
