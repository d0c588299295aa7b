"""What the solver knows of a term."""

from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
from scipy import sparse

from geovc._types import Array
from geovc.design.regressors import Regressors
from geovc.design.spatial import SpatialDesign
from geovc.smooth.mesh.elements import Elements


@dataclass(frozen=True, eq=False)
class Rows:
    """Dwellings at points of the plane."""

    xy: Array
    regressors: Regressors
    _bases: dict[Any, sparse.csr_array] = field(default_factory=dict)

    @classmethod
    def of(cls, design: SpatialDesign) -> "Rows":
        return cls(design.row_places.xy, design.regressors)

    @classmethod
    def at(cls, xy: Array) -> "Rows":
        """With no dwellings."""
        none = np.zeros((len(xy), 0))
        return cls(xy, Regressors(none, none, none, none))

    def __len__(self) -> int:
        return len(self.xy)

    def __getitem__(self, rows: Any) -> "Rows":
        return Rows(self.xy[rows], self.regressors[rows])

    def part(self, rows: Array, regressors: Regressors) -> "Rows":
        """Dwellings at some of these points, which keep their places on the meshes."""
        return Rows(self.xy[rows], regressors, {key: basis[rows] for key, basis in self._bases.items()})

    def holding(self, regressors: Regressors) -> "Rows":
        """Other dwellings at the same points."""
        return Rows(self.xy, regressors, self._bases)

    def basis(self, elements: Elements) -> sparse.csr_array:
        """Found once for all the fields on a mesh."""
        if elements not in self._bases:
            self._bases[elements] = elements.basis(self.xy)
        return self._bases[elements]

    def nodal(self, elements: Elements) -> sparse.csr_array:
        if (elements, "nodal") not in self._bases:
            self._bases[elements, "nodal"] = elements.nodal(self.xy)
        return self._bases[elements, "nodal"]


class Penalty(Protocol):
    """b′Pb, which is zero on a term's null space and positive definite on its other coefficients."""

    @property
    def kind(self) -> str: ...

    @property
    def reach(self) -> int:
        """Of a term's penalties, one with more reach ties all the coefficients that one with less does."""

    @property
    def matrix(self) -> sparse.csr_array: ...

    @property
    def log_determinant(self) -> float:
        """Outside the null space."""

    def start(self, rows: int) -> float:
        """A log λ from which to search."""


class Term(Protocol):
    name: str
    null_space: Array  # which coefficients the penalty leaves free
    xy: Array | None  # where each coefficient acts, NaN for all over; or None if the columns are dense

    def columns(self, rows: Rows) -> Any:
        """A sparse matrix if the term has `xy`, and otherwise an array."""

    def penalty(self) -> Penalty: ...


@dataclass(frozen=True, eq=False)
class Ridge:
    """A weighted sum of squared coefficients."""

    diagonal: Array
    usual: float = 0.0  # the power of the number of rows that λ is near

    kind = "ridge"
    reach = 0

    @property
    def matrix(self) -> sparse.csr_array:
        return sparse.csr_array(sparse.diags_array(self.diagonal))

    @property
    def log_determinant(self) -> float:
        return float(np.log(self.diagonal[self.diagonal > 0]).sum())

    def start(self, rows: int) -> float:
        return float(self.usual * np.log(rows))


class Constants:
    """The terms that are the same everywhere, and have no penalty."""

    name = "the constant terms"
    xy: Array | None = None

    def __init__(self, count: int) -> None:
        self.null_space = np.ones(count, bool)

    def columns(self, rows: Rows) -> Array:
        return rows.regressors.z

    def penalty(self) -> Penalty:
        return Ridge(np.zeros(len(self.null_space)))
