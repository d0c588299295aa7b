"""Geographically weighted regression, with one bandwidth."""

from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from geovc._messages import choice
from geovc.design.spatial import SpatialDesign, spatial_design
from geovc.geometry.domain import Domain
from geovc.geometry.kernels import KERNELS, kernel_code
from geovc.kernel.criteria import Criterion
from geovc.kernel.mixed import Mixed, local_r2
from geovc.kernel.search import Range, check_against_rows, checked_size, described, minimise
from geovc.kernel.smoother import Smoother
from geovc.kernel.space import Space
from geovc.kernel.windows import Bandwidth
from geovc.results.model import SpatialModel
from geovc.results.spatial import SpatialFit


@dataclass(frozen=True)
class GWR(SpatialModel):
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
        adaptive = choice("adaptive", self.adaptive, (True, False))
        return {
            "adaptive": adaptive,
            "bandwidth": checked_size(self.bandwidth, adaptive),
            "kernel": choice("kernel", self.kernel, KERNELS),
            "criterion": self._criterion.name,
            "degree": choice("degree", self.degree, (0, 1)),
            "constants": choice("constants", self.constants, ("profile", "average")),
        }

    @property
    def _criterion(self) -> Criterion:
        return Criterion.named(self.criterion, self.folds, self.seed)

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
            local_terms = len(design.varying) + (self.constants == "average") * len(design.constant)
            sizes = Range.of(space, kernel_code(self.kernel), self.adaptive, local_terms * (1 + 2 * self.degree))
            space.own().expect(256)
            search = minimise(lambda trial: self._criterion.score(mixed, space.view(self._at(trial))), sizes)
            size, how = search.best, f"by {self._criterion}"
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

    def _at(self, size: float) -> Bandwidth:
        return Bandwidth(kernel_code(self.kernel), self.adaptive, float(size))


@dataclass(frozen=True, eq=False, repr=False)
class GWRFit(SpatialFit):
    """The result of `GWR.fit`."""

    _surface: Smoother
    _bandwidth: Bandwidth

    @property
    def bandwidth(self) -> float:
        """A number of observations if adaptive, and otherwise a distance."""
        size = self._bandwidth.size
        return int(size) if self._bandwidth.adaptive and np.isfinite(size) else size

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
