"""A finished local fit, as a surface that results can read."""

from collections.abc import Callable

import numpy as np

from geovc._types import Array
from geovc.geometry.terrain import Places
from geovc.kernel.engine.local import Local, null_directions
from geovc.kernel.engine.space import View
from geovc.kernel.engine.two_step import TwoStep, Unsolvable
from geovc.kernel.engine.windows import Window
from geovc.results.scores import aicc
from geovc.results.surface import Estimates, Outcome


class Smoother:
    """`view` gives the windows around any places or, for None, around the data's own."""

    def __init__(self, two_step: TwoStep, view: Callable[[Places | None], View]) -> None:
        self.two_step = two_step
        self.view = view
        own = view(None)
        design = two_step.design
        self.solution = two_step.solve(own)
        self._sums = two_step.sums(own.cells, self.solution)
        self._among_constants = self.solution.to_constants.T @ self.solution.to_constants
        self._own = two_step.estimates(own, self.solution, self._sums)[two_step.targets.label]
        squares = self._own.variance(design.x, design.z, self._among_constants).sum()  # tr(H H′)
        self._spent = 2 * self.solution.leverage.sum() - squares
        if len(design.y) - self._spent < 1:
            raise Unsolvable(
                "At this bandwidth the local fits pass through the data, and leave nothing to estimate "
                "the error from. Widen the bandwidth, or let fewer terms vary."
            )
        self.variance = np.sum(self.solution.residuals**2) / (len(design.y) - self._spent)

    def at(self, places: Places) -> Estimates:
        """Where places have several times, the mean over these."""
        return self.two_step.estimates(self.view(places), self.solution, self._sums, places.steps).scaled(self.variance)

    def values(self, places: Places) -> Array:
        """The coefficients alone, with a row for each place at each of its times."""
        moments = self._sums[0]
        scaling = self.two_step.scaling
        cross = np.ascontiguousarray(self._sums[1].reshape(len(moments), len(scaling.matrix), -1)[:, :, 0])

        def block(_: slice, window: Window) -> Array:
            local = Local(window, moments, self.two_step.level)
            values = (local.apply(cross)[:, :, 0] + self.two_step.base) @ scaling.matrix.T
            return np.where(scaling.affected(null_directions(local.gram, local.inverse)), np.nan, values)

        return np.concatenate(list(self.view(places).map(block)))

    def combined(self, places: Places, loads: Array) -> tuple[Array, Array]:
        loads = np.repeat(loads, places.steps, axis=0) / places.steps
        covariance, with_constants = self.two_step.combined(self.view(places), self.solution, loads)
        return covariance * self.variance, with_constants * self.variance

    def outcome(self, details: dict[str, str], remarks: list[str]) -> Outcome:
        """The number of separate tests in a map follows da Silva & Fotheringham (2016)."""
        design = self.two_step.design
        solution = self.solution
        edf = float(solution.leverage.sum())
        terms = len(design.varying)
        return Outcome(
            fitted=design.y - solution.residuals,
            leverage=solution.leverage,
            estimates=self._own.scaled(self.variance),
            constants=solution.constants,
            covariance=self._among_constants * self.variance,
            variance=self.variance,
            edf=edf,
            df_resid=len(design.y) - self._spent,
            aicc=aicc(solution.residuals, edf),
            tests=np.full(terms, max((self._spent - len(design.constant)) / terms, 1)),
            names=design.constant,
            terms=design.varying,
            details=details,
            remarks=remarks,
        )
