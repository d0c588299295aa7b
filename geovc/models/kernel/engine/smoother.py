"""A finished local fit, as a linear predictor."""

from collections.abc import Callable

import numpy as np

from geovc._types import Array
from geovc.geometry.terrain import Places
from geovc.inference.estimates import Estimates, Outcome
from geovc.inference.predictor import LinearPredictor
from geovc.inference.scores import weighted_aicc
from geovc.models.kernel.engine.space import View
from geovc.models.kernel.engine.two_step import TwoStep, Unsolvable


class Smoother(LinearPredictor):
    """A local fit. `view` gives the windows at any places, or at the data for None. `variance` is given if known."""

    def __init__(self, two_step: TwoStep, view: Callable[[Places | None], View], variance: float | None = None) -> None:
        self.two_step = two_step
        self.view = view
        at_data = view(None)
        design = two_step.design
        self.solution = two_step.solve(at_data)
        self._sums = two_step.sums(at_data.cells, self.solution)
        self._among_constants = two_step.among_constants(self.solution)
        self._at_rows = two_step.estimates(at_data, self.solution, self._sums)[0][two_step.targets.label]
        x = two_step.weighting.whiten(design.x)
        squares = self._at_rows.variance(x, two_step.z, self._among_constants).sum()  # tr(H H′)
        squares /= two_step.weighting.mean_variance
        self._spent = 2 * self.solution.leverage.sum() - squares
        if two_step.weighting.unwhitened_ratio:  # the fit absorbs more of correlated errors
            self._spent = min(max(self._spent, squares), len(design.y) / 2)
        if len(design.y) - self._spent < 1:
            raise Unsolvable(
                "At this bandwidth the local fits pass through the data, and leave nothing to estimate "
                "the error from. Widen the bandwidth, or let fewer terms vary."
            )
        mean_square = np.sum(self.solution.residuals**2) / (len(design.y) - self._spent)
        self.dispersion = variance or mean_square / two_step.weighting.mean_variance
        if two_step.weighting.unwhitened_ratio:  # the variance within sites is a lower bound
            within = two_step.weighting.within(self.solution.residuals)
            free = len(within) - np.sum(two_step.weighting.sites.rows > 1)
            self.dispersion = max(self.dispersion, within @ within / free)
        self.constants = self.solution.constants
        self.covariance = self._among_constants * self.dispersion
        self.inflation = self._inflation(at_data)

    def _inflation(self, view: View) -> Array:
        """For each term, its root mean squared error over its standard error, where it is truly constant.

        Within a window the other terms still vary, and a regressor that clusters in space picks some of that up.
        """
        two_step = self.two_step
        back = two_step.scaling.matrix
        scaled = np.linalg.solve(back, self._at_rows.values.T).T
        effects = two_step.weighting.whiten(two_step.design.x @ back * (scaled - scaled.mean(axis=0)))
        picked_up = two_step.coefficients_of(view, effects)
        bias = (picked_up.sum(axis=2) - picked_up.diagonal(axis1=1, axis2=2)) @ back.T
        variance = self._at_rows.errors**2 * self.dispersion
        known = variance > 0
        ratios = np.divide(bias**2, variance, out=np.zeros(bias.shape), where=known)
        return np.sqrt(1 + ratios.sum(axis=0) / np.maximum(known.sum(axis=0), 1))

    def at(self, places: Places) -> Estimates:
        """The coefficients, averaged over the times of places that have several."""
        return self.at_each(places)[0]

    def at_each(self, places: Places) -> tuple[Estimates, Array]:
        """`at` and `values`, from one pass."""
        mean, values = self.two_step.estimates(self.view(places), self.solution, self._sums, places.steps)
        return mean.scaled(self.dispersion), values

    def values(self, places: Places) -> Array:
        """The coefficients alone, with a row for each place at each of its times."""
        return self.two_step.values(self.view(places), self._sums, identified=True)

    def covariance_of_sums(self, places: Places, loads: Array) -> tuple[Array, Array]:
        loads = np.repeat(loads, places.steps, axis=0) / places.steps
        covariance, with_constants = self.two_step.combined(self.view(places), self.solution, loads)
        return covariance * self.dispersion, with_constants * self.dispersion

    def fitted(self, columns: Array) -> Array:
        """The hat matrix, times any whitened columns."""
        partial = columns - self.two_step.z @ (self.solution.to_constants.T @ columns)
        return columns - self.two_step.unexplained(self.view(None), partial)

    def outcome(self, precision: Array, details: dict[str, str], remarks: list[str]) -> Outcome:
        """The fit at the data. The number of separate tests in a map follows da Silva & Fotheringham (2016)."""
        design = self.two_step.design
        edf = float(self.solution.leverage.sum())
        terms = len(design.varying)
        weighting = self.two_step.weighting
        fitted = np.sum(design.x * self._at_rows.values, axis=1) + design.z @ self.constants
        spent = edf if weighting.unwhitened_ratio else self._spent
        return Outcome(
            fitted=fitted,
            leverage=self.solution.leverage,
            estimates=self._at_rows.scaled(self.dispersion),
            constants=self.constants,
            covariance=self.covariance,
            variance=self.dispersion * weighting.mean_variance,
            edf=edf,
            df_resid=weighting.df_resid(self._spent),
            aicc=weighted_aicc(design.y - fitted, precision, edf),
            tests=np.full(terms, max((spent - len(design.constant)) / terms, 1)),
            names=design.constant,
            terms=design.varying,
            details=details,
            remarks=remarks,
            inflation=self.inflation,
        )
