"""Meshes of rising resolution over the same land, of which each field takes the coarsest that will do."""

from geovc.design.spatial import SpatialDesign
from geovc.smooth.mesh.elements import Elements
from geovc.smooth.mesh.mesh import Mesh
from geovc.smooth.mesh.spacing import node_budget

_COARSER = (300, 1200, 5000)  # nodes at the sites; the shore and the angles add to them
_WORTH_IT = 2.5  # a coarser mesh must have this many times fewer nodes than the finest


class Ladder:
    """Level 0 is the finest mesh. The others are built when they are first asked for.

    With a `size` the meshes are even, and each has edges twice as long as the one before.
    """

    def __init__(self, design: SpatialDesign, size: float | None, order: int) -> None:
        self._design = design
        self.size = size
        self._order = order
        finest = node_budget(len(design.sites))
        self._built = {0: Elements(Mesh.of(design, size, order, finest), order)}
        nodes = self._built[0].size if size else finest
        self._budgets = [finest, *(budget for budget in reversed(_COARSER) if _WORTH_IT * budget < nodes)]
        self._occupied: dict[int, int] = {}
        self.coarsest = len(self._budgets) - 1

    def occupied(self, level: int) -> int:
        """How many of a mesh's nodes belong to triangles that hold data."""
        if level not in self._occupied:
            self._occupied[level] = len(self[level].nodes_near(self._design.sites.places.xy))
        return self._occupied[level]

    def __getitem__(self, level: int) -> Elements:
        if level not in self._built:
            mesh = Mesh.of(self._design, self.size and self.size * 2**level, self._order, self._budgets[level])
            self._built[level] = Elements(mesh, self._order)
        return self._built[level]


def coarse_elements(design: SpatialDesign) -> Elements:
    """For a field that needs no detail."""
    return Elements(Mesh.of(design, None, 1, _COARSER[0]), 1)
