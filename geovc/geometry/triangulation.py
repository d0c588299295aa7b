"""The constrained Delaunay triangulation of the land, and where points fall in it.

Half-edge ``3 t + i`` runs anticlockwise from corner ``i`` of triangle ``t`` to the next corner.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pythoncdt
import shapely

from geovc._parallel import in_place, inner
from geovc._types import Array

_HINTS = 256  # cells along each side of the grid that remembers where a walk last ended


def following(edge: Array) -> Array:
    """The next half-edge of the same triangle."""
    return edge - edge % 3 + (edge + 1) % 3


def constrained(land: shapely.Geometry, inner: Array | None = None) -> pythoncdt.Triangulation:
    """Triangulate the plane so that every segment of shore is an edge, with any `inner` points as further vertices."""
    xy, ring = shapely.get_coordinates(shapely.get_rings(shapely.get_parts(land)), return_index=True)
    distinct, vertex = np.unique(xy[:, 0] + 1j * xy[:, 1], return_inverse=True)
    edges = np.column_stack([vertex[:-1], vertex[1:]])[ring[:-1] == ring[1:]]
    cdt: Any = pythoncdt.Triangulation(
        pythoncdt.VertexInsertionOrder.AUTO, pythoncdt.IntersectingConstraintEdges.TRY_RESOLVE, 0.0
    )
    shore = np.column_stack([distinct.real, distinct.imag])
    cdt.insert_vertices(shore if inner is None else np.concatenate([shore, inner]))
    cdt.insert_edges(edges[edges[:, 0] != edges[:, 1]].astype(np.uintc))
    return cdt


@dataclass(frozen=True, eq=False)
class Triangulation:
    """Triangles over land and water alike, so that a walk can cross both. The land's come first."""

    xy: Array
    corners: Array
    neighbours: Array  # the triangle across each half-edge, or -1
    on_land: int

    @classmethod
    def of(cls, cdt: pythoncdt.Triangulation) -> "Triangulation":
        vertices = cdt.vertices_array()
        triangles = cdt.triangles_array()
        is_water = np.array(cdt.calculate_triangle_depths()) % 2 == 0
        order = np.argsort(is_water, kind="stable")
        renumbered = np.append(np.argsort(order), -1).astype(np.int32)
        neighbours = renumbered[np.minimum(triangles["neighbors"][order], len(order))]
        corners = np.ascontiguousarray(triangles["vertices"][order], dtype=np.int32)
        return cls(np.column_stack([vertices["x"], vertices["y"]]), corners, neighbours, int((~is_water).sum()))

    def check(self) -> None:
        """Check indices that come from a file, since compiled code has no bounds checks."""
        for array, low, high in (self.corners, 0, len(self.xy)), (self.neighbours, -1, len(self.corners)):
            if array.shape != (len(self.corners), 3) or array.min() < low or array.max() >= high:
                raise IndexError("the mesh")

    @property
    def start(self) -> Array:
        """The vertex at which each half-edge of the land starts."""
        return self.corners[: self.on_land].ravel()

    @cached_property
    def twin(self) -> Array:
        """For each half-edge of the land, the one that runs the other way, or -1 on the shore."""
        across = self.neighbours[: self.on_land].ravel()
        end = self.start[following(np.arange(len(across)))]
        corner = (self.corners[across] == end[:, None]).argmax(axis=1)
        return np.where((across >= 0) & (across < self.on_land), 3 * across + corner, -1).astype(np.int32)

    def find(self, xy: Array) -> Array:
        """The land triangle that holds each point, or -1."""
        points = np.array(xy, float, order="C").reshape(-1, 2)
        found = np.full(len(points), -1, np.int32)
        hints = np.full((_HINTS + 1, _HINTS + 1), -1, np.int32)
        _walk_to_each(self.xy, self.corners, self.neighbours, points, self._box, hints, found)
        return np.where(found < self.on_land, found, -1)

    def nearest_shore(self, xy: Array) -> tuple[Array, Array]:
        """The nearest point of the shore to each point, and the land triangle there."""
        edges, tree = self._shore
        edge = edges[tree.nearest(shapely.points(xy))]
        a = self.xy[self.start[edge]]
        b = self.xy[self.start[following(edge)]]
        share = np.clip(((xy - a) * (b - a)).sum(axis=1) / ((b - a) ** 2).sum(axis=1), 0, 1)
        return a + share[:, None] * (b - a), edge // 3

    def polygons(self) -> Array:
        return shapely.polygons(self.xy[self.corners[: self.on_land]])

    @cached_property
    def _box(self) -> Array:
        return np.r_[self.xy[self.start].min(axis=0), self.xy[self.start].max(axis=0)]

    @cached_property
    def _shore(self) -> tuple[Array, shapely.STRtree]:
        edges = np.flatnonzero(self.twin < 0)
        ends = self.start[np.column_stack([edges, following(edges)])]
        return edges, shapely.STRtree(shapely.linestrings(self.xy[ends]))


@in_place
def _walk_to_each(
    xy: Array, corners: Array, neighbours: Array, points: Array, box: Array, hints: Array, found: Array
) -> None:
    """Locate the points inside the box (west, south, east, north), each from a triangle found near it."""
    last = 0
    for i in range(len(points)):
        x = points[i, 0]
        y = points[i, 1]
        if box[0] <= x <= box[2] and box[1] <= y <= box[3]:
            row = int(_HINTS * (y - box[1]) / (box[3] - box[1]))
            column = int(_HINTS * (x - box[0]) / (box[2] - box[0]))
            last = _walk(xy, corners, neighbours, x, y, last if hints[row, column] < 0 else hints[row, column])
            found[i] = hints[row, column] = last


@inner
def _walk(xy: Array, corners: Array, neighbours: Array, x: float, y: float, triangle: int) -> int:
    """Walk to the triangle that holds a point. Trying edges in a pseudo-random order rules out a loop."""
    random_state = 1
    side = 0
    passed = 0
    while passed < 3 and triangle >= 0:
        a = corners[triangle, side]
        b = corners[triangle, (side + 1) % 3]
        if (xy[a, 0] - x) * (xy[b, 1] - y) < (xy[a, 1] - y) * (xy[b, 0] - x):
            random_state = random_state * 48271 % 2147483647
            triangle = neighbours[triangle, side]
            side = random_state % 3
            passed = 0
        else:
            side = (side + 1) % 3
            passed = passed + 1
    return triangle
