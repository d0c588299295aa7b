"""A Fourier basis for cyclic smooths, as over the hours of a day or the seasons of a year."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from geovc._types import Array


@dataclass(frozen=True, eq=False)
class Harmonics:
    """Sines and cosines, centred on the data. It is used like a `NaturalSpline`, but has no linear part."""

    period: float
    means: Array

    @classmethod
    def learn(cls, x: Array, period: float, knots: int) -> "Harmonics":
        """A basis about as large as a spline's on so many knots, limited by the number of distinct phases."""
        distinct = len(np.unique(np.round(x / period % 1, 9) % 1))
        functions = 2 * max((min(knots, distinct) - 1) // 2, 1)
        return cls(period, cls(period, np.zeros(functions))(x).mean(axis=0))

    @property
    def roughness(self) -> Array:
        """The penalty ∫f″² of each function, relative to that of the lowest frequency."""
        return self._frequencies**4.0

    def __call__(self, x: Array) -> Array:
        value, distinct = pd.factorize(x, use_na_sentinel=False)  # dates have few, and sines are slow
        quarter_turns = np.arange(len(self.means)) % 2 / 4
        turns = (distinct / self.period % 1)[:, None] * self._frequencies + quarter_turns
        return (np.sqrt(2) * np.sin(2 * np.pi * turns) - self.means)[value]

    @property
    def _frequencies(self) -> Array:
        return np.arange(len(self.means)) // 2 + 1
