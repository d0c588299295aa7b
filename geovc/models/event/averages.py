"""Effects by cohort, ring and period, and their means (Sun & Abraham 2021)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from geovc.models.event.exposure import Cells
from geovc.models.spline.partialling import Contrasts, Controls, Partialled


@dataclass(frozen=True, eq=False)
class CellEffects:
    """Each ring of each cohort has a level, and each cell departs from it.

    So a place is compared with its own past, and only with places that no event has reached.
    """

    cells: Cells
    regression: Partialled

    @classmethod
    def of(cls, controls: Controls, levels: Cells, cells: Cells) -> "CellEffects":
        return cls(cells, controls.beside(sparse.hstack([cells.matrix, levels.matrix])))

    @cached_property
    def known(self) -> pd.DataFrame:
        """The keys of the cells that have an estimate, with their `size`, by their positions."""
        keys = self.cells.keys.assign(size=self.cells.sizes)
        return keys[self.regression.is_estimable[: len(keys)]]

    def means(self, keys: pd.DataFrame, by: list[str]) -> Contrasts:
        """Of the effects in some of the known cells, weighted by their sales."""
        groups = keys.groupby(by if len(by) > 1 else by[0])
        loads = np.zeros((self.regression.columns.shape[1], groups.ngroups))
        loads[keys.index, groups.ngroup()] = keys["size"] / groups["size"].transform("sum")
        return self.regression.contrasts(groups.size().index.tolist(), loads)

    def after(self, by: list[str]) -> Contrasts:
        """The means over the periods after the event, in the rings where those have sales."""
        keys = self.known[self.known["period"] >= 0]
        return self.means(keys[keys.groupby(by)["sales"].transform("sum") > 0], by)
