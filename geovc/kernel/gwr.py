"""Geographically weighted regression, with one bandwidth."""

from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from geovc._messages import choice
from geovc.design.spatial import SpatialDesign, spatial_design
from geovc.geometry.domain import Domain
from geovc.kernel.mixed import Mixed, local_r2
from geovc.kernel.model import KernelFit, KernelModel
from geovc.kernel.search import check_against_rows, described, minimise
from geovc.kernel.smoother import Smoother
from geovc.kernel.space import Space

SCORED_ROWS = 25_000  # a search over twice as many rows, or more, scores a sample


@dataclass(frozen=True)
class GWR(KernelModel):
    """Geographically weighted regression, around the water if there is a domain.

    Parameters
    ----------
    formula
        ``response ~ varying | constant``.
    domain
        The land. Without one, distances are straight lines.
    bandwidth
        A number of observations if `adaptive`, and otherwise a distance. By default it is searched for.
    kernel
        "bisquare", "gaussian", "exponential", "epanechnikov", "tricube" or "box".
    criterion
        What the search minimises: "aicc", "loo" (leave-one-out error) or "kfold".
    degree
        0 fits a constant around each place, and 1 a plane.
    constants
        How the terms right of ``|`` are estimated: "profile" (two-step) or "average".
    folds, seed
        For ``criterion="kfold"``.

    Examples
    --------
    >>> from geovc import datasets
    >>> fit = GWR("PctBach ~ PctRural + PctPov + PctBlack").fit(datasets.georgia())
    >>> fit.bandwidth, round(fit.aicc, 2)
    (93, 896.35)
    """

    formula: str
    domain: Domain | None = None
    _: KW_ONLY
    bandwidth: float | None = None
    adaptive: bool = True
    kernel: str = "bisquare"
    criterion: str = "aicc"
    degree: int = 0
    constants: str = "profile"
    folds: int = 10
    seed: int = 0

    def _checked(self) -> dict[str, Any]:
        return super()._checked() | {
            "degree": choice("degree", self.degree, (0, 1)),
            "constants": choice("constants", self.constants, ("profile", "average")),
        }

    def fit(self, data: Any) -> "GWRFit":
        """Fit to a GeoDataFrame, or to the layer at a path."""
        with self._fitting() as notes:
            design = spatial_design(self._formula, data, self.domain, 1 + 2 * self.degree)
            return self._fit(design, notes)

    def _fit(self, design: SpatialDesign, notes: list[str]) -> "GWRFit":
        space = Space(design, self.degree)
        mixed = Mixed(design, space.targets, self.constants)
        size, how, remarks = self.bandwidth, "as given", []
        if size is None:
            every, sample = space.sample(SCORED_ROWS, design.site)
            space.own(every=every).expect(256)

            def score(trial: float) -> float:
                return self._criterion.score(mixed, space.view(self._at(trial), every=every), sample)

            search = minimise(score, self._range(space, mixed.local_terms * (1 + 2 * self.degree)))
            size, how = search.best, f"by {self._criterion}" + (f" at {len(sample.rows):,} rows" if sample else "")
            remarks = search.remark("every varying term")
        bandwidth = self._at(size)
        check_against_rows(bandwidth, len(design.y))
        smoother = Smoother(mixed, lambda places: space.view(bandwidth, places))
        details = {
            "Kernel": f"{self.kernel}, local {('constant', 'linear')[self.degree]}",
            "Bandwidth": f"{described(bandwidth, design.region.plane.unit)}, {how}",
        }
        outcome = smoother.outcome(details, remarks + space.remark(bandwidth))
        space.forget()
        return GWRFit(self, design, outcome, smoother, notes, bandwidth)


@dataclass(frozen=True, eq=False, repr=False)
class GWRFit(KernelFit):
    """The result of `GWR.fit`."""

    _surface: Smoother

    @property
    def local_r2(self) -> pd.Series:
        """R² around each observation, weighted by the kernel."""
        return self._series(self._local_r2, "local_r2")

    @cached_property
    def _local_r2(self) -> np.ndarray:
        design = self._design
        return local_r2(self._surface.view(design.sites.places), design.y, design.y - self._outcome.fitted)[design.site]

    def _diagnostics(self) -> list[pd.Series]:
        return [*super()._diagnostics(), self.local_r2]
