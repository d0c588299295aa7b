"""The options and results that kernel models share."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from geovc._messages import choice
from geovc.geometry.kernels import KERNELS, kernel_code
from geovc.kernel.criteria import Criterion
from geovc.kernel.search import Range, checked_size
from geovc.kernel.space import Space
from geovc.kernel.windows import Bandwidth
from geovc.results.model import SpatialModel
from geovc.results.spatial import SpatialFit


class KernelModel(SpatialModel):
    bandwidth: Any
    adaptive: bool
    kernel: str
    criterion: str
    folds: int
    seed: int

    def _checked(self) -> dict[str, Any]:
        adaptive = choice("adaptive", self.adaptive, (True, False))
        return {
            "adaptive": adaptive,
            "bandwidth": self._checked_bandwidth(adaptive),
            "kernel": choice("kernel", self.kernel, KERNELS),
            "criterion": self._criterion.name,
        }

    def _checked_bandwidth(self, adaptive: bool) -> Any:
        return checked_size(self.bandwidth, adaptive)

    @property
    def _criterion(self) -> Criterion:
        return Criterion.named(self.criterion, self.folds, self.seed)

    def _at(self, size: float) -> Bandwidth:
        return Bandwidth(kernel_code(self.kernel), self.adaptive, float(size))

    def _range(self, space: Space, unknowns: int) -> Range:
        return Range.of(space, kernel_code(self.kernel), self.adaptive, unknowns)


@dataclass(frozen=True, eq=False, repr=False)
class KernelFit(SpatialFit):
    _bandwidth: Bandwidth

    @property
    def bandwidth(self) -> Any:
        """A number of observations if adaptive, and otherwise a distance."""
        return plain_size(self._bandwidth)


def plain_size(bandwidth: Bandwidth) -> float:
    return int(bandwidth.size) if bandwidth.adaptive and np.isfinite(bandwidth.size) else bandwidth.size
