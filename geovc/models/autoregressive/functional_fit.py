"""The result of the spatial lag model with a curve."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import sparse

from geovc._messages import InputError, keeping_notes
from geovc._types import Array
from geovc.design.tabular import new_design
from geovc.inference.hypotheses import Test, wald
from geovc.inference.tables import checked_level, prediction_table
from geovc.io.layers import as_table
from geovc.models.autoregressive.autocorrelation import Autocorrelation
from geovc.models.autoregressive.base import Forecast, impacts_table, residual_autocorrelation
from geovc.models.autoregressive.controls import Control
from geovc.models.autoregressive.likelihood import Estimate
from geovc.models.autoregressive.spillovers import Spillovers
from geovc.models.functional.fit import SlopeFit

if TYPE_CHECKING:
    from geovc.models.autoregressive.functional import FunctionalSAR


@dataclass(frozen=True, eq=False, repr=False)
class FunctionalSARFit(Spillovers, SlopeFit):
    """The result of `FunctionalSAR.fit`. Fitted values use the neighbours' observed responses."""

    _model: "FunctionalSAR"
    _estimate: Estimate
    _regressors: Array
    _controls: dict[str, Control]
    _null_covariance: Array

    def test_endogeneity(self) -> Test:
        """The Wald test that the weights are exogenous, which is that no control has any effect.

        Returns
        -------
        Test
            The `statistic` and its `p`.
        """
        if not self._controls:
            raise InputError("The test needs a formula for the variable behind the weights. Fit with endogenous.")
        first = len(self._estimate.coefficients) - len(self._controls)
        picks = np.eye(len(self._null_covariance))[first:-1]
        return wald(self._estimate.coefficients[first:], picks, self._null_covariance)

    def impacts(self) -> pd.DataFrame:
        """As for `SpatialRegression`. For ``curve``, of raising the whole curve by one.

        Returns
        -------
        DataFrame
            By term: `direct`, `indirect` and `total`, each with its standard error.
        """
        estimate = self._estimate
        slope = self._slope
        coefficients = np.r_[0, estimate.coefficients]  # the first stands for what truncation leaves out
        covariance = np.pad(slope.covariance, (1, 0))
        covariance[0, 0] = slope.unseen_variance()
        left_out, *rows = np.eye(len(coefficients))
        picks = {"curve": left_out + slope.scores(np.ones(len(slope.grid.points))) @ np.array(rows[: slope.size])}
        picks |= {name: rows[slope.size + i] for i, name in enumerate(self._design.constant) if name != "Intercept"}
        terms = {name: np.array([row, 0 * row]) for name, row in picks.items()}
        return impacts_table(estimate.multiplier, terms, coefficients, covariance)

    def autocorrelation(self) -> Autocorrelation:
        """Test the residuals for spatial autocorrelation.

        Returns
        -------
        Autocorrelation
            Moran's I, Geary's C and the local clusters.
        """
        estimate = self._estimate
        return residual_autocorrelation(
            self._design,
            estimate.multiplier.weights,
            np.arange(len(self._design.y)),
            estimate.innovations,
            self._residual_p,
        )

    def predict(self, data: Any, interval: float | None = None, *, weights: Any = None) -> pd.DataFrame:
        """Predict the response, as `RegressionFit.predict` does.

        Parameters
        ----------
        data
            New rows with the formula's columns: a table, a layer or a path.
        interval
            A level such as 0.95, or None for no interval.
        weights
            For units that were not in the fit, weights that join them to those that were.

        Returns
        -------
        DataFrame
            `prediction` and, with an interval, `lower` and `upper`, on the index of `data`.
        """
        level = checked_level(interval)
        table = as_table(data)
        design = self._design
        estimate = self._estimate
        mean, variance = np.full((2, len(table)), np.nan)
        with keeping_notes():
            extra = {"curve": self._slope.grid.read(table)}
            extra |= {name: control.residuals(table) for name, control in self._controls.items()}
            rows, _, z = new_design(design, table, extra)
        columns = np.column_stack(
            [self._slope.scores(extra.pop("curve")[rows]), z, *(values[rows] for values in extra.values())]
        )

        def trend(_: sparse.csr_array, x: Array) -> tuple[Array, Array]:
            return x @ estimate.coefficients, x

        shared = self.rho, estimate.variance, estimate.covariance
        forecast = Forecast(self._model, design.index[design.rows], self._regressors, design.y, trend, *shared)
        mean[rows], variance[rows] = forecast(table.index[rows], columns, weights)
        return prediction_table(table.index, mean, variance, self._outcome.df_resid, level)
