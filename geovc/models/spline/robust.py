"""Finding the weights for robust errors.

The weights come from a pilot: the same terms with gradient penalties, all chosen by REML. The fit
itself then takes them as known. So they do not depend on `penalty` or `smoothing`, and a fit's own
choices repeat it exactly.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from geovc._types import Array
from geovc.families.reweighting import Smoothed, Working, reweighted
from geovc.families.student import StudentT, may_have_outliers
from geovc.models.spline.coregionalisation import tilts
from geovc.smooth import reml
from geovc.smooth.mesh.elements import Elements
from geovc.smooth.posterior import Posterior
from geovc.smooth.solution import Problem, Setting
from geovc.smooth.system import System, Terms
from geovc.smooth.terms.base import Penalty
from geovc.smooth.terms.field import Field
from geovc.smooth.terms.varying import VaryingSmooth
from geovc.smooth.variance import Scale, ScaleSearch, ScaleTerms

MOST_ROUNDS = 15
_SETTLED = 0.15  # the move in fitted values, in standard errors, at which the rounds stop
_STEPS = 3  # of REML in each round


@dataclass(frozen=True, eq=False)
class RobustWeights:
    """What the rounds arrive at."""

    working: Working
    scale: Scale
    tails: StudentT
    log_lambda: Array
    tilt: Array  # each slope's share of the level's field,
    tilt_gain: Array  # and what that gains in deviance
    converged: bool


def penalties_for(terms: Terms, kinds: Sequence[str], scale: Scale | None) -> tuple[Penalty, ...]:
    """Every term's penalty, given the kinds of those on a mesh.

    Noisy districts have larger local effects too, and weighting their rows down would smooth those
    away. So where errors are twice as large, a field's penalty is half as heavy.
    """
    fields = terms.of(Field)
    meshes = {field.elements for field in fields}
    stiffness = {elements: np.exp(-scale.place_at(elements.plane_xy)) if scale else None for elements in meshes}
    made: dict[tuple[Elements, str], Penalty] = {}
    for field, kind in zip(fields, kinds, strict=False):
        made.setdefault((field.elements, kind), field.penalty(kind, stiffness[field.elements]))
    of_fields = [made[field.elements, kind] for field, kind in zip(fields, kinds, strict=False)]
    departures = [
        term.penalty(kind) for term, kind in zip(terms.on_mesh, kinds, strict=True) if isinstance(term, VaryingSmooth)
    ]
    return *of_fields, *departures, *(term.penalty() for term in list(terms)[len(terms.on_mesh) :])


def smoothed(problem: Problem, posterior: Posterior) -> Smoothed:
    fitted, variance = problem.system.each(
        lambda columns: (columns @ posterior.coefficients, posterior.variance(columns))
    )
    return Smoothed(problem.working, fitted, variance, posterior.dispersion)


class RobustSearch:
    """`precision` holds the rows' given weights."""

    def __init__(self, system: System, y: Array, precision: Array, scale_terms: ScaleTerms) -> None:
        self._system = system
        self._y = y
        self._precision = precision
        self._scale_search = ScaleSearch(scale_terms, system.rows)
        self._setting = Setting.starting([term.penalty() for term in system.terms], len(y))
        self._may_have_outliers = may_have_outliers(y)
        self._rounds = 0

    def run(self) -> RobustWeights:
        start = Working(self._y, self._precision)
        has_settled = partial(Smoothed.has_settled, tolerance=_SETTLED)
        _, working, converged = reweighted(self._solve, self._reweight, start, has_settled, MOST_ROUNDS)
        fields = self._system.terms.of(Field)
        none = np.zeros(len(fields) - 1)
        tilt, gain = tilts(*self._last) if fields[0].name == "Intercept" else (none, none)
        return RobustWeights(working, self._scale, self._tails, self._setting.log_lambda, tilt, gain, converged)

    def _solve(self, working: Working) -> Smoothed:
        """The first round keeps the starting smoothness, which stray rows have had no say in."""
        self._last: tuple[Any, ...] = ()  # frees the memory of the round before
        problem = Problem(self._system, working)
        free = np.full(len(self._system.terms), self._rounds > 0)
        solution = reml.newton(problem, self._setting, free, steps=_STEPS, enough=0.5).solution
        self._setting = reml.loosened(solution)
        self._rounds += 1
        self._last = problem, Posterior.of(solution)
        return smoothed(*self._last)

    def _reweight(self, fit: Smoothed) -> Working:
        predicted, uncertainty = fit.left_out()
        errors = (self._y - predicted) * np.sqrt(self._precision)
        uncertainty = uncertainty * self._precision
        if self._rounds == 1:  # stray rows have inflated the variance
            uncertainty *= min(np.median(errors**2) / 0.455 / fit.dispersion, 1)
        self._scale, factors = self._scale_search.step(errors, uncertainty, 1e-6 * self._y.std())
        relative = np.exp(2 * factors.total)
        standardised = errors / np.sqrt(self._scale.typical**2 * relative + uncertainty)
        self._tails = StudentT.of(standardised, self._may_have_outliers)
        residual_factor, weight = self._tails.scoring_step(standardised)
        penalties = penalties_for(self._system.terms, ["gradient"] * len(self._system.terms.on_mesh), self._scale)
        self._setting = replace(self._setting, penalties=penalties)
        return Working(fit.fitted + residual_factor * (self._y - fit.fitted), weight * self._precision / relative)
