"""Maximum likelihood for the spatial lag and spatial error models (Anselin 1988; Elhorst 2003)."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.optimize import minimize_scalar
from scipy.special import chdtrc

from geovc._messages import InputError, listing, warn
from geovc._types import Array
from geovc.design.checks import dependent
from geovc.design.scaling import least_squares
from geovc.inference.hypotheses import Test
from geovc.models.autoregressive.multiplier import Multiplier, SpatialFilter
from geovc.models.autoregressive.panel import Panel
from geovc.models.autoregressive.quadratic import QuadraticForms

_CORRECTIONS = 200  # the most steps; each shrinks the distance left by about the number of units


@dataclass(frozen=True, eq=False)
class LikelihoodEstimate:
    multiplier: Multiplier
    coefficients: Array
    covariance: Array  # of the coefficients and, last, ρ
    variance: float
    innovations: Array
    loglik: float
    panel: Panel
    slopes: Array  # the Jacobian of the mean in the coefficients and ρ
    bread: Array  # the classical covariance, for a variance of one
    forms: QuadraticForms

    @property
    def rho(self) -> float:
        return self.multiplier.rho

    @property
    def rho_se(self) -> float:
        return float(np.sqrt(self.covariance[-1, -1]))

    @cached_property
    def basis(self) -> Array:
        """An orthonormal basis of the regressors."""
        return np.linalg.qr(self.slopes[:, :-1])[0]


class SpatialLikelihood:
    """The log-likelihood with fixed effects concentrated out, for y and x in the panel's order.

    Time effects would bias ρ, however many periods there are. So, if `corrected`, the score for ρ counts
    one unit fewer in each period, and leaves out the part of G along the effects. For row-standardised
    weights that is Lee & Yu's (2010) transformation.
    """

    def __init__(
        self, source: SpatialFilter, panel: Panel, y: Array, x: Array, names: Sequence[str], corrected: bool = True
    ) -> None:
        self._corrects = corrected and panel.has_time_effects
        self._rows = len(y) - len(panel.periods) if self._corrects else len(y)
        self.filter = source
        self.panel = panel
        self.y = y
        self.x = x
        self._lag_y = panel.lag(source.weights, y)
        absorbed = dependent(panel.within(x), np.linalg.norm(x, axis=0))
        if absorbed.any():
            cause = "or with the fixed effects" if panel.absorbed else "once the model's own columns are added"
            terms = listing(np.array(names)[absorbed])
            raise InputError(f"{terms}: collinear with one another, {cause}. Take one out.")

    def profile(self) -> tuple[float, float]:
        """The lag model's ρ and log-likelihood."""
        x = self.panel.within(self.x)
        responses = self.panel.within(np.column_stack([self.y, self._lag_y]))
        basis = np.linalg.qr(x)[0]
        response, lagged = (responses - basis @ (basis.T @ responses)).T
        return self._maximise(lambda rho: response - rho * lagged, self._lag_direction)

    def lag(self) -> LikelihoodEstimate:
        """Fit the spatial lag model."""
        rho, loglik = self.profile()
        panel = self.panel
        x = panel.within(self.x)
        filtered = self.y - rho * self._lag_y
        coefficients = least_squares(x, panel.within(filtered))
        innovations = panel.within(filtered) - x @ coefficients
        multiplier = Multiplier(self.filter, rho)
        lag_slope = panel.within(panel.stacked(multiplier.spill(panel.by_unit(filtered - innovations)), filtered))
        return self._estimate(
            multiplier, coefficients, np.column_stack([x, lag_slope]), innovations, loglik, self._lag_direction
        )

    def error(self) -> LikelihoodEstimate:
        """Fit the spatial error model."""
        panel = self.panel
        weights = self.filter.weights
        both = np.column_stack([self.x, self.y])
        lagged = panel.lag(weights, both)

        def at(rho: float) -> tuple[Array, Array, Array]:
            filtered = panel.within(both - rho * lagged, self._error_direction(rho))
            coefficients = least_squares(filtered[:, :-1], filtered[:, -1])
            return filtered[:, -1] - filtered[:, :-1] @ coefficients, coefficients, filtered[:, :-1]

        rho, loglik = self._maximise(lambda rho: at(rho)[0], self._error_direction)
        innovations, coefficients, x = at(rho)
        slopes = np.column_stack([x, 0 * self.y])
        return self._estimate(
            Multiplier(self.filter, rho), coefficients, slopes, innovations, loglik, self._error_direction
        )

    def lagrange_tests(self) -> dict[str, Test]:
        """Lagrange multiplier tests for a lag and an error, plain and robust to the other (Anselin et al. 1996)."""
        panel = self.panel
        weights = self.filter.weights
        basis = np.linalg.qr(panel.within(self.x))[0]
        y = panel.within(self.y)
        residuals = y - basis @ (basis.T @ y)
        free = 1 - panel.absorbed / len(y)  # fixed effects use up the rest of the rows
        variance = np.mean(residuals**2) / free
        lag_slope = panel.within(panel.lag(weights, self.y - residuals))
        mean, trace = _moments_of_score(weights, panel)
        information = np.sum((lag_slope - basis @ (basis.T @ lag_slope)) ** 2) / variance + trace
        lag = residuals @ self._lag_y / variance - mean
        error = residuals @ panel.lag(weights, residuals) / variance - mean
        with np.errstate(all="ignore"):
            statistics = {
                "lag": lag**2 / information,
                "robust lag": (lag - error) ** 2 / (information - trace),
                "error": error**2 / trace,
                "robust error": (error - trace / information * lag) ** 2 / (trace * (1 - trace / information)),
            }
        return {name: Test(float(value), float(chdtrc(1, value))) for name, value in statistics.items()}

    def _lag_direction(self, rho: float) -> Array:
        """The unit vector along which a period's effect enters the lag model's innovations."""
        return np.full(self.filter.size, self.filter.size**-0.5)

    def _error_direction(self, rho: float) -> Array:
        """The unit vector along which a period's effect enters the error model's innovations."""
        direction = 1 - rho * self.filter.weights.sum(axis=1)
        return direction / np.linalg.norm(direction)

    def _maximise(self, innovations: Callable[[float], Array], effect: Callable[[float], Array]) -> tuple[float, float]:
        """The ρ that maximises the concentrated likelihood, and the uncorrected log-likelihood there."""
        periods = len(self.panel.periods)
        bounds = self.filter.bounds
        tolerance = bounds[1] * (1e-9 if self.filter.is_dense else 1e-6)

        def loss(rho: float, rows: int) -> float:
            variance = max(np.sum(innovations(rho) ** 2) / rows, 1e-300)
            return rows / 2 * (1 + np.log(2 * np.pi * variance)) - periods * self.filter.log_determinant(rho)

        def best(correction: float) -> float:
            found = minimize_scalar(
                lambda rho: loss(rho, self._rows) - periods * correction * rho,
                bounds=bounds,
                options={"xatol": tolerance},
            )
            return float(found.x)

        rho = best(0.0)
        for _ in range(_CORRECTIONS if self._corrects else 0):
            before = rho
            rho = best(float(effect(rho) @ Multiplier(self.filter, rho).spill(effect(rho))))
            if abs(rho - before) < 100 * tolerance:
                break
        if min(rho - bounds[0], bounds[1] - rho) < 1e-3 * bounds[1]:
            warn(f"rho is {rho:.4f}, at the edge of its range. The weights may be wrong, or a trend left out.")
        return rho, -loss(rho, len(self.y))

    def _estimate(
        self,
        multiplier: Multiplier,
        coefficients: Array,
        slopes: Array,
        innovations: Array,
        loglik: float,
        effect: Callable[[float], Array],
    ) -> LikelihoodEstimate:
        """The estimate, with the inverse information corrected for the fixed effects (Lee & Yu 2010) as covariance."""
        n = self._rows
        periods = len(self.panel.periods)
        variance = float(np.sum(innovations**2) / n)
        direction = effect(multiplier.rho) if self.panel.has_time_effects else np.zeros(multiplier.size)
        first, second, symmetric = multiplier.traces_without(direction) if self._corrects else multiplier.traces
        information = slopes.T @ slopes / variance
        information[-1, -1] += periods * (second + symmetric) - 2 * (periods * first) ** 2 / n
        scale = np.outer(*[np.sqrt(information.diagonal())] * 2)
        df_factor = n / (len(self.y) - self.panel.absorbed)
        inverse = np.linalg.inv(information / scale) / scale
        return LikelihoodEstimate(
            multiplier=multiplier,
            coefficients=coefficients,
            covariance=inverse * df_factor,
            variance=variance * df_factor,
            innovations=innovations,
            loglik=loglik,
            panel=self.panel,
            slopes=slopes,
            bread=inverse / variance,
            forms=QuadraticForms(multiplier, direction),
        )


def _moments_of_score(weights: sparse.csr_array, panel: Panel) -> tuple[float, float]:
    """The mean and variance of e′We / s² for independent errors, from which the fixed effects have been removed.

    With time effects W becomes QWQ, where Q removes a period's mean. Its trace is not zero.
    """
    periods = len(panel.periods) - panel.has_unit_effects
    variance = (weights * (weights + weights.T)).sum()
    if not panel.has_time_effects:
        return 0.0, periods * variance
    units = len(panel.units)
    links = weights.sum(axis=0) + weights.sum(axis=1)
    trace = weights.diagonal().sum() - weights.sum() / units
    variance += 2 * (weights.sum() / units) ** 2 - links @ links / units
    return periods * trace, periods * (variance - 2 * trace**2 / (units - 1))
