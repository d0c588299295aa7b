"""The one loop around an engine: solve, look at the residuals, weight again."""

from collections.abc import Callable, Sequence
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

    def move_from(self, before: "Smoothed") -> float:
        """By how many of their standard errors the fitted values moved, as a root mean square."""
        return float(np.sqrt(np.mean((self.fitted - before.fitted) ** 2 / (self.variance + 1e-300))))


def distance_left(moves: Sequence[float]) -> float:
    """How far an iteration still has to go, after these moves.

    If the last is under half of the one before, that is the sum of further moves that shrink alike (Aitken's
    extrapolation). Otherwise the last move stands for it.

    >>> distance_left([1.0]), distance_left([5.0, 1.0])
    (1.0, 0.25)
    """
    if len(moves) < 2 or 2 * moves[-1] >= moves[-2]:
        return moves[-1]
    return moves[-1] ** 2 / (moves[-2] - moves[-1])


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
