"""The one loop around an engine: solve, look at the residuals, weight again."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from geovc._parallel import tracked
from geovc._types import Array

_MOST_LEVERAGE = 1 - 1e-6


@dataclass(frozen=True, eq=False)
class Working:
    """A weighted least-squares problem that stands in for the real one."""

    response: Array
    weights: Array


@dataclass(frozen=True, eq=False)
class Smoothed:
    """An engine's answer to a working problem."""

    working: Working
    fitted: Array
    variance: Array  # of the fitted values
    dispersion: float  # the variance of a working response with weight 1

    @property
    def leverage(self) -> Array:
        return np.minimum(self.working.weights * self.variance / self.dispersion, _MOST_LEVERAGE)

    def left_out(self) -> tuple[Array, Array]:
        """Each row's prediction from all the others, and its variance."""
        rest = 1 - self.leverage
        response = self.working.response
        return response - (response - self.fitted) / rest, self.variance / rest


def reweighted(
    solve: Callable[[Working], Smoothed],
    reweight: Callable[[Smoothed], Working],
    start: Working,
    tolerance: float,
    most_rounds: int,
) -> tuple[Working, bool]:
    """The last working problem, and whether the loop had settled.

    It has settled when a round moves the fitted values by less than `tolerance` times their
    standard errors, as a root mean square.
    """
    working = start
    before = None
    for _ in tracked(range(most_rounds), "Weights"):
        smoothed = solve(working)
        working = reweight(smoothed)
        if (
            before is not None
            and np.mean((smoothed.fitted - before) ** 2 / (smoothed.variance + 1e-300)) < tolerance**2
        ):
            return working, True
        before = smoothed.fitted
    return working, False
