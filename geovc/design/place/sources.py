"""The ways in which a place gets a value: from a raster, from polygons, or by counting features around it."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import shapely

from geovc._messages import InputError, count, warn
from geovc._parallel import map_blocks, slices
from geovc._types import Array
from geovc.geometry.features import Features
from geovc.geometry.neighbours import block_size
from geovc.geometry.plane import Plane
from geovc.geometry.region import Region
from geovc.geometry.terrain import Places
from geovc.io.sampling import Raster


class Distance:
    def __init__(self, name: str, region: Region, features: gpd.GeoSeries | str) -> None:
        self._name = name
        self._features = Features(region, features)

    def at(self, places: Places) -> Array:
        distances = self._features.distance(places)
        if cut_off := np.isinf(distances).sum():
            warn(f"No path leads to {self._name} from {count(cut_off, 'row')}. Join their islands to it with links.")
        return distances


class RasterValue:
    def __init__(self, name: str, region: Region, raster: Raster) -> None:
        self._name = name
        self._plane = region.plane
        self._raster = raster

    def at(self, places: Places) -> Array:
        if self._raster.crs is None and self._plane.crs is not None:
            warn(f"The raster of {self._name} has no CRS, and is taken to have the data's.")
        values, is_inside = self._raster.sample(in_crs_of(self._raster, self._plane, places.xy))
        is_placed = places.part >= 0
        if outside := np.sum(is_placed & ~is_inside):
            kept = "" if self._raster.is_whole else ", of which the fit keeps the part around its data"
            hint = " Check the raster's CRS." if outside == is_placed.sum() else ""
            warn(f"{self._name} has no value in {count(outside, 'row')} off the raster{kept}.{hint}")
        if empty := np.sum(is_placed & is_inside & np.isnan(values)):
            warn(f"{self._name} has no value in {count(empty, 'row')} where the raster has no data.")
        return values


def in_crs_of(raster: Raster, plane: Plane, xy: Array) -> Array:
    """Points of the plane in the raster's CRS."""
    crs = raster.crs or plane.given
    if plane.crs is None or crs is None or plane.crs == crs:
        return xy
    x, y = pyproj.Transformer.from_crs(plane.crs, crs, always_xy=True).transform(*xy.T)
    if pyproj.CRS(crs).is_geographic:  # its longitudes may run from 0 to 360
        with np.errstate(invalid="ignore"):
            x = x - 360 * np.floor((x - raster.west) / 360)
    return np.column_stack([x, y])


class PolygonValue:
    """Where polygons overlap, the smallest gives the value."""

    def __init__(self, name: str, region: Region, polygons: gpd.GeoDataFrame) -> None:
        self._name = name
        shapes = shapely.make_valid(region.plane.project(polygons.geometry, f"polygons of {name}"))
        order = np.argsort(shapely.area(shapes), kind="stable")
        self._shapes = shapes[order]
        self._values = polygons["value"].iloc[order].reset_index(drop=True)

    def at(self, places: Places) -> Array:
        point, polygon = self._pairs(places)
        zone = self._smallest(len(places), point, polygon)
        codes = pd.factorize(self._values)[0]
        if overlapping := len(np.unique(point[codes[polygon] != codes[zone[point]]])):
            warn(
                f"Polygons with different values of {self._name} overlap at {count(overlapping, 'row')}. "
                "The smallest polygon gives the value."
            )
        if outside := np.sum((places.part >= 0) & (zone < 0)):
            warn(f"{self._name} has no value in {count(outside, 'row')} outside all of its polygons.")
        values = self._values.reindex(zone)
        is_number = pd.api.types.is_numeric_dtype(self._values)
        return values.to_numpy(float, na_value=np.nan) if is_number else values.to_numpy(object, na_value=None)

    def zones(self, places: Places) -> Array:
        """The number of each place's polygon, or -1."""
        return self._smallest(len(places), *self._pairs(places))

    def _pairs(self, places: Places) -> tuple[Array, Array]:
        rows = np.flatnonzero(places.part >= 0)
        polygon, point = shapely.STRtree(shapely.points(places.xy[rows])).query(self._shapes, "intersects")
        return rows[point], polygon

    def _smallest(self, places: int, point: Array, polygon: Array) -> Array:
        zone = np.full(places, len(self._shapes))
        np.minimum.at(zone, point, polygon)
        return np.where(zone < len(self._shapes), zone, -1)


class Count:
    """Each point counts, and each line or polygon counts as one point within it."""

    def __init__(self, name: str, region: Region, features: gpd.GeoSeries, radius: float) -> None:
        shapes = shapely.make_valid(region.plane.project(features, f"features of {name}"))
        is_point = shapely.get_dimensions(shapes) == 0
        points = np.r_[shapely.get_parts(shapes[is_point]), shapely.point_on_surface(shapes[~is_point])]
        places = region.place(gpd.GeoSeries(points, crs=region.plane.crs), f"features of {name}", strict=False)
        if (places.part < 0).all():
            raise InputError(f"None of the features of {name} is on land. Check their CRS, or raise the domain's snap.")
        self._sites = region.sites(places[places.part >= 0])
        self._is_straight = region.terrain is None
        self._radius = radius

    def at(self, places: Places) -> Array:
        counts = self._sites.most_within(places, self._radius)
        rows = np.flatnonzero(counts)

        def by_land(block: slice) -> Array:
            nearest = self._sites.nearest(places[rows[block]], counts[rows[block]].max(), self._radius)
            return np.sum(nearest.distance <= self._radius, axis=1)

        if len(rows) and not self._is_straight:
            blocks = slices(len(rows), block_size(counts.max()))
            counts[rows] = np.concatenate(list(map_blocks(by_land, blocks, "Counts")))
        return np.where(places.part >= 0, counts, np.nan)
