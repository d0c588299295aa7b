"""Choosing the weights of the penalties by restricted likelihood."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from geovc._progress import tracked
from geovc._types import Array
from geovc.smooth.solution import Problem, Setting, Solution

ENOUGH = 0.02  # a gain in the criterion that is not worth another step
FLAT = 0.05  # a term with fewer degrees of freedom than this beyond its null space is not stiffened further
MOST_STEPS = 60
_LEAST_DF = 3  # that the residuals keep
_LONGEST_STEP = 4.0  # in log λ
_SHARE_OF_THE_WAY = 0.05
_UNFINISHED = 0.5  # a search that stops with more than this still to gain has not converged


class Optimum(NamedTuple):
    solution: Solution
    converged: bool


def newton(
    start: Solution, free: Array, steps: int | None = None, enough: float = ENOUGH, rival: float = np.inf
) -> Optimum:
    """Minimise the REML criterion over the log λ that are `free`.

    It stops when a step would gain less than `enough`, or only a small share of the way down to a `rival` value.
    """
    current = start
    problem = start.problem
    del start  # frees its factor after the first step
    free = free & problem.system.terms.is_penalised
    lengthening = 1.0
    step = np.zeros(len(free))
    before = np.zeros(len(free))
    gain = 0.0
    for _ in tracked(range((MOST_STEPS if steps is None else steps) * free.any()), "Smoothness"):
        gradient = current.gradient
        log_lambda = current.setting.log_lambda
        is_stiff = (current.penalised_edf < FLAT) | (log_lambda >= problem.stiffest)
        moving = free & ~np.where(gradient < 0, is_stiff, log_lambda <= problem.loosest(current.setting))
        if before @ step:  # the information overstates the curvature; the last step shows by how much
            lengthening = float(np.clip(lengthening / max(1 - float(gradient @ step / (before @ step)), 0.3), 1, 2.5))
        before = gradient
        damped = current.information()[np.ix_(moving, moving)] + np.diag(np.abs(gradient[moving]) / 5 + 1e-9)
        step = np.zeros(len(free))
        step[moving] = np.clip(-lengthening * np.linalg.solve(damped, gradient[moving]), -_LONGEST_STEP, _LONGEST_STEP)
        gain = float(-gradient @ step) / 2
        if gain < _SHARE_OF_THE_WAY * (current.reml_criterion - rival):
            return Optimum(current, True)
        better = None if gain < enough else _along(problem, current, step)
        if better is None:
            break
        current = better
    return Optimum(current, gain < _UNFINISHED)


def loosened(solution: Solution, edf: float = 0.5) -> Setting:
    """Its setting, with terms that have gone flat brought back to where the criterion has a slope."""
    shortfall = np.log(edf / np.maximum(solution.penalised_edf, 1e-8)).clip(min=0)
    setting = solution.setting
    lowered = np.maximum(setting.log_lambda - shortfall, solution.problem.loosest(setting))
    return replace(setting, log_lambda=np.where(solution.terms.is_penalised, lowered, setting.log_lambda))


def _along(problem: Problem, current: Solution, step: Array) -> Solution | None:
    for share in (1, 0.4, 0.1):
        moved = np.clip(current.setting.log_lambda + share * step, problem.loosest(current.setting), problem.stiffest)
        try:
            trial = problem.solve(
                replace(current.setting, log_lambda=np.where(step, moved, current.setting.log_lambda))
            )
        except np.linalg.LinAlgError:
            continue
        if trial.reml_criterion < current.reml_criterion and not _interpolates(trial, current):
            return trial
    return None


def _interpolates(trial: Solution, current: Solution) -> bool:
    """Whether a step leads towards a fit through every row. With few rows the likelihood may be greatest there."""
    return bool(trial.term_edf.sum() > max(trial.normal.rows - _LEAST_DF, current.term_edf.sum()))
