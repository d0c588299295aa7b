"""One regression, from its terms to its posterior: meshes, weights, penalties."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from geovc._messages import InputError, listing
from geovc._types import Array
from geovc.families.distributions import Binomial, Family, Gaussian
from geovc.families.reweighting import Working
from geovc.models.spline.extension import harmonic_extension
from geovc.models.spline.predictor import SplinePredictor
from geovc.models.spline.regression import Regression
from geovc.models.spline.robust import RobustSearch, RobustWeights, penalties_for
from geovc.models.spline.scoring import Response, Scoring
from geovc.smooth import reml, selection
from geovc.smooth.mesh.elements import Elements
from geovc.smooth.mesh.ladder import Ladder
from geovc.smooth.posterior import Posterior
from geovc.smooth.solution import Problem, Setting
from geovc.smooth.system import System
from geovc.smooth.terms.base import Penalty
from geovc.smooth.terms.group import SiteEffect
from geovc.smooth.variance import ScaleTerms

_CROWDED = 0.5  # a field with more degrees of freedom than this for each node near the data needs a finer mesh


@dataclass(frozen=True)
class Tuning:
    """What the user fixed, by the name of a term, and how the rest is chosen."""

    kinds: Mapping[str, str] = field(default_factory=dict)
    weights: Mapping[str, float] = field(default_factory=dict)
    criterion: str = "reml"
    folds: int = 10
    seed: int = 0

    def kind(self, term: str) -> str:
        return self.kinds.get(term, "auto")


@dataclass(frozen=True, eq=False)
class Estimate:
    problem: Problem
    predictor: SplinePredictor
    pilot: RobustWeights | None  # for robust errors
    tilt: Array  # each slope's share of the level's field
    converged: bool  # the search for smoothness
    tuning: Tuning
    family: Family = Gaussian()

    @property
    def posterior(self) -> Posterior:
        return self.predictor.posterior

    @property
    def is_given(self) -> bool:
        """Whether the user gave the weight of every penalty."""
        return all(term.name in self.tuning.weights for term in self.posterior.terms if not term.null_space.all())


@dataclass(frozen=True, eq=False)
class Estimator:
    ladder: Ladder
    precision: Array  # each row's given weight
    robust: bool
    gap: float  # how far from the data fields begin to level off
    response: Response | None = None  # for counts and binary outcomes

    def estimate(self, regression: Regression, tuning: Tuning) -> Estimate:
        """The intercept, or a lone field, has the finest mesh. The others move to finer ones while they are crowded."""
        is_alone = len(regression.varying) == 1
        levels = [0 if is_alone or term == "Intercept" else self.ladder.coarsest for term in regression.varying]
        while True:
            meshes = [self.ladder[level] for level in levels]
            found = (self._by_scoring if self.response else self._on)(meshes, regression, tuning)
            finer = [
                level - (level > 0 and edf > _CROWDED * len(elements.nodes_near(regression.rows.xy)))
                for level, elements, edf in zip(levels, meshes, found.posterior.penalised_edf, strict=False)
            ]
            if finer == levels:
                return found
            levels = finer
            del found

    def _on(self, meshes: list[Elements], regression: Regression, tuning: Tuning) -> Estimate:
        system = regression.system(meshes)
        pilot = self._pilot(system, regression.y) if self.robust else None
        problem = Problem(system, pilot.working if pilot else Working(regression.y, self.precision))
        solution, converged = _search(problem, tuning, pilot, None)
        tilt = np.zeros(len(meshes) - 1)
        if pilot:  # a slope that is smooth, or was given a weight that holds it constant, has no use for rough detail
            kinds = [penalty.kind for penalty in solution.setting.penalties[: len(meshes)]]
            is_rough = (np.array(kinds) == "gradient") & (solution.penalised_edf[: len(meshes)] >= 1)
            tilt = pilot.tilt * is_rough[1:]
        if pilot and tilt.any():
            regression = regression.tilted(tilt)
            problem = Problem(regression.system(meshes), pilot.working)
            setting = solution.setting
            del solution, system
            solution, converged = _search(problem, tuning, pilot, setting)
        posterior = Posterior.of(solution, harmonic_extension(solution, regression.rows.xy, self.gap))
        return Estimate(problem, SplinePredictor.of(regression, posterior), pilot, tilt, converged, tuning)

    def _by_scoring(self, meshes: list[Elements], regression: Regression, tuning: Tuning) -> Estimate:
        assert self.response
        is_wary = not isinstance(self.response.family, Binomial)  # yes and no seldom give clear evidence

        def search(problem: Problem, log_lambda: Array, start: Setting | None) -> reml.Optimum:
            return _search(problem, tuning, None, start, log_lambda, is_wary)

        scored = Scoring(regression.system(meshes), self.response).run(search)
        solution, converged = scored.search
        fields = SplinePredictor.of(
            regression, Posterior.of(solution, harmonic_extension(solution, regression.rows.xy, self.gap))
        )
        return Estimate(scored.problem, fields, None, np.zeros(len(meshes) - 1), converged, tuning, scored.family)

    def _pilot(self, system: System, y: Array) -> RobustWeights:
        sites = next((term for term in system.terms if isinstance(term, SiteEffect)), None)
        terms = ScaleTerms.of(system.rows, self.ladder[self.ladder.coarsest], sites)
        return RobustSearch(system, y, self.precision, terms).run()


def _search(
    problem: Problem,
    tuning: Tuning,
    pilot: RobustWeights | None,
    start: Setting | None,
    near: Array | None = None,
    is_wary: bool = True,
) -> reml.Optimum:
    """From a `start`, the kinds of penalty stay as they are. `near` holds good log λ for gradient penalties."""
    given = np.log([tuning.weights.get(term.name, np.nan) for term in problem.system.terms])
    free = np.isnan(given) & problem.system.terms.is_penalised
    laplacians: dict[int, Penalty] = {}
    if start is None:
        start, laplacians = _start(problem.system, tuning, pilot, pilot.log_lambda if pilot else near)
    start = replace(start, log_lambda=np.where(np.isnan(given), start.log_lambda, given))
    try:
        outcome = selection.by_reml(problem, start, free, laplacians, is_wary)
    except np.linalg.LinAlgError:
        raise _unsolvable(tuning) from None
    if tuning.criterion == "reml":
        return outcome
    score = selection.gcv(problem) if tuning.criterion == "gcv" else selection.kfold(problem, tuning.folds, tuning.seed)
    return selection.by_score(problem, outcome.solution.setting, free, score)


def _start(
    system: System, tuning: Tuning, pilot: RobustWeights | None, near: Array | None
) -> tuple[Setting, dict[int, Penalty]]:
    """Where the search begins, and the Laplacian of each field whose kind is open."""
    scale = pilot.scale if pilot else None
    asked = [tuning.kind(term.name) for term in system.terms.on_mesh]
    penalties = penalties_for(system.terms, ["gradient" if kind == "auto" else kind for kind in asked], scale)
    log_lambda = Setting.starting(penalties, len(system.rows)).log_lambda
    if near is not None:
        log_lambda = np.where([penalty.kind == "laplacian" for penalty in penalties], log_lambda, near)
    others = penalties_for(system.terms, ["laplacian"] * len(asked), scale)
    return Setting(penalties, log_lambda), {term: others[term] for term, kind in enumerate(asked) if kind == "auto"}


def _unsolvable(tuning: Tuning) -> InputError:
    laplacians = [name for name, kind in tuning.kinds.items() if kind == "laplacian"]
    if laplacians:
        return InputError(
            f"The Laplacian penalty of {listing(laplacians)} cannot be solved on this mesh, whose triangles differ "
            "too much in size. Use penalty='gradient' or 'auto', or give a mesh_size."
        )
    remedy = (
        "Give a larger smoothing, or leave it out." if tuning.weights else "Take out terms that nearly repeat others."
    )
    return InputError(f"The spline's equations cannot be solved: the data and the penalties leave them open. {remedy}")
