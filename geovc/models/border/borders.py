"""Zones, the borders that they share on land, and where sales stand to those."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
import shapely

from geovc._types import Array
from geovc.geometry.region import Region

_SLIVER = 0.02  # the widest gap between two zones that share a border, as a share of a usual zone's width
_SHORTEST = 4  # slivers' widths; zones that share less only meet at a corner


@dataclass(frozen=True, eq=False)
class Zones:
    region: Region
    shapes: Array  # in the plane
    names: list[str]
    values: Array | None

    @property
    def width(self) -> float:
        """That of a square with a usual zone's area."""
        return float(np.sqrt(np.median(shapely.area(self.shapes))))

    @property
    def sliver(self) -> float:
        return _SLIVER * self.width

    def at(self, xy: Array) -> Array:
        """Each point's zone, or -1. Of several it is the smallest, and in a sliver it is the nearest."""
        points = shapely.points(xy)
        zone = np.full(len(xy), -1)
        polygon, point = shapely.STRtree(points).query(self.shapes, "intersects")
        smallest_last = np.argsort(-shapely.area(self.shapes)[polygon], kind="stable")
        zone[point[smallest_last]] = polygon[smallest_last]
        outside = np.flatnonzero(zone < 0)
        point, polygon = shapely.STRtree(self.shapes).query_nearest(points[outside], self.sliver, all_matches=False)
        zone[outside[point]] = polygon
        return zone

    def shifted(self, step: Array) -> "Zones":
        return replace(self, shapes=shapely.transform(self.shapes, lambda xy: xy + step))

    @cached_property
    def borders(self) -> pd.DataFrame:
        """The numbers of the `first` and the `second` zone of each, and its `line`."""
        first, second = shapely.STRtree(self.shapes).query(self.shapes, "dwithin", distance=self.sliver)
        first, second = first[first < second], second[first < second]
        widened = shapely.buffer(self.shapes, self.sliver, quad_segs=2)
        smaller, larger = np.where(
            np.less_equal(*shapely.area(self.shapes)[[first, second]]), [first, second], [second, first]
        )
        lines = shapely.intersection(shapely.boundary(self.shapes[smaller]), widened[larger])
        lines = np.array([self._on_land(*pair) for pair in zip(lines, self.shapes[larger], strict=True)], object)
        table = pd.DataFrame({"first": first, "second": second, "line": lines})
        return table[shapely.length(lines) > _SHORTEST * self.sliver].reset_index(drop=True)

    def _on_land(self, line: shapely.Geometry, other: shapely.Geometry) -> shapely.Geometry:
        """The stretches of a line that run along the other zone, with no water between."""
        parts = shapely.get_parts(shapely.get_parts(shapely.segmentize(line, 2 * self.sliver)))
        xy, part = shapely.get_coordinates(parts, return_index=True)
        steps = shapely.linestrings(np.stack([xy[:-1], xy[1:]], axis=1)[part[:-1] == part[1:]])
        gaps = [shapely.distance(shapely.get_point(steps, end), other) for end in (0, 1)]
        steps = steps[np.abs(gaps[1] - gaps[0]) < 0.7 * shapely.length(steps)]  # not those that lead away from it
        if self.region.land is not None and len(steps):
            middles = shapely.centroid(steps)
            is_inland = shapely.contains_properly(self._land, shapely.buffer(middles, self.sliver / 100, quad_segs=1))
            steps = steps[is_inland & ~shapely.crosses(self._land, shapely.shortest_line(middles, other))]
        return shapely.line_merge(shapely.multilinestrings(steps)) if len(steps) else shapely.LineString()

    @cached_property
    def _land(self) -> shapely.Geometry:
        land = shapely.from_wkb(shapely.to_wkb(self.region.land))  # a copy, since threads may share the domain's
        shapely.prepare(land)
        return land

    def nearest_borders(self, xy: Array, zone: Array) -> tuple[Array, Array]:
        """The nearest border of each point's zone, or -1, and the distance to it. None is seen across water."""
        border = np.full(len(xy), -1)
        distance = np.full(len(xy), np.inf)
        lines = self.borders["line"].to_numpy()
        for number in np.unique(zone[zone >= 0]):
            own = np.flatnonzero((self.borders[["first", "second"]] == number).any(axis=1))
            rows = np.flatnonzero(zone == number)
            if len(own):
                tree = shapely.STRtree(lines[own])
                found = tree.query_nearest(shapely.points(xy[rows]), all_matches=False, return_distance=True)
                border[rows], distance[rows] = own[found[0][1]], found[1]
        if self.region.land is not None:
            rows = np.flatnonzero(border >= 0)
            ways = shapely.shortest_line(shapely.points(xy[rows]), lines[border[rows]])
            across_water = rows[shapely.crosses(self._land, ways)]
            border[across_water], distance[across_water] = -1, np.inf
        return border, distance
