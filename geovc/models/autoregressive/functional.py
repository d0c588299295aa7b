"""The spatial lag model with a curve as a regressor (Gharbi 2019, chapters 3 and 4)."""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

import numpy as np

from geovc._messages import InputError, choice, whole
from geovc._record import Record
from geovc._types import Array
from geovc.design.tabular import Design, tabular_design
from geovc.models.autoregressive.base import LagModel
from geovc.models.autoregressive.controls import Control, added_covariance, control_formulas
from geovc.models.autoregressive.functional_fit import FunctionalSARFit
from geovc.models.autoregressive.likelihood import Estimate, Likelihood
from geovc.models.autoregressive.panel import Panel
from geovc.models.autoregressive.regression_fit import lag_outcome
from geovc.models.functional.curves import Grid
from geovc.models.functional.expansion import NESTED, Expansion
from geovc.models.functional.fit import Slope, bands_line, has_full_bands, with_bands
from geovc.models.functional.pilot import Pilot, leading_directions, moment_count

_INERTIA = 0.95
_MOST_SIZE = 25
_DECISIVE = 10.0  # a gain in deviance, beyond the criterion's penalty, that chance seldom gives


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

    def _restored(self, record: Record, state: dict[str, Any]) -> Any:
        return super()._restored(record, with_bands(state))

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
            controls = {name: Control.of(formula, table) for name, formula in control_formulas(self.endogenous).items()}
            extra = {"curve": grid.read(table)} | {name: control.residuals(table) for name, control in controls.items()}
            extra |= self._placed(record)
            design = tabular_design(self._formula.all_constant(), table, extra, 5 + max(len(controls), 1))
            return self._fit(design, grid, controls, record)

    def _fit(self, design: Design, grid: Grid, controls: dict[str, Control], record: Record) -> FunctionalSARFit:
        curves = design.extra["curve"]
        n = len(design.y)
        source = self._filter(design)
        panel = Panel.cross_section(design.index[design.rows])
        scalars = np.column_stack([design.z, *(design.extra[name] for name in controls)])
        names = [*design.constant, *controls]
        expansion = Expansion.of(self.basis, grid, curves, max(self.size or 0, _MOST_SIZE))
        most = min(len(expansion.shares), n - scalars.shape[1] - 4)
        if self.size is not None and self.size > most:
            raise InputError(f"These curves and rows can bear a size of at most {most}, not {self.size}. Lower it.")
        enough = min(int(np.searchsorted(expansion.shares, _INERTIA)) + 1, most, _MOST_SIZE)
        functions = expansion.basis(self.size or max(enough, min(most, _MOST_SIZE, n // 4)))
        scores = curves @ (functions(grid.points) * grid.weights[:, None])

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
        if controls:
            added = added_covariance(list(controls.values()), plain, chosen.x, design.rows)
            estimate = replace(plain, covariance=plain.covariance + added)
        full = has_full_bands(record)
        covariance = _with_whites_slope(estimate, chosen.x, size) if full else estimate.covariance
        pilot = _pilot(grid, design, scalars, estimate) if full and not self.size else None
        slope = Slope(grid, expansion.basis(size), estimate.coefficients, covariance, size, pilot)
        how = "as given" if self.size else f"by {self.criterion.upper()}"
        label = "Components" if self.basis == "fpca" else f"{self.basis.title()} functions"
        details = {
            label: f"{size}, {how}; {expansion.shares[size - 1]:.0%} of the curves' variance",
            "Bands": bands_line(pilot),
        }
        outcome = lag_outcome(design, estimate, panel.order, names, 0, details).varying(
            ("curve",), slope.at(grid.points), size
        )
        index = {"argument": grid.points}
        return FunctionalSARFit(
            self, design, outcome, record, index, slope, estimate, chosen.x, controls, plain.covariance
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


def _with_whites_slope(estimate: Estimate, x: Array, size: int) -> Array:
    """The covariance, with White's in place of least squares' among the slope's coefficients."""
    lengths = np.linalg.norm(x, axis=0)
    influence = (np.linalg.pinv(x / lengths) / lengths[:, None])[:size]
    squares = estimate.innovations**2 * len(x) / (len(x) - x.shape[1] - 1)
    covariance = estimate.covariance.copy()
    covariance[:size, :size] += influence * (squares - estimate.variance) @ influence.T
    return covariance


def _pilot(grid: Grid, design: Design, scalars: Array, estimate: Estimate) -> Pilot:
    """At the estimated ρ, whose own error is then allowed for."""
    span = np.linalg.qr(scalars)[0]
    lagged = estimate.multiplier.weights @ design.y
    x, y, lag = (v - span @ (span.T @ v) for v in (design.extra["curve"], design.y, lagged))
    directions = leading_directions(grid, x, moment_count(len(y)))
    pilot = Pilot.of(grid, x, y - estimate.rho * lag, directions, scalars.shape[1] + 1)
    return pilot.allowing(lag, estimate.covariance[-1, -1])
