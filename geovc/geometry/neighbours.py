"""The nearest sites to any places, over land or in a straight line, with no n × n array."""

import threading
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from geovc._parallel import map_blocks, slices
from geovc._types import Array
from geovc.geometry.geodesic import NO_TABLE, Workspace, measure, to_corners
from geovc.geometry.straight import nearest_in_line
from geovc.geometry.terrain import Places, Terrain

BLOCK_ENTRIES = 1_000_000  # distances that one thread holds at a time
_TABLE_ENTRIES = 30_000_000
_TABLE_CELLS = 20_000  # a table of the corners pays if that many of a grid's cells would search more than all sites do
_table_lock = threading.Lock()


class Nearest(NamedTuple):
    """A row for each place, nearest site first. Rows that run out of sites end in infinite distances."""

    site: Array
    distance: Array


def block_size(width: int) -> int:
    """How many places to take at a time, when each has this many neighbours."""
    return int(np.clip(BLOCK_ENTRIES // max(width, 1), 1, 1024))


class Sites:
    """Places to which distances are measured: over the terrain, or straight if there is none."""

    _resident = True
    most_neighbours: int | None = None  # beyond which distances are unknown, if they are given and not measured

    def __init__(self, places: Places, terrain: Terrain | None) -> None:
        self.places = places
        self._terrain = terrain
        self._scene = terrain.scene(places) if terrain else None
        self._members = {part: np.flatnonzero(places.part == part) for part in np.unique(places.part) if part >= 0}
        self._trees = {part: KDTree(places.xy[members]) for part, members in self._members.items()}
        self._thread = threading.local()
        self._table = NO_TABLE

    def __len__(self) -> int:
        return len(self.places)

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name not in ("_thread", "_table")}

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(state, _thread=threading.local(), _table=NO_TABLE)

    @property
    def span(self) -> float:
        """The diagonal of the sites' bounding box."""
        return float(np.hypot(*np.ptp(self.places.xy, axis=0)))

    def nearest(self, places: Places, k: int, radius: Array | float = np.inf) -> Nearest:
        """The k nearest sites. Those beyond `radius` may be left out."""
        found = Nearest(np.zeros((len(places), k), np.int32), np.full((len(places), k), np.inf))
        limit = np.broadcast_to(radius, len(places))
        for part in self._members.keys() & set(np.unique(places.part)):
            rows = np.flatnonzero(places.part == part)
            width = k if self._scene is None else k + k // 8 + 4
            while len(rows):
                blocks = [rows[block] for block in slices(len(rows), block_size(width))]
                rows = np.concatenate([self._fill(found, places, block, part, width, limit) for block in blocks])
                width *= 2
        return found

    def all_nearest(self, places: Places, k: int, radius: float = np.inf) -> Nearest:
        """`nearest` for many places, on threads."""
        blocks = slices(len(places), block_size(k))
        found = list(map_blocks(lambda rows: self.nearest(places[rows], k, radius), blocks, "Neighbours"))
        return Nearest(*map(np.concatenate, zip(*found, strict=True)))

    def most_within(self, places: Places, radius: Array | float) -> Array:
        """For each place, an upper bound on the number of sites within the radius."""
        counts = np.zeros(len(places), int)
        limit = np.broadcast_to(radius, len(places))
        for part, tree in self._trees.items():
            rows = np.flatnonzero(places.part == part)
            counts[rows] = tree.query_ball_point(places.xy[rows], limit[rows] * (1 + 1e-9), return_length=True)
        return counts

    def some(self, members: Array) -> "Sites":
        """A subset of the sites."""
        return Sites(self.places[members], self._terrain)

    def distances(self, places: Places, members: Array | None = None, radius: float = np.inf) -> Array:
        """The distance from each place to every site, or to some. Those beyond `radius` may be infinite."""
        members = np.arange(len(self)) if members is None else members
        if self._terrain is None or self._terrain.is_open(np.concatenate([places.xy, self.places.xy[members]])):
            return cdist(places.xy, self.places.xy[members])
        return self._by_land(places, members, radius)

    def among(self, members: Array, radius: float = np.inf) -> Array:
        """`distances` among some of the sites themselves. Most pairs are traced from one end only."""
        places = self.places[members]
        if self._terrain is None or self._terrain.is_open(places.xy):
            return cdist(places.xy, places.xy)
        matrix = np.empty((len(members), len(members)))
        for rows in slices(len(members), len(members) // 4 + 16):
            matrix[rows, rows.start :] = self._by_land(places[rows], members[rows.start :], radius)
            matrix[rows.stop :, rows] = matrix[rows, rows.stop :].T
        return matrix

    def _by_land(self, places: Places, members: Array, radius: float) -> Array:
        matrix = np.full((len(places), len(members)), np.inf)
        for part in self._members.keys() & set(np.unique(places.part)):
            rows = np.flatnonzero(places.part == part)
            columns = np.flatnonzero(self.places.part[members] == part)
            found = self._trace(places[rows], np.tile(members[columns].astype(np.int32), (len(rows), 1)), radius)
            if found.shape == matrix.shape:
                return found
            matrix[np.ix_(rows, columns)] = found
        return matrix

    def _trace(self, places: Places, sites: Array, radius: Array | float = np.inf) -> Array:
        """The distance from each place to the sites in its row. Those beyond `radius` may be infinite."""
        assert self._scene
        try:
            workspace = self._thread.workspace
        except AttributeError:  # this thread's first search
            workspace = self._thread.workspace = Workspace.of(self._scene, len(self))
        limit = np.array(np.broadcast_to(radius, len(places)), float)
        ends = self.places.xy, self.places.triangle, np.ascontiguousarray(sites, np.int32)
        table = self._corner_table(places, sites.shape[1], workspace)
        found = np.empty(sites.shape)
        measure(self._scene, workspace, places.xy, places.triangle, *ends, limit, table, found, NO_TABLE)
        return found

    def _corner_table(self, places: Places, width: int, workspace: Workspace) -> Array:
        """The distances from the corners to the sites if a large grid makes them worth computing, or else empty."""
        scene: Any = self._scene
        if not places.gridded or len(self) ** 2 > _TABLE_CELLS * width or len(self) * len(scene.xy) > _TABLE_ENTRIES:
            return NO_TABLE
        with _table_lock:
            if self._table is NO_TABLE:
                ungated = scene._replace(gate=scene.twin)
                self._table = to_corners(ungated, workspace, self.places.xy, self.places.triangle)
        return self._table

    def _fill(self, found: Nearest, places: Places, rows: Array, part: int, width: int, limit: Array) -> Array:
        """Look among the `width` nearest in a straight line, and return the rows that need more.

        No path is shorter than the straight line. So the candidates hold every site whose path is
        no longer than the straight line to the last of them.
        """
        members = self._members[part]
        site, distance = nearest_in_line(self._trees[part], places.xy[rows], min(width, len(members)))
        site = (site if len(members) == len(self) else members[site]).astype(np.int32, copy=False)
        k = min(found.site.shape[1], len(members))
        incomplete = np.zeros(len(rows), bool)
        if self._scene is not None:
            covered = distance[:, -1] if width < len(members) else np.full(len(rows), np.inf)
            distance = self._trace(places[rows], site, np.minimum(covered, limit[rows]) * (1 + 1e-12))
            unsorted = np.flatnonzero((distance[:, 1:] < distance[:, :-1]).any(axis=1))
            order = np.argsort(distance[unsorted], axis=1, kind="stable")
            site[unsorted], distance[unsorted] = (np.take_along_axis(a[unsorted], order, 1) for a in (site, distance))
            incomplete = np.isinf(distance[:, k - 1]) & (covered < limit[rows])
        found.site[rows, :k] = site[:, :k]
        found.distance[rows, :k] = distance[:, :k]
        return rows[incomplete]


class Centres(Sites):
    """A thinned set of sites, for wide kernels. Paths are traced only from one centre to another.

    From any other place, the way to a centre is taken to exceed the straight line by as much as
    it does from the place's nearest centre.
    """

    def nearest(self, places: Places, k: int, radius: Array | float = np.inf) -> Nearest:
        if self._scene is None or k == 1:
            return super().nearest(places, k, radius)
        closest = super().nearest(places, 1)
        anchors, anchor = np.unique(closest.site[:, 0], return_inverse=True)
        farthest = np.max(radius + 2 * closest.distance[:, 0], initial=0, where=np.isfinite(closest.distance[:, 0]))
        site, distance = super().nearest(self.places[anchors], min(k + k // 3 + 16, len(self)), farthest)
        x = self.places.xy[:, 0][site]
        y = self.places.xy[:, 1][site]
        detour = distance - np.hypot(x - x[:, :1], y - y[:, :1])
        distance = np.sqrt((x[anchor] - places.xy[:, :1]) ** 2 + (y[anchor] - places.xy[:, 1:]) ** 2) + detour[anchor]
        distance[np.isinf(closest.distance[:, 0])] = np.inf
        order = np.argsort(distance, axis=1)[:, :k]
        return Nearest(site[anchor[:, None], order], np.take_along_axis(distance, order, 1))
