"""What the results of GWR, MGWR and STVCR share: weights, and errors that may be robust."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from geovc._types import Array
from geovc.design.regressors import Regressors
from geovc.geometry.terrain import Places
from geovc.inference.summary import Summary
from geovc.models.kernel.engine import bootstrap
from geovc.models.kernel.engine.noise import Noise
from geovc.models.kernel.engine.weighting import Weighting
from geovc.models.kernel.model import KernelFit
from geovc.smooth.terms.base import Rows


@dataclass(frozen=True, eq=False, repr=False)
class WeightedFit(KernelFit):
    """A kernel fit of a normal response."""

    _noise: Noise

    @property
    def _weighting(self) -> Weighting:
        return self._noise.weighting

    def _bootstrap_errors(self, residuals: Array, draws: int, rng: np.random.Generator) -> Array:
        if self._weighting.left:
            dispersion = self._outcome.variance / self._weighting.mean_variance
            return bootstrap.with_site_effects(self._weighting, dispersion, residuals, draws, rng)
        return bootstrap.wild(residuals, draws, rng)

    def _facts_of_errors(self) -> dict[str, str]:
        weights = {"Weights": self._model._weight_column} if self._model._weight_column else {}
        return weights | self._noise.facts(Rows.of(self._design))

    def _working_response(self) -> Array:
        return self._weighting.response

    def _may_need_robust(self) -> bool:
        return self._noise.scale is None and not self._weighting.left

    def _hat(self) -> Callable[[Array], Array]:
        weighting = self._weighting
        return lambda columns: weighting.colour(self._whitened_fit(weighting.whiten(columns)))

    @abstractmethod
    def _whitened_fit(self, columns: Array) -> Array: ...

    def _summary(self) -> Summary:
        summary = super()._summary()
        if self._noise.scale and self._noise.tails:
            precision = self._model._precision(self._design)
            summary.facts["Error s.d."] = f"{np.sqrt(np.mean(self._error_variance() * precision)):.4g}"
            summary.notes += self._noise.tails.remarks
        return summary

    def _error_variance(self) -> Array | float:
        if self._noise.scale is None:
            return super()._error_variance()
        return self._noise.variance(Rows.of(self._design), self._model._precision(self._design), are_new=False)

    def _new_error_variance(self, places: Places, regressors: Regressors, precision: Array) -> Array:
        if self._noise.scale is None:
            return super()._new_error_variance(places, regressors, precision)
        return self._noise.variance(Rows(places.xy, regressors), precision, are_new=True)

    def _error_quantiles(self, level: float) -> tuple[float, float]:
        if self._noise.scale and self._noise.tails:
            return self._noise.scale.interval(self._noise.tails, level)
        return super()._error_quantiles(level)

    def _robustness_weights(self) -> Array:
        tails = self._noise.tails
        return tails.weights(self._standardised_residuals) if tails else super()._robustness_weights()
