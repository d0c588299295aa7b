"""The right side of a formula, as arrays."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from geovc._types import Array


@dataclass(frozen=True, eq=False)
class Regressors:
    x: Array  # terms that vary
    z: Array  # terms that are constant
    arguments: Array  # of the curves, in the order of the formula's `arguments`
    groups: Array  # each row's number in each random effect, or -1 for a group that the fit has not seen
    gaps: Array  # as `Imputer.marks` gives them

    def __len__(self) -> int:
        return len(self.x)

    def __getitem__(self, rows: Any) -> "Regressors":
        return Regressors(self.x[rows], self.z[rows], self.arguments[rows], self.groups[rows], self.gaps[rows])

    def differs_from_last(self) -> Array:
        """Whether each row differs from the row before it. The first does."""
        differs = np.arange(len(self)) == 0
        for array in (self.x, self.z, self.arguments, self.groups, self.gaps):
            for column in array.T:
                differs[1:] |= column[1:] != column[:-1]
        return differs
