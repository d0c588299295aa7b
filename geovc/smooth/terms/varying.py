"""How a curve differs from place to place.

The departure is Σ φₖ(v) gₖ(s): a few functions φ of the curve's argument, each times a field g. The line,
the slow bends and the quick ones are three terms. So REML chooses how smooth a departure is over
the land, by their weights, and over its argument, by how these differ.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from geovc._types import Array
from geovc.design.fixed_curves import Basis, smooth_basis
from geovc.design.formula.smooths import SmoothCall
from geovc.design.regressors import Regressors
from geovc.design.spatial import SpatialDesign
from geovc.smooth.mesh.elements import Elements
from geovc.smooth.terms.base import Rows, Term, scaled_rows
from geovc.smooth.terms.field import Roughness

VARYING_KNOTS = 7  # each costs a field
_LOW_FREQUENCY_MODES = 2
_STIFFENING = 0.5  # the power of a bend's roughness; with this one a departure wanders like a random walk, as prices do
_RECALL = 1.0  # pulls a departure to zero over about the land's diagonal, so that the market's curve is its mean


@dataclass(eq=False)
class VaryingSmooth(Term):
    """`chosen` says which of the basis's functions it has. Its argument is the formula's number `place`."""

    name: str
    curve: str  # the name of the market's curve, from which it departs
    place: int
    functions: Basis
    chosen: Array
    elements: Elements

    kind = "departure"
    rank = 1

    @property
    def null_space(self) -> Array:
        return np.zeros(len(self.chosen) * self.elements.size, bool)

    @cached_property
    def xy(self) -> Array:
        return np.tile(self.elements.plane_xy, (len(self.chosen), 1))

    @property
    def supports(self) -> list[tuple[Elements, bool]]:
        return [(self.elements, False)] * len(self.chosen)

    @property
    def departs_from(self) -> str:
        return self.curve

    @cached_property
    def _penalties(self) -> dict[str, "Separable"]:
        return {}

    def at(self, arguments: Array) -> Array:
        return self.functions(arguments[:, self.place])[:, self.chosen]

    def multipliers(self, regressors: Regressors) -> Array:
        return self.at(regressors.arguments)

    def basis(self, rows: Rows) -> sparse.csr_array:
        return rows.nodal(self.elements)

    def locate(self, rows: Rows) -> None:
        self.basis(rows)

    def columns(self, rows: Rows) -> sparse.csr_array:
        basis = self.basis(rows)
        return sparse.hstack([scaled_rows(basis, own) for own in self.multipliers(rows.regressors).T], "csr")

    def effect(self, rows: Rows, coefficients: Array) -> Array:
        fields = self.basis(rows) @ coefficients.reshape(len(self.chosen), -1).T
        return np.einsum("ij,ij->i", fields, self.multipliers(rows.regressors))

    def penalty(self, kind: str = "gradient") -> "Separable":
        if kind not in self._penalties:
            weights = self.functions.roughness[self.chosen].clip(min=1) ** _STIFFENING
            self._penalties[kind] = Separable(self.elements, kind, weights)
        return self._penalties[kind]


@dataclass(frozen=True, eq=False)
class Separable:
    """Σ rₖ ∫(|∇gₖ|² + κgₖ²) for "gradient", and Σ rₖ ∫(κgₖ − Δgₖ)² for "laplacian", with these weights r."""

    elements: Elements
    kind: str
    weights: Array
    least = -np.inf

    @property
    def reach(self) -> int:
        return 1 if self.kind == "gradient" else 2

    @cached_property
    def matrix(self) -> sparse.csr_array:
        one = self._operator
        if self.kind == "laplacian":
            one = one @ sparse.diags_array(1 / self.elements.laplacian_mass) @ one
        return sparse.csr_array(sparse.kron(sparse.diags_array(self.weights), one))

    def start(self, rows: int) -> float:
        """Stiffer than a slope's field, since most markets move nearly as one."""
        return Roughness(self.elements, self.kind).start(rows) + 2.5 * self.reach

    @property
    def _operator(self) -> sparse.csc_array:
        return sparse.csc_array(self.elements.stiffness + _RECALL * sparse.diags_array(self.elements.mass))


def varying_smooths(smooth: SmoothCall, design: SpatialDesign, elements: Elements) -> list[VaryingSmooth]:
    """If the argument has a varying slope of its own, that is the trend already."""
    formula = design.encoder.formula
    place = formula.place_of(smooth)
    values = design.regressors.arguments[:, place]
    knots = min(smooth.knots or VARYING_KNOTS, VARYING_KNOTS)
    basis = smooth_basis(smooth, values, knots, design.x, design.encoder.schema.calendars)
    bends = np.cumsum(basis.roughness > 0)
    parts = {
        "trend": bends == 0,
        "swings": (bends > 0) & (bends <= _LOW_FREQUENCY_MODES),
        "ripples": bends > _LOW_FREQUENCY_MODES,
    }
    return [
        VaryingSmooth(f"{smooth.name}, local {part}", smooth.name, place, basis, np.flatnonzero(chosen), elements)
        for part, chosen in parts.items()
        if chosen.any()
    ]
