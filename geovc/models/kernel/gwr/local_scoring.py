"""GWR for counts and binary outcomes, where windows are so wide that their sites are pooled.

A window's likelihood cannot be summed by pool. So each row's is replaced by its quadratic
approximation at the row's own fitted value, which can: that is local scoring (Hastie & Tibshirani 1986).
"""

import numpy as np

from geovc.families.reweighting import reweighted
from geovc.inference.estimates import Outcome
from geovc.models.kernel.engine.smoother import Smoother
from geovc.models.kernel.engine.two_step import LocalSolution, TwoStep, Unsolvable
from geovc.models.kernel.engine.weighting import Weighting
from geovc.models.kernel.engine.windows import Bandwidth
from geovc.models.kernel.gwr.generalised import LocalLikelihood
from geovc.models.kernel.gwr.scoring import RUNAWAY

_MOST_ROUNDS = 12
_LONGEST_STEP = 2.0  # in a row's linear predictor


class LocalScoring:
    """Fits by local scoring, starting each fit from the one before."""

    def __init__(self, likelihood: LocalLikelihood) -> None:
        self._likelihood = likelihood
        self._eta = likelihood.offset

    def score(self, bandwidth: Bandwidth, criterion: str) -> float:
        try:
            leverage = self._solve(bandwidth, 0.03)[1].leverage
        except Unsolvable:
            return np.inf
        rows = self._likelihood.scored_rows
        return self._likelihood.criterion(criterion, self._eta[rows], leverage[rows], rows)

    def finished(self, bandwidth: Bandwidth, details: dict[str, str], remarks: list[str]) -> tuple[Smoother, Outcome]:
        likelihood = self._likelihood
        design = likelihood.design
        self._eta = likelihood.offset  # so that a saved fit, which has no search, comes out the same
        two_step = self._solve(bandwidth, 1e-4)[0]
        smoother = Smoother(two_step, lambda places: likelihood.space.view(bandwidth, places), variance=1.0)
        linear = smoother.outcome(np.ones(len(design.y)), {}, [])
        outcome = likelihood.outcome(
            linear.fitted + likelihood.exposure,
            linear.leverage,
            linear.estimates,
            linear.constants,
            linear.covariance,
            details,
            remarks,
        )
        return smoother, outcome

    def _solve(self, bandwidth: Bandwidth, tolerance: float) -> tuple[TwoStep, LocalSolution]:
        """Iterate weighted local fits until the linear predictor moves by less than the tolerance."""
        likelihood = self._likelihood
        view = likelihood.space.view(bandwidth)

        def solve(weighting: Weighting) -> tuple[TwoStep, LocalSolution, float]:
            two_step = TwoStep(likelihood.design, likelihood.space.targets, "profile", weighting)
            solution = two_step.solve(view)
            step = likelihood.exposure + weighting.response - weighting.colour(solution.residuals) - self._eta
            moved = self._eta + step.clip(-_LONGEST_STEP, _LONGEST_STEP)
            self._eta = moved.clip(likelihood.offset - RUNAWAY, likelihood.offset + RUNAWAY)
            return two_step, solution, float(np.sqrt(np.average(step**2, weights=weighting.weights)))

        def has_settled(latest: tuple[TwoStep, LocalSolution, float], _: object) -> bool:
            return latest[2] < tolerance

        return reweighted(solve, lambda _: self._working(), self._working(), has_settled, _MOST_ROUNDS)[0][:2]

    def _working(self) -> Weighting:
        likelihood = self._likelihood
        working = likelihood.family.working(likelihood.design.y, self._eta)
        response = working.response - likelihood.exposure
        return Weighting(response, working.weights, likelihood.space.targets)
