"""One regression, from its terms to its posterior."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from geovc._types import Array
from geovc.families.censored import Censored
from geovc.families.distributions import Family, Gaussian
from geovc.families.reweighting import Smoothed, Working, distance_left, reweighted
from geovc.models.spline.extension import harmonic_extension
from geovc.models.spline.predictor import SplinePredictor
from geovc.models.spline.regression import Regression
from geovc.models.spline.robust import MOST_ROUNDS, Reweighting, RobustWeights
from geovc.models.spline.scoring import Response, Scoring
from geovc.models.spline.shares import empty_share, with_shares
from geovc.models.spline.solver import Solver, Tuning, smoothed
from geovc.smooth import reml
from geovc.smooth.mesh.ladder import Ladder
from geovc.smooth.posterior import Posterior
from geovc.smooth.robust import SETTLED
from geovc.smooth.solution import Problem, Solution

_EXACT = 1e-3  # the move in fitted values, in standard errors, at which Newton's steps in a censored likelihood stop


@dataclass(frozen=True, eq=False)
class Estimate:
    problem: Problem
    predictor: SplinePredictor
    tuning: Tuning
    robust: RobustWeights | None = None
    family: Family = Gaussian()
    unconverged: Sequence[str] = ()  # "smoothness" or "weights"
    gains: Mapping[str, float] = field(default_factory=dict)  # in the REML criterion, by a slope's fixed loading

    @property
    def posterior(self) -> Posterior:
        return self.predictor.posterior

    def solution(self) -> Solution:
        """The solved working problem. A fit that was saved solves it again."""
        if isinstance(self.posterior.source, Solution):
            return self.posterior.source
        return self.problem.solve(self.posterior.setting)

    @property
    def is_given(self) -> bool:
        """Whether the user gave the weight of every penalty."""
        return all(self.tuning.weight(term) > 0 for term in self.posterior.terms if not term.null_space.all())


@dataclass(frozen=True, eq=False)
class Estimator:
    ladder: Ladder
    precision: Array  # each row's given weight
    is_robust: bool
    gap: float  # how far from the data fields begin to level off
    response: Response | None = None  # for counts and binary outcomes
    censored: Censored | None = None

    def estimate(self, regression: Regression, tuning: Tuning) -> Estimate:
        if self.response:
            solver = Solver(regression, self.ladder, tuning)
            scoring = Scoring(solver, self.response)
            return self._finished(solver, scoring.run(), True, family=scoring.family)
        names = regression.varying
        slopes = [j for j in range(1, len(names)) if names[0] == "Intercept" and tuning.kind(names[j]) == "both"]
        shares = [empty_share(regression, position, self.ladder[0]) for position in slopes]
        solver = Solver(replace(regression, others=[*regression.others, *shares]), self.ladder, tuning)
        coarse = self.ladder[self.ladder.coarsest] if self.is_robust else None
        rounds = Reweighting(solver, self.precision, coarse, self.censored)
        settled = True
        if self.is_robust or self.censored or shares:
            settled = self._first_rounds(solver, rounds)
        found = solver.finish(partial(Problem, working=rounds.working))
        for _ in range(MOST_ROUNDS if self.censored else 0):
            before = smoothed(found.solution)
            found = solver.finish(partial(Problem, working=rounds.censor(before)))
            if smoothed(found.solution).move_from(before) < _EXACT:
                break
        return self._finished(solver, found, settled, robust=rounds.weights)

    def _first_rounds(self, solver: Solver, rounds: Reweighting) -> bool:
        """Find the weights, and the level of which slopes take a share. False if the weights did not settle.

        The first round keeps the starting smoothness, in which outliers have had no say.
        """
        solutions: list[Solution] = []
        moves: list[float] = []

        def solve(working: Working) -> Smoothed:
            step = solver.hold if self.is_robust and not solutions else solver.improve
            solutions.clear()  # frees the memory of the round before
            solutions.append(step(partial(Problem, working=working)))
            return smoothed(solutions[0])

        def has_settled(fit: Smoothed, before: Smoothed) -> bool:
            moves.append(fit.move_from(before))
            return distance_left(moves) < SETTLED

        settled = reweighted(
            solve, lambda fit: rounds.after(fit, solutions[0]), rounds.working, has_settled, MOST_ROUNDS
        )[2]
        if solver.system.terms.shares:
            solver.take_up(with_shares(solutions[0].problem, self._posterior(solutions[0])))
        return settled

    def _posterior(self, solution: Solution) -> Posterior:
        return Posterior.of(solution, harmonic_extension(solution, solution.problem.system.rows.xy, self.gap))

    def _finished(self, solver: Solver, found: reml.Optimum, settled: bool, **errors: Any) -> Estimate:
        solution = found.solution
        posterior = self._posterior(solution)
        unconverged = [name for name, is_done in (("smoothness", found.converged), ("weights", settled)) if not is_done]
        predictor = SplinePredictor.of(solver.regression, posterior)
        return Estimate(solution.problem, predictor, solver.tuning, unconverged=unconverged, **errors)
