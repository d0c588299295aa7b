"""What the results of fits by maximum likelihood share."""

from functools import cached_property

import numpy as np

from geovc._parallel import serial_blas
from geovc.inference.summary import Summary
from geovc.models.autoregressive.likelihood import Estimate
from geovc.models.autoregressive.residuals import MORAN, Sandwich, moran_text, residual_score


class Spillovers:
    """The part of a result that comes from a likelihood with ρ."""

    _estimate: Estimate

    @property
    def rho(self) -> float:
        """The coefficient of the neighbours' response or, in the error model, of their errors."""
        return self._estimate.rho

    @property
    def rho_se(self) -> float:
        """The standard error of `rho`."""
        return float(np.sqrt(self._estimate.covariance[-1, -1]))

    @property
    def loglik(self) -> float:
        """The log-likelihood at the estimates."""
        return self._estimate.loglik

    @cached_property
    def _residual_p(self) -> float:
        """For Moran's I of all the residuals."""
        return self._moran_p(None)

    def _moran_p(self, period: int | None) -> float:
        with serial_blas():
            return residual_score(self._estimate, self._robust, period).p

    @property
    def _robust(self) -> Sandwich | None:
        return None

    def _summary(self) -> Summary:
        summary: Summary = super()._summary()  # type: ignore[misc]
        estimate = self._estimate
        summary.facts[MORAN] = moran_text(estimate.innovations, estimate.multiplier.weights, self._residual_p)
        return summary
