"""The likelihood ratio of some terms, and criteria other than REML for the smoothing parameters."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from geovc._parallel import map_blocks
from geovc._progress import tracked
from geovc._types import Array
from geovc.families.reweighting import Working
from geovc.smooth import reml
from geovc.smooth.solution import Problem, Setting, Solution

_DECISIVE = 20.0  # a likelihood ratio whose p-value is about 0.00001


def likelihood_ratio(solution: Solution, terms: Array) -> tuple[float, bool]:
    """What some terms gain in the REML criterion over their null spaces alone, and whether the searches converged.

    The part of a ratio that lies beyond a decisive one is found only to about a twentieth.
    """
    problem = solution.problem
    fitted = reml.newton(solution, np.ones(len(terms), bool))
    best = fitted.solution.reml_criterion
    setting = fitted.solution.setting
    stiff = replace(setting, log_lambda=np.where(terms, problem.stiffest, setting.log_lambda))
    held = reml.newton(problem.solve(stiff), ~terms, rival=best + _DECISIVE)
    return max(held.solution.reml_criterion - best, 0.0), fitted.converged and held.converged


def by_score(problem: Problem, start: Setting, free: Array, score: Callable[[Setting], float]) -> reml.Optimum:
    """From REML's choice, move one log λ at a time for as long as the score falls."""
    best = start
    least = score(best)
    loosest = problem.loosest(start)
    moves = [(size * sign, term) for size in (1.5, 1.5, 0.5) for term in np.flatnonzero(free) for sign in (1, -1)]
    for move, term in tracked(moves, "Smoothness", len(moves)):
        while loosest[term] < best.log_lambda[term] + move < problem.stiffest:
            trial = replace(best, log_lambda=best.log_lambda + move * (np.arange(len(free)) == term))
            try:
                value = score(trial)
            except np.linalg.LinAlgError:
                break
            if value > least * (1 - 1e-5):
                break
            best = trial
            least = value
    return reml.Optimum(problem.solve(best), bool(np.all(best.log_lambda[free] > loosest[free] + 1.5)))


def gcv(problem: Problem) -> Callable[[Setting], float]:
    def score(setting: Setting) -> float:
        fit = problem.solve(setting)
        df_resid = max(fit.normal.rows - fit.term_edf.sum(), 1e-9)
        return float(_squared_errors(problem, fit).sum()) / df_resid**2

    return score


def kfold(problem: Problem, folds: int, seed: int) -> Callable[[Setting], float]:
    working = problem.working
    fold = np.random.default_rng(seed).permutation(len(working.response)) % folds
    ridge = problem.ridge + 1e-6  # a fold may hold all of an island
    parts = {
        left: Problem(problem.system, Working(working.response, working.weights * (fold != left)), ridge)
        for left in np.unique(fold)
    }

    def score(setting: Setting) -> float:
        def error(left: int) -> float:
            return float(_squared_errors(problem, parts[left].solve(setting))[fold == left].sum())

        return sum(map_blocks(error, list(parts)))

    return score


def _squared_errors(problem: Problem, fit: Solution) -> Array:
    return problem.working.weights * (problem.working.response - problem.system.fitted(fit.coefficients)) ** 2
