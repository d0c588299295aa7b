"""The working problem of a normal response whose errors are robust, or which is censored.

The weights come from rounds in which REML chooses every smoothing parameter. The fit itself then takes them as known.
So they do not depend on `smoothing`, and a fit's own choices repeat it exactly.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from geovc._types import Array
from geovc.families.censored import Censored
from geovc.families.reweighting import Smoothed, Working
from geovc.families.student import StudentT, may_have_outliers
from geovc.models.spline.solver import Solver
from geovc.smooth.mesh.elements import Elements
from geovc.smooth.posterior import Posterior
from geovc.smooth.solution import Solution
from geovc.smooth.system import Columns
from geovc.smooth.terms.base import Rows
from geovc.smooth.terms.group import SiteEffect
from geovc.smooth.variance import Scale, ScaleSearch, ScaleTerms, absolute_sizes

MOST_ROUNDS = 15
SETTLED = 0.15  # the move in fitted values, in standard errors, at which the rounds stop


@dataclass(frozen=True, eq=False)
class RobustWeights:
    """The model of the errors from which the weights came."""

    scale: Scale
    tails: StudentT
    site_precisions: Array | None = None  # of the sites' effects, relative to that of a typical one


def originals(rows: Rows, y: Array) -> Array:
    """For each row, the first of those with the same place, regressors and response."""
    table = pd.DataFrame(np.column_stack([rows.xy, y, *vars(rows.regressors).values()]))
    _, first, copy = np.unique(pd.util.hash_pandas_object(table, index=False), return_index=True, return_inverse=True)
    return first[copy]


def calibration(errors: Array, variance: Array, uncertainty: Array) -> float:
    """The factor of `variance` at which, with `uncertainty` added, it suits the size of the errors."""
    factor = 1.0
    for _ in range(6 if len(errors) else 0):
        factor *= absolute_sizes(errors / np.sqrt(factor * variance + uncertainty + 1e-300)).mean() ** 2
    return max(factor, 1e-6)


class Reweighting:
    """Each call of `after` takes up where the last one left. `precision` holds the rows' given weights."""

    def __init__(self, solver: Solver, precision: Array, coarse: Elements | None, censored: Censored | None) -> None:
        """Errors are robust if there is a `coarse` mesh for their scale. Exact copies of a row then count once."""
        regression = solver.regression
        self._solver = solver
        self._y = regression.y
        self._precision = precision
        self._censored = censored
        self._counted = np.ones(len(precision), bool)
        self._search = None
        if coarse:
            self._counted = originals(regression.rows, regression.y) == np.arange(len(precision))
            self._search = ScaleSearch(ScaleTerms.of(regression.rows, coarse, None), regression.rows, self._counted)
        self._sites = next(iter(solver.system.terms.of(SiteEffect)), None)
        self._site = self._sites.membership(regression.rows) if self._sites else np.full(len(precision), -1)
        self._plain = Working(self._y, precision * self._counted)
        self._variance: Array | None = None  # of each row's own error
        self._site_scale = np.ones(self._site.max() + 1)  # the relative variance of each site's effect
        self.working = self._plain
        self.weights: RobustWeights | None = None

    def after(self, fit: Smoothed, solution: Solution) -> Working:
        """The next working problem."""
        if self._search:
            self._reweight(fit, solution, self._search)
        return self.censor(fit)

    def censor(self, fit: Smoothed) -> Working:
        """The next working problem, at the same robust weights."""
        self.working = self._plain
        if self._censored:
            variance = fit.dispersion / self._precision if self._variance is None else self._variance
            self.working = self._censored.working(self._plain, fit.fitted, np.sqrt(variance), fit.dispersion)
        return self.working

    def _reweight(self, fit: Smoothed, solution: Solution, search: ScaleSearch) -> None:
        """The scale is that of a row's error when its whole site is left out, so it serves sites and rows alike."""
        counted = self._counted
        is_first = self.weights is None
        predicted, uncertainty = fit.left_out()
        y = self._y
        if self._censored:
            variance = fit.dispersion / self._precision if self._variance is None else self._variance
            y = self._censored.imputed(y, predicted, np.sqrt(variance + uncertainty))
        root = np.sqrt(self._precision)
        errors = (y - predicted) * root
        deflation = min(np.median(errors[counted] ** 2) / 0.455 / fit.dispersion, 1) if is_first else 1.0  # by outliers
        uncertainty = uncertainty * self._precision * deflation
        shared = self._site >= 0
        total_errors = errors.copy()
        total_uncertainty = uncertainty.copy()
        if self._sites:
            site_errors, site_variance, of_field = self._left_out_sites(fit, solution, self._sites)
            within = y - fit.fitted - self._by_site(fit.working.response - fit.fitted, fit.working.weights)[self._site]
            total_errors[shared] = ((site_errors[self._site] + within) * root)[shared]
            total_uncertainty[shared] = (of_field[self._site] * self._precision * deflation)[shared]
        scale, factors = search.step(total_errors, total_uncertainty, 1e-6 * self._y.std())
        relative = np.exp(2 * factors.total)
        site_precisions = None
        if self._sites:
            chosen = shared & counted
            ratio = calibration(errors[chosen], scale.typical**2 * relative[chosen], uncertainty[chosen])
            self._site_scale = self._by_site(relative, 1.0 * counted)
            site_precisions = 1 / self._site_scale
            scale = scale.sharing(self._sites, np.sqrt(min(ratio, 1)))
            relative = relative * np.where(shared, scale.shared_ratio**2, 1)
        standardised = errors / np.sqrt(scale.typical**2 * relative + uncertainty)
        tails = StudentT.of(standardised[counted], may_have_outliers(self._y[counted]))
        residual_factor, weight = tails.scoring_step(standardised, counted)
        if site_precisions is not None:
            sizes = site_errors / np.sqrt(site_variance)
            site_precisions *= tails.scoring_step(sizes / np.sqrt(calibration(sizes, 1 + 0 * sizes, 0 * sizes)))[1]
            site_precisions = site_precisions.clip(min=1e-6)
        if self._censored:
            weight[self._censored.rows] = np.maximum(weight, self._censored.side * standardised < 0)[
                self._censored.rows
            ]
        self.weights = RobustWeights(scale, tails, site_precisions)
        self._solver.allow_for(scale, site_precisions)
        self._variance = scale.typical**2 * relative / self._precision
        response = fit.fitted + residual_factor * (y - fit.fitted)
        self._plain = Working(response, weight * self._precision / relative * counted)

    def _left_out_sites(self, fit: Smoothed, solution: Solution, sites: SiteEffect) -> tuple[Array, Array, Array]:
        """Each shared site's mean error when all its rows are left out, its variance, and the fields' part of that.

        The variance is that of a site which is no outlier.
        """
        rows = np.flatnonzero(self._site >= 0)
        weights = fit.working.weights[rows] + 1e-300
        total = np.bincount(self._site[rows], weights)
        mean = sparse.csr_array((weights / total[self._site[rows]], (self._site[rows], np.arange(len(rows)))))
        columns = solution.problem.system.columns_of(rows)
        posterior = Posterior.of(solution)
        variance = posterior.variance(Columns(sparse.csr_array(mean @ columns.local), mean @ columns.dense))
        rest = np.maximum(1 - variance * total / fit.dispersion, 1e-9)
        position = solution.terms.index(sites)
        prior = posterior.prior_variance(sites) / solution.setting.penalties[position].matrix.diagonal()
        of_field = np.maximum(variance / rest - prior, 0)
        usual = posterior.prior_variance(sites) * self._site_scale + of_field + fit.dispersion / total
        return mean @ (fit.working.response - fit.fitted)[rows] / rest, usual, of_field

    def _by_site(self, values: Array, weights: Array) -> Array:
        """The weighted mean over each shared site's rows."""
        shared = self._site >= 0
        weights = weights[shared] + 1e-300
        return np.bincount(self._site[shared], weights * values[shared]) / np.bincount(self._site[shared], weights)
