"""The search for smoothing parameters, on meshes that are refined as far as the fields need."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from geovc._messages import InputError, listing
from geovc._types import Array
from geovc.families.reweighting import Smoothed
from geovc.models.spline.regression import Regression
from geovc.smooth import reml, selection
from geovc.smooth.mesh.ladder import Ladder
from geovc.smooth.posterior import Posterior
from geovc.smooth.solution import Problem, Setting, Solution
from geovc.smooth.system import System, Terms
from geovc.smooth.terms.base import Penalty, Term
from geovc.smooth.terms.field import Share
from geovc.smooth.variance import Scale

_CROWDED = 0.5  # a field with more degrees of freedom than this for each node near the data needs a finer mesh

#: From a system to the weighted problem on it.
Posing = Callable[[System], Problem]


@dataclass(frozen=True)
class Tuning:
    """What the user fixed, by the name of a term, and how the rest is chosen."""

    kinds: Mapping[str, str] = field(default_factory=dict)
    weights: Mapping[str, float] = field(default_factory=dict)
    criterion: str = "reml"
    folds: int = 10
    seed: int = 0

    def kind(self, term: str) -> str:
        kind = self.kinds.get(term, "auto")
        return "both" if kind == "auto" else kind

    def weight(self, term: Term) -> float:
        """The one given for its label or else for its name, or NaN."""
        return self.weights.get(term.label, self.weights.get(term.name, np.nan))


def penalties_for(
    terms: Terms, kinds: Sequence[str], scale: Scale | None = None, site_precisions: Array | None = None
) -> tuple[Penalty, ...]:
    """Every term's penalty, given the kinds of those on a mesh.

    Noisy districts have larger local effects too, and weighting their rows down would smooth those
    away. So where errors are twice as large, a field's penalty is half as heavy.
    """
    fields = terms.fields
    meshes = {field.elements for field in fields}
    stiffness = {elements: np.exp(-scale.place_at(elements.plane_xy)) if scale else None for elements in meshes}
    penalties: dict[Term, Penalty] = {}
    if terms.sites:
        penalties[terms.sites] = terms.sites.penalty(site_precisions)
    for term, kind in zip(terms.on_mesh, kinds, strict=True):
        penalties[term] = term.penalty(kind, stiffness[term.elements]) if term in fields else term.penalty(kind)
    return tuple(penalties.get(term) or term.penalty() for term in terms)


class Solver:
    """It keeps its meshes and smoothing parameters from one working problem to the next.

    The intercept, or a lone field, has the finest mesh. Other fields, and smooth parts, start on the coarsest.
    """

    def __init__(self, regression: Regression, ladder: Ladder, tuning: Tuning) -> None:
        self.regression = regression
        self.tuning = tuning
        self._ladder = ladder
        names = regression.varying
        self._added = [position for position, name in enumerate(names) if tuning.kind(name) == "both"]
        self._levels = [
            0 if ladder.size or len(names) == 1 or name == "Intercept" else ladder.coarsest for name in names
        ]
        self._levels += [ladder.coarsest] * len(self._added)
        self._errors: tuple[Scale | None, Array | None] = None, None
        self.system = self._system()
        self.setting = Setting.starting(self._penalties(), len(regression.y))

    def allow_for(self, scale: Scale, site_precisions: Array | None) -> None:
        """Let the penalties follow the errors' scale, and each site's effect have its own precision."""
        self._errors = scale, site_precisions
        self.setting = replace(self.setting, penalties=self._penalties())

    def take_up(self, system: System) -> None:
        """Go on with a system whose shares of the level are filled in."""
        shares = system.terms.shares
        others = [term for term in self.regression.others if term.kind != Share.kind]
        self.regression = replace(self.regression, others=[*others, *shares])
        self.system = system
        start = Setting.starting(self.setting.penalties, len(system.rows)).log_lambda
        is_share = [term in shares for term in system.terms]
        self.setting = replace(self.setting, log_lambda=np.where(is_share, start, self.setting.log_lambda))

    def hold(self, pose: Posing) -> Solution:
        """The fit at the present smoothing parameters."""
        return self._newton(pose, np.zeros(len(self.system.terms), bool)).solution

    def improve(self, pose: Posing) -> Solution:
        """A few steps of REML in every smoothing parameter, whatever the user fixed."""
        solution = self._newton(pose, np.ones(len(self.system.terms), bool), steps=3, enough=0.5).solution
        self.setting = reml.loosened(solution)
        return solution

    def finish(self, pose: Posing) -> reml.Optimum:
        """The fit at the smoothing parameters that the user gave, with the others chosen by the user's criterion."""
        given = np.log([self.tuning.weight(term) for term in self.system.terms])
        free = np.isnan(given) & self.system.terms.is_penalised
        self.setting = replace(self.setting, log_lambda=np.where(np.isnan(given), self.setting.log_lambda, given))
        found = self._newton(pose, free)
        if self.tuning.criterion != "reml":
            problem = found.solution.problem
            is_gcv = self.tuning.criterion == "gcv"
            score = selection.gcv(problem) if is_gcv else selection.kfold(problem, self.tuning.folds, self.tuning.seed)
            found = selection.by_score(problem, found.solution.setting, free, score)
        self.setting = found.solution.setting
        return found

    def _newton(self, pose: Posing, free: Array, steps: int | None = None, enough: float = reml.ENOUGH) -> reml.Optimum:
        while True:
            try:
                found = reml.newton(pose(self.system).solve(self.setting), free, steps, enough)
            except np.linalg.LinAlgError:
                raise self._unsolvable() from None
            if not self._refine(found.solution):
                return found
            self.setting = Setting(self._penalties(), found.solution.setting.log_lambda)
            del found

    def _refine(self, solution: Solution) -> bool:
        """Move each field that is crowded to the next mesh. False if none is."""
        levels = [
            level - 1 if level and edf > _CROWDED * self._ladder.occupied(level) else level
            for level, edf in zip(self._levels, solution.penalised_edf, strict=False)
        ]
        if levels == self._levels:
            return False
        self._levels = levels
        self.system = self._system()
        return True

    def _system(self) -> System:
        meshes = [self._ladder[level] for level in self._levels]
        fields = len(self.regression.varying)
        return self.regression.system(meshes[:fields], list(zip(self._added, meshes[fields:], strict=True)))

    def _penalties(self) -> tuple[Penalty, ...]:
        terms = self.system.terms
        smooth = [field for field in terms.fields if field.is_added]
        is_laplacian = [term in smooth or self.tuning.kind(term.name) == "laplacian" for term in terms.on_mesh]
        return penalties_for(terms, ["laplacian" if one else "gradient" for one in is_laplacian], *self._errors)

    def _unsolvable(self) -> InputError:
        laplacians = [name for name in self.regression.varying if self.tuning.kind(name) != "gradient"]
        remedy = (
            "Give a larger smoothing, or leave it out" if self.tuning.weights else "Take out terms that nearly repeat"
        )
        if laplacians:
            return InputError(
                f"The Laplacian penalty of {listing(laplacians)} cannot be solved, as when triangles differ too "
                f"much in size. Use penalty='gradient', or give a mesh_size. Or else: {remedy.lower()}."
            )
        return InputError(f"The spline's equations cannot be solved: the data and penalties leave them open. {remedy}.")


def smoothed(solution: Solution) -> Smoothed:
    """The rows' fitted values and their variances."""
    posterior = Posterior.of(solution)
    fitted, variance = solution.problem.system.each(
        lambda columns: (columns @ posterior.coefficients, posterior.variance(columns))
    )
    return Smoothed(solution.problem.working, fitted, variance, posterior.dispersion)
