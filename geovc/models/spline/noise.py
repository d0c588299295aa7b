"""What a row holds besides the terms: its variance, and the shape of its distribution."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from geovc._messages import count
from geovc._types import Array
from geovc.design.regressors import Regressors
from geovc.design.spatial import without_rows
from geovc.families.student import StudentT
from geovc.geometry.terrain import Places
from geovc.inference.errors import ErrorModel
from geovc.models.spline.estimator import Estimate
from geovc.models.spline.robust import RobustWeights
from geovc.smooth.posterior import Posterior
from geovc.smooth.terms.base import Rows
from geovc.smooth.terms.group import GroupEffect, SiteEffect
from geovc.smooth.variance import absolute_sizes

_FEW_ALONE = 20  # with so many rows alone at their sites, their scale is half trusted for a new site
_CALIBRATIONS = 6


@dataclass(frozen=True, eq=False)
class Noise:
    posterior: Posterior
    pilot: RobustWeights | None  # None for classical errors
    alone: int  # how many of the fitted rows had their site to themselves
    correction: float = 1.0  # of the pilot's variances
    tails: StudentT | None = None  # of the fit's own standardised residuals, if errors are robust

    def calibrated(self, errors: Array, variance: Array, uncertainty: Array) -> "Noise":
        """The pilot's penalties may have left less to the noise than the fit's own, which left these errors."""
        if self.pilot is None:
            return self
        correction = 1.0
        for _ in range(_CALIBRATIONS):
            correction *= absolute_sizes(errors / np.sqrt(correction * variance + uncertainty)).mean() ** 2
        correction = max(correction, 1e-6)
        tails = StudentT.of(
            errors / np.sqrt(correction * variance + uncertainty), np.isfinite(self.pilot.tails.degrees)
        )
        return replace(self, correction=correction, tails=tails)

    def of_rows(self, rows: Rows, precision: Array) -> Array:
        """The variance of each row about its site and its groups."""
        if self.pilot is None:
            return self.posterior.dispersion / precision
        return self._robust(rows, self.pilot.scale.terms.is_shared(rows)) / precision

    def of_new_rows(self, rows: Rows, precision: Array) -> Array:
        """The same, and the variance of the effects of sites and groups that the fit has not seen."""
        variance = self.of_rows(rows, precision)
        for term in self.posterior.terms:
            if isinstance(term, SiteEffect):
                by_parts = self._robust(rows, np.ones(len(rows), bool)) / precision + self.posterior.prior_variance(
                    term
                )
                doubt = _FEW_ALONE / (self.alone + _FEW_ALONE) * (term.membership(rows) < 0)
                variance = variance + doubt * (by_parts - variance)
        return variance + self.of_new_groups(rows)

    def of_new_groups(self, rows: Rows) -> Array:
        groups = (term for term in self.posterior.terms if isinstance(term, GroupEffect))
        return sum(
            (self.posterior.prior_variance(term) * (term.membership(rows) < 0) for term in groups), np.zeros(len(rows))
        )

    def facts(self, rows: Rows) -> dict[str, str]:
        """Lines for the summary."""
        if self.pilot is None:
            return {"Errors": "classical: one variance, normal, independent"}
        scale = self.pilot.scale
        facts = scale.facts(rows, self.pilot.tails)
        if sites := scale.terms.sites:
            shared = count(len(sites.null_space), "site")
            facts["Site effect"] = (
                f"s.d. {np.sqrt(self.posterior.prior_variance(sites)):.2g}, at {shared} with several rows"
            )
        return facts

    def _robust(self, rows: Rows, shared: Array) -> Array:
        assert self.pilot
        return self.correction * self.pilot.scale.variance(rows, shared)


@dataclass(frozen=True, eq=False)
class SplineErrors(ErrorModel):
    """The errors of the joint method."""

    estimate: Estimate
    noise: Noise
    held_out_residuals: Array  # standardised
    saved_moran: str | None = None  # so that a saved fit's summary need not factorise

    def new_variance(self, places: Places, regressors: Regressors, precision: Array) -> Array:
        variance = np.full(len(places), np.nan)
        covered = np.flatnonzero(self.estimate.predictor.covers(places))
        if len(covered):
            rows = Rows(places.xy[covered], regressors[covered])
            has_noise = self.estimate.family.explains_a_price  # or else an interval is for the mean
            found = self.noise.of_new_rows(rows, precision[covered]) if has_noise else self.noise.of_new_groups(rows)
            variance[covered] = found
        return variance

    def interval(self, level: float) -> tuple[float, float]:
        if self.noise.pilot is None or self.noise.tails is None:
            return super().interval(level)
        return self.noise.pilot.scale.interval(self.noise.tails, level)

    @property
    def working_response(self) -> Array:
        return self.estimate.problem.working.response

    @cached_property
    def standardised(self) -> Array:
        if not self.design.has_rows:
            raise without_rows()
        return self.held_out_residuals

    @property
    def weights(self) -> Array:
        return self.noise.pilot.tails.weights(self.standardised) if self.noise.pilot else super().weights

    @property
    def could_be_robust(self) -> bool:
        is_advised = any("errors='robust'" in remark for remark in self.outcome.remarks)
        return self.estimate.family.explains_a_price and self.noise.pilot is None and not is_advised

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
