"""The one loop around an engine: solve, look at the residuals, weight again."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import TypeVar

import numpy as np

from geovc._progress import tracked
from geovc._types import Array

Answer = TypeVar("Answer")
Problem = TypeVar("Problem", bound="Working")
_MOST_LEVERAGE = 1 - 1e-6


@dataclass(frozen=True, eq=False)
class Working:
    """A weighted least-squares problem that stands in for the real one."""

    response: Array
    weights: Array
    _: KW_ONLY
    uncounted: int = 0  # rows, such as censored ones, that give the variance no degree of freedom,
    excess: float = 0.0  # and by how much their weighted squared residuals overstate it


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

    def has_settled(self, before: "Smoothed", tolerance: float) -> bool:
        """Whether the fitted values moved by less than so many of their standard errors, as a root mean square."""
        return bool(np.mean((self.fitted - before.fitted) ** 2 / (self.variance + 1e-300)) < tolerance**2)


def reweighted(
    solve: Callable[[Problem], Answer],
    reweight: Callable[[Answer], Problem],
    start: Problem,
    has_settled: Callable[[Answer, Answer], bool],
    most_rounds: int,
) -> tuple[Answer, Problem, bool]:
    """The engine's last answer, the working problem that follows from it, and whether the loop had settled.

    `has_settled` is given the latest answer and the one before.
    """
    answer = solve(start)
    working = reweight(answer)
    for _ in tracked(range(most_rounds - 1), "Weights"):
        before = answer
        answer = solve(working)
        working = reweight(answer)
        if has_settled(answer, before):
            return answer, working, True
    return answer, working, False
