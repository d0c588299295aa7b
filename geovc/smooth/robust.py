"""The model of robust errors, for the spline and the kernel models alike.

A row's error follows Student's t, with a `Scale` that changes with the place and the regressors. Each model supplies
the errors of its held-out predictions, and gets the response and the weights of its next round.
"""

from dataclasses import dataclass

import numpy as np

from geovc._messages import count
from geovc._types import Array
from geovc.families.student import StudentT, may_have_outliers

SETTLED = 0.15  # the move in fitted values, in standard errors, at which the rounds stop
_MEDIAN_SQUARE = 0.455  # of a standard normal variable


@dataclass(frozen=True, eq=False)
class StudentStep:
    """One round's tails, and what they make of each row."""

    standardised: Array
    tails: StudentT
    residual_factor: Array
    weights: Array

    @classmethod
    def of(cls, errors: Array, variance: Array, y: Array, counted: Array | slice = slice(None)) -> "StudentStep":
        """From held-out errors and their variances. Only the rows that are `counted` shape the tails."""
        standardised = errors / np.sqrt(variance)
        tails = StudentT.of(standardised[counted], may_have_outliers(y[counted]))
        return cls(standardised, tails, *tails.scoring_step(standardised, counted))

    def response(self, y: Array, centre: Array) -> Array:
        """The working response, in which an outlier is drawn towards its fitted value."""
        return centre + self.residual_factor * (y - centre)


def without_outliers(errors: Array, variance: float) -> float:
    """The share of a first estimate of the errors' variance that outliers have not caused."""
    return float(min(np.median(errors**2) / _MEDIAN_SQUARE / variance, 1))


def site_effect_fact(variance: float, sites: int) -> dict[str, str]:
    """The summary's line on the effects of the sites that have several rows."""
    return {"Site effect": f"s.d. {np.sqrt(variance):.2g}, at {count(sites, 'site')} with several rows"}
