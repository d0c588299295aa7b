"""Meshes of rising resolution over the same land, of which each field takes the coarsest that will do."""

from geovc.design.spatial import SpatialDesign
from geovc.smooth.mesh.elements import Elements
from geovc.smooth.mesh.mesh import Mesh
from geovc.smooth.mesh.spacing import node_budget

_COARSER = (300, 1200, 5000)  # nodes at the sites; the shore and the angles add to them
_WORTH_IT = 2.5  # a coarser mesh must have this many times fewer nodes than the finest


class Ladder:
    """Level 0 is the finest mesh. The others are built when they are first asked for."""

    def __init__(self, design: SpatialDesign, size: float | None, order: int) -> None:
        self._design = design
        self._size = size
        self._order = order
        finest = node_budget(len(design.sites))
        coarser = [nodes for nodes in _COARSER if _WORTH_IT * nodes < finest and not size]
        self._budgets = [finest, *reversed(coarser)]
        self._built: dict[int, Elements] = {}
        self.coarsest = len(coarser)
        self.finest = self[0]

    def __getitem__(self, level: int) -> Elements:
        if level not in self._built:
            mesh = Mesh.of(self._design, self._size, self._order, self._budgets[level])
            self._built[level] = Elements(mesh, self._order)
        return self._built[level]


def coarse_elements(design: SpatialDesign) -> Elements:
    """For a field that needs no detail."""
    return Elements(Mesh.of(design, None, 1, _COARSER[0]), 1)
