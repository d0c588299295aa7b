"""Criteria for choosing a bandwidth. Every score is on the scale of a deviance, and lower is better."""

from dataclasses import dataclass

import numpy as np

from geovc._messages import choice, whole
from geovc._types import Array
from geovc.inference.scores import aicc, deviance
from geovc.models.kernel.engine.space import Sample, View
from geovc.models.kernel.engine.two_step import TwoStep, Unsolvable

NAMES = {"aicc": "AICc", "loo": "leave-one-out error", "kfold": "k-fold error"}
_INTERPOLATING = (
    0.99  # the leverage of a row that fits itself; if most do, the residuals are rounding, and AICc has no floor
)
_MAX_LEVERAGE = 0.5  # at a held-out site; more means that a window holds hardly more rows than unknowns


def left_out(residuals: Array, leverage: Array, global_residuals: Array) -> Array:
    """The leave-one-out residuals. A row with leverage 1 gets its residual from the global fit."""
    alone = leverage > 1 - 1e-6
    return np.where(alone, global_residuals, residuals / np.where(alone, 1, 1 - leverage))


@dataclass(frozen=True)
class Criterion:
    name: str
    folds: int = 10
    seed: int = 0

    @classmethod
    def named(cls, name: str, folds: int, seed: int, choices: tuple[str, ...] = tuple(NAMES)) -> "Criterion":
        name = choice("criterion", "loo" if str(name).lower() == "cv" else name, choices)
        return cls(name, whole("folds", folds, 2), whole("seed", seed, 0))

    def __str__(self) -> str:
        return NAMES[self.name].replace("k-", f"{self.folds}-")

    def fold(self, rows: int) -> Array:
        return np.random.default_rng(self.seed).permutation(rows) % self.folds

    def score(self, two_step: TwoStep, view: View, sample: Sample | None = None) -> float:
        """The criterion at a view whose targets are the sample's, or else those of all the rows."""
        rows, targets = sample or (slice(None), two_step.targets)
        try:
            solution = two_step.solve(view) if sample is None else two_step.sketch(view, *sample)
        except Unsolvable:
            return np.inf
        if np.median(solution.leverage) > _INTERPOLATING:
            return np.inf
        corrected = aicc(solution.residuals, solution.leverage.sum())
        if self.name == "aicc" or np.isinf(corrected):
            return corrected
        if self.name == "loo":
            return deviance(left_out(solution.residuals, solution.leverage, two_step.y[rows]))
        return deviance(two_step.held_out(view, solution, self.fold(len(two_step.y)), rows, targets))


def held_out_score(two_step: TwoStep, view: View, sample: Sample | None) -> float:
    """The leave-one-site-out deviance, for a view in which targets give their own sites no weight."""
    solution = two_step.sketch(view, *(sample or (slice(None), two_step.targets)))
    has_rows = 0 < np.median(solution.leverage) < _MAX_LEVERAGE  # empty windows would score as the global fit does
    return deviance(solution.residuals) if has_rows else np.inf
