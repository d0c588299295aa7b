"""The quantile spatial autoregression at one quantile."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.interpolate import BSpline

from geovc._messages import InputError, count, keeping_notes, unknown
from geovc._parallel import serial_blas
from geovc._record import Record
from geovc._types import Array
from geovc.autoregressive.autocorrelation import Autocorrelation
from geovc.autoregressive.base import LagModel, impacts_table, neighbours_mean, residual_autocorrelation
from geovc.autoregressive.ivqr import QuantileEstimate
from geovc.autoregressive.multiplier import Filter, Multiplier
from geovc.autoregressive.quantile_solver import check_loss
from geovc.design.tabular import Design, new_design
from geovc.io.columns import numeric
from geovc.io.layers import as_table
from geovc.results.indexed import IndexFit
from geovc.results.inference import Test
from geovc.results.scores import corrected_aic
from geovc.results.surface import Estimates, Outcome
from geovc.results.tables import checked_level, prediction_table


@dataclass(frozen=True, eq=False)
class Splines:
    """Cubic B-splines with knots at quantiles of a column."""

    knots: Array
    name: str | None

    @classmethod
    def over(cls, values: Array, inner: int, name: str) -> "Splines":
        knots = np.unique(np.quantile(values, np.linspace(0, 1, inner + 2)))
        return cls(np.r_[[knots[0]] * 3, knots, [knots[-1]] * 3], name)

    @property
    def size(self) -> int:
        return max(len(self.knots) - 4, 0)

    def at(self, values: Array) -> Array:
        if not self.size or not len(values):
            return np.zeros((len(values), self.size))
        return BSpline.design_matrix(np.clip(values, self.knots[0], self.knots[-1]), self.knots, 3).toarray()

    def expand(self, x: Array, z: Array, values: Array) -> Array:
        return np.hstack([(x[:, :, None] * self.at(values)[:, None, :]).reshape(len(x), x.shape[1] * self.size), z])

    def columns(self, design: Design) -> Array:
        return self.expand(design.x, design.z, design.extra[self.name] if self.name else design.y)

    def estimates(self, estimate: QuantileEstimate, terms: int, values: Array) -> Estimates:
        basis = self.at(values)
        free = terms * self.size
        own = estimate.covariance[:free, :free].reshape(terms, self.size, terms, self.size)
        ties = estimate.covariance[:free, free:-1].reshape(terms, self.size, len(estimate.coefficients) - free)
        found = basis @ estimate.coefficients[:free].reshape(terms, self.size).T
        covariance = np.einsum("ns,psqt,nt->npq", basis, own, basis, optimize=True)
        return Estimates(found, covariance, np.einsum("ns,psq->npq", basis, ties), np.zeros(found.shape, bool))


@dataclass(frozen=True, eq=False, repr=False)
class QuantileFit(IndexFit):
    """The result of `QuantileSAR.fit`. Fitted values use the neighbours' observed responses."""

    _model: LagModel
    _filter: Filter
    _splines: Splines
    _estimate: QuantileEstimate

    @property
    def quantile(self) -> float:
        """The quantile that was fitted, between 0 and 1."""
        return self._estimate.problem.quantile

    @property
    def rho(self) -> float:
        """The coefficient of the neighbours' response."""
        return self._estimate.rho

    @property
    def rho_se(self) -> float:
        """The standard error of `rho`."""
        return float(np.sqrt(self._estimate.covariance[-1, -1]))

    @property
    def knots(self) -> int:
        """The number of inner knots."""
        return max(self._splines.size - 4, 0)

    def test_zero(self, term: str) -> Test:
        """The rank-score test that a constant term's coefficient is zero.

        Parameters
        ----------
        term
            A constant term.

        Returns
        -------
        Test
            The `statistic` and its `p`.
        """
        if term not in self._design.constant:
            raise unknown("constant term", term, self._design.constant)
        columns = self._estimate.problem.x
        place = columns.shape[1] - len(self._design.constant) + self._design.constant.index(term)
        return self._score_test(np.delete(columns, place, axis=1), columns[:, [place]])

    def impacts(self) -> pd.DataFrame:
        """As for `SpatialRegression`, at this quantile. A varying term is taken at its mean coefficient.

        Returns
        -------
        DataFrame
            By term: `direct`, `indirect` and `total`, each with its standard error.
        """
        design = self._design
        estimate = self._estimate
        mean = self._splines.at(next(iter(self._index.values()), design.y)).mean(axis=0)
        picks = sparse.block_diag([mean[None]] * len(design.varying) + [np.eye(len(design.constant))]).toarray()
        names = design.varying + design.constant
        terms = {name: np.array([row, 0 * row]) for name, row in zip(names, picks, strict=True) if name != "Intercept"}
        return impacts_table(Multiplier(self._filter, self.rho), terms, estimate.coefficients, estimate.covariance)

    def autocorrelation(self) -> Autocorrelation:
        """Test the residuals for spatial autocorrelation.

        Returns
        -------
        Autocorrelation
            Moran's I, Geary's C and the local clusters.
        """
        return residual_autocorrelation(
            self._design, self._filter.weights, np.arange(len(self._design.y)), self._estimate.residuals
        )

    def predict(self, data: Any, interval: float | None = None, *, weights: Any = None) -> pd.DataFrame:
        """The quantile of each given unit's response, with its neighbours' responses as they were observed.

        The interval is for that quantile.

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
        name = self._splines.name
        values = numeric(table, name).to_numpy() if name else np.zeros(len(table))
        design = self._design
        estimate = self._estimate
        mean, variance = np.full((2, len(table)), np.nan)
        with keeping_notes():
            rows, x, z = new_design(design, table, {name: values} if name else {})
            self._warn_if_beyond(values[rows, None], "the coefficients at its end are used")
            lag = neighbours_mean(self._model, design, table.index[rows], weights)
        columns = np.column_stack([self._splines.expand(x, z, values[rows]), lag])
        mean[rows] = columns @ np.r_[estimate.coefficients, self.rho]
        variance[rows] = np.sum(columns @ estimate.covariance * columns, axis=1)
        return prediction_table(table.index, mean, variance, self._outcome.df_resid, level)

    def _at(self, values: Array) -> Estimates:
        return self._splines.estimates(self._estimate, len(self._design.varying), values[:, 0])

    def _test_constancy(self, place: int, draws: int, seed: int) -> Test:
        """The rank-score test of the non-constant part of the term's splines."""
        columns = self._estimate.problem.x
        own = np.arange(self._splines.size) + place * self._splines.size
        return self._score_test(
            np.column_stack([np.delete(columns, own, axis=1), self._design.x[:, place]]), columns[:, own]
        )

    def _score_test(self, kept: Array, left_out: Array) -> Test:
        if not kept.shape[1]:
            raise InputError("The test needs another term in the model. Add one, or an intercept.")
        with serial_blas():
            return replace(self._estimate.problem, x=kept).solve().score_test(left_out)


def quantile_fit(
    model: Any, design: Design, record: Record, source: Filter, splines: Splines, estimate: QuantileEstimate
) -> QuantileFit:
    n = len(design.y)
    quantile = estimate.problem.quantile
    free = len(design.varying) * splines.size
    loglik = n * (np.log(quantile * (1 - quantile) * n / check_loss(estimate.residuals, quantile)) - 1)
    details = {
        "Quantile": f"{quantile:g}, by {model.method.upper()}",
        "rho": f"{estimate.rho:.4f} (s.e. {np.sqrt(estimate.covariance[-1, -1]):.4f})",
    }
    if free:
        details["Splines"] = f"cubic in {splines.name}, {count(splines.size - 4, 'inner knot')}"
    outcome = Outcome.of_constants(
        fitted=design.y - estimate.residuals,
        names=design.constant,
        constants=estimate.coefficients[free:],
        covariance=estimate.covariance[free:-1, free:-1],
        variance=0.0,
        edf=len(estimate.coefficients) + 1,
        aicc=corrected_aic(loglik, len(estimate.coefficients) + 2, n),
        details=details,
    )
    values = design.extra[splines.name] if splines.name else design.y
    outcome = outcome.varying(design.varying, splines.estimates(estimate, len(design.varying), values), splines.size)
    return QuantileFit(
        model, design, outcome, record, {splines.name: values} if splines.name else {}, source, splines, estimate
    )
