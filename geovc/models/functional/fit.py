"""Results with a slope function."""

from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from geovc._messages import InputError, keeping_notes, whole
from geovc._types import Array
from geovc.design.formula.wording import axis_label
from geovc.design.tabular import new_design
from geovc.inference.estimates import Estimates
from geovc.inference.hypotheses import Test, wald
from geovc.inference.tables import checked_level, prediction_table
from geovc.io.layers import as_table
from geovc.models.functional.curves import Basis, Grid
from geovc.models.functional.pilot import FunctionalPilot
from geovc.report.contents import Drawings
from geovc.results.indexed import IndexFit

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def bands_line(pilot: FunctionalPilot | None) -> str:
    return "allow for smoothing and its choice" if pilot else "take the size or penalty as right"


@dataclass(frozen=True, eq=False)
class Slope:
    """A slope function. Its `size` coefficients come first among a model's."""

    grid: Grid
    basis: Basis
    coefficients: Array
    covariance: Array
    size: int
    pilot: FunctionalPilot | None  # None if the size is taken as right

    def at(self, points: Array) -> Estimates:
        basis = self.basis(points)
        block = slice(self.size)
        variance = np.sum(basis @ self.covariance[block, block] * basis, axis=1)
        values = basis @ self.coefficients[block]
        if self.pilot:
            variance = np.maximum(variance, self.pilot.squared_error(values, points))
        with_constants = basis @ self.covariance[block, self.size : len(self.coefficients)]
        return Estimates(
            values[:, None], variance[:, None, None], with_constants[:, None], np.zeros((len(basis), 1), bool)
        )

    def truncation_variance(self) -> float:
        """The mean squared error of the slope's integral, less its variance."""
        if not self.pilot:
            return 0.0
        block = slice(self.size)
        loads = self.scores(np.ones(len(self.grid.points)))
        error = self.pilot.squared_error_of_integral(float(loads @ self.coefficients[block]))
        return max(error - loads @ self.covariance[block, block] @ loads, 0.0)

    def scores(self, curves: Array) -> Array:
        return curves @ (self.basis(self.grid.points) * self.grid.weights[:, None])


@dataclass(frozen=True, eq=False, repr=False)
class SlopeFit(IndexFit):
    """A fit with a slope function, the term ``curve``."""

    _model: Any
    _slope: Slope

    @property
    def size(self) -> int:
        """The number of basis functions or components."""
        return self._slope.size

    @property
    def error_variance(self) -> float:
        """σ², the variance of the errors."""
        return float(self._outcome.variance)

    def components(self) -> pd.DataFrame:
        """The principal components of the curves, whatever basis the slope has.

        Returns
        -------
        DataFrame
            By `component`, from 1: its `eigenvalue`, its `share` of the variance, and the `cumulative` share.
        """
        values = self._components[0]
        shares = values / values.sum()
        index = pd.RangeIndex(1, len(values) + 1, name="component")
        return pd.DataFrame({"eigenvalue": values, "share": shares, "cumulative": shares.cumsum()}, index)

    def eigenfunctions(self, number: int = 3) -> pd.DataFrame:
        """The leading eigenfunctions. Each one's square integrates to 1, and its largest value is positive.

        Parameters
        ----------
        number
            How many, at most.

        Returns
        -------
        DataFrame
            By `argument`, a column for each component.
        """
        functions = self._components[1][:, : whole("number", number, 1)]
        signs = np.where(functions.max(axis=0) >= -functions.min(axis=0), 1, -1)
        index = pd.Index(self._slope.grid.points, name="argument")
        return pd.DataFrame(functions * signs, index, self.components().index[:number])

    def plot_components(self, ax: "Axes | None" = None, *, number: int = 3) -> "Axes":
        """Draw the leading eigenfunctions, with their shares of the curves' variance.

        Parameters
        ----------
        ax
            Matplotlib axes to draw on. By default, those of a new figure.
        number
            How many, at most.

        Returns
        -------
        Axes
            The axes that were drawn on.
        """
        from geovc.plot.charts import components_chart

        argument = axis_label(self._design.encoder, "argument")
        return components_chart(self.eigenfunctions(number), self.components()["share"], argument, ax)

    def coefficients(self, at: Any = None) -> pd.DataFrame:
        """The slope along the curve.

        Parameters
        ----------
        at
            Arguments of the curve. By default, its grid.

        Returns
        -------
        DataFrame
            `curve`, `curve_se` and `curve_p`.
        """
        return super().coefficients(self._slope.grid.points if at is None else at)

    @cached_property
    def _components(self) -> tuple[Array, Array]:
        return self._slope.grid.components(np.cov(self._design.extra["curve"], rowvar=False))

    def _charts(self) -> Drawings:
        return super()._charts() | {"components": self.plot_components}

    def _further_tables(self) -> dict[str, pd.DataFrame]:
        return {"slope": self.coefficients(), "components": self.components()}

    def _at(self, values: Array) -> Estimates:
        return self._slope.at(values[:, 0])

    def _export(self) -> pd.DataFrame:
        return self._design.table({"fitted": self._outcome.fitted, "residual": self._design.y - self._outcome.fitted})

    def _test_constancy(self, term: int, draws: int, seed: int) -> Test:
        """The Wald test that the slope is as near to a constant as a small basis allows.

        A size or penalty that the data chose would make the test reject too often, so the model is fitted again.
        """
        slope = self._slope
        model = self._model
        sizes = range(int(np.clip(len(self._design.y) // 25, 3, 6)), 1, -1)
        for size in sizes if (model.size or 0) < 2 else ():
            with suppress(InputError), keeping_notes(quietly=True):  # the curves may not bear this size
                slope = model._at_size(size).fit(self._record.table)._slope
                break
        if slope.size < 2:
            raise InputError("These curves vary in one way only, so they cannot show whether the slope is constant.")
        root = np.sqrt(slope.grid.weights)
        constant = np.linalg.lstsq(slope.basis(slope.grid.points) * root[:, None], root)[0]
        contrasts = np.linalg.svd(constant[None])[2][1:]
        block = slice(slope.size)
        return wald(contrasts @ slope.coefficients[block], contrasts, slope.covariance[block, block])


@dataclass(frozen=True, eq=False, repr=False)
class CurveFit(SlopeFit):
    """The result of `FunctionalRegression.fit`."""

    _penalty: float | None

    @property
    def penalty(self) -> float | None:
        """The Tikhonov penalty, or None for the other methods."""
        return self._penalty

    def predict(self, data: Any, interval: float | None = None) -> pd.DataFrame:
        """Predict the response of new rows.

        Parameters
        ----------
        data
            New rows with the formula's columns: a table, a layer or a path.
        interval
            A level such as 0.95, or None for no interval.

        Returns
        -------
        DataFrame
            `prediction` and, with an interval, `lower` and `upper`, on the index of `data`.
        """
        level = checked_level(interval)
        table = as_table(data)
        slope = self._slope
        mean, variance = np.full((2, len(table)), np.nan)
        with keeping_notes():
            curves = slope.grid.read(table)
            rows, _, z = new_design(self._design, table, {"curve": curves})
        columns = np.hstack([slope.scores(curves[rows]), z])
        mean[rows] = columns @ slope.coefficients
        variance[rows] = np.sum(columns @ slope.covariance * columns, axis=1) + self._outcome.variance
        return prediction_table(table.index, mean, variance, self._outcome.df_resid, level)
