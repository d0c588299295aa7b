"""A regression on the mesh, ready to be solved for any penalties."""

from collections.abc import Sequence
from functools import reduce

import numpy as np

from geovc._messages import InputError, listing
from geovc._parallel import slices
from geovc._types import Array
from geovc.design.checks import dependent
from geovc.design.scaling import least_squares
from geovc.spline.mesh.elements import Elements
from geovc.spline.system import Layout, Normal, Solution

_BLOCK = 100_000  # rows


class Problem:
    """y on fields times the columns of x, plus z. The fields are departures from the global coefficients."""

    def __init__(
        self, elements: Elements, where: tuple[Array, Array], x: Array, z: Array, y: Array, names: Sequence[str]
    ) -> None:
        self.elements, (self._triangle, self._basis), self.x, self.z = elements, where, x, z
        overall = least_squares(np.hstack([x, z]), y)
        self.base, self.base_constants = np.split(overall, [x.shape[1]])
        self.y = y - x @ self.base - z @ self.base_constants
        self.loosest, self.stiffest = np.log(len(y)) - 32, np.log(len(y)) + 12
        self.blind, self.ridge = self._open_directions(names)
        self._normals: dict[bool, Normal] = {}

    def solve(self, kinds: tuple[str, ...], logs: Array) -> Solution:
        return Solution(self.normal(kinds), self.ridge, kinds, logs)

    def start(self, kinds: tuple[str, ...]) -> Array:
        """Log weights at which a field has roughly the square root of the number of rows as its degrees of freedom."""
        area, rows = self.elements.mass.sum(), len(self.y)
        squared_length = area / (12 * np.sqrt(rows))
        return np.log([rows / area * squared_length ** (1 if kind == "gradient" else 2) for kind in kinds])

    def normal(self, kinds: tuple[str, ...]) -> Normal:
        wide = "laplacian" in kinds
        if wide not in self._normals:
            layout = Layout(self.elements, self.x.shape[1], self.z.shape[1], wide)
            self._normals[wide] = self.normal_of(layout, np.arange(len(self.y)))
        return self._normals[wide]

    def normal_of(self, layout: Layout, rows: Array) -> Normal:
        def block(some: Array) -> Normal:
            return Normal.of(
                layout, layout.rows(self._triangle[some], self._basis[some], self.x[some], self.z[some]), self.y[some]
            )

        return reduce(Normal.plus, (block(rows[some]) for some in slices(len(rows), _BLOCK)))

    def _open_directions(self, names: Sequence[str]) -> tuple[Array, Array]:
        """On each piece of the mesh, the combinations of terms that its rows say nothing about."""
        piece, terms = self.elements.piece[self.elements.nodes[self._triangle, 0]], self.x.shape[1]
        blind, ridge = np.zeros((self.elements.pieces, terms, terms)), np.zeros((self.elements.pieces, terms))
        rest = self.z.copy()
        for number in range(self.elements.pieces):
            x = self.x[piece == number]
            values, vectors = np.linalg.eigh(x.T @ x)
            blind[number] = vectors * (values <= 1e-10 * values[-1])
            rest[piece == number] -= x @ np.linalg.lstsq(x, rest[piece == number], rcond=1e-5)[0]
            for term in range(terms):  # hold the terms that add nothing to the earlier ones
                ranks = [
                    np.sum(np.linalg.eigvalsh(x[:, :k].T @ x[:, :k]) > 1e-10 * values[-1]) for k in (term, term + 1)
                ]
                ridge[number, term] = ranks[0] == ranks[1]
        absorbed = dependent(rest, np.linalg.norm(self.z, axis=0))
        if absorbed.any():
            raise InputError(
                f"The varying terms absorb {listing(np.array(names)[absorbed])}, which changes only from one island "
                "to another. Take it out of the formula, or join the islands with links."
            )
        return blind, ridge
