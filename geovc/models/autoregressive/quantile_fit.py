"""The quantile spatial autoregression at one quantile."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.interpolate import BSpline

from geovc._messages import InputError, count, keeping_notes
from geovc._parallel import serial_libraries
from geovc._record import Record
from geovc._types import Array
from geovc.design.tabular import Design, new_design
from geovc.inference.estimates import Estimates, Outcome
from geovc.inference.hypotheses import Test
from geovc.inference.scores import corrected_aic
from geovc.inference.summary import Summary, p_text
from geovc.inference.tables import checked_level, constants_table, prediction_table
from geovc.io.columns import numeric
from geovc.io.layers import as_table
from geovc.models.autoregressive.autocorrelation import Autocorrelation
from geovc.models.autoregressive.base import (
    LagModel,
    impacts_table,
    neighbours_mean,
    residual_autocorrelation,
    term_columns,
    term_list,
)
from geovc.models.autoregressive.ivqr import QuantileEstimate, constancy_test, instruments_test, sign_score, zero_test
from geovc.models.autoregressive.multiplier import Multiplier, SpatialFilter
from geovc.models.autoregressive.quantile_solver import check_loss, error_scale, schwarz
from geovc.models.autoregressive.residuals import MORAN, moran_text
from geovc.report.contents import Drawings
from geovc.results.indexed import IndexFit

_OVERID_LEVEL = 0.01  # the instruments' p-value that draws a note; low, since several quantiles are tested at once


@dataclass(frozen=True, eq=False)
class SplineBasis:
    """Cubic B-splines with knots at quantiles of a column."""

    knots: Array
    name: str | None

    @classmethod
    def over(cls, values: Array, inner: int, name: str) -> "SplineBasis":
        knots = np.unique(np.quantile(values, np.linspace(0, 1, inner + 2)))
        return cls(np.r_[[knots[0]] * 3, knots, [knots[-1]] * 3], name)

    @property
    def size(self) -> int:
        return max(len(self.knots) - 4, 0)

    def at(self, values: Array) -> Array:
        """The basis functions at some values, which are clipped to the range of the knots."""
        if not self.size or not len(values):
            return np.zeros((len(values), self.size))
        return BSpline.design_matrix(np.clip(values, self.knots[0], self.knots[-1]), self.knots, 3).toarray()

    def expand(self, x: Array, z: Array, values: Array) -> Array:
        """The design matrix: each varying column times each basis function, then the constant columns."""
        return np.hstack([(x[:, :, None] * self.at(values)[:, None, :]).reshape(len(x), x.shape[1] * self.size), z])

    def columns(self, design: Design) -> Array:
        return self.expand(design.x, design.z, design.extra[self.name] if self.name else design.y)

    def estimates(self, estimate: QuantileEstimate, terms: int, values: Array) -> Estimates:
        """The varying coefficients at some values of the index, with their covariances."""
        basis = self.at(values)
        free = terms * self.size
        among_splines = estimate.covariance[:free, :free].reshape(terms, self.size, terms, self.size)
        with_constants = estimate.covariance[:free, free:-1].reshape(
            terms, self.size, len(estimate.coefficients) - free
        )
        betas = basis @ estimate.coefficients[:free].reshape(terms, self.size).T
        covariance = np.einsum("ns,psqt,nt->npq", basis, among_splines, basis, optimize=True)
        return Estimates(
            betas, covariance, np.einsum("ns,psq->npq", basis, with_constants), np.zeros(betas.shape, bool)
        )


@dataclass(frozen=True, eq=False, repr=False)
class QuantileFit(IndexFit):
    """The result of `QuantileSAR.fit`. Fitted values use the neighbours' observed responses."""

    _model: LagModel
    _filter: SpatialFilter
    _splines: SplineBasis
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

    @property
    def sic(self) -> float:
        """Schwarz's criterion, to compare formulas on the same rows at one quantile. Lower is better."""
        return schwarz(self._estimate.residuals, self.quantile, len(self._estimate.coefficients) + 1)

    def test_zero(self, term: str | Sequence[str]) -> Test:
        """The rank-score test that a constant term's coefficient is zero.

        Parameters
        ----------
        term
            A constant term, or a list to test jointly. A category stands for all its levels.

        Returns
        -------
        Test
            The `statistic` and its `p`.
        """
        design = self._design
        columns = term_columns(term_list(term, "term"), design.constant, design.encoder, "constant term")
        with serial_libraries():
            return zero_test(self._estimate.problem, np.add(columns, len(design.varying) * self._splines.size))

    def test_constancy(self, term: str | Sequence[str] | None = None, *, draws: int = 199, seed: int = 0) -> Any:
        """The rank-score test that a term does not vary over the index. It looks hardest for a rise or a fall.

        Parameters
        ----------
        term
            A varying term, or a list to test jointly. By default, each in turn.
        draws, seed
            Not used, since this test makes no random draws.

        Returns
        -------
        Test or Constancy
            The `statistic` and its `p`. For each in turn, a `table` and the `formula` that it suggests.
        """
        design = self._design
        if term is None or not design.varying:
            return super().test_constancy(draws=draws, seed=seed)
        terms = term_columns(term_list(term, "term"), design.varying, design.encoder, "varying term")
        with serial_libraries():
            return self._test_jointly(terms)

    def test_instruments(self) -> Test:
        """The test of over-identification: that neighbours' regressors matter only through neighbours' responses.

        If it rejects, ρ depends on which instruments are used, and is not to be trusted.

        Returns
        -------
        Test
            The `statistic` and its `p`, on one degree of freedom fewer than there are instruments.
        """
        if not self._overidentifying_df:
            raise InputError("The test needs two instruments or more. Use method='ivqr', with at least two regressors.")
        return instruments_test(self._estimate)

    def impacts(self) -> pd.DataFrame:
        """The direct, indirect and total effects at this quantile, with a varying term at its mean coefficient.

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
        terms = {name: np.array([row, 0 * row]) for name, row in zip(names, picks, strict=True)}
        return impacts_table(
            Multiplier(self._filter, self.rho), terms, estimate.coefficients, estimate.covariance, design.encoder
        )

    def autocorrelation(self) -> Autocorrelation:
        """Test the residuals for spatial autocorrelation.

        Returns
        -------
        Autocorrelation
            Moran's I, Geary's C and the local clusters. The p-value of I is from the residuals' signs, and
            allows for the fit. It is NaN for method="qr", whose ρ is biased.
        """
        rows = np.arange(len(self._design.y))
        weights = self._filter.weights
        return residual_autocorrelation(self._design, weights, rows, self._estimate.residuals, self._residual_p)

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

    def _test_constancy(self, term: int, draws: int, seed: int) -> Test:
        return self._test_jointly([term])

    def _test_jointly(self, terms: list[int]) -> Test:
        design = self._design
        size = self._splines.size
        index = design.extra[str(self._splines.name)]
        columns = np.add.outer(size * np.array(terms), np.arange(size)).ravel()
        scale = error_scale(self._estimate.residuals, np.column_stack([design.x, design.z, index]))
        return constancy_test(self._estimate.problem, columns, design.x[:, terms], index, scale)

    @property
    def _overidentifying_df(self) -> int:
        return self._estimate.problem.instruments.shape[1] - 1

    @property
    def _residual_p(self) -> float:
        estimate = self._estimate
        return np.nan if estimate.problem.candidates is None else sign_score(estimate, self._filter.weights).p

    def _diagnostic_notes(self) -> list[str]:
        if not self._overidentifying_df or (p := self.test_instruments().p) >= _OVERID_LEVEL:
            return []
        return [
            f"At quantile {self.quantile:g} the instruments disagree about rho (p {p_text(p)}), so it is unreliable. "
            "Neighbours' regressors may matter in themselves: add their means as terms, or other regressors."
        ]

    def _summary(self) -> Summary:
        summary = super()._summary()
        summary.facts["SIC"] = f"{self.sic:.4f}"
        if self._overidentifying_df:
            test = self.test_instruments()
            text = f"{test.statistic:.1f} on {self._overidentifying_df} df (p {p_text(test.p)})"
            summary.facts["Over-identification"] = text
        summary.facts[MORAN] = moran_text(self._estimate.residuals, self._filter.weights, self._residual_p)
        summary.notes += self._diagnostic_notes()
        return summary

    def _charts(self) -> Drawings:
        return super()._charts() | {"residual Moran scatter": partial(self.autocorrelation().plot, "scatter")}

    def _further_tables(self) -> dict[str, pd.DataFrame]:
        return {"impacts": self.impacts()}

    def _leading_estimates(self) -> list[pd.DataFrame]:
        return [constants_table(["rho"], np.array([self.rho]), np.array([[self.rho_se**2]]), self._outcome.df_resid)]


def quantile_fit(
    model: Any, design: Design, record: Record, source: SpatialFilter, splines: SplineBasis, estimate: QuantileEstimate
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
        details["SplineBasis"] = f"cubic in {splines.name}, {count(splines.size - 4, 'inner knot')}"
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
    index = {splines.name: values} if splines.name else {}
    return QuantileFit(model, design, outcome, record, index, source, splines, estimate)
