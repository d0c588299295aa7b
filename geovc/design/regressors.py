"""The right side of a formula, as arrays."""

from dataclasses import dataclass
from typing import Any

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
