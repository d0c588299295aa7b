"""Counts and binary outcomes, by penalised Fisher scoring.

REML chooses the smoothness on each step's working problem, whose variance is known: that is
penalised quasi-likelihood (Breslow & Clayton 1993).
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from geovc._messages import listing, warn
from geovc._types import Array
from geovc.design.spatial import SpatialDesign
from geovc.families.distributions import Family
from geovc.families.glm import global_fit
from geovc.families.reweighting import Smoothed, Working, reweighted
from geovc.models.spline.robust import smoothed
from geovc.smooth import reml
from geovc.smooth.posterior import Posterior
from geovc.smooth.solution import Problem, Setting
from geovc.smooth.system import System
from geovc.smooth.terms.base import Constants
from geovc.smooth.terms.field import Field

#: From a working problem, the log λ to begin with, and any setting whose kinds must stay, to the best setting.
Search = Callable[[Problem, Array, Setting | None], reml.Optimum]

_MOST_ROUNDS = 25
_SETTLED = 0.15  # the move in the linear predictor, in standard errors, at which the pilot's rounds stop
_EXACT = 1e-7  # and the mean squared move at which the last steps do
_LONGEST_STEP = 3.0  # in a row's linear predictor
#: Of the prior on coefficients that no penalty holds, as an island's level; so they stay finite among only zeros.
#: It is needed only where the global fit does not fix them all. It is centred on that fit,
#: and is as weak as that of Gelman et al. (2008).
_PRIOR_SD = 2.5


@dataclass(frozen=True, eq=False)
class Response:
    family: Family
    y: Array
    offset: Array  # the logarithm of the exposure
    may_overdisperse: bool
    global_predictor: Array  # of the fit in which nothing varies, less the offset
    is_separated: bool  # whether that fit has no maximum

    @classmethod
    def of(cls, family: Family, design: SpatialDesign, offset: Array, may_overdisperse: bool) -> "Response":
        family.check(design.y, design.encoder.formula.response.text)
        columns = np.hstack([design.x, design.z])
        coefficients, converged = global_fit(family, design.y, columns, offset)
        if not converged:
            effects = np.abs(coefficients) * _sizes(columns)
            names = np.array(design.varying + design.constant)[effects > effects.max() / 2]
            warn(
                f"{listing(names)} separates the outcomes, so the data cannot say how large its effect is. A weak "
                "prior keeps it finite: trust only its sign, or merge rare values."
            )
            coefficients = global_fit(family, design.y, columns, offset, (_sizes(columns) / _PRIOR_SD) ** 2)[0]
        return cls(family, design.y, offset, may_overdisperse, columns @ coefficients, not converged)


@dataclass(frozen=True, eq=False)
class Scored:
    problem: Problem
    search: reml.Optimum
    family: Family


class Scoring:
    def __init__(self, system: System, response: Response) -> None:
        self._system = system
        self._response = response
        family = response.family
        self._eta = family.link((family.mean(system.offset + response.offset) + response.y) / 2)
        self._family = family
        self._setting = Setting.starting([term.penalty() for term in system.terms], len(response.y))
        self._rounds = 0
        sizes = np.ones(system.terms.size)
        constants = next(term for term in system.terms if isinstance(term, Constants))
        sizes[system.terms.slice_of(constants)] = _sizes(system.rows.regressors.z)
        free = system.terms.null_space
        is_global = free.sum() == len(system.terms.of(Field)) + len(constants.null_space)  # no islands, and no curves
        self._looseness = (sizes[free] / _PRIOR_SD) ** 2 * (response.is_separated or not is_global)

    def run(self, search: Search) -> Scored:
        """As for robust errors, a pilot with gradient penalties finds the overdispersion."""
        working = reweighted(self._pilot, self._after_pilot, self._working(), self._has_settled, _MOST_ROUNDS)[1]
        first = search(self._problem(working), self._setting.log_lambda, None).solution.setting
        second = search(self._converged(first)[0], first.log_lambda, first)
        problem, converged = self._converged(second.solution.setting)
        found = reml.Optimum(problem.solve(second.solution.setting), converged and second.converged)
        return Scored(problem, found, self._family)

    def _pilot(self, working: Working) -> Smoothed:
        """The first two rounds keep the starting smoothness, so that a field cannot take up the overdispersion."""
        problem = self._problem(working)
        free = np.full(len(self._system.terms), self._rounds > 1)
        solution = reml.newton(problem, self._setting, free, steps=3, enough=0.5).solution
        self._setting = reml.loosened(solution) if free.any() else self._setting
        self._rounds += 1
        return smoothed(problem, Posterior.of(solution))

    def _has_settled(self, fit: Smoothed, before: Smoothed) -> bool:
        return self._rounds > 3 and fit.has_settled(before, _SETTLED)

    def _after_pilot(self, fit: Smoothed) -> Working:
        response = self._response
        self._step_to(fit.fitted)
        if response.may_overdisperse:
            self._family = self._family.refitted(response.y, self._family.mean(self._eta), fit.leverage)
        return self._working()

    def _converged(self, setting: Setting) -> tuple[Problem, bool]:
        """The working problem at the maximum of the penalised likelihood."""

        def solve(working: Working) -> Array:
            return self._system.fitted(self._problem(working).solve(setting).coefficients)

        def reweight(fitted: Array) -> Working:
            self._step_to(fitted)
            return self._working()

        def has_settled(fitted: Array, before: Array) -> bool:
            return bool(np.mean((fitted - before) ** 2) < _EXACT)

        _, working, converged = reweighted(solve, reweight, self._working(), has_settled, _MOST_ROUNDS)
        return self._problem(working), converged

    def _step_to(self, fitted: Array) -> None:
        self._eta = self._eta + np.clip(fitted + self._response.offset - self._eta, -_LONGEST_STEP, _LONGEST_STEP)

    def _working(self) -> Working:
        response = self._response
        working = self._family.working(response.y, self._eta)
        return Working(working.response - response.offset, working.weights)

    def _problem(self, working: Working) -> Problem:
        return Problem(self._system, working, self._looseness, is_scaled=True)


def _sizes(columns: Array) -> Array:
    """A dummy's step, or a number's standard deviation."""
    is_dummy = ((columns == columns.min(axis=0)) | (columns == columns.max(axis=0))).all(axis=0)
    return np.where(is_dummy, np.ptp(columns, axis=0), columns.std(axis=0))
