"""What a row holds besides the terms: its variance, and the shape of its distribution."""

from dataclasses import dataclass, replace

import numpy as np

from geovc._messages import count
from geovc._types import Array
from geovc.families.student import Tails
from geovc.models.spline.robust import Pilot
from geovc.smooth.posterior import Posterior
from geovc.smooth.terms.base import Rows
from geovc.smooth.terms.group import GroupEffect, RandomEffect, SiteEffect
from geovc.smooth.variance import absolute_sizes

_FEW_ALONE = 20  # with so many rows alone at their sites, their scale is half trusted for a new site
_CALIBRATIONS = 6


@dataclass(frozen=True, eq=False)
class Noise:
    posterior: Posterior
    pilot: Pilot | None  # None for classical errors
    alone: int  # how many of the fitted rows had their site to themselves
    correction: float = 1.0  # of the pilot's variances
    tails: Tails | None = None  # of the fit's own standardised residuals, if errors are robust

    def calibrated(self, errors: Array, variance: Array, uncertainty: Array) -> "Noise":
        """The pilot's penalties may have left less to the noise than the fit's own, which left these errors."""
        if self.pilot is None:
            return self
        correction = 1.0
        for _ in range(_CALIBRATIONS):
            correction *= absolute_sizes(errors / np.sqrt(correction * variance + uncertainty)).mean() ** 2
        correction = max(correction, 1e-6)
        tails = Tails.of(errors / np.sqrt(correction * variance + uncertainty), np.isfinite(self.pilot.tails.degrees))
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
                by_parts = self._robust(rows, np.ones(len(rows), bool)) / precision + self.effect_variance(term)
                doubt = _FEW_ALONE / (self.alone + _FEW_ALONE) * (term.membership(rows) < 0)
                variance = variance + doubt * (by_parts - variance)
        return variance + self.of_new_groups(rows)

    def of_new_groups(self, rows: Rows) -> Array:
        groups = (term for term in self.posterior.terms if isinstance(term, GroupEffect))
        return sum((self.effect_variance(term) * (term.membership(rows) < 0) for term in groups), np.zeros(len(rows)))

    def effect_variance(self, term: RandomEffect) -> float:
        posterior = self.posterior
        return float(posterior.dispersion / np.exp(posterior.setting.log_lambda[posterior.terms.index(term)]))

    def facts(self, rows: Rows) -> dict[str, str]:
        """Lines for the summary."""
        if self.pilot is None:
            return {"Errors": "classical: one variance, normal, independent"}
        scale = self.pilot.scale
        facts = {"Errors": "robust", "Size of errors": scale.described(rows), "Tails": self.pilot.tails.described}
        if sites := scale.terms.sites:
            shared = count(len(sites.null_space), "site")
            facts["Site effect"] = f"s.d. {np.sqrt(self.effect_variance(sites)):.2g}, at {shared} with several rows"
        return facts

    def _robust(self, rows: Rows, shared: Array) -> Array:
        assert self.pilot
        return self.correction * self.pilot.scale.variance(rows, shared)
