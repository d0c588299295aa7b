"""Counts and binary outcomes, by penalised Fisher scoring.

REML chooses the smoothness on each step's working problem, whose variance is known: that is
penalised quasi-likelihood (Breslow & Clayton 1993).
"""

from dataclasses import dataclass

import numpy as np

from geovc._messages import listing, warn
from geovc._types import Array
from geovc.design.spatial import SpatialDesign
from geovc.families.distributions import Family
from geovc.families.glm import global_fit
from geovc.families.reweighting import Smoothed, Working, reweighted
from geovc.models.spline.solver import Posing, Solver, smoothed
from geovc.smooth import reml
from geovc.smooth.robust import SETTLED
from geovc.smooth.solution import Problem
from geovc.smooth.system import System

_MOST_ROUNDS = 25
_EXACT = 1e-7  # the mean squared move in the linear predictor at which the last steps stop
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


class Scoring:
    """As for robust errors, rounds in which REML chooses every smoothing parameter find the family's parameters."""

    def __init__(self, solver: Solver, response: Response) -> None:
        self._solver = solver
        self._response = response
        self.family = family = response.family
        self._eta = family.link((family.mean(solver.system.offset + response.offset) + response.y) / 2)
        self._rounds = 0

    def run(self) -> reml.Optimum:
        working = reweighted(self._round, self._refitted, self._working(), self._has_settled, _MOST_ROUNDS)[1]
        self._solver.finish(self._posing(working))
        found = self._solver.finish(self._posing(self._converged()[0]))
        working, converged = self._converged()
        return reml.Optimum(self._solver.hold(self._posing(working)), converged and found.converged)

    def _round(self, working: Working) -> Smoothed:
        """The first two rounds keep the starting smoothness, so that a field cannot take up the overdispersion."""
        self._rounds += 1
        return smoothed((self._solver.improve if self._rounds > 2 else self._solver.hold)(self._posing(working)))

    def _has_settled(self, fit: Smoothed, before: Smoothed) -> bool:
        return self._rounds > 3 and fit.move_from(before) < SETTLED

    def _refitted(self, fit: Smoothed) -> Working:
        working = self._stepped(fit.fitted)
        if not self._response.may_overdisperse:
            return working
        self.family = self.family.refitted(self._response.y, self.family.mean(self._eta), fit.leverage)
        return self._working()

    def _converged(self) -> tuple[Working, bool]:
        """The working problem at the maximum of the penalised likelihood."""
        system = self._solver.system

        def solve(working: Working) -> Array:
            return system.fitted(self._posing(working)(system).solve(self._solver.setting).coefficients)

        def has_settled(fitted: Array, before: Array) -> bool:
            return bool(np.mean((fitted - before) ** 2) < _EXACT)

        return reweighted(solve, self._stepped, self._working(), has_settled, _MOST_ROUNDS)[1:]

    def _stepped(self, fitted: Array) -> Working:
        """The working problem after a step of bounded length towards these fitted values."""
        self._eta = self._eta + np.clip(fitted + self._response.offset - self._eta, -_LONGEST_STEP, _LONGEST_STEP)
        return self._working()

    def _working(self) -> Working:
        working = self.family.working(self._response.y, self._eta)
        return Working(working.response - self._response.offset, working.weights)

    def _posing(self, working: Working) -> Posing:
        def pose(system: System) -> Problem:
            constants = system.terms.constants
            sizes = np.ones(system.terms.size)
            sizes[system.terms.slice_of(constants)] = _sizes(system.rows.regressors.z)
            free = system.terms.null_space
            is_global = free.sum() == len(system.terms.fields) + constants.count  # no islands, and no curves
            ridge = (sizes[free] / _PRIOR_SD) ** 2 * (self._response.is_separated or not is_global)
            return Problem(system, working, ridge, is_scaled=True)

        return pose


def _sizes(columns: Array) -> Array:
    """A dummy's step, or a number's standard deviation."""
    is_dummy = ((columns == columns.min(axis=0)) | (columns == columns.max(axis=0))).all(axis=0)
    return np.where(is_dummy, np.ptp(columns, axis=0), columns.std(axis=0))
