"""The shore, simplified to the mesh's scale without closing a channel."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely

from geovc._types import Array


@dataclass(frozen=True, eq=False)
class Chords:
    """The true shore, and where it was cut into the stretches that chords replace."""

    xy: Array
    first: Array  # the first vertex of each true segment
    ends: Array  # the vertices that the chords join

    def onto_chord(self, xy: Array) -> Array:
        """For points on land that a chord has cut off, the nearest point of the chord on their own side."""
        chord = np.searchsorted(self.ends, self.first[self._tree.nearest(shapely.points(xy))], side="right") - 1
        return _foot(xy, self.xy[self.ends[chord]], self.xy[self.ends[chord + 1]])

    @cached_property
    def _tree(self) -> shapely.STRtree:
        return shapely.STRtree(_segments(self.xy, self.first, self.first + 1))


class Shore:
    """Each stretch of the true shore is replaced by a chord (Douglas & Peucker 1973).

    A chord strays no farther than the local tolerance, and never crosses another chord or any
    other stretch of the true shore. So land on one side of a channel never lies in triangles
    of the other side.
    """

    def __init__(self, polygons: Array, tolerance: Callable[[Array], Array]) -> None:
        rings, self._polygon = _rings_that_matter(polygons, tolerance)
        self._xy, self._ring = shapely.get_coordinates(rings, return_index=True)
        self._first = np.flatnonzero(self._ring[:-1] == self._ring[1:])  # of each true segment
        self._tree = shapely.STRtree(_segments(self._xy, self._first, self._first + 1))
        self._kept = self._anchors()
        self._checked_to = np.full(len(self._xy), -1)  # by a chord's start, its end when it was last checked
        allowed = tolerance(self._xy)
        while self._split(self._deviations > allowed):
            pass
        while self._split(self._offending()[np.cumsum(self._kept) - 1]):
            pass

    @property
    def land(self) -> shapely.MultiPolygon:
        rings = shapely.linearrings(self._xy[self._kept], indices=self._ring[self._kept])
        return shapely.multipolygons(shapely.polygons(rings, indices=self._polygon))

    @property
    def chords(self) -> "Chords":
        return Chords(self._xy, self._first, np.flatnonzero(self._kept))

    def _anchors(self) -> Array:
        """Each ring's ends and two far vertices, and the vertices at which rings touch."""
        _, vertex, uses = np.unique(self._xy[:, 0] + 1j * self._xy[:, 1], return_inverse=True, return_counts=True)
        self._kept = uses[vertex] > 1
        for _ in range(2):
            self._split(np.ones(len(self._xy), bool))
        return self._kept

    @cached_property
    def _deviations(self) -> Array:
        """Each vertex's distance from its chord, until the next split."""
        ends = np.flatnonzero(self._kept)
        chord = np.cumsum(self._kept) - 1
        a = self._xy[ends[chord]]
        b = self._xy[ends[np.minimum(chord + 1, len(ends) - 1)]]
        return np.where(self._kept, 0, np.hypot(*(self._xy - _foot(self._xy, a, b)).T))

    def _split(self, faulty: Array) -> bool:
        """Keep the farthest vertex of each chord that has a faulty one. False if there is none to keep."""
        ends = np.flatnonzero(self._kept)
        chord = np.cumsum(self._kept) - 1
        deviation = self._deviations
        farthest = (deviation >= np.maximum.reduceat(deviation, ends)[chord] * (1 - 1e-6)) & (deviation > 0)
        candidates = np.flatnonzero(farthest & np.logical_or.reduceat(faulty, ends)[chord])
        self._kept[candidates[np.unique(chord[candidates], return_index=True)[1]]] = True
        if len(candidates):
            del self._deviations
        return bool(len(candidates))

    def _offending(self) -> Array:
        """Which chords cross something that they may not, or may have passed over another ring."""
        ends = np.flatnonzero(self._kept)
        real = np.flatnonzero(self._ring[ends[:-1]] == self._ring[ends[1:]])
        chords = _segments(self._xy, ends[real], ends[real + 1])
        offending = np.zeros(len(ends), bool)
        new = np.flatnonzero(self._checked_to[ends[real]] != ends[real + 1])
        self._checked_to[ends[real]] = ends[real + 1]
        offending[real[new]] = self._cross_the_shore(chords[new], ends[real[new]], ends[real[new] + 1])
        tree = shapely.STRtree(chords)
        for predicate in ("crosses", "overlaps", "covers", "covered_by"):
            one, other = tree.query(chords[new], predicate)
            are_two = new[one] != other
            offending[real[new[one[are_two]]]] = offending[real[other[are_two]]] = True
        swept = np.maximum.reduceat(self._deviations, ends)[real]
        chord, corner = shapely.STRtree(shapely.points(self._xy[ends])).query(chords, "dwithin", swept)
        offending[real[chord[self._ring[ends[corner]] != self._ring[ends[real[chord]]]]]] = True
        return offending

    def _cross_the_shore(self, chords: Array, starts: Array, stops: Array) -> Array:
        """Which chords cross a stretch of the true shore other than their own."""
        chord, segment = self._tree.query(chords)
        is_foreign = (self._first[segment] < starts[chord]) | (self._first[segment] >= stops[chord])
        chord = chord[is_foreign]
        crosses = shapely.crosses(chords[chord], self._tree.geometries[segment[is_foreign]])
        return np.bincount(chord[crosses], minlength=len(chords)) > 0


def _rings_that_matter(polygons: Array, tolerance: Callable[[Array], Array]) -> tuple[Array, Array]:
    """The rings and the polygon of each, without ponds that are too small for the mesh and hold no island."""
    rings, polygon = shapely.get_rings(shapely.remove_repeated_points(polygons), return_index=True)
    low, high = np.split(shapely.bounds(rings), 2, axis=1)
    pond = np.r_[False, polygon[1:] == polygon[:-1]] & (np.hypot(*(high - low).T) < 2 * tolerance((low + high) / 2))
    if pond.any():
        holding = shapely.STRtree(polygons).query(shapely.polygons(rings[pond]), "contains")[0]
        pond[np.flatnonzero(pond)[holding]] = False
    return rings[~pond], polygon[~pond]


def _segments(xy: Array, first: Array, second: Array) -> Array:
    return shapely.linestrings(np.stack([xy[first], xy[second]], axis=1))


def _foot(xy: Array, a: Array, b: Array) -> Array:
    """The nearest point to each point on its segment from a to b."""
    along = np.einsum("ij,ij->i", xy - a, b - a) / np.maximum(np.einsum("ij,ij->i", b - a, b - a), 1e-300)
    return a + np.clip(along, 0, 1)[:, None] * (b - a)
