"""Projecting a user's layer and snapping it to the land. All coordinates enter through here."""

from dataclasses import dataclass

import geopandas as gpd
import numpy as np
import shapely

from geovc._messages import InputError, count, listing, row_name, warn
from geovc._types import Array, Bounds
from geovc.geometry.neighbours import Sites
from geovc.geometry.plane import Plane
from geovc.geometry.terrain import Places, Terrain
from geovc.plot import Backdrop


@dataclass(frozen=True, eq=False)
class Region:
    """A plane, and the land in it if there is a domain."""

    plane: Plane
    land: shapely.Geometry | None = None
    terrain: Terrain | None = None
    snap: float = 0.0
    outside: str = "error"
    has_frame: bool = False  # whether the land is a box drawn around some water, whose own edge is no shore

    @property
    def unit(self) -> str:
        """The unit of distances."""
        return self.plane.unit

    @property
    def way(self) -> str:
        return "straight" if self.land is None else "around the water"

    def key(self, places: Places) -> Array:
        """A value for each place that is equal for coincident places."""
        return places.xy[:, 0] + 1j * places.xy[:, 1]

    def sites(self, places: Places) -> Sites:
        return Sites(places, self.terrain)

    def on_land(self, xy: Array) -> Places:
        """Points of the plane as places, missing where they are in the water."""
        return self.terrain.on_land(xy) if self.terrain else Places.anywhere(xy)

    def backdrop(self, bounds: Bounds) -> Backdrop:
        """What a map of these bounds shows besides its subject."""
        links = self.terrain.crossings.lines if self.terrain else np.array([], object)
        return Backdrop(bounds, self.land, links, self.plane.unit)

    def place(self, layer: gpd.GeoSeries, role: str, *, strict: bool) -> Places:
        """One place for each geometry. Those beyond `snap` are missing or, if `strict`, refused."""
        xy = self._points(self.plane.project(layer, role), role)
        if self.terrain is None:
            return Places.anywhere(xy)
        places, offshore = self.terrain.ashore(xy, self.snap)
        far = offshore > self.snap
        if far.any() and (places.part < 0).all() and (strict or self._misses_by_far(offshore[far])):
            raise self._missed(layer, xy, role, offshore[far].min())
        if far.any():
            self._report_far(layer, role, offshore, strict and self.outside == "error")
        moved = offshore[~far & (offshore > 0)]
        if len(moved):
            warn(
                f"Moved {count(len(moved), 'offshore point')} of the {role} to the nearest shore, "
                f"by at most {moved.max():.4g} {self.plane.unit}."
            )
        return places

    def _points(self, shapes: Array, role: str) -> Array:
        """A coordinate for each shape. For a polygon it is the centroid, or else a point inside it and on land."""
        shapes = shapes.copy()
        kind = shapely.get_type_id(shapes)
        dimension = shapely.get_dimensions(shapes)
        several = (kind == shapely.GeometryType.MULTIPOINT) & (shapely.get_num_geometries(shapes) > 1)
        unsupported = (several | (dimension == 1)) & ~shapely.is_empty(shapes)
        if unsupported.any():
            raise InputError(
                f"In the {role}, lines or groups of points stand in {count(unsupported.sum(), 'row')}. "
                "Each row needs one point or polygon: take centroids, or explode the groups."
            )
        areas = np.flatnonzero((dimension == 2) & ~shapely.is_empty(shapes))
        shapes[areas] = self._inner_points(shapely.make_valid(shapes[areas]))
        xy = np.full((len(shapes), 2), np.nan)
        coordinates, rows = shapely.get_coordinates(shapes, return_index=True)
        xy[rows] = np.where(np.isfinite(coordinates), coordinates, np.nan)
        return xy

    def _inner_points(self, polygons: Array) -> Array:
        points = shapely.centroid(polygons)
        outside = ~shapely.contains(polygons, points)
        points[outside] = shapely.point_on_surface(polygons[outside])
        if self.land is not None:
            offshore = np.flatnonzero(self.on_land(shapely.get_coordinates(points)).part < 0)
            land_parts = shapely.intersection(polygons[offshore], self.land)
            has_land = ~shapely.is_empty(land_parts)
            points[offshore[has_land]] = shapely.point_on_surface(land_parts[has_land])
        return points

    def _misses_by_far(self, offshore: Array) -> bool:
        """Whether the nearest point is farther offshore than the land is wide."""
        return self.land is not None and offshore.min() > np.ptp(np.reshape(self.land.bounds, (2, 2)), axis=0).max()

    def _report_far(self, layer: gpd.GeoSeries, role: str, offshore: Array, refuse: bool) -> None:
        rows = np.flatnonzero(offshore > self.snap)
        unit = self.plane.unit
        which = listing((f"{row_name(layer.index, layer.index[row])} ({offshore[row]:,.4g} {unit})" for row in rows), 5)
        fact = f"{count(len(rows), 'point')} of the {role} more than snap={self.snap:.4g} {unit} offshore: {which}."
        if self.has_frame:
            fact += " Dry land counts as offshore beyond the box for which the domain was made."
        elif len(rows) > len(offshore) / 2:
            fact += " That is most of them: is the domain the water, and not the land? Give that as --water."
        if refuse:
            raise InputError(
                f"Found {fact} Correct them, raise snap, or leave them out with Domain(..., outside='drop') "
                "(--snap and --outside drop on the command line)."
            )
        warn(f"Left out {fact}")

    def _missed(self, layer: gpd.GeoSeries, xy: Array, role: str, gap: float) -> InputError:
        """The error for a layer with no point on land, with the likely cause."""
        swapped = gpd.GeoSeries(shapely.transform(layer.to_numpy(), lambda xy: xy[:, ::-1]), crs=layer.crs)
        try:
            fits = (self.on_land(self._points(self.plane.project(swapped, role), role)).part >= 0).mean() > 0.5
        except InputError:
            fits = False
        if fits:
            cause = "They fit with x and y swapped: x must be the longitude or easting."
        elif self.land is not None and self.land.envelope.intersects(shapely.multipoints(xy[np.isfinite(xy[:, 0])])):
            cause = "They lie around it, so the domain is probably the water. Give that as water= (--water)."
        elif layer.crs is None or self.plane.crs is None:
            cause = "One layer has no CRS, and is probably not in the other's. Give it its CRS."
        else:
            cause = "Check both layers' CRS, and that the domain is the land and not the water."
        return InputError(
            f"The domain misses the {role}: none of {count(len(layer), 'point')} is on land, and the nearest "
            f"is {gap:,.4g} {self.plane.unit} away. {cause}"
        )
