"""What the solver knows of a term."""

import pkgutil
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, field, fields, is_dataclass
from functools import cache, cached_property
from importlib import import_module
from pathlib import Path
from typing import Any, ClassVar, Protocol

import numpy as np
from scipy import sparse

from geovc._types import Array
from geovc.design.fixed_curves import Basis
from geovc.design.formula.smooths import SmoothCall
from geovc.design.harmonics import Harmonics
from geovc.design.natural_spline import NaturalSpline
from geovc.design.regressors import Regressors
from geovc.design.spatial import SpatialDesign
from geovc.smooth.mesh.elements import Elements, Meshes

_KINDS: dict[str, Any] = {}


@dataclass(frozen=True, eq=False)
class Rows:
    """Dwellings at points of the plane."""

    xy: Array
    regressors: Regressors
    _bases: dict[Any, sparse.csr_array] = field(default_factory=dict)
    positions: Array | None = None  # among the fitted rows, if they are such

    @classmethod
    def of(cls, design: SpatialDesign) -> "Rows":
        return cls(design.row_places.xy, design.regressors, positions=np.arange(len(design.y)))

    @classmethod
    def at(cls, xy: Array) -> "Rows":
        """With no dwellings."""
        none = np.zeros((len(xy), 0))
        return cls(xy, Regressors(none, none, none, none, none))

    def __len__(self) -> int:
        return len(self.xy)

    def __getitem__(self, rows: Any) -> "Rows":
        positions = None if self.positions is None else self.positions[rows]
        return Rows(self.xy[rows], self.regressors[rows], positions=positions)

    def part(self, rows: Array | slice, regressors: Regressors) -> "Rows":
        """Dwellings at some of these points, which keep their places on the meshes."""
        return Rows(self.xy[rows], regressors, {key: basis[rows] for key, basis in self._bases.items()})

    def holding(self, regressors: Regressors) -> "Rows":
        """Other dwellings at the same points."""
        return Rows(self.xy, regressors, self._bases)

    @cached_property
    def dwellings(self) -> tuple["Rows", Array]:
        """One row for each run of rows with the same regressors, and each row's run. A map's cells make long runs."""
        starts = self.regressors.differs_from_last()
        if 2 * starts.sum() > len(self):
            return self.holding(self.regressors), np.arange(len(self))
        return self[starts], np.cumsum(starts) - 1

    def located(self, key: Any, find: Callable[[Array], sparse.csr_array]) -> sparse.csr_array:
        """A basis that depends on the points alone, found once for each site and kept for all the dwellings there."""
        if key not in self._bases:
            is_new_site = np.ones(len(self), bool)
            is_new_site[1:] = (self.xy[1:] != self.xy[:-1]).any(axis=1)
            basis = find(self.xy[is_new_site])
            self._bases[key] = basis if is_new_site.all() else basis[np.cumsum(is_new_site) - 1]
        return self._bases[key]

    def basis(self, elements: Elements) -> sparse.csr_array:
        if elements not in self._bases:
            self._bases[elements] = elements.pinned_basis(self.nodal(elements))
        return self._bases[elements]

    def nodal(self, elements: Elements) -> sparse.csr_array:
        return self.located((elements, "nodal"), elements.nodal)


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
    def least(self) -> float:
        """The least log λ that it may have."""

    def start(self, rows: int) -> float:
        """A log λ from which to search."""


class Term(ABC):
    """Some columns of the model matrix, and a penalty on their coefficients.

    A term is a dataclass. It is saved as its `kind` and then its fields, so these are part of the format.
    """

    kind: ClassVar[str]
    rank: ClassVar[int] = 2  # terms with a lower one come first among the coefficients
    is_in_formula: ClassVar[bool] = True  # whether the user sees it among the smoothing parameters
    depends_on_place: ClassVar[bool] = False  # whether its columns do, if they are dense
    allows_for_zones: ClassVar[bool] = False  # whether it holds what else differs between a regressor's zones
    name: str

    def __init_subclass__(cls) -> None:
        if "kind" in vars(cls):
            _KINDS[cls.kind] = cls

    @property
    def label(self) -> str:
        """The name of its smoothing parameter. Parts of one term of the formula share a `name`, and not a label."""
        return self.name

    @property
    @abstractmethod
    def null_space(self) -> Array:
        """Which coefficients the penalty leaves free."""

    @property
    def xy(self) -> Array | None:
        """Where each coefficient acts, with NaN for everywhere; or None if the columns are dense."""
        return None

    @property
    def supports(self) -> list[tuple[Elements, bool]]:
        """The mesh of each function that its coefficients describe, and whether that function is pinned."""
        return []

    @property
    def jumps(self) -> dict[int, Array]:
        """By the position of a curve's argument, where each of the term's jumps in it starts and ends."""
        return {}

    @property
    def is_on_map(self) -> bool:
        """Whether it describes a function of the place."""
        return bool(self.supports) or self.depends_on_place

    @property
    def departs_from(self) -> str | None:
        """The name of the curve that it lets vary over the map."""
        return None

    @property
    def bends_in(self) -> int | None:
        """The position of the argument whose curve its penalty smooths."""
        return None

    @property
    def variances(self) -> int:
        """How many variances it counts for in a test of constancy."""
        return 1

    @property
    def group_count(self) -> int:
        """How many groups it has, if the summary lists it as a random effect."""
        return 0

    def has_new_group(self, rows: Rows) -> Array:
        """Which rows are in a group of the formula that it has no effect for."""
        return np.zeros(len(rows), bool)

    def locate(self, rows: Rows) -> None:
        """Have the rows keep what its columns need of their places, for any other dwellings there."""
        return

    @abstractmethod
    def columns(self, rows: Rows) -> Any:
        """A sparse matrix if the term has `xy`, and otherwise an array."""

    def effect(self, rows: Rows, coefficients: Array) -> Array:
        """Its part of the linear predictor."""
        return self.columns(rows) @ coefficients

    @abstractmethod
    def penalty(self) -> Penalty: ...

    def shareable(self, pitch: float) -> "Term":
        """The term with nothing that locates a sale to within `pitch`. It may lose all of its coefficients."""
        return self

    def saved(self, meshes: Meshes) -> list[Any]:
        if type(self) not in _KINDS.values() or not is_dataclass(self):
            raise TypeError(f"{type(self).__name__} cannot be saved. Make it a dataclass with a kind of its own.")
        return [self.kind, *(_packed(getattr(self, field.name), meshes) for field in fields(self))]

    @staticmethod
    def restored(saved: list[Any], meshes: Meshes) -> "Term":
        kind = _kinds()[saved[0]]
        return kind(
            *(_unpacked(value, field.type, meshes) for field, value in zip(fields(kind), saved[1:], strict=False))
        )


class CurveTerm(Term):
    """A function of the formula's arguments that is the same all over the map. Results show it as a curve.

    One that the formula writes as a `function` of its own also supplies `of_call`.
    """

    function: ClassVar[str] = ""
    place: int  # of its argument among the formula's

    @staticmethod
    def written_as(function: str) -> type["CurveTerm"]:
        return next(kind for kind in _kinds().values() if getattr(kind, "function", "") == function)

    @classmethod
    def of_call(cls, call: SmoothCall, design: SpatialDesign) -> "CurveTerm":
        raise NotImplementedError(f"{cls.__name__} has no function of its own in a formula.")

    @property
    def argument_places(self) -> tuple[int, ...]:
        return (self.place,)

    @property
    def is_shown(self) -> bool:
        """Whether results have a curve of its name. If not, it only adds to another's."""
        return True

    @property
    def is_bend(self) -> bool:
        """Whether its line is left to a plain term."""
        return False

    def summed_names(self, plain: Sequence[str]) -> list[str]:
        """The names of the terms that add up to its curve. `plain` names the curve in each argument."""
        return [self.name]

    @abstractmethod
    def at(self, arguments: Array) -> Array:
        """Its columns, at values of all the formula's arguments."""

    def columns(self, rows: Rows) -> Array:
        return self.at(rows.regressors.arguments)


@cache
def _kinds() -> dict[str, Any]:
    """Every term's class, by its kind. The modules beside this one are all imported to find them."""
    for module in pkgutil.iter_modules([str(Path(__file__).parent)]):
        import_module(f"{__package__}.{module.name}")
    return _KINDS


def scaled_rows(matrix: sparse.csr_array, factor: Array) -> sparse.csr_array:
    """Each row times its own factor, with no stored zeros."""
    scaled = matrix.copy()
    scaled.data *= np.repeat(factor, np.diff(matrix.indptr))
    scaled.eliminate_zeros()
    return scaled


def _packed(value: Any, meshes: Meshes) -> Any:
    if isinstance(value, Elements):
        return meshes.number(value)
    if isinstance(value, list):
        return [_packed(item, meshes) for item in value]
    return asdict(value) if isinstance(value, Basis) else value


def _unpacked(value: Any, annotation: Any, meshes: Meshes) -> Any:
    if annotation is Elements:
        return meshes[value]
    if isinstance(value, list):
        return [_unpacked(item, None, meshes) for item in value]
    if isinstance(value, dict):
        return Harmonics(**value) if "period" in value else NaturalSpline(**value)
    return value


@dataclass(frozen=True, eq=False)
class Ridge:
    """A weighted sum of squared coefficients."""

    diagonal: Array
    usual: float = 0.0  # the power of the number of rows that λ is near
    least: float = -np.inf  # log λ

    kind = "ridge"
    reach = 0

    @cached_property
    def matrix(self) -> sparse.csr_array:
        return sparse.csr_array(sparse.diags_array(self.diagonal))

    def start(self, rows: int) -> float:
        return float(self.usual * np.log(rows))


@dataclass(eq=False)
class Constants(Term):
    """The terms that are the same everywhere, and have no penalty."""

    count: int

    kind = "constants"
    name = "the constant terms"
    is_in_formula = False

    @property
    def null_space(self) -> Array:
        return np.ones(self.count, bool)

    def columns(self, rows: Rows) -> Array:
        return rows.regressors.z

    def penalty(self) -> Penalty:
        return Ridge(np.zeros(self.count))


@dataclass(eq=False)
class Gaps(Term):
    """How rows whose attributes were filled in differ from the others: in level, and in the slope of what they lack.

    So those rows inform the map, but say little of the attributes that they lack.
    """

    count: int

    kind = "gaps"
    name = "the filled values"
    is_in_formula = False

    @property
    def null_space(self) -> Array:
        return np.zeros(self.count, bool)

    def columns(self, rows: Rows) -> Array:
        return rows.regressors.gaps

    def penalty(self) -> Penalty:
        return Ridge(np.ones(self.count))
