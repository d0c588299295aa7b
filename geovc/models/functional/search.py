"""Scores for each size or penalty. The least is best."""

from dataclasses import dataclass

import numpy as np

from geovc._types import Array
from geovc.inference.scores import deviance
from geovc.models.functional.moments import Estimator, Moments
from geovc.models.functional.pilot import Pilot

#: Risks within this ratio of the least count as equal, since the pilot has noise of its own for a large size to copy.
_TIE = 1.05


@dataclass(frozen=True, eq=False)
class Search:
    """x, z and y are the curves, the instrument and the response, with the scalar terms taken out."""

    estimator: Estimator
    settings: list[float]
    x: Array
    z: Array
    y: Array

    def risks(self, pilot: Pilot) -> Array:
        """The expected integrated squared error of the slope. Near ties go to the first, the smoothest."""
        slopes = self._slopes(Moments.of(self.x, self.z, self.y))[0]
        risks = pilot.risks(slopes / self.estimator.grid.weights[:, None])
        return np.maximum(risks, _TIE * risks.min())

    def penalised(self, criterion: str) -> Array:
        n = len(self.y)
        weighted, edf = self._slopes(Moments.of(self.x, self.z, self.y))
        penalty = {"gcv": -2 * n * np.log(np.maximum(1 - edf / n, 1e-9)), "aic": 2 * edf, "bic": np.log(n) * edf}
        scores = np.array([deviance(self.y - self.x @ slope) for slope in weighted.T]) + penalty[criterion]
        return np.where(edf < n / 2, scores, np.inf)  # these criteria reward a fit that passes through the data

    def held_out(self, scalars: Array, folds: int, seed: int) -> Array:
        """With an instrument, held-out rows are scored by their moments: predicting well would favour the bias."""
        estimator = self.estimator
        rank = np.argsort(np.argsort(self.y, kind="stable"))  # so that row order does not matter
        fold = np.random.default_rng(seed).permutation(len(rank))[rank] % folds
        scores = np.zeros(len(self.settings))
        for rows in (fold == left for left in np.unique(fold)):
            to_scalars = np.linalg.pinv(scalars * ~rows[:, None])  # taken out afresh, or the held-out rows would leak
            y = self.y - scalars @ (to_scalars @ self.y)
            x = self.x - scalars @ (to_scalars @ self.x)
            z = self.z - scalars @ (to_scalars @ self.z) if estimator.instrumented else x
            held = Moments.of(x[rows], z[rows], y[rows])
            errors = y[rows, None] - x[rows] @ self._slopes(Moments.of(x, z, y).without(held))[0]
            scores += np.sum((estimator.root @ (z[rows].T @ errors) if estimator.instrumented else errors) ** 2, axis=0)
        return scores

    def _slopes(self, seen: Moments) -> tuple[Array, Array]:
        """Each setting's slope times the grid's weights, and its effective number of parameters."""
        grid = self.estimator.grid
        found = [
            (basis(grid.points) * grid.weights[:, None]) @ operator
            for basis, operator in self.estimator.operators(seen, self.settings)
        ]
        edf = np.array([np.sum(each * seen.cross.T) for each in found])
        return np.array([each @ seen.target for each in found]).T, edf
