"""Choosing each field's kind of penalty, and criteria other than REML for the weights."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from geovc._parallel import map_blocks
from geovc._progress import tracked
from geovc._types import Array
from geovc.families.reweighting import Working
from geovc.smooth import reml
from geovc.smooth.solution import Problem, Setting, Solution
from geovc.smooth.terms.base import Penalty
from geovc.smooth.terms.field import Field

_DOUBT = 4.0  # what a Laplacian must gain in deviance: where it is wrong, its intervals are far too narrow
_DOUBT_PER_EDF = 0.04  # and for a detailed field, where a slight gain goes with worse predictions
_PROMISING = 6.0  # a switch of penalty that loses less deviance than this, untuned, is tuned
_PLATEAU = 2.0  # with less information than this on its log λ, a field's search may stall short of a constant
_LEAST_GAIN = 2.0  # in deviance, for a departure: by chance alone, REML would keep one in half of all samples
_ROUGHLY = 0.3  # a gain in deviance that is not worth another step, while the kinds are still open


def by_reml(
    problem: Problem, start: Setting, free: Array, laplacians: Mapping[int, Penalty], is_wary: bool = True
) -> reml.Optimum:
    """`laplacians` holds the other penalty of each field that may choose. If `is_wary`, it needs clear evidence."""
    found = _best_kinds(problem, start, free, laplacians, is_wary)
    information = found.solution.gradient_and_information()[1].diagonal()
    for term in range(len(problem.system.terms.of(Field))):
        best = found.solution
        may_flatten = free[term] and (term in laplacians or best.setting.penalties[term].kind == "gradient")
        if may_flatten and best.penalised_edf[term] >= reml.FLAT and information[term] < _PLATEAU:
            flat = _tuned(problem, flattened(problem, best.setting, term), free & False)
            if flat and flat.reml_criterion < best.reml_criterion:
                found = reml.newton(problem, flat.setting, free)
    return _without_idle_departures(problem, found, free)


def _without_idle_departures(problem: Problem, found: reml.Optimum, free: Array) -> reml.Optimum:
    terms = problem.system.terms
    for term in range(len(terms.of(Field)), len(terms.on_mesh)):
        best = found.solution
        if free[term] and best.penalised_edf[term] >= reml.FLAT:
            stiff = best.setting.with_term(term, terms.on_mesh[term].penalty(), problem.stiffest)
            flat = _tuned(problem, stiff, free & False)
            if flat and flat.reml_criterion < best.reml_criterion + _LEAST_GAIN:
                free = free & (np.arange(len(free)) != term)
                found = reml.newton(problem, stiff, free)
    return found


def flattened(problem: Problem, setting: Setting, term: int) -> Setting:
    """With one field held constant."""
    return setting.with_term(term, problem.system.terms.of(Field)[term].penalty(), problem.stiffest)


def _best_kinds(
    problem: Problem, start: Setting, free: Array, laplacians: Mapping[int, Penalty], is_wary: bool
) -> reml.Optimum:
    """Fields that vary at all first try the Laplacian together. Then, from the better fit, each switches alone."""
    first = reml.newton(problem, start, free)
    open_terms = [term for term in laplacians if first.solution.penalised_edf[term] >= reml.FLAT]
    switched = first.solution.setting
    for term in open_terms:
        log_lambda = laplacians[term].start(len(problem.system.rows)) if free[term] else start.log_lambda[term]
        switched = switched.with_term(term, laplacians[term], log_lambda)

    doubt = np.maximum(_DOUBT * is_wary, _DOUBT_PER_EDF * first.solution.penalised_edf)

    def loss(solution: Solution) -> float:
        return solution.reml_criterion + sum(
            doubt[t] for t in open_terms if solution.setting.penalties[t] is laplacians[t]
        )

    second = _tuned(problem, switched, free & np.isin(np.arange(len(free)), open_terms)) if open_terms else None
    if second is None:
        return first
    best = min(first.solution, second, key=loss)
    other = (second if best is first.solution else first.solution).setting
    del second
    for term in tracked(open_terms if len(open_terms) > 1 else [], "Penalties", len(open_terms)):
        setting = best.setting.with_term(term, other.penalties[term], other.log_lambda[term])
        trial = _tuned(problem, setting, free & False)
        if trial and loss(best) < loss(trial) < loss(best) + _PROMISING:
            trial = _tuned(problem, setting, free)
        if trial and loss(trial) < loss(best) - reml.ENOUGH:
            best = trial
    return first if best is first.solution else reml.newton(problem, best.setting, free)


def _tuned(problem: Problem, setting: Setting, free: Array) -> Solution | None:
    """None where rounding spoils a Laplacian penalty, as it can on a very uneven mesh."""
    try:
        return reml.newton(problem, setting, free, enough=_ROUGHLY).solution
    except np.linalg.LinAlgError:
        return None


def constancy(problem: Problem, setting: Setting, term: int, others: Sequence[Penalty]) -> tuple[float, bool]:
    """What a field gains in deviance over a constant, with its own penalty or one of `others`, if that is better.

    The second value says whether all searches converged.
    """
    everything = np.ones(len(setting.penalties), bool)
    searches = [reml.newton(problem, setting, everything)]
    tuned = searches[0].solution.setting
    held = reml.newton(problem, flattened(problem, tuned, term), np.arange(len(everything)) != term)
    for penalty in others:
        with suppress(np.linalg.LinAlgError):
            start = tuned.with_term(term, penalty, penalty.start(len(problem.system.rows)) + 2 * penalty.reach)
            searches.append(reml.newton(problem, start, everything))
    gain = held.solution.reml_criterion - min(search.solution.reml_criterion for search in searches)
    return max(gain, 0.0), held.converged and all(search.converged for search in searches)


def shrinkage(problem: Problem, setting: Setting, terms: Array) -> tuple[float, bool]:
    """What some terms with no null space gain in deviance over their absence, and whether the searches converged."""
    fitted = reml.newton(problem, setting, np.ones(len(terms), bool))
    stiff = np.where(terms, problem.stiffest, fitted.solution.setting.log_lambda)
    held = reml.newton(problem, replace(setting, log_lambda=stiff), ~terms)
    return max(held.solution.reml_criterion - fitted.solution.reml_criterion, 0.0), fitted.converged and held.converged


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
