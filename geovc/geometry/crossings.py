"""The ways from one piece of land to another: links, and points at which two shores touch."""

from dataclasses import dataclass

import numpy as np
import shapely

from geovc._messages import InputError, count, warn
from geovc._types import Array
from geovc.geometry.land import pieces, rounding
from geovc.geometry.triangulation import Triangulation


@dataclass(frozen=True, eq=False)
class Crossings:
    """A small network. Its nodes, the portals, lie on the shore or where links meet over water."""

    xy: Array
    triangle: Array  # -1 over water
    ends: Array  # the two portals of each crossing
    lines: Array

    @classmethod
    def of(cls, mesh: Triangulation, land: shapely.Geometry, links: Array | None, snap: float) -> "Crossings":
        parts = [_pinches(mesh)] + ([] if links is None else [_bridges(mesh, land, links, snap)])
        ends = [part.ends + i * len(parts[0].xy) for i, part in enumerate(parts)]
        return cls(
            np.concatenate([part.xy for part in parts]),
            np.concatenate([part.triangle for part in parts]),
            np.concatenate(ends),
            np.concatenate([part.lines for part in parts]),
        )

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
    """The stretches of the links that lie over water. On land a path needs no link."""
    lines = pieces(links, 1)
    if not len(lines):
        raise InputError("The links hold no lines. Give each bridge or ferry as a line from shore to shore.")
    lines = pieces(shapely.union_all(lines).difference(land), 1)
    if not len(lines):
        warn("No link crosses water or a barrier, so none has any effect.")
    tips = np.array([shapely.get_coordinates(line)[[0, -1]] for line in lines]).reshape(-1, 2)
    xy, ends, uses = np.unique(tips, axis=0, return_inverse=True, return_counts=True)
    ashore, triangle = mesh.nearest_shore(xy)
    gap = np.hypot(*(ashore - xy).T)
    touches = gap <= 4 * rounding(mesh.xy[mesh.start])
    ends = ends.reshape(-1, 2)
    short = ~touches & (uses == 1) & (gap <= snap)
    _warn_of_loose_ends(xy, gap, ~touches & ~short & (uses == 1), snap)
    ramps = np.column_stack([np.flatnonzero(short), len(xy) + np.arange(short.sum())])
    xy = np.concatenate([np.where(touches[:, None], ashore, xy), ashore[short]])
    triangle = np.concatenate([np.where(touches, triangle, -1), triangle[short]])
    return Crossings(xy, triangle, np.concatenate([ends, ramps]), np.append(lines, shapely.linestrings(xy[ramps])))


def _warn_of_loose_ends(xy: Array, gap: Array, loose: Array, snap: float) -> None:
    if loose.any():
        x, y = xy[loose][0]
        warn(
            f"The links have {count(loose.sum(), 'loose end')} more than snap={snap:.3g} from land, the first "
            f"at ({x:.8g}, {y:.8g}), {gap[loose][0]:.3g} offshore. No path can use such an end: extend the "
            "line to the shore, or raise snap."
        )
