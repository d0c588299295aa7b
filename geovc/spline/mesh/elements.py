"""Functions on the mesh, and how rough they are."""

from functools import cached_property

import numpy as np
import skfem
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu
from skfem.models.poisson import laplace, mass

from geovc._types import Array
from geovc.spline.mesh.mesh import Mesh

PENALTIES = ("gradient", "laplacian")


class Elements:
    """Linear or quadratic triangles. A function is given by its values at the nodes."""

    def __init__(self, mesh: Mesh, order: int) -> None:
        self.mesh, self.order = mesh, order
        triangles = skfem.MeshTri(np.ascontiguousarray(mesh.xy.T), np.ascontiguousarray(mesh.triangles.T))
        basis = skfem.Basis(triangles, skfem.ElementTriP1() if order == 1 else skfem.ElementTriP2())
        self.xy, self.nodes, self.size = basis.doflocs.T, basis.element_dofs.T.astype(np.int64), int(basis.N)
        links, conductance = mesh.links()
        steps = _incidence(links, self.size, (1, -1))
        self.stiffness = sparse.csr_array(laplace.assemble(basis)) + steps.T @ (steps * conductance[:, None])
        lumped = mass.assemble(basis).diagonal()  # in proportion to the diagonal, which is positive at any order
        self.mass = lumped * (2 if order == 1 else 1.875)
        touching = sparse.vstack([_incidence(self.nodes, self.size), abs(steps)])
        self.adjacent = sparse.csr_array(touching.T @ touching)
        self.pieces, self.piece = connected_components(self.adjacent, directed=False)
        heaviest = np.lexsort((-self.mass.astype("float32"), self.piece))
        self.pinned = heaviest[np.unique(self.piece[heaviest], return_index=True)[1]]  # a node of each piece

    def at(self, xy: Array) -> tuple[Array, Array]:
        """Each point's triangle, and the values there of that triangle's basis functions."""
        triangle, xy = self.mesh.locate(xy)
        a, b, c = (self.xy[self.nodes[triangle, corner]] - xy for corner in range(3))
        areas = np.column_stack([u[:, 0] * v[:, 1] - u[:, 1] * v[:, 0] for u, v in ((b, c), (c, a), (a, b))])
        share = areas / areas.sum(axis=1, keepdims=True)
        if self.order == 1:
            return triangle, share
        return triangle, np.hstack([share * (2 * share - 1), 4 * share[:, [0, 1, 0]] * share[:, [1, 2, 2]]])

    def penalty(self, kind: str) -> sparse.csr_array:
        """f′P f is ∫|∇f|² for "gradient", and ∫(Δf)² with no flow across the shore for "laplacian"."""
        return self.stiffness if kind == "gradient" else self._squared

    def log_determinant(self, kind: str) -> float:
        """Of the penalty without the pinned nodes, which take out its null space."""
        if kind == "gradient":
            return self._log_stiffness
        return 2 * self._log_stiffness - np.log(self.mass).sum() + np.log(np.bincount(self.piece, self.mass)).sum()

    @cached_property
    def _squared(self) -> sparse.csr_array:
        return sparse.csr_array(self.stiffness @ sparse.diags_array(1 / self.mass) @ self.stiffness)

    @cached_property
    def _log_stiffness(self) -> float:
        free = np.setdiff1d(np.arange(self.size), self.pinned)
        return float(np.log(np.abs(splu(sparse.csc_array(self.stiffness[free][:, free])).U.diagonal())).sum())


def _incidence(groups: Array, size: int, values: tuple[int, ...] = (1,)) -> sparse.csr_array:
    rows = np.repeat(np.arange(len(groups)), groups.shape[1])
    return sparse.csr_array(
        (np.resize(np.array(values, float), groups.size), (rows, groups.ravel())), (len(groups), size)
    )
