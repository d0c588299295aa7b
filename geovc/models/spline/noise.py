"""What a row holds besides the terms: its variance, and the shape of its distribution."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from geovc._types import Array
from geovc.design.regressors import Regressors
from geovc.design.spatial import without_rows
from geovc.families.student import StudentT
from geovc.geometry.terrain import Places
from geovc.inference.errors import ErrorModel
from geovc.models.spline.estimator import Estimate
from geovc.models.spline.robust import RobustWeights
from geovc.smooth.posterior import Posterior
from geovc.smooth.robust import site_effect_fact
from geovc.smooth.terms.base import Rows


@dataclass(frozen=True, eq=False)
class Noise:
    posterior: Posterior
    robust: RobustWeights | None  # None for classical errors
    correction: float = 1.0  # of the variances from which the weights came
    tails: StudentT | None = None  # of the fit's own standardised residuals, if errors are robust
    by_parts: float = 0.0  # how far a new site's variance is a shared site's and its rows', and not a lone row's

    def of_rows(self, rows: Rows, precision: Array) -> Array:
        """The variance of each row about its site and its groups."""
        if self.robust is None:
            return self.posterior.dispersion / precision
        return self._variance(rows, self.robust.scale.terms.is_shared(rows)) / precision

    def of_lone_rows(self, rows: Rows, precision: Array) -> Array:
        """The variance of robust errors at sites that have no effect of their own."""
        return self._variance(rows, np.zeros(len(rows), bool)) / precision

    def of_new_rows(self, rows: Rows, precision: Array) -> Array:
        """The same, and the variance of the effects of sites and groups that the fit has not seen."""
        variance = self.of_rows(rows, precision)
        sites = self.posterior.terms.sites
        if sites and self.by_parts:
            at_shared_site = self._variance(rows, np.ones(len(rows), bool)) / precision
            by_parts = at_shared_site + self.posterior.prior_variance(sites)
            variance = variance + self.by_parts * (sites.membership(rows) < 0) * (by_parts - variance)
        return variance + self.of_new_groups(rows)

    def of_new_groups(self, rows: Rows) -> Array:
        """The variance of the effects of the groups that the fit has not seen."""
        variance = np.zeros(len(rows))
        for term in self.posterior.terms:
            is_new = term.has_new_group(rows)
            if is_new.any():
                variance += self.posterior.prior_variance(term) * is_new
        return variance

    def facts(self, rows: Rows) -> dict[str, str]:
        """Lines for the summary."""
        if self.robust is None:
            return {"Errors": "classical: one variance, normal, independent"}
        scale = self.robust.scale
        facts = scale.facts(rows, self.robust.tails)
        if sites := scale.terms.sites:
            facts |= site_effect_fact(self.posterior.prior_variance(sites), len(sites.centres))
        return facts

    def _variance(self, rows: Rows, shared: Array) -> Array:
        assert self.robust
        return self.correction * self.robust.scale.variance(rows, shared)


@dataclass(frozen=True, eq=False)
class SplineErrors(ErrorModel):
    """The errors of the joint method."""

    estimate: Estimate
    noise: Noise
    held_out_residuals: Array  # standardised
    held_out: Array | None = None  # the predictions, where they do not follow from the leverage
    saved_moran: str | None = None  # so that a saved fit's summary need not factorise
    of_outliers: Array | None = None  # as held_out, but without the whole site where the site is the outlier

    def new_variance(self, places: Places, regressors: Regressors, precision: Array) -> Array:
        variance = np.full(len(places), np.nan)
        covered = np.flatnonzero(self.estimate.predictor.covers(places))
        if len(covered):
            rows = Rows(places.xy[covered], regressors[covered])
            if self.estimate.family.explains_a_price:
                variance[covered] = self.noise.of_new_rows(rows, precision[covered])
                variance -= self.estimate.predictor.variance_of_detail(places, regressors.x)  # it is in the noise
            else:  # the interval is for the mean
                variance[covered] = self.noise.of_new_groups(rows)
        return variance

    def interval(self, level: float) -> tuple[float, float]:
        if self.noise.robust is None or self.noise.tails is None:
            return super().interval(level)
        return self.noise.robust.scale.interval(self.noise.tails, level)

    @property
    def working_response(self) -> Array:
        return self.estimate.problem.working.response

    @property
    def left_out(self) -> Array:
        if self.held_out is None:
            return super().left_out
        return np.where(np.isnan(self.residual_share), np.nan, self.held_out)

    @property
    def expected(self) -> Array:
        return self.left_out if self.of_outliers is None else self.of_outliers

    @cached_property
    def standardised(self) -> Array:
        if not self.design.has_rows:
            raise without_rows()
        return self.held_out_residuals

    @property
    def weights(self) -> Array:
        return self.noise.robust.tails.weights(self.standardised) if self.noise.robust else super().weights

    @property
    def allows_for_zones(self) -> bool:
        return self.noise.robust is not None or any(term.allows_for_zones for term in self.estimate.posterior.terms)

    @property
    def follows_gaps(self) -> bool:
        return self.noise.robust is not None

    @property
    def could_be_robust(self) -> bool:
        is_advised = any("errors='robust'" in remark for remark in self.outcome.remarks)
        return self.estimate.family.explains_a_price and self.noise.robust is None and not is_advised

    @property
    def hat(self) -> Callable[[Array], Array] | None:
        if not self.estimate.family.explains_a_price:
            return None
        system = self.estimate.problem.system
        posterior = self.estimate.posterior
        weights = self.estimate.problem.working.weights[:, None] / posterior.dispersion
        return lambda columns: system.fitted(posterior.times(system.cross(weights * columns)))

    @cached_property
    def moran(self) -> str:
        return self.saved_moran or super().moran
