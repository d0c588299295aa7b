"""Functions on the mesh."""

from collections.abc import Sequence
from dataclasses import asdict
from functools import cached_property
from typing import Any

import numpy as np
import shapely
import skfem
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from skfem.models.poisson import laplace, mass

from geovc._types import Array
from geovc.geometry.triangulation import Triangulation
from geovc.smooth.mesh.mesh import Frame, Mesh
from geovc.smooth.mesh.shore import Chords


class Elements:
    """Linear or quadratic triangles. A function is given by its values at the nodes."""

    def __init__(self, mesh: Mesh, order: int, pinned: Array | None = None) -> None:
        self.mesh = mesh
        self.order = order
        basis = self._assembler()
        self.xy = basis.doflocs.T
        self.plane_xy = mesh.frame.outward(self.xy)
        self.nodes = basis.element_dofs.T.astype(np.int64)
        self.size = int(basis.N)
        touching = sparse.vstack([incidence(self.nodes, self.size), incidence(self.mesh.links, self.size)])
        self.adjacent = sparse.csr_array(touching.T @ touching)
        self.pieces, self.piece = connected_components(self.adjacent, directed=False)
        if pinned is None:
            heaviest = np.lexsort((-self.mass.astype("float32"), self.piece))
            pinned = heaviest[np.unique(self.piece[heaviest], return_index=True)[1]]
        self.pinned = pinned  # a node of each piece
        self.is_pinned = np.isin(np.arange(self.size), self.pinned)

    @cached_property
    def stiffness(self) -> sparse.csr_array:
        return self.weighted_stiffness(np.ones(self.size))

    @cached_property
    def mass(self) -> Array:
        """Lumped in proportion to the diagonal, which is positive at any order."""
        return mass.assemble(self._assembler()).diagonal() * (2 if self.order == 1 else 180 / 114)

    @property
    def laplacian_mass(self) -> Array:
        """The M for which f′KM⁻¹Kf is ∫(Δf)².

        With quadratic elements Kf falls on the mid-side nodes alone, which hold 96/114 of the lumped mass.
        """
        return self.mass * (1 if self.order == 1 else 114 / 96)

    def at(self, xy: Array) -> tuple[Array, Array]:
        """Each point's triangle, and the values there of that triangle's basis functions."""
        triangle, xy = self.mesh.locate(xy)
        a, b, c = (self.xy[self.nodes[triangle, corner]] - xy for corner in range(3))
        areas = np.column_stack([u[:, 0] * v[:, 1] - u[:, 1] * v[:, 0] for u, v in ((b, c), (c, a), (a, b))])
        share = areas / areas.sum(axis=1, keepdims=True)
        if self.order == 1:
            return triangle, share
        return triangle, np.hstack([share * (2 * share - 1), 4 * share[:, [0, 1, 0]] * share[:, [1, 2, 2]]])

    def basis(self, xy: Array) -> sparse.csr_array:
        """From a field's coefficients to its values at some points. A pinned node stands for its piece's constant."""
        return self.pinned_basis(self.nodal(xy))

    def pinned_basis(self, nodal: sparse.csr_array) -> sparse.csr_array:
        """`basis`, at the points whose `nodal` basis is known."""
        nodes = nodal.indices.reshape(-1, self.nodes.shape[1])
        columns = np.column_stack([nodes, self.pinned[self.piece[nodes[:, 0]]]]).astype(np.int32)
        values = np.column_stack([nodal.data.reshape(nodes.shape) * ~self.is_pinned[nodes], np.ones(len(nodes))])
        starts = np.arange(len(nodes) + 1, dtype=np.int32) * columns.shape[1]
        basis = sparse.csr_array((values.ravel(), columns.ravel(), starts), (len(nodes), self.size))
        basis.eliminate_zeros()
        return basis

    def nodal(self, xy: Array) -> sparse.csr_array:
        """From a function's values at the nodes to those at some points."""
        triangle, values = self.at(xy)
        starts = np.arange(len(xy) + 1, dtype=np.int32) * values.shape[1]
        return sparse.csr_array(
            (values.ravel(), self.nodes[triangle].ravel().astype(np.int32), starts), (len(xy), self.size)
        )

    def nodes_near(self, xy: Array) -> Array:
        """Those of the triangles that hold some of the points."""
        return np.unique(self.nodes[np.unique(self.mesh.locate(xy)[0])])

    def piece_at(self, xy: Array) -> Array:
        return self.piece[self.nodes[self.mesh.locate(xy)[0], 0]] if self.pieces > 1 else np.zeros(len(xy), int)

    def weighted_stiffness(self, weight: Array) -> sparse.csr_array:
        """f′Kf is ∫ω|∇f|² over the land and the links, for ω given at the nodes."""
        parts = self._stiffness_by_triangle
        weighted = parts.data.reshape(-1, len(self.nodes)) * weight[self.nodes].mean(axis=1)
        steps = incidence(self.mesh.links, self.size, (1, -1))
        conductance = self.mesh.conductance * weight[self.mesh.links].mean(axis=1)
        over_land = sparse.csr_array((weighted.ravel(), tuple(parts.indices)), (self.size, self.size))
        return sparse.csr_array(over_land + steps.T @ (steps * conductance[:, None]))

    def overlap(self, other: "Elements") -> sparse.csr_array:
        """Which of these triangles overlap which of the other mesh's."""
        ours, theirs = shapely.STRtree(other._polygons()).query(self._polygons(), "intersects")
        return sparse.csr_array((np.ones(len(ours)), (ours, theirs)), (len(self.nodes), len(other.nodes)))

    @cached_property
    def _stiffness_by_triangle(self) -> Any:
        """The entries of each triangle's stiffness matrix, before they are summed. Triangles run fastest."""
        return laplace.coo_data(self._assembler())

    def _polygons(self) -> Array:
        return shapely.polygons(self.xy[self.nodes[:, :3]])

    def _assembler(self) -> skfem.Basis:
        triangles = skfem.MeshTri(np.ascontiguousarray(self.mesh.xy.T), np.ascontiguousarray(self.mesh.triangles.T))
        return skfem.Basis(triangles, skfem.ElementTriP1() if self.order == 1 else skfem.ElementTriP2())


def incidence(groups: Array, size: int, values: tuple[int, ...] = (1,)) -> sparse.csr_array:
    """A row for each group, with the values in its members' columns."""
    rows = np.repeat(np.arange(len(groups)), groups.shape[1])
    return sparse.csr_array(
        (np.resize(np.array(values, float), groups.size), (rows, groups.ravel())), (len(groups), size)
    )


class Meshes:
    """The meshes of a saved fit, to which its terms refer by number. The keys here are part of the format."""

    def __init__(self, saved: Sequence[dict[str, Any]] = ()) -> None:
        self._elements = [
            Elements(
                Mesh(
                    Frame(mesh["origin"], mesh["scale"]),
                    Triangulation(**mesh["triangulation"]),
                    Chords(**mesh["shore"]),
                    *(mesh[key] for key in ("parts", "links", "conductance")),
                ),
                mesh["order"],
                mesh["pinned"],
            )
            for mesh in saved
        ]

    def __getitem__(self, number: int) -> Elements:
        return self._elements[number]

    def number(self, elements: Elements) -> int:
        """A mesh that is new gets the next one."""
        if elements not in self._elements:
            self._elements.append(elements)
        return self._elements.index(elements)

    def saved(self) -> list[dict[str, Any]]:
        return [
            {
                "origin": elements.mesh.frame.origin,
                "scale": elements.mesh.frame.scale,
                "triangulation": asdict(elements.mesh.triangulation),
                "shore": asdict(elements.mesh.shore),
                "parts": elements.mesh.parts,
                "links": elements.mesh.links,
                "conductance": elements.mesh.conductance,
                "order": elements.order,
                "pinned": elements.pinned,
            }
            for elements in self._elements
        ]
