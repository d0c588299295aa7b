"""The result of a spatial lag, error or Durbin model."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import sparse

from geovc._messages import InputError, choice, keeping_notes, listing, unknown
from geovc._parallel import serial_libraries
from geovc._types import Array, Layer
from geovc.design.tabular import Design, new_design
from geovc.inference import pooled
from geovc.inference.estimates import Outcome
from geovc.inference.hypotheses import tests_table, wald
from geovc.inference.scores import corrected_aic
from geovc.inference.summary import Summary, p_text
from geovc.inference.tables import checked_level, constants_table, p_values, prediction_table
from geovc.io.columns import column_of
from geovc.io.layers import as_table
from geovc.models.autoregressive.autocorrelation import Autocorrelation
from geovc.models.autoregressive.base import Forecast, LagModel, impacts_table, residual_autocorrelation
from geovc.models.autoregressive.likelihood import LikelihoodEstimate, SpatialLikelihood
from geovc.models.autoregressive.residuals import MORAN, Sandwich, moran_p, moran_text
from geovc.report.contents import Drawings
from geovc.results.fit import Fit

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def lag_outcome(
    design: Design,
    estimate: LikelihoodEstimate,
    back: Array,
    terms: list[str],
    absorbed: int,
    details: dict[str, str],
    df: float = np.inf,
) -> Outcome:
    """The outcome of a fit whose last coefficients are those of `terms`. `df` caps the tests' degrees of freedom."""
    error = np.sqrt(estimate.covariance[-1, -1])
    edf = len(estimate.coefficients) + absorbed + 1
    shown = len(estimate.coefficients) - len(terms)
    p = p_text(float(p_values(np.array(estimate.rho), error, min(df, 1e12))))
    outcome = Outcome.of_constants(
        fitted=design.y - estimate.innovations[back],
        names=terms,
        constants=estimate.coefficients[shown:],
        covariance=estimate.covariance[shown:-1, shown:-1],
        variance=estimate.variance,
        edf=edf,
        aicc=corrected_aic(estimate.loglik, edf + 1, len(design.y)),
        details=details
        | {"rho": f"{estimate.rho:.4f} (s.e. {error:.4f}, p {p})", "Log-likelihood": f"{estimate.loglik:,.2f}"},
    )
    return replace(outcome, df_resid=min(outcome.df_resid, df))


@dataclass(frozen=True, eq=False, repr=False)
class RegressionFit(Fit):
    """The result of `SpatialRegression.fit`. Fitted values use the neighbours' observed responses."""

    _model: LagModel
    _kind: str
    _unit: str | None  # the columns that identify a panel's rows
    _time: str | None
    _is_robust: bool
    _estimate: LikelihoodEstimate
    _likelihood: SpatialLikelihood
    _unlagged: Array  # which of the design's columns have a coefficient
    _lagged: Array  # which of them have a coefficient for their lag
    _nests_error: bool  # whether no term's lag was left out by choice
    _sandwich: Sandwich

    @property
    def rho(self) -> float:
        """The coefficient of the neighbours' response or, in the error model, of their errors."""
        return self._estimate.rho

    @property
    def rho_se(self) -> float:
        """The standard error of `rho`."""
        return self._estimate.rho_se

    @property
    def loglik(self) -> float:
        """The log-likelihood at the estimates."""
        return self._estimate.loglik

    def impacts(self) -> pd.DataFrame:
        """The mean effect of a unit change in each term on the same unit (`direct`) and on others (`indirect`).

        Returns
        -------
        DataFrame
            By term: `direct`, `indirect` and `total`, each with its standard error.
        """
        if self._kind == "error":
            raise InputError("In the error model a change spills over to nobody: the impacts are the constants.")
        names = np.array(self._outcome.names)
        estimate = self._estimate
        terms = {t: 1.0 * np.array([names == t, names == f"W_{t}"]) for t in self._design.constant}
        return impacts_table(
            estimate.multiplier, terms, estimate.coefficients, estimate.covariance, self._design.encoder
        )

    def plot(self, term: str, zones: Layer = None, ax: "Axes | None" = None) -> "Axes":
        """A term's coefficient and any impacts, with their 95% intervals.

        Parameters
        ----------
        term
            A term, as the formula spells it.
        zones
            Must be None, since nothing varies by zone.
        ax
            Matplotlib axes to draw on. By default, those of a new figure.

        Returns
        -------
        Axes
            The axes that were drawn on.
        """
        from geovc.plot.charts import interval_chart

        if zones is not None:
            raise InputError("This model's coefficients are the same in every zone. Leave out zones.")
        if term not in self._outcome.names:
            raise unknown("term", term, self._outcome.names)
        rows = {"coefficient": tuple(self.constants.loc[term, ["estimate", "se"]])}
        if self._kind != "error" and term in (impacts := self.impacts()).index:
            rows |= {kind: tuple(impacts.loc[term, [kind, f"{kind}_se"]]) for kind in ("direct", "indirect", "total")}
        return interval_chart(rows, term, ax)

    def pooled(self) -> pd.DataFrame:
        """Least squares on the formula's terms, with neither spillovers nor fixed effects.

        Returns
        -------
        DataFrame
            `estimate`, `se` and `p` for each term. The errors are clustered by unit.
        """
        design = self._design
        order = self._likelihood.panel.order
        clusters = np.resize(self._sandwich.clusters, len(order))
        return pooled.pooled_table(design.constant, design.z[order], design.y[order], clusters)

    def lm_tests(self) -> pd.DataFrame:
        """Lagrange multiplier tests of least squares on the formula's terms.

        Returns
        -------
        DataFrame
            `statistic` and `p` for each test.
        """
        full = self._likelihood
        terms = int(self._unlagged.sum())
        unlagged = SpatialLikelihood(full.filter, full.panel, full.y, full.x[:, :terms], self._outcome.names[:terms])
        return tests_table(unlagged.lagrange_tests())

    def wald_tests(self) -> pd.DataFrame:
        """Whether a Durbin model reduces to the `lag` model (θ = 0) or to the `error` model (θ + ρβ = 0).

        Returns
        -------
        DataFrame
            `statistic` and `p` for each of the two. With lags of only some terms, there is no `error` row.
        """
        if not self._lagged.any():
            raise InputError("The Wald tests start from the Durbin model. Fit with kind='durbin'.")
        estimate = self._estimate
        identity = np.eye(len(self._estimate.covariance))
        values = np.r_[estimate.coefficients, self.rho]
        betas = identity[np.flatnonzero(self._lagged[self._unlagged])]
        lags = identity[self._unlagged.sum() : -1]
        common = lags[self._unlagged[self._lagged]] + self.rho * betas  # time effects leave the intercept only its lag
        tests = {"lag": wald(lags @ values, lags, estimate.covariance)}
        if self._nests_error:
            tests["error"] = wald(common @ values, common + np.outer(betas @ values, identity[-1]), estimate.covariance)
        return tests_table(tests)

    def autocorrelation(self, time: Any = None) -> Autocorrelation:
        """Test the residuals for spatial autocorrelation.

        Parameters
        ----------
        time
            In a panel, the period to test. By default, the last.

        Returns
        -------
        Autocorrelation
            Moran's I, with a p-value that allows for the fit; Geary's C and the local clusters.
        """
        panel = self._likelihood.panel
        period = -1 if time is None else list(panel.periods).index(choice("time", time, panel.periods))
        rows = panel.order.reshape(len(panel.periods), -1)[period]
        p = self._residual_p if len(panel.periods) == 1 else moran_p(self._estimate, self._robust, period)
        residuals = self._design.y - self._outcome.fitted
        return residual_autocorrelation(self._design, self._likelihood.filter.weights, rows, residuals, p)

    def predict(self, data: Any, interval: float | None = None, *, weights: Any = None) -> pd.DataFrame:
        """The response, with all spillovers, if the given units had these values and the others kept theirs.

        Predictions for new units use their neighbours' observed responses.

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
        labels = pd.Index(column_of(table, self._unit)) if self._unit else table.index
        times = column_of(table, self._time).to_numpy() if self._time else np.zeros(len(table))
        mean, variance = np.full((2, len(table)), np.nan)
        with keeping_notes():
            rows, _, z = new_design(self._design, table, {})
            for time, positions in pd.Series(np.arange(len(rows))).groupby(times[rows]).indices.items():
                some = rows[positions]
                mean[some], variance[some] = self._forecast(time, labels[some])(labels[some], z[positions], weights)
        return prediction_table(table.index, mean, variance, self._outcome.df_resid, level)

    def _forecast(self, time: Any, labels: pd.Index) -> Forecast:
        likelihood = self._likelihood
        estimate = self._estimate
        panel = self._likelihood.panel
        shape = (len(panel.periods), len(panel.units))
        lagged = self._kind != "error"
        period = panel.periods.get_indexer([time])[0] if self._time else 0
        if panel.absorbed and not labels.isin(panel.units).all():
            raise InputError(f"The fit has no fixed effect for {listing(labels[~labels.isin(panel.units)])}.")
        if period < 0 and (panel.has_time_effects or not panel.units.isin(labels).all()):
            raise InputError(
                f"The fit has no period {time}. A new one needs a row for every unit, and no time effects."
            )
        residuals = likelihood.y - likelihood.x @ estimate.coefficients
        if lagged:
            residuals = residuals - self.rho * panel.lag(likelihood.filter.weights, likelihood.y)
        effects = (residuals - panel.within(residuals)).reshape(shape)[period] if panel.absorbed else 0
        absorbed = (likelihood.x - panel.within(likelihood.x)).reshape(*shape, -1)[period] if panel.absorbed else 0

        def trend(weights: sparse.csr_array, z: Array) -> tuple[Array, Array]:
            x = np.hstack([z[:, self._unlagged], (weights @ z)[:, self._lagged]])
            return x @ estimate.coefficients + effects, x - absorbed

        rows = panel.order.reshape(shape)[period]
        observed = self._design.y[rows] if period >= 0 else None
        shared = self.rho, estimate.variance, estimate.covariance, lagged
        return Forecast(self._model, panel.units, self._design.z[rows], observed, trend, *shared)

    @cached_property
    def _residual_p(self) -> float:
        return moran_p(self._estimate, self._robust)

    @property
    def _robust(self) -> Sandwich | None:
        return self._sandwich if self._is_robust else None

    def _diagnostic_notes(self) -> list[str]:
        """A note, if the classical standard errors are significantly smaller than the robust ones."""
        if self._robust:
            return []
        with serial_libraries():
            ratios = self._sandwich.understatement()
        names = np.array([*self._outcome.names, "rho"])
        if ratios.max() == 1:
            return []
        return [
            f"The residuals are unequal in variance, or alike within a {'unit' if self._unit else 'site'}: "
            f"robust standard errors of {listing(names[ratios > 1])} are up to {ratios.max():.1f} times these. "
            "Fit with errors='robust' (--errors robust)."
        ]

    def _charts(self) -> Drawings:
        found = self.autocorrelation()
        charts: Drawings = {"residual Moran scatter": partial(found.plot, "scatter")}
        if self._design.geometry is not None:
            charts["residual hot spots"] = partial(found.plot, "hotspots")
        return charts

    def _summary(self) -> Summary:
        summary = super()._summary()
        summary.facts[MORAN] = moran_text(self._estimate.innovations, self._likelihood.filter.weights, self._residual_p)
        summary.notes += self._diagnostic_notes()
        if self._kind != "error":
            summary.tables["Impacts"] = self.impacts()
        if self._unit:
            summary.tables[pooled.TITLE] = self.pooled()
        summary.tables["Least squares against (Lagrange multiplier)"] = self.lm_tests()
        if self._lagged.any():
            summary.tables["Durbin against (Wald)"] = self.wald_tests()
        return summary

    def _further_tables(self) -> dict[str, pd.DataFrame]:
        return {} if self._kind == "error" else {"impacts": self.impacts()}

    def _leading_estimates(self) -> list[pd.DataFrame]:
        return [constants_table(["rho"], np.array([self.rho]), np.array([[self.rho_se**2]]), self._outcome.df_resid)]
