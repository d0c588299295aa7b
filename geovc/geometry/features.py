"""The distance over land to the nearest of some features, such as stations, parks or the shore."""

from functools import cached_property

import geopandas as gpd
import numpy as np
import shapely

from geovc._messages import InputError, count, warn
from geovc._types import Array, Layer
from geovc.geometry.land import PREPARED, pieces
from geovc.geometry.neighbours import Sites
from geovc.geometry.region import Region
from geovc.geometry.terrain import Places
from geovc.io.layers import as_layer

SHORE = "shore"
_TARGETS = 20_000  # along all the lines and outlines, at which a path around water may end


def checked_features(features: Layer) -> gpd.GeoSeries | str:
    if isinstance(features, str) and features.lower() == SHORE:
        return SHORE
    shapes = as_layer(features, "features").geometry
    shapes = shapes[~(shapes.is_empty | shapes.isna())].reset_index(drop=True)
    if not len(shapes):
        raise InputError(f"The features hold no geometry. Give points, lines or polygons, or {SHORE!r}.")
    return shapes


class Features:
    """Distances to the nearest feature. A path is traced only where the straight line to it leaves the land."""

    def __init__(self, region: Region, features: gpd.GeoSeries | str) -> None:
        self._region = region
        self._is_shore = isinstance(features, str)
        if isinstance(features, str):
            if region.land is None:
                raise InputError("The distance to the shore needs the land. Give a domain (--domain).")
            self._shapes = _segments(region.land.boundary)
            if region.has_frame:
                self._shapes = self._shapes[~shapely.covers(region.land.envelope.boundary, self._shapes)]
            return
        parts = shapely.get_parts(shapely.get_parts(shapely.make_valid(region.plane.project(features, "features"))))
        is_point = shapely.get_dimensions(parts) == 0
        self._shapes = _within_snap(parts[~is_point], region)
        if is_point.any():
            places = region.place(gpd.GeoSeries(parts[is_point], crs=region.plane.crs), "features", strict=False)
            self._shapes = np.r_[self._shapes, shapely.points(places.xy[places.part >= 0])]
        if not len(self._shapes):
            raise InputError(
                "None of the features is on land. Check their CRS, or raise the domain's snap. For the distance to the "
                "water, give 'shore'."
            )

    def distance(self, places: Places) -> Array:
        """The distance from each place: NaN if it is missing, and infinite where no path leads to a feature."""
        distance = np.full(len(places), np.nan)
        rows = np.flatnonzero(places.part >= 0)
        points = shapely.points(places.xy[rows])
        (_, nearest), distance[rows] = self._tree.query_nearest(points, all_matches=False, return_distance=True)
        if self._region.land is None or self._is_shore:
            return distance
        with PREPARED:
            shapely.prepare(self._region.land)
            is_visible = shapely.covers(self._region.land, shapely.shortest_line(points, self._shapes[nearest]))
        hidden = rows[~is_visible & (distance[rows] > 0)]
        if len(hidden):
            distance[hidden] = self._targets.all_nearest(places[hidden], 1).distance[:, 0]
        return distance

    @cached_property
    def _tree(self) -> shapely.STRtree:
        return shapely.STRtree(self._shapes)

    @cached_property
    def _targets(self) -> Sites:
        """Where paths may end: the points, and points along lines and outlines, snapped to the shore."""
        region = self._region
        assert region.terrain and region.land
        dimensions = shapely.get_dimensions(self._shapes)
        lines = np.r_[self._shapes[dimensions == 1], shapely.boundary(self._shapes[dimensions == 2])]
        xy = [shapely.get_coordinates(self._shapes[dimensions == 0])]
        if len(lines):
            xy.append(shapely.get_coordinates(shapely.segmentize(lines, shapely.length(lines).sum() / _TARGETS)))
            xy.append(shapely.get_coordinates(shapely.shortest_line(region.land, lines[_are_offshore(lines, region)])))
            xy.append(shapely.get_coordinates(shapely.intersection(shapely.union_all(lines), region.land.boundary)))
        reach = max(region.snap, 4 * region.terrain.slack)
        places = region.terrain.ashore(np.unique(np.concatenate(xy), axis=0), reach)[0]
        if (places.part < 0).all():
            raise InputError("None of the features touches the land. For the distance to the water, give 'shore'.")
        return region.sites(places[places.part >= 0])


def _within_snap(shapes: Array, region: Region) -> Array:
    """The lines and polygons that lie on the land or within the domain's snap of it. Warns of the others."""
    if region.land is None or region.terrain is None or not len(shapes):
        return shapes
    is_offshore = _are_offshore(shapes, region)
    gap = np.zeros(len(shapes))
    gap[is_offshore] = shapely.distance(region.land, shapes[is_offshore])
    gap[gap <= 4 * region.terrain.slack] = 0
    is_far = gap > region.snap
    if is_far.any():
        warn(
            f"Left out {count(is_far.sum(), 'feature')} {gap[is_far].min():,.4g} {region.unit} "
            f"or more offshore. To measure to the nearest shore instead, raise snap from {region.snap:.3g}."
        )
    if (moved := gap[~is_far & (gap > 0)]).size:
        warn(
            f"Moved {count(len(moved), 'offshore feature')} to the nearest shore, by at most {moved.max():.3g} "
            f"{region.unit}."
        )
    return shapes[~is_far]


def _are_offshore(shapes: Array, region: Region) -> Array:
    with PREPARED:
        shapely.prepare(region.land)
        return ~shapely.intersects(region.land, shapes)


def _segments(lines: shapely.Geometry) -> Array:
    xy, line = shapely.get_coordinates(pieces(lines, 1), return_index=True)
    return shapely.linestrings(np.stack([xy[:-1], xy[1:]], axis=1)[line[:-1] == line[1:]])
