"""Meshes of rising resolution over the same land, of which each field takes the coarsest that will do."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache, partial
from weakref import WeakKeyDictionary

import numpy as np

from geovc._parallel import meanwhile
from geovc._types import Array
from geovc.design.spatial import SpatialDesign
from geovc.geometry.extent import is_remote
from geovc.geometry.terrain import Terrain
from geovc.smooth.mesh.elements import Elements
from geovc.smooth.mesh.mesh import Mesh, land_of
from geovc.smooth.mesh.spacing import node_budget

_COARSER = (300, 1200, 5000)  # nodes at the sites; the shore and the angles add to them
_WORTH_IT = 2.5  # a coarser mesh must have this many times fewer nodes than the finest

#: For each domain, the meshes of its latest sites. People try many formulas on the same sales.
_recent: WeakKeyDictionary[Terrain, tuple[Array, dict[tuple[float | None, int, int], Elements]]] = WeakKeyDictionary()


class Ladder:
    """Level 0 is the finest mesh. The others are built when they are first asked for.

    With a `size` the meshes are even, and each has edges twice as long as the one before.

    With no domain, a few remote sites would spread the nodes thin. So the meshes are those `of_bulk`, unless a saved
    fit had others, and a remote site stands at the nearest point of their edge.
    """

    def __init__(self, design: SpatialDesign, size: float | None, order: int, of_bulk: bool) -> None:
        self._design = design
        self.size = size
        self._order = order
        self._built = _meshes_of(design)
        self._land = cache(partial(land_of, design, of_bulk))
        self._sites = design.sites.places.xy
        if of_bulk and design.region.land is None:
            self._sites = self._sites[~is_remote(self._sites)]
        self._occupied: dict[int, int] = {}
        self._budgets = [node_budget(len(self._sites))]
        nodes = self[0].size if size else self._budgets[0]
        self._budgets += [budget for budget in reversed(_COARSER) if _WORTH_IT * budget < nodes]
        self.coarsest = len(self._budgets) - 1

    @contextmanager
    def building(self, level: int) -> Iterator[None]:
        """Build a coarser level's mesh beside the finest, and beside the work of the block."""
        if not level or self._key(level) in self._built:
            yield
            return
        self._land()  # once, and not by each thread
        with meanwhile(partial(self.__getitem__, level)) as finish:
            _ = self[0]
            yield
            finish()

    def occupied(self, level: int) -> int:
        """How many of a mesh's nodes belong to triangles that hold data."""
        if level not in self._occupied:
            self._occupied[level] = len(self[level].nodes_near(self._sites))
        return self._occupied[level]

    def __getitem__(self, level: int) -> Elements:
        key = self._key(level)
        if key not in self._built:
            mesh = Mesh.of(self._design, *key, land=self._land(), sites=self._sites)
            self._built[key] = Elements(mesh, self._order)
        return self._built[key]

    def _key(self, level: int) -> tuple[float | None, int, int]:
        return self.size and self.size * 2**level, self._order, self._budgets[level]


def _meshes_of(design: SpatialDesign) -> dict[tuple[float | None, int, int], Elements]:
    """Those that the last fit on this domain built, if it had the same sites."""
    terrain = design.region.terrain
    sites = design.sites.places.xy
    if terrain is None:
        return {}
    if terrain not in _recent or not np.array_equal(_recent[terrain][0], sites):
        _recent[terrain] = sites, {}
    return _recent[terrain][1]


def coarse_elements(design: SpatialDesign) -> Elements:
    """For a field that needs no detail."""
    return Elements(Mesh.of(design, None, 1, _COARSER[0]), 1)
