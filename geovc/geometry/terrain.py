"""The triangulated land with its crossings: arrays in, distances out."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import shapely
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from geovc._messages import InputError, count, warn
from geovc._types import Array
from geovc.geometry.geodesic import NO_TABLE, SOURCE, Scene, Workspace, close_dead_ends, measure
from geovc.geometry.land import PREPARED, pieces, rounding
from geovc.geometry.triangulation import Triangulation, constrained, following


@dataclass(frozen=True, eq=False)
class Crossings:
    """A small network. Its nodes, the portals, lie on the shore or where links meet over water."""

    xy: Array
    triangle: Array  # -1 over water
    ends: Array  # the two portals of each crossing
    lines: Array

    @classmethod
    def of(cls, mesh: Triangulation, land: shapely.Geometry, links: Array | None, snap: float) -> "Crossings":
        pinches = _pinches(mesh)
        if links is None:
            return pinches
        bridges = _bridges(mesh, land, links, snap)
        xy = np.concatenate([pinches.xy, bridges.xy])
        ends = np.concatenate([pinches.ends, bridges.ends + len(pinches.xy)])
        return cls(xy, np.append(pinches.triangle, bridges.triangle), ends, np.append(pinches.lines, bridges.lines))

    def route(self, origin: int, destination: int) -> Array:
        """The coordinates of the shortest crossing between two portals, if there is one."""
        forward = [shapely.get_coordinates(self.lines[i]) for i in self._between(origin, destination)]
        backward = [shapely.get_coordinates(self.lines[i])[::-1] for i in self._between(destination, origin)]
        return min(forward + backward, key=lambda xy: shapely.linestrings(xy).length)

    def _between(self, first: int, second: int) -> Array:
        return np.flatnonzero((self.ends == (first, second)).all(axis=1))


def _pinches(mesh: Triangulation) -> Crossings:
    """Where the shore passes through a vertex twice, join the wedges of land there at no cost."""
    shore = np.flatnonzero(mesh.twin < 0)
    shore = shore[np.bincount(mesh.start[shore])[mesh.start[shore]] > 1]
    shore = shore[np.argsort(mesh.start[shore], kind="stable")]
    vertex = mesh.start[shore]
    first = np.flatnonzero(vertex[:-1] == vertex[1:])
    ends = np.column_stack([first, first + 1])
    return Crossings(mesh.xy[vertex], shore // 3, ends, shapely.linestrings(mesh.xy[vertex[ends]]))


def _bridges(mesh: Triangulation, land: shapely.Geometry, links: Array, snap: float) -> Crossings:
    """The parts of the links that lie over water. On land a path needs no link."""
    lines = pieces(links, 1)
    if not len(lines):
        raise InputError("The links hold no lines. Give each bridge or ferry as a line from shore to shore.")
    lines = pieces(shapely.union_all(lines).difference(land), 1)
    if not len(lines):
        warn("No link crosses water or a barrier, so none has any effect.")
    endpoints = np.array([shapely.get_coordinates(line)[[0, -1]] for line in lines]).reshape(-1, 2)
    xy, ends, uses = np.unique(endpoints, axis=0, return_inverse=True, return_counts=True)
    ashore, triangle = mesh.nearest_shore(xy)
    gap = np.hypot(*(ashore - xy).T)
    touches = gap <= 4 * rounding(mesh.xy[mesh.start])
    ends = ends.reshape(-1, 2)
    short = ~touches & (uses == 1) & (gap <= snap)
    loose = ~touches & ~short & (uses == 1)
    if loose.any():
        x, y = xy[loose][0]
        warn(
            f"The links have {count(loose.sum(), 'loose end')} more than snap={snap:.3g} from land, the first "
            f"at ({x:.8g}, {y:.8g}), {gap[loose][0]:.3g} offshore. No path can use such an end: extend the "
            "line to the shore, or raise snap."
        )
    connectors = np.column_stack([np.flatnonzero(short), len(xy) + np.arange(short.sum())])
    xy = np.concatenate([np.where(touches[:, None], ashore, xy), ashore[short]])
    triangle = np.concatenate([np.where(touches, triangle, -1), triangle[short]])
    return Crossings(
        xy, triangle, np.concatenate([ends, connectors]), np.append(lines, shapely.linestrings(xy[connectors]))
    )


@dataclass(frozen=True, eq=False)
class Places:
    """Points in the plane, with the triangle that holds each and the part of the land that it is on.

    Paths join the places of one part. Without a domain, every place is on part 0. A missing
    place is on part -1.
    """

    xy: Array
    triangle: Array
    part: Array
    time: Array | None = None  # (places, steps), for models that move in time
    gridded: bool = False  # whether these are cells of a large grid

    @classmethod
    def anywhere(cls, xy: Array) -> "Places":
        part = np.where(np.isfinite(xy).all(axis=1), 0, -1).astype(np.int32)
        return cls(xy, part, part)

    def __len__(self) -> int:
        return len(self.xy)

    def __getitem__(self, rows: Any) -> "Places":
        time = None if self.time is None else self.time[rows]
        return Places(self.xy[rows], self.triangle[rows], self.part[rows], time, self.gridded)

    @cached_property
    def memo(self) -> dict[Any, Any]:
        """A cache of values computed at these places, for later maps of them."""
        return {}

    def only(self, rows: Array) -> "Places":
        """A subset of the places, or this same object if it is all of them, so that its `memo` is reused."""
        return self if len(rows) == len(self) else self[rows]

    @property
    def steps(self) -> int:
        return 1 if self.time is None else self.time.shape[1]


class Terrain:
    """The triangulated land and its crossings, over which shortest paths run."""

    _resident = True

    def __init__(self, land: shapely.Geometry, links: Array | None, snap: float) -> None:
        self.mesh = Triangulation.of(constrained(land))
        self.crossings = Crossings.of(self.mesh, land, links, snap)
        self._land = land
        self.slack = rounding(np.array(land.bounds))
        self._part = np.append(self._parts(), -1).astype(np.int32)
        self._scene = self._whole_scene()

    def on_land(self, xy: Array) -> Places:
        """The points as places, missing where they are in the water."""
        triangle = self.mesh.find(xy)
        return Places(xy, triangle, self._part[triangle])

    def ashore(self, xy: Array, within: float) -> tuple[Places, Array]:
        """The points as places, moved to the shore if it is near enough, and how far offshore each was."""
        xy = xy.copy()
        triangle = self.mesh.find(xy)
        offshore = np.zeros(len(xy))
        in_water = np.flatnonzero((triangle < 0) & np.isfinite(xy).all(axis=1))
        if len(in_water):
            shore, shore_triangle = self.mesh.nearest_shore(xy[in_water])
            gap = np.hypot(*(shore - xy[in_water]).T)
            offshore[in_water] = np.where(gap > self.slack, gap, 0)
            near = offshore[in_water] <= within
            xy[in_water[near]] = shore[near]
            triangle[in_water[near]] = shore_triangle[near]
        return Places(xy, triangle, self._part[triangle]), offshore

    def part_of(self, triangle: Array) -> Array:
        return self._part[triangle]

    def is_open(self, xy: Array) -> bool:
        """Whether the points' convex hull lies on land, so that all paths between them are straight."""
        if not np.isfinite(xy).all():
            return False
        hull = shapely.linestrings(np.concatenate([xy, xy[:1]])).convex_hull
        with PREPARED:
            shapely.prepare(self._land)
            return bool(self._land.contains_properly(hull))

    def scene(self, sites: Places) -> Scene:
        """The arrays for a search towards these sites, with dead ends that hold none of them closed."""
        wanted = np.zeros(self.mesh.on_land + 1, bool)
        wanted[sites.triangle] = wanted[self.crossings.triangle] = True
        gate = self.mesh.twin.copy()
        close_dead_ends(gate, wanted[:-1])
        return self._scene._replace(gate=gate)

    def path(self, a: Places, b: Places) -> Array:
        """The corners of the shortest path between two places on the same part."""
        scene = self.scene(b)
        workspace = Workspace.of(scene, 1)
        ends = a.xy, a.triangle, b.xy, b.triangle, np.zeros((1, 1), np.int32)
        measure(scene, workspace, *ends, np.full(1, np.inf), NO_TABLE, np.empty((1, 1)), NO_TABLE)
        node = len(scene.xy)
        vertices = len(scene.fan)
        backwards = []
        while node != SOURCE:
            backwards.append(workspace.xy[[node]])
            parent = workspace.parent[node]
            if parent < SOURCE:
                parent = -2 - parent
                backwards.append(self.crossings.route(node - vertices, parent - vertices))
            node = parent
        return np.concatenate([*backwards, a.xy])[::-1]

    def _parts(self) -> Array:
        """Label the triangles by connected component."""
        triangles = self.mesh.on_land
        twin = self.mesh.twin
        crossings = self.crossings
        inner = np.flatnonzero(twin >= 0)
        landed = np.flatnonzero(crossings.triangle >= 0)
        adjacent = np.column_stack([inner // 3, twin[inner] // 3])
        landings = np.column_stack([triangles + landed, crossings.triangle[landed]])
        pairs = np.concatenate([adjacent, landings, triangles + crossings.ends])
        size = triangles + len(crossings.xy)
        graph = sparse.coo_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(size, size))
        return connected_components(graph, directed=False)[1][:triangles]

    def _whole_scene(self) -> Scene:
        mesh = self.mesh
        crossings = self.crossings
        ends = np.concatenate([crossings.ends, crossings.ends[:, ::-1]])
        order = np.argsort(ends[:, 0], kind="stable")
        return Scene(
            xy=np.concatenate([mesh.xy, crossings.xy]),
            start=mesh.start,
            twin=mesh.twin,
            gate=mesh.twin,
            fan=_fans(mesh),
            portal_triangle=crossings.triangle.astype(np.int32),
            link_start=np.searchsorted(ends[order, 0], np.arange(len(crossings.xy) + 1)),
            link_end=ends[order, 1].astype(np.int32),
            link_length=np.tile(shapely.length(crossings.lines), 2)[order].astype(float),
            slack=self.slack,
        )


def _fans(mesh: Triangulation) -> Array:
    """The first and last half-edge out of each vertex where the land spans more than a half turn."""
    shore = np.flatnonzero(mesh.twin < 0)
    fan = np.full((len(mesh.xy), 2), -1, np.int32)
    fan[mesh.start[shore], 0] = shore
    fan[mesh.start[following(shore)], 1] = following(shore)
    ahead = mesh.xy[mesh.start[following(fan[:, 0])]] - mesh.xy
    behind = mesh.xy[mesh.start[following(following(fan[:, 1]))]] - mesh.xy
    convex = ahead[:, 0] * behind[:, 1] > ahead[:, 1] * behind[:, 0]
    pinched = np.bincount(mesh.start[shore], minlength=len(fan)) > 1  # portals serve these
    fan[convex | pinched] = -1
    return fan
