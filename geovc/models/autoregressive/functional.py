"""The spatial lag model with a curve as a regressor (Gharbi 2019, chapters 3 and 4)."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from geovc._messages import InputError, choice, keeping_notes, whole
from geovc._record import Record
from geovc._types import Array
from geovc.design.tabular import Design, new_design, tabular_design
from geovc.inference.hypotheses import Test, wald
from geovc.inference.summary import Summary
from geovc.inference.tables import checked_level, constants_table, prediction_table
from geovc.io.layers import as_table
from geovc.models.autoregressive.autocorrelation import Autocorrelation
from geovc.models.autoregressive.base import Forecast, LagModel, impacts_table, residual_autocorrelation
from geovc.models.autoregressive.controls import Control, added_covariance, control_formulas
from geovc.models.autoregressive.likelihood import LikelihoodEstimate, SpatialLikelihood
from geovc.models.autoregressive.panel import Panel
from geovc.models.autoregressive.regression_fit import lag_outcome
from geovc.models.autoregressive.residuals import MORAN, moran_p, moran_text
from geovc.models.functional.curves import NESTED, Expansion, Grid
from geovc.models.functional.fit import Slope, SlopeFit, bands_line
from geovc.models.functional.pilot import FunctionalPilot, leading_directions, moment_count

_VARIANCE_SHARE = 0.95
_MAX_SIZE = 25
_DECISIVE = 10.0  # a gain in deviance, beyond the criterion's penalty, that chance seldom gives


@dataclass(frozen=True, eq=False, repr=False)
class FunctionalSARFit(SlopeFit):
    """The result of `FunctionalSAR.fit`. Fitted values use the neighbours' observed responses."""

    _model: LagModel
    _estimate: LikelihoodEstimate
    _regressors: Array
    _controls: dict[str, Control]
    _null_covariance: Array

    @property
    def rho(self) -> float:
        """The coefficient of the neighbours' response."""
        return self._estimate.rho

    @property
    def rho_se(self) -> float:
        """The standard error of `rho`."""
        return self._estimate.rho_se

    @property
    def loglik(self) -> float:
        """The log-likelihood at the estimates."""
        return self._estimate.loglik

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
        """The direct, indirect and total effects. Those of ``curve`` are of raising the whole curve by one.

        Returns
        -------
        DataFrame
            By term: `direct`, `indirect` and `total`, each with its standard error.
        """
        estimate = self._estimate
        slope = self._slope
        coefficients = np.r_[0, estimate.coefficients]  # the first stands for what truncation leaves out
        covariance = np.pad(slope.covariance, (1, 0))
        covariance[0, 0] = slope.truncation_variance()
        left_out, *rows = np.eye(len(coefficients))
        picks = {"curve": left_out + slope.scores(np.ones(len(slope.grid.points))) @ np.array(rows[: slope.size])}
        picks |= {name: rows[slope.size + i] for i, name in enumerate(self._design.constant)}
        terms = {name: np.array([row, 0 * row]) for name, row in picks.items()}
        return impacts_table(estimate.multiplier, terms, coefficients, covariance, self._design.encoder)

    def autocorrelation(self) -> Autocorrelation:
        """Test the residuals for spatial autocorrelation.

        Returns
        -------
        Autocorrelation
            Moran's I, Geary's C and the local clusters.
        """
        weights = self._estimate.multiplier.weights
        rows = np.arange(len(self._design.y))
        return residual_autocorrelation(self._design, weights, rows, self._estimate.innovations, self._residual_p)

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
        scores = self._slope.scores(extra.pop("curve")[rows])
        columns = np.column_stack([scores, z, *(values[rows] for values in extra.values())])

        def trend(_: sparse.csr_array, x: Array) -> tuple[Array, Array]:
            return x @ estimate.coefficients, x

        shared = self.rho, estimate.variance, estimate.covariance
        forecast = Forecast(self._model, design.index[design.rows], self._regressors, design.y, trend, *shared)
        mean[rows], variance[rows] = forecast(table.index[rows], columns, weights)
        return prediction_table(table.index, mean, variance, self._outcome.df_resid, level)

    @cached_property
    def _residual_p(self) -> float:
        return moran_p(self._estimate)

    def _summary(self) -> Summary:
        summary = super()._summary()
        estimate = self._estimate
        summary.facts[MORAN] = moran_text(estimate.innovations, estimate.multiplier.weights, self._residual_p)
        return summary

    def _further_tables(self) -> dict[str, pd.DataFrame]:
        return super()._further_tables() | {"impacts": self.impacts()}

    def _leading_estimates(self) -> list[pd.DataFrame]:
        return [constants_table(["rho"], np.array([self.rho]), np.array([[self.rho_se**2]]), self._outcome.df_resid)]


@dataclass(frozen=True)
class FunctionalSAR(LagModel):
    """y = ρWy + ∫ X(t) b(t) dt + z′a + e, with b expanded in the curves' principal components or a fixed basis.

    Parameters
    ----------
    formula, curve, grid
        As for `FunctionalRegression`.
    weights, row_standardize
        As for `SpatialRegression`.
    basis
        "fpca" for the principal components, "fourier" or "legendre".
    size, criterion
        The number of components or functions. By default "aic", "bic" or "ase" (average squared error)
        chooses: components are added until two more do not help, or they hold 95% of the variance.
        Later ones join only if they help decisively.
    endogenous
        If the weights were made from a variable that shares the response's errors, a formula for
        it, such as ``income ~ u1 + u2``. Its residual becomes the term ``control``. For several
        variables give a list of formulas, whose terms are ``control_income`` and so on.
    names
        Words and units for titles, legends and sentences, as in ``{"area": "floor area [m²]"}``.
    """

    formula: str
    weights: Any = field(repr=False)
    _: KW_ONLY
    curve: Sequence[Any] | None = field(default=None, repr=False)
    grid: Any = field(default=None, repr=False)
    basis: str = "fpca"
    size: int | None = None
    criterion: str = "aic"
    endogenous: str | Sequence[str] | None = None
    row_standardize: bool = True
    names: Mapping[str, str] | None = None

    def _checked(self) -> dict[str, Any]:
        grid = Grid.of(self.curve, self.grid, "curve")
        for name in control_formulas(self.endogenous):
            if name in self._formula.columns[1:]:
                raise InputError(f"With endogenous, the term {name!r} is the model's own. Rename that column.")
        return super()._checked() | {
            "curve": grid.columns,
            "grid": grid.points,
            "basis": choice("basis", self.basis, NESTED),
            "endogenous": tuple(self.endogenous) if isinstance(self.endogenous, list) else self.endogenous,
            "size": None if self.size is None else whole("size", self.size, 1),
            "criterion": choice("criterion", self.criterion, ("aic", "bic", "ase")),
        }

    def _at_size(self, size: int) -> "FunctionalSAR":
        return replace(self, size=size)

    def _reads(self) -> list[Any]:
        formulas = control_formulas(self.endogenous).values()
        return [*(self.curve or ()), *(name for formula in formulas for name in formula.columns)]

    def fit(self, data: Any) -> FunctionalSARFit:
        """Fit the model.

        Parameters
        ----------
        data
            A DataFrame or GeoDataFrame with the formula's columns, or the path of one.

        Returns
        -------
        FunctionalSARFit
            The estimates, with their tables, pictures and files.
        """
        with self._fitting(data) as record:
            table = record.table
            grid = Grid.of(self.curve, self.grid, "curve")
            grid.warn_of_response(table, self._formula.response.columns[0])
            controls = {name: Control.of(formula, table) for name, formula in control_formulas(self.endogenous).items()}
            extra = {"curve": grid.read(table)} | {name: control.residuals(table) for name, control in controls.items()}
            extra |= self._location_flags(record)
            design = tabular_design(self._formula.all_constant(), table, extra, 5 + max(len(controls), 1))
            return self._fit(design, grid, controls, record)

    def _fit(self, design: Design, grid: Grid, controls: dict[str, Control], record: Record) -> FunctionalSARFit:
        curves = design.extra["curve"]
        n = len(design.y)
        source = self._filter(design)
        panel = Panel.cross_section(design.index[design.rows])
        scalars = np.column_stack([design.z, *(design.extra[name] for name in controls)])
        names = [*design.constant, *controls]
        expansion = Expansion.of(self.basis, grid, curves, max(self.size or 0, _MAX_SIZE))
        most = min(len(expansion.shares), n - scalars.shape[1] - 4)
        if self.size is not None and self.size > most:
            raise InputError(f"These curves and rows can bear a size of at most {most}, not {self.size}. Lower it.")
        enough = min(int(np.searchsorted(expansion.shares, _VARIANCE_SHARE)) + 1, most, _MAX_SIZE)
        functions = expansion.basis(self.size or max(enough, min(most, _MAX_SIZE, n // 4)))
        scores = curves @ (functions(grid.points) * grid.weights[:, None])

        def likelihood(size: int) -> SpatialLikelihood:
            return SpatialLikelihood(
                source, panel, design.y, np.hstack([scores[:, :size], scalars]), ["curve"] * size + names
            )

        def score(size: int) -> float:
            if self.criterion == "ase":
                return likelihood(size).lag().variance
            return -2 * likelihood(size).profile()[1] + size * (2 if self.criterion == "aic" else np.log(n))

        def choose() -> int:
            size = _first_minimum(score, enough)
            filtered = design.y - likelihood(size).profile()[0] * (source.weights @ design.y)
            return _extended(size, filtered, scalars, scores)

        size = self.size or record.chosen("size", choose)
        chosen = likelihood(size)
        plain = estimate = chosen.lag()
        if controls:
            added = added_covariance(list(controls.values()), plain, chosen.x, design.rows)
            estimate = replace(plain, covariance=plain.covariance + added)
        full = record.methods.full_bands
        covariance = _robust_slope_covariance(estimate, chosen.x, size) if full else estimate.covariance
        pilot = _pilot(grid, design, scalars, estimate) if full and not self.size else None
        slope = Slope(grid, expansion.basis(size), estimate.coefficients, covariance, size, pilot)
        how = "as given" if self.size else f"by {self.criterion.upper()}"
        label = "Components" if self.basis == "fpca" else f"{self.basis.title()} functions"
        details = {
            label: f"{size}, {how}; {expansion.shares[size - 1]:.0%} of the curves' variance",
            "Bands": bands_line(pilot),
        }
        outcome = lag_outcome(design, estimate, panel.order, names, 0, details)
        outcome = outcome.varying(("curve",), slope.at(grid.points), size)
        index = {"argument": grid.points}
        return FunctionalSARFit(
            self, design, outcome, record, index, slope, estimate, chosen.x, controls, plain.covariance
        )


def _first_minimum(score: Callable[[int], float], most: int) -> int:
    """The first size that the next two do not improve on. A late component chosen by chance makes the slope noisy."""
    best = 1
    least = np.inf
    for size in range(1, most + 1):
        if size > best + 2:
            break
        least, best = min((least, best), (score(size), size))
    return best


def _extended(size: int, filtered: Array, scalars: Array, scores: Array) -> int:
    """A larger size, if that is decisively better by BIC at the smaller one's ρ."""
    n = len(filtered)
    first = scalars.shape[1] + size - 1
    explained = np.cumsum((np.linalg.qr(np.hstack([scalars, scores]))[0].T @ filtered) ** 2)[first:]
    deviances = n * np.log(np.maximum(filtered @ filtered - explained, 1e-12 * filtered @ filtered))
    criterion = deviances + np.log(n) * np.arange(len(explained))
    return size + int(np.argmin(criterion)) if criterion.min() < criterion[0] - _DECISIVE else size


def _robust_slope_covariance(estimate: LikelihoodEstimate, x: Array, size: int) -> Array:
    """The covariance, with White's in place of least squares' among the slope's coefficients."""
    lengths = np.linalg.norm(x, axis=0)
    influence = (np.linalg.pinv(x / lengths) / lengths[:, None])[:size]
    squares = estimate.innovations**2 * len(x) / (len(x) - x.shape[1] - 1)
    covariance = estimate.covariance.copy()
    covariance[:size, :size] += influence * (squares - estimate.variance) @ influence.T
    return covariance


def _pilot(grid: Grid, design: Design, scalars: Array, estimate: LikelihoodEstimate) -> FunctionalPilot:
    """The pilot estimate of the slope at the estimated ρ, allowing for ρ's variance."""
    span = np.linalg.qr(scalars)[0]
    lagged = estimate.multiplier.weights @ design.y
    x, y, lag = (v - span @ (span.T @ v) for v in (design.extra["curve"], design.y, lagged))
    directions = leading_directions(grid, x, moment_count(len(y)))
    pilot = FunctionalPilot.of(grid, x, y - estimate.rho * lag, directions, scalars.shape[1] + 1)
    return pilot.with_estimated_offset(lag, estimate.covariance[-1, -1])
