"""The results of GWR."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from geovc._types import Array
from geovc.inference.hypotheses import Test
from geovc.models.kernel.engine.smoother import Smoother
from geovc.models.kernel.engine.weighting import Weighting
from geovc.models.kernel.local_r2 import LocalR2
from geovc.models.kernel.model import KernelFit
from geovc.models.kernel.weighted import WeightedFit
from geovc.results.generalised import FamilyFit
from geovc.valuation.answers import MarketAnswers


@dataclass(frozen=True, eq=False, repr=False)
class GWRFit(MarketAnswers, LocalR2, WeightedFit):
    """The result of `GWR.fit`, for a normal response."""

    _surface: Smoother

    @property
    def _inflation(self) -> Array:
        return self._surface.inflation

    def _whitened_fit(self, columns: Array) -> Array:
        return self._surface.fitted(columns)


@dataclass(frozen=True, eq=False, repr=False)
class GeneralisedFit(LocalR2, FamilyFit, KernelFit):
    """GWR for counts or binary outcomes. Coefficients are on the scale of the log or the logit."""

    def __getattr__(self, name: str) -> Any:
        """A call for shadow prices is told why there are none."""
        if name.startswith("_") or not hasattr(MarketAnswers, name):
            raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")
        return lambda *_, **__: self._refuse_money()

    def _test_constancy(self, place: int, draws: int, seed: int) -> Test:
        """The test for a normal response, on the working response of the last scoring step."""
        design = self._design
        linear = np.sum(design.x * self._outcome.estimates.values, axis=1) + design.z @ self._outcome.constants
        variance = self._error_variance()
        response = linear + (design.y - self._outcome.fitted) / variance
        return self._bootstrap(Weighting(response, variance, self._space.targets), place, draws, seed)
