"""The results of GWR."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from geovc._messages import InputError, count
from geovc._types import Array
from geovc.design.columns import complete_rows
from geovc.io.columns import numeric
from geovc.kernel.engine import bootstrap
from geovc.kernel.engine.two_step import local_r2
from geovc.kernel.gwr.generalised import Generalised
from geovc.kernel.model import KernelFit
from geovc.market.valuation import ShadowPrices
from geovc.results.inference import Test


@dataclass(frozen=True, eq=False, repr=False)
class _OneBandwidthFit(KernelFit):
    """What GWR offers for every family."""

    @property
    def local_r2(self) -> pd.Series:
        """R² around each observation, weighted by the kernel."""
        return self._series(self._local_r2, "local_r2")

    @cached_property
    def _local_r2(self) -> Array:
        design = self._design
        view = self._space.view(self._bandwidth, self._design.sites.places)
        return local_r2(view, design.y, design.y - self._outcome.fitted)[design.site]

    def _diagnostics(self) -> list[pd.Series]:
        return [*super()._diagnostics(), self.local_r2]


@dataclass(frozen=True, eq=False, repr=False)
class GWRFit(ShadowPrices, _OneBandwidthFit):
    """The result of `GWR.fit`, for a normal response."""


@dataclass(frozen=True, eq=False, repr=False)
class GeneralisedFit(_OneBandwidthFit):
    """GWR for counts or binary outcomes. Coefficients are on the scale of the log or the logit."""

    _surface: Generalised
    _exposure: str | None

    @property
    def deviance(self) -> float:
        """Twice the log-likelihood by which the fit falls short of a perfect one."""
        return self._surface.likelihood.family.deviance(self._design.y, self._outcome.fitted)

    def predict(self, data: Any, interval: float | None = None) -> pd.DataFrame:
        """The expected count or the probability. The interval is for that, and not for a single outcome.

        Parameters
        ----------
        data
            New rows with the formula's columns: a table, a layer or a path.
        interval
            A level such as 0.95, or None for no interval.

        Returns
        -------
        DataFrame
            `prediction` and, with an interval, `lower` and `upper`, on the index of `data`.
        """
        table = self.locate(data)
        offset = 0.0 if self._exposure is None else log_exposure(table, self._exposure)[:, None]
        if self._exposure is not None:
            complete_rows({self._exposure: ~np.isfinite(offset).ravel()}, "No result for")
        return (super().predict(table, interval) + offset).apply(self._surface.likelihood.family.mean)

    def __getattr__(self, name: str) -> Any:
        """A call for shadow prices is told why there are none."""
        if name.startswith("_") or not hasattr(ShadowPrices, name):
            raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")
        return lambda *_, **__: self._pricing("", None)

    def _in_money(self, values: Array, frame: pd.DataFrame) -> Array:
        return values

    def _error_variance(self) -> Array:
        return self._surface.likelihood.family.variance(self._outcome.fitted)

    def _test_constancy(self, place: int, draws: int, seed: int) -> Test:
        """The test for a normal response, on the working response of the last scoring step."""
        design = self._design
        root = np.sqrt(self._error_variance())[:, None]
        linear = np.sum(design.x * self._outcome.estimates.values, axis=1) + design.z @ self._outcome.constants
        y = linear * root[:, 0] + (design.y - self._outcome.fitted) / root[:, 0]
        names = tuple(f"{name} (weighted)" for name in design.varying)
        working = replace(
            design, encoder=replace(design.encoder, varying=names), x=design.x * root, z=design.z * root, y=y
        )
        residuals, x = bootstrap.holding(working, place, *self._windows())
        return bootstrap.constancy(y, x, residuals, self._ladder(), self._space.targets, bootstrap.wild, draws, seed)


def log_exposure(table: pd.DataFrame, name: str) -> Array:
    exposure = numeric(table, name).to_numpy()
    if (exposure < 0).any():
        raise InputError(
            f"The exposure {name!r} is negative in {count((exposure < 0).sum(), 'row')}. Give it unlogged."
        )
    return np.log(np.where(exposure > 0, exposure, np.nan))
