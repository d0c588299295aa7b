"""Choosing each field's kind and weight of penalty."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from geovc._parallel import map_blocks, tracked
from geovc._types import Array
from geovc.spline.problem import Problem
from geovc.spline.system import Solution

_ENOUGH = 0.02  # a gain in deviance that is not worth another step
_FLAT = 0.05  # a field with fewer degrees of freedom than this beyond its constants is not moved further
_DOUBT = 4.0  # what a Laplacian must gain in deviance: where it is wrong, its intervals are far too narrow
_PROMISING = 6.0  # a switch of penalty that loses less deviance than this, untuned, is tuned


@dataclass(frozen=True, eq=False)
class Setting:
    """A kind and a log weight for each field."""

    kinds: tuple[str, ...]
    logs: Array

    def with_term(self, term: int, kind: str, log: float) -> "Setting":
        kinds, logs = list(self.kinds), self.logs.copy()
        kinds[term], logs[term] = kind, log
        return Setting(tuple(kinds), logs)


def setting_of(solution: Solution) -> Setting:
    return Setting(solution.kinds, solution.logs)


def by_reml(problem: Problem, kinds: Sequence[str], given: Array) -> Solution:
    """`kinds` may hold "auto", and `given` holds log weights, with NaN for those that are to be chosen.

    All open terms first share each kind. Then, from the better fit, each tries the other kind alone.
    """
    open_terms = [term for term, kind in enumerate(kinds) if kind == "auto"]

    def uniform(kind: str) -> Solution:
        chosen = tuple(kind if own == "auto" else own for own in kinds)
        return newton(
            problem, Setting(chosen, np.where(np.isnan(given), problem.start(chosen), given)), np.isnan(given)
        )

    def loss(fit: Solution) -> float:
        doubtful = [fit.kinds[term] == "laplacian" and fit.wiggles[term] >= _FLAT for term in open_terms]
        return fit.deviance + _DOUBT * sum(doubtful)

    if not open_terms:
        return uniform("gradient")
    best, other = sorted(
        map_blocks(uniform, ("gradient", "laplacian"), "Smoothness"), key=lambda fit: round(loss(fit), 1)
    )
    alternative = setting_of(other)
    del other
    for term in tracked(open_terms if len(open_terms) > 1 else [], "Penalties", len(open_terms)):
        if best.wiggles[term] < _FLAT and alternative.logs[term] >= problem.stiffest - 1:
            continue
        setting = setting_of(best).with_term(term, alternative.kinds[term], alternative.logs[term])
        relief = _DOUBT if setting.kinds[term] == "gradient" else -_DOUBT
        trial = newton(problem, setting, np.isnan(given), give_up=best.deviance + relief + _PROMISING)
        best = trial if loss(trial) < loss(best) - _ENOUGH else best
    return best


def newton(problem: Problem, setting: Setting, free: Array, give_up: float = np.inf) -> Solution:
    """Minimise the REML deviance over the free log weights."""
    current = _first_that_solves(problem, setting)
    stretch, step, before = 1.0, np.zeros(len(free)), np.zeros(len(free))
    for _ in range(40 if free.any() and current.deviance < give_up else 0):
        gradient, information = current.slopes()
        stuck = (gradient < 0) & ((current.wiggles < _FLAT) | (current.logs >= problem.stiffest))
        moving = free & ~stuck & ~((gradient > 0) & (current.logs <= problem.loosest))
        if before @ step:  # the information overstates the curvature; the last step shows by how much
            stretch = float(np.clip(stretch / max(1 - float(gradient @ step / (before @ step)), 0.3), 1, 2.5))
        step, before = np.zeros(len(free)), gradient
        damped = information[np.ix_(moving, moving)] + np.diag(np.abs(gradient[moving]) / 5 + 1e-9)
        step[moving] = np.clip(-stretch * np.linalg.solve(damped, gradient[moving]), -4, 4)
        if -gradient @ step < 2 * _ENOUGH:
            break
        better = _along(problem, current, step)
        if better is None:
            break
        current = better
    return current


def _first_that_solves(problem: Problem, setting: Setting) -> Solution:
    try:
        return problem.solve(setting.kinds, setting.logs)
    except np.linalg.LinAlgError:  # rounding has spoilt a Laplacian penalty on a very uneven mesh
        return problem.solve(("gradient",) * len(setting.kinds), problem.start(("gradient",) * len(setting.kinds)))


def _along(problem: Problem, current: Solution, step: Array) -> Solution | None:
    for share in (1, 0.4, 0.1):
        try:
            trial = problem.solve(
                current.kinds, np.clip(current.logs + share * step, problem.loosest, problem.stiffest)
            )
        except np.linalg.LinAlgError:
            continue
        if trial.deviance < current.deviance:
            return trial
    return None


def by_score(problem: Problem, start: Solution, free: Array, score: Callable[[Setting], float]) -> Solution:
    """From REML's choice, move one log weight at a time for as long as the score falls."""
    best = setting_of(start)
    least = score(best)
    moves = [(size, term, sign) for size in (1.5, 1.5, 0.5) for term in np.flatnonzero(free) for sign in (1, -1)]
    for size, term, sign in tracked(moves, "Smoothness", len(moves)):
        while problem.loosest < best.logs[term] + sign * size < problem.stiffest:
            trial = replace(best, logs=best.logs + sign * size * (np.arange(len(free)) == term))
            try:
                value = score(trial)
            except np.linalg.LinAlgError:
                break
            if value > least * (1 - 1e-5):
                break
            best, least = trial, value
    return problem.solve(best.kinds, best.logs)


def gcv(problem: Problem) -> Callable[[Setting], float]:
    def score(setting: Setting) -> float:
        fit = problem.solve(setting.kinds, setting.logs)
        return fit.normal.residual_square(fit.unknowns) / max(fit.normal.rows - fit.edf, 1e-9) ** 2

    return score


def kfold(problem: Problem, kinds: tuple[str, ...], folds: int, seed: int) -> Callable[[Setting], float]:
    whole, fold = problem.normal(kinds), np.random.default_rng(seed).permutation(len(problem.y)) % folds
    parts = [problem.normal_of(whole.layout, np.flatnonzero(fold == left)) for left in np.unique(fold)]
    ridge = problem.ridge + 1e-6  # a fold may hold all of an island

    def score(setting: Setting) -> float:
        def error(part: int) -> float:
            fit = Solution(whole.plus(parts[part], -1), ridge, setting.kinds, setting.logs)
            return parts[part].residual_square(fit.unknowns)

        return sum(map_blocks(error, range(len(parts))))

    return score
