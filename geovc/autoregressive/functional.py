"""The spatial lag model with a curve as a regressor (Gharbi 2019, chapters 3 and 4)."""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from geovc._messages import InputError, choice, keeping_notes, whole
from geovc._record import Record
from geovc._types import Array
from geovc.autoregressive.autocorrelation import Autocorrelation
from geovc.autoregressive.base import Forecast, LagModel, impacts_table, residual_autocorrelation
from geovc.autoregressive.likelihood import Estimate, Likelihood
from geovc.autoregressive.panel import Panel
from geovc.autoregressive.regression_fit import Spillovers, lag_outcome
from geovc.design.formula import Formula
from geovc.design.scaling import least_squares
from geovc.design.tabular import Design, model_frame, new_design, tabular_design
from geovc.functional.curves import Grid
from geovc.functional.fit import Slope, SlopeFit
from geovc.io.layers import as_table
from geovc.results.inference import Test, wald
from geovc.results.tables import checked_level, prediction_table

_INERTIA = 0.95
_MOST_SIZE = 25
_DECISIVE = 10.0  # a gain in deviance, beyond the criterion's penalty, that chance seldom gives


@dataclass(frozen=True)
class FunctionalSAR(LagModel):
    """y = ρWy + ∫ X(t) b(t) dt + z′a + e, with b expanded in the curves' principal components.

    Parameters
    ----------
    formula, curve, grid
        As for `FunctionalRegression`.
    weights, row_standardize
        As for `SpatialRegression`.
    size, criterion
        The number of components. By default "aic", "bic" or "ase" (average squared error)
        chooses: components are added until two more do not help, or they hold 95% of the variance.
        Later ones join only if they help decisively.
    endogenous
        If the weights were made from a variable that shares the response's errors, a formula for
        it, such as ``income ~ u1 + u2``. Its residual becomes the term ``control``.
    """

    formula: str
    weights: Any = field(repr=False)
    _: KW_ONLY
    curve: Sequence[Any] | None = field(default=None, repr=False)
    grid: Any = field(default=None, repr=False)
    size: int | None = None
    criterion: str = "aic"
    endogenous: str | None = None
    row_standardize: bool = True

    def _checked(self) -> dict[str, Any]:
        grid = Grid.of(self.curve, self.grid, "curve")
        if self.endogenous is not None:
            Formula.parse(self.endogenous)
            if "control" in self._formula.columns[1:]:
                raise InputError("With endogenous, the term 'control' is the model's own. Rename that column.")
        return super()._checked() | {
            "curve": grid.columns,
            "grid": grid.points,
            "size": None if self.size is None else whole("size", self.size, 1),
            "criterion": choice("criterion", self.criterion, ("aic", "bic", "ase")),
        }

    def _at_size(self, size: int) -> "FunctionalSAR":
        return replace(self, size=size)

    def _reads(self) -> list[Any]:
        return [*(self.curve or ()), *(Formula.parse(self.endogenous).columns if self.endogenous else ())]

    def fit(self, data: Any) -> "FunctionalSARFit":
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
            control = None if self.endogenous is None else Control.of(self.endogenous, table)
            extra = {"curve": grid.read(table)} | ({"control": control.residuals(table)} if control else {})
            extra |= self._placed(record)
            return self._fit(tabular_design(self._formula.all_constant(), table, extra, 6), grid, control, record)

    def _fit(self, design: Design, grid: Grid, control: "Control | None", record: Record) -> "FunctionalSARFit":
        labels = design.index[design.rows]
        curves = design.extra["curve"]
        n = len(design.y)
        source = self._filter(design)
        panel = Panel.cross_section(labels)
        centred = curves - curves.mean(axis=0)
        values, functions = grid.components(centred.T @ centred)
        scalars = np.column_stack([design.z, *([design.extra["control"]] if control else [])])
        names = [*design.constant, *["control"] * bool(control)]
        most = min(len(values), n - scalars.shape[1] - 4)
        if self.size is not None and self.size > most:
            raise InputError(f"These curves and rows can bear a size of at most {most}, not {self.size}. Lower it.")
        enough = min(int(np.searchsorted(np.cumsum(values), _INERTIA * values.sum())) + 1, most, _MOST_SIZE)
        scores = curves @ (
            functions[:, : self.size or max(enough, min(most, _MOST_SIZE, n // 4))] * grid.weights[:, None]
        )

        def likelihood(size: int) -> Likelihood:
            return Likelihood(source, panel, design.y, np.hstack([scores[:, :size], scalars]), ["curve"] * size + names)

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
        if control:
            estimate = replace(plain, covariance=plain.covariance + control.added_covariance(plain, chosen, design))
        how = "as given" if self.size else f"by {self.criterion.upper()}"
        details = {"Components": f"{size}, {how}; {values[:size].sum() / values.sum():.0%} of the curves' variance"}
        slope = Slope(grid, grid.between(functions[:, :size]), estimate.coefficients, estimate.covariance, size)
        outcome = lag_outcome(design, estimate, panel.order, names, 0, details).varying(
            ("curve",), slope.at(grid.points), size
        )
        return FunctionalSARFit(
            self,
            design,
            outcome,
            record,
            {"argument": grid.points},
            slope,
            estimate,
            chosen.x,
            control,
            plain.covariance,
        )


def _first_minimum(score: Callable[[int], float], most: int) -> int:
    """Late components have little variance, so one that gets in by chance adds much noise to the slope."""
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
    return size + int(np.argmin(criterion)) * bool(criterion.min() < criterion[0] - _DECISIVE)


@dataclass(frozen=True, eq=False)
class Control:
    """The least-squares fit of the variable behind the weights."""

    design: Design
    coefficients: Array

    @classmethod
    def of(cls, formula: str, table: pd.DataFrame) -> "Control":
        design = tabular_design(Formula.parse(formula).all_constant(), table)
        return cls(design, least_squares(design.z, design.y))

    def residuals(self, table: pd.DataFrame) -> Array:
        formula = self.design.encoder.formula
        residuals = np.full(len(table), np.nan)
        with keeping_notes(quietly=True):  # the model's own warning counts these rows
            rows, _, z = new_design(self.design, table, {})
        response = formula.response.evaluate(model_frame(formula, table, {}, {})[0].iloc[rows])
        residuals[rows] = np.asarray(response, float) - z @ self.coefficients
        return residuals

    def added_covariance(self, estimate: Estimate, likelihood: Likelihood, design: Design) -> Array:
        """What comes of the control having been estimated (Murphy & Topel 1985)."""
        own = self.design
        variance = np.sum((own.y - own.z @ self.coefficients) ** 2) / (len(own.y) - own.z.shape[1])
        basis = own.spread(np.linalg.qr(own.z)[0])[design.rows]
        slopes = np.column_stack([likelihood.x, estimate.multiplier.spill(likelihood.x @ estimate.coefficients)])
        response = estimate.covariance @ slopes.T @ basis * estimate.coefficients[-1] / estimate.variance
        return variance * response @ response.T


@dataclass(frozen=True, eq=False, repr=False)
class FunctionalSARFit(Spillovers, SlopeFit):
    """The result of `FunctionalSAR.fit`. Fitted values use the neighbours' observed responses."""

    _model: FunctionalSAR
    _estimate: Estimate
    _regressors: Array
    _control: Control | None
    _null_covariance: Array

    def test_endogeneity(self) -> Test:
        """The Wald test that the weights are exogenous, which is that ``control`` has no effect.

        Returns
        -------
        Test
            The `statistic` and its `p`.
        """
        if self._control is None:
            raise InputError("The test needs a formula for the variable behind the weights. Fit with endogenous.")
        return wald(self._estimate.coefficients[-1:], np.eye(len(self._null_covariance))[[-2]], self._null_covariance)

    def impacts(self) -> pd.DataFrame:
        """As for `SpatialRegression`. For ``curve``, of raising the whole curve by one.

        Returns
        -------
        DataFrame
            By term: `direct`, `indirect` and `total`, each with its standard error.
        """
        estimate = self._estimate
        slope = self._slope
        rows = np.eye(len(estimate.coefficients))
        picks = {"curve": slope.scores(np.ones(len(slope.grid.points))) @ rows[: slope.size]}
        picks |= {name: rows[slope.size + i] for i, name in enumerate(self._design.constant) if name != "Intercept"}
        terms = {name: np.array([row, 0 * row]) for name, row in picks.items()}
        return impacts_table(estimate.multiplier, terms, estimate.coefficients, estimate.covariance)

    def autocorrelation(self) -> Autocorrelation:
        """Test the residuals for spatial autocorrelation.

        Returns
        -------
        Autocorrelation
            Moran's I, Geary's C and the local clusters.
        """
        estimate = self._estimate
        return residual_autocorrelation(
            self._design, estimate.multiplier.weights, np.arange(len(self._design.y)), estimate.innovations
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
            extra = {"curve": self._slope.grid.read(table)} | (
                {"control": self._control.residuals(table)} if self._control else {}
            )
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
