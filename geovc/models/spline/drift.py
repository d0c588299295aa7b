"""How far the truth may have moved where a curve has no data, as after the last sale."""

from dataclasses import dataclass

import numpy as np

from geovc._types import Array
from geovc.design.natural_spline import NaturalSpline
from geovc.smooth.posterior import Posterior
from geovc.smooth.terms.curve import Curve

_STRETCHES = 20  # over which a curve's slopes are taken
_LEAST_RISE = 0.25  # in error s.d. over the range of the data: a curve that has been flat may yet move


@dataclass(frozen=True, eq=False)
class Drift:
    """Beyond its ends each curve is given an unknown slope, as large as its slopes within them usually are."""

    places: Array  # of the arguments
    ends: Array
    slopes: Array

    @classmethod
    def of(cls, posterior: Posterior) -> "Drift":
        found = []
        for term in posterior.terms:
            if isinstance(term, Curve) and isinstance(term.spline, NaturalSpline):
                low, high = term.spline.knots[[0, -1]]
                own = posterior.coefficients[posterior.terms.slice_of(term)]
                rises = np.diff(term.spline(np.linspace(low, high, _STRETCHES + 1)) @ own) * _STRETCHES
                rise = max(np.sqrt(np.mean(rises**2)), _LEAST_RISE * np.sqrt(posterior.dispersion))
                found.append([term.places[0], low, high, rise / (high - low)])
        table = np.reshape(found, (-1, 4))
        return cls(table[:, 0].astype(int), table[:, 1:3], table[:, 3])

    def loads(self, arguments: Array) -> Array:
        """Each row's loads on independent errors of unit variance, one for each curve."""
        values = arguments[:, self.places]
        return (values - values.clip(*self.ends.T)) * self.slopes
