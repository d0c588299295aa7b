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
from geovc.smooth.robust import StudentStep, without_outliers
from geovc.smooth.solution import Solution
from geovc.smooth.terms.base import Rows
from geovc.smooth.terms.group import SiteEffect
from geovc.smooth.variance import Scale, ScaleSearch, ScaleTerms, absolute_sizes

MOST_ROUNDS = 15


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


def _shares_of_sites(sites: SiteEffect | None, rows: Rows, counted: Array) -> Array:
    """Each row's share of its site. The rows of a site share much of their error, so together they count as one."""
    site = sites.membership(rows) if sites else np.full(len(rows), -1)
    return counted / np.where(site < 0, 1, np.bincount(site + 1, counted)[site + 1])


class SiteErrors:
    """The errors of rows that share a site, when all the rows of that site are left out."""

    def __init__(self, sites: SiteEffect, solution: Solution, fit: Smoothed) -> None:
        system = solution.problem.system
        posterior = Posterior.of(solution)
        membership = sites.membership(system.rows)
        self.rows = np.flatnonzero(membership >= 0)
        self.site = membership[self.rows]
        weights = fit.working.weights[self.rows] + 1e-300
        total = np.bincount(self.site, weights)
        shares = weights / total[self.site]
        self.mean = sparse.csr_array((shares, (self.site, np.arange(len(self.rows)))))
        of_all_rows = sparse.csc_array((shares, (self.site, self.rows)), (len(total), len(membership)))
        variance = posterior.variance(system.combined(of_all_rows))
        rest = np.maximum(1 - variance * total / fit.dispersion, 1e-9)
        precisions = solution.setting.penalties[solution.terms.index(sites)].matrix.diagonal()
        residuals = self.mean @ (fit.working.response - fit.fitted)[self.rows]
        self.predicted = fit.fitted[self.rows] - (residuals / rest - residuals)[self.site]
        #: The variance of each site's prediction, which leaves out its own effect.
        self.uncertainty = np.maximum(variance / rest - posterior.prior_variance(sites) / precisions, 0)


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
        self._sites = solver.system.terms.sites
        self._search = None
        if coarse:
            self._counted = originals(regression.rows, regression.y) == np.arange(len(precision))
            shares = _shares_of_sites(self._sites, regression.rows, self._counted)
            self._search = ScaleSearch(ScaleTerms.of(regression.rows, coarse, None), regression.rows, shares)
        self._plain = Working(self._y, precision * self._counted)
        self._variance: Array | None = None  # of each row's own error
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
        deflation = without_outliers(errors[counted], fit.dispersion) if is_first else 1.0
        uncertainty = uncertainty * self._precision * deflation
        total_errors = errors.copy()
        total_uncertainty = uncertainty.copy()
        sites = self._sites and SiteErrors(self._sites, solution, fit)
        if sites:
            total_errors[sites.rows] = (y[sites.rows] - sites.predicted) * root[sites.rows]
            total_uncertainty[sites.rows] = sites.uncertainty[sites.site] * self._precision[sites.rows] * deflation
        scale, factors = search.step(total_errors, total_uncertainty, 1e-6 * self._y.std())
        relative = np.exp(2 * factors.total)
        site_precisions = None
        if sites:
            of_site = sites.mean @ relative[sites.rows]
            overall = total_errors / np.sqrt(scale.typical**2 * relative + total_uncertainty)
            tails = StudentT.of(overall[counted], may_have_outliers(self._y[counted]))
            _, weight = tails.scoring_step(sites.mean @ overall[sites.rows])
            site_precisions = np.maximum(weight / of_site, 1e-6)
            chosen = sites.rows[counted[sites.rows]]
            ratio = calibration(errors[chosen], scale.typical**2 * relative[chosen], uncertainty[chosen])
            scale = scale.sharing(self._sites, np.sqrt(min(ratio, 1)))
            relative[sites.rows] *= scale.shared_ratio**2
        step = StudentStep.of(errors, scale.typical**2 * relative + uncertainty, self._y, counted)
        weight = step.weights
        if self._censored:
            is_within_limit = self._censored.side * step.standardised < 0
            weight = np.where(self._censored.side != 0, np.maximum(weight, is_within_limit), weight)
        self.weights = RobustWeights(scale, step.tails, site_precisions)
        self._solver.allow_for(scale, site_precisions)
        self._variance = scale.typical**2 * relative / self._precision
        self._plain = Working(step.response(y, fit.fitted), weight * self._precision / relative * counted)
