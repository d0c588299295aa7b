"""How well a fit does around each row."""

from functools import cached_property
from typing import cast

import numpy as np
import pandas as pd

from geovc._types import Array
from geovc.models.kernel.engine.sums import gather
from geovc.models.kernel.model import KernelFit


class LocalR2:
    """Stands before `KernelFit` among a result's bases."""

    @property
    def local_r2(self) -> pd.Series:
        """R² around each observation, weighted by the kernel as in GWR4. For `MGWR`, by the narrowest one."""
        return cast(KernelFit, self)._series(self._local_r2, "local_r2")

    @cached_property
    def _local_r2(self) -> Array:
        fit = cast(KernelFit, self)
        design = fit._design
        view = fit._space.view(fit._bandwidth, design.sites.places)
        y = design.y - design.y.mean()
        powers = np.column_stack([np.ones(len(y)), y, y**2, (design.y - fit._outcome.fitted) ** 2])
        cells = view.cells.total(powers * fit._model._precision(design)[:, None])
        sums = np.concatenate(list(view.map(lambda _, window: gather(window, cells, 0)[:, 0])))
        weight, first, second, unexplained = sums[design.site].T
        variation = second - first**2 / weight
        return 1 - unexplained / np.where(variation > 1e-12 * second, variation, np.nan)

    def _diagnostics(self) -> list[pd.Series]:
        return [*KernelFit._diagnostics(cast(KernelFit, self)), self.local_r2]
