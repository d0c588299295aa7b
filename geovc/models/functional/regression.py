"""A scalar response on a curve: y = ∫ X(t) b(t) dt + z′a + e."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

import numpy as np

from geovc._messages import InputError, choice, positive, warn, whole
from geovc._record import Record
from geovc._types import Array
from geovc.design.tabular import Design, tabular_design
from geovc.inference.estimates import Outcome
from geovc.inference.scores import aicc, deviance
from geovc.models.functional.curves import BASES, Grid
from geovc.models.functional.fit import CurveFit, Slope, bands_line
from geovc.models.functional.moments import MomentEstimator, Moments, first_stage
from geovc.models.functional.pilot import FunctionalPilot, leading_directions, moment_count
from geovc.results.model import Model

_MAX_SIZE = 25
_WEAK = 10
#: Risks within this ratio of the least count as equal, since the pilot has noise of its own for a large size to copy.
_TIE = 1.05


@dataclass(frozen=True, eq=False)
class SmoothnessSearch:
    """Scores each size or penalty; least is best. x, z and y (curves, instrument, response) are net of scalar terms."""

    estimator: MomentEstimator
    settings: list[float]
    x: Array
    z: Array
    y: Array

    def risks(self, pilot: FunctionalPilot) -> Array:
        """The expected integrated squared error of the slope. Near ties go to the first, the smoothest."""
        slopes = self._slopes(Moments.of(self.x, self.z, self.y))[0]
        risks = pilot.risks(slopes / self.estimator.grid.weights[:, None])
        return np.maximum(risks, _TIE * risks.min())

    def penalised(self, criterion: str) -> Array:
        """The deviance plus the penalty of GCV, AIC or BIC."""
        n = len(self.y)
        weighted, edf = self._slopes(Moments.of(self.x, self.z, self.y))
        penalty = {"gcv": -2 * n * np.log(np.maximum(1 - edf / n, 1e-9)), "aic": 2 * edf, "bic": np.log(n) * edf}
        scores = np.array([deviance(self.y - self.x @ slope) for slope in weighted.T]) + penalty[criterion]
        return np.where(edf < n / 2, scores, np.inf)  # these criteria reward a fit that passes through the data

    def held_out(self, scalars: Array, folds: int, seed: int) -> Array:
        """The k-fold error. With an instrument it is that of the moments, since prediction would favour the bias."""
        estimator = self.estimator
        rank = np.argsort(np.argsort(self.y, kind="stable"))  # so that row order does not matter
        fold = np.random.default_rng(seed).permutation(len(rank))[rank] % folds
        scores = np.zeros(len(self.settings))
        for rows in (fold == left for left in np.unique(fold)):
            to_scalars = np.linalg.pinv(scalars * ~rows[:, None])  # taken out afresh, or the held-out rows would leak
            y = self.y - scalars @ (to_scalars @ self.y)
            x = self.x - scalars @ (to_scalars @ self.x)
            z = self.z - scalars @ (to_scalars @ self.z) if estimator.instrumented else x
            held = Moments.of(x[rows], z[rows], y[rows])
            errors = y[rows, None] - x[rows] @ self._slopes(Moments.of(x, z, y).without(held))[0]
            scores += np.sum((estimator.root @ (z[rows].T @ errors) if estimator.instrumented else errors) ** 2, axis=0)
        return scores

    def _slopes(self, moments: Moments) -> tuple[Array, Array]:
        """Each setting's slope times the grid's weights, and its effective number of parameters."""
        grid = self.estimator.grid
        found = [
            (basis(grid.points) * grid.weights[:, None]) @ operator
            for basis, operator in self.estimator.operators(moments, self.settings)
        ]
        edf = np.array([np.sum(each * moments.cross.T) for each in found])
        return np.array([each @ moments.target for each in found]).T, edf


@dataclass(frozen=True)
class FunctionalRegression(Model):
    """Regression on a curve, whose slope is the term ``curve``.

    Parameters
    ----------
    formula
        The response and any scalar terms, all constant: ``y ~ 1`` has none.
    curve, grid
        The columns that hold each row's curve, and the argument of each; by default even on [0, 1].
    method
        "sieve" (continuum GMM), "fpca" or "tikhonov".
    basis, size
        For the sieve, "bspline", "fourier" or "legendre"; and how many functions or components.
    penalty
        For Tikhonov.
    criterion
        What chooses a size or penalty that is not given: "cv", "gcv", "aic", "bic", or "risk", the expected
        squared error of the slope. By default "cv" or, with an instrument, "risk".
    instrument, instrument_grid
        The columns and arguments of a curve that is related to the regressor but not to the error.
    weighting
        For the sieve's moments: "identity", "optimal", a function ω(s, t), or its values on the grid.
    folds, seed
        For "cv".
    names
        Words and units for titles, legends and sentences, as in ``{"area": "floor area [m²]"}``.
    """

    formula: str
    _: KW_ONLY
    curve: Sequence[Any] | None = field(default=None, repr=False)
    grid: Any = field(default=None, repr=False)
    method: str = "sieve"
    basis: str = "bspline"
    size: int | None = None
    penalty: float | None = None
    criterion: str | None = None
    instrument: Sequence[Any] | None = field(default=None, repr=False)
    instrument_grid: Any = field(default=None, repr=False)
    weighting: Any = "identity"
    folds: int = 10
    seed: int = 0
    names: Mapping[str, str] | None = None

    def _checked(self) -> dict[str, Any]:
        grids = self._grids()
        method = choice("method", self.method, ("sieve", "fpca", "tikhonov"))
        weighting = self.weighting
        if isinstance(weighting, str):
            weighting = choice("weighting", weighting, ("identity", "optimal"))
        elif callable(weighting):
            weighting = weighting(*np.meshgrid(grids[-1].points, grids[-1].points, indexing="ij"))
        if method != "sieve" and not (isinstance(weighting, str) and weighting == "identity"):
            raise InputError("weighting belongs to method='sieve'. Leave it out for the others.")
        if (self.size if method == "tikhonov" else self.penalty) is not None:
            raise InputError("Tikhonov takes a penalty, and the other methods a size. Give the one that fits.")
        criteria = ("cv", "gcv", "aic", "bic", "risk") if self.instrument is None else ("risk", "cv")
        return {
            "curve": grids[0].columns,
            "grid": grids[0].points,
            "method": method,
            "basis": choice("basis", str(self.basis).replace("-", ""), BASES),
            "size": None if self.size is None else whole("size", self.size, 1),
            "penalty": None if self.penalty is None else positive("penalty", self.penalty),
            "criterion": criteria[0] if self.criterion is None else choice("criterion", self.criterion, criteria),
            "weighting": weighting,
            "folds": whole("folds", self.folds, 2),
        }

    def _grids(self) -> list[Grid]:
        grids = [Grid.of(self.curve, self.grid, "curve")]
        if self.instrument is not None:
            shared = self.instrument_grid is None and len(self.instrument) == len(grids[0].points)
            grids.append(Grid.of(self.instrument, grids[0].points if shared else self.instrument_grid, "instrument"))
        return grids

    def _reads(self) -> list[Any]:
        return [name for grid in self._grids() for name in grid.columns]

    def fit(self, data: Any) -> "CurveFit":
        """Fit the model.

        Parameters
        ----------
        data
            A DataFrame or GeoDataFrame with the formula's columns, or the path of one.

        Returns
        -------
        CurveFit
            The estimates, with their tables, pictures and files.
        """
        with self._fitting(data) as record:
            table = record.table
            for grid in self._grids():
                grid.warn_of_response(table, self._formula.response.columns[0])
            curves = {grid.role: grid.read(table) for grid in self._grids()}
            return self._fit(tabular_design(self._formula.all_constant(), table, curves, 5), record)

    def _fit(self, design: Design, record: Record) -> "CurveFit":
        grids = self._grids()
        to_scalars = np.linalg.pinv(design.z / np.linalg.norm(design.z, axis=0))
        to_scalars /= np.linalg.norm(design.z, axis=0)[:, None]
        y, *curves = (v - design.z @ (to_scalars @ v) for v in (design.y, *design.extra.values()))
        x = curves[0]
        z = curves[-1]
        weights = grids[0].weights
        moments = Moments.of(x, z, y)
        estimator = MomentEstimator(self.method, self.basis, grids[0], self._root(grids[-1], z), len(grids) > 1)
        estimator = estimator.given(moments)
        if estimator.deficiency:
            warn(
                "The curves do not vary in every way that the slope can: they may all have one integral, or a "
                "term may repeat a part of them. The slope is known only up to that, and the least that fits is given."
            )
        if estimator.instrumented and (strength := first_stage(grids, x, z)) < _WEAK:
            warn(
                f"The instrument is weak (first-stage F = {strength:.1f}, below {_WEAK}), so the slope is unreliable. "
                "Choose a curve that is more closely related to the regressor."
            )
        settings = self._settings(estimator, moments, design)
        best = settings[0]
        pilot = None
        if record.methods.full_bands and not (self.size or self.penalty):
            directions = leading_directions(grids[-1], z, moment_count(len(y), estimator.instrumented))
            pilot = FunctionalPilot.of(grids[0], x, y, directions, design.z.shape[1])
        if len(settings) > 1:
            best = record.chosen(
                "size", lambda: self._best(SmoothnessSearch(estimator, settings, x, z, y), pilot, design)
            )
        ((basis, operator),) = estimator.operators(moments, [best])
        functions = basis(grids[0].points) * weights[:, None]
        slope = operator @ moments.target
        scores = design.extra["curve"] @ functions
        residuals = y - x @ (functions @ slope)
        edf = np.trace(operator @ moments.cross @ functions) + design.z.shape[1]
        on_slope = z @ operator.T
        influence = np.hstack([on_slope, to_scalars.T - on_slope @ (to_scalars @ scores).T]) * residuals[:, None]
        covariance = influence.T @ influence * len(y) / (len(y) - edf)  # White's, so unequal variances do no harm
        coefficients = np.r_[slope, to_scalars @ (design.y - scores @ slope)]
        size = len(slope)
        chosen = f"penalty {best:.4g}" if self.method == "tikhonov" else f"size {size}"
        how = "as given" if self.size or self.penalty else f"by {str(self.criterion).upper().replace('RISK', 'risk')}"
        method = f"sieve, {self.basis} basis" if self.method == "sieve" else self.method
        if estimator.instrumented:
            method += ", instrumented"
        outcome = Outcome.of_constants(
            fitted=design.y - residuals,
            names=design.constant,
            constants=coefficients[size:],
            covariance=covariance[size:, size:],
            variance=residuals @ residuals / (len(y) - edf),
            edf=edf,
            aicc=aicc(residuals, edf),
            details={"Method": method, "Smoothness": f"{chosen}, {how}", "Bands": bands_line(pilot)},
        )
        curve = Slope(grids[0], basis, coefficients, covariance, size, pilot)
        outcome = outcome.varying(("curve",), curve.at(grids[0].points), edf - design.z.shape[1])
        penalty = best if self.method == "tikhonov" else None
        return CurveFit(self, design, outcome, record, {"argument": grids[0].points}, curve, penalty)

    def _best(self, search: SmoothnessSearch, pilot: FunctionalPilot | None, design: Design) -> float:
        if self.criterion == "risk" and pilot:
            scores = search.risks(pilot)
        elif self.criterion == "cv":
            scores = search.held_out(design.z / np.linalg.norm(design.z, axis=0), self.folds, self.seed)
        else:
            scores = search.penalised(str(self.criterion))
        return search.settings[int(np.argmin(scores))]

    def _at_size(self, size: int) -> "FunctionalRegression":
        return replace(self, method="sieve", basis="bspline", size=size, penalty=None, weighting="identity")

    def _root(self, grid: Grid, z: Array) -> Array:
        """A square root of the moments' weighting matrix."""
        if isinstance(self.weighting, str):
            if self.weighting == "identity":
                return np.diag(np.sqrt(grid.weights))
            values, functions = grid.components(z.T @ z)  # the inverse covariance of the moments, regularised
            return functions.T * grid.weights / np.sqrt(values + values[0] / len(z))[:, None]
        kernel = np.asarray(self.weighting, float)
        if kernel.shape != (len(grid.points),) * 2 or not np.allclose(kernel, kernel.T):
            raise InputError(
                f"weighting must be a symmetric {len(grid.points)} × {len(grid.points)} matrix, or a function."
            )
        values, functions = grid.components(kernel)
        return functions.T * grid.weights * np.sqrt(values)[:, None]

    def _settings(self, estimator: MomentEstimator, moments: Moments, design: Design) -> list[float]:
        """The candidate sizes or, for Tikhonov, penalties."""
        values = estimator.spectrum(moments)[0]
        if self.method == "tikhonov":
            return [self.penalty] if self.penalty else list(values[0] * np.geomspace(1, 1e-7, 36))
        most = min(len(values), len(design.y) - design.z.shape[1] - 3)
        if self.size is not None and self.size > most:
            raise InputError(f"These curves and rows can bear a size of at most {most}, not {self.size}. Lower it.")
        least = estimator.deficiency + 1
        sizes = range(least + 1, min(most, _MAX_SIZE, len(design.y) // 3) + 1)
        return [self.size] if self.size else [least, *(size for size in sizes if estimator.identifies(moments, size))]
