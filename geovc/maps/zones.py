"""Zones: their land, their names, the rows in them, and the points that stand for them."""

import re

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geovc._messages import InputError
from geovc._types import Array, Layer
from geovc.design.spatial import SpatialDesign
from geovc.geometry.region import Region
from geovc.geometry.terrain import Places
from geovc.io.columns import column_of
from geovc.io.layers import as_layer
from geovc.io.values import is_text

#: Whether zones are labelled, or the column that holds their names.
Labels = bool | str

_POINTS = 200  # at least about this many stand for a zone
_NAME = re.compile(r"name|label|district|zone|zip|neigh|ward|tract|area", re.IGNORECASE)


def on_land(polygons: Array, region: Region) -> Array:
    """The part of each polygon that is land."""
    polygons = shapely.make_valid(polygons)
    if region.land is None:
        return polygons
    shapely.prepare(region.land)
    for i in np.flatnonzero(~shapely.contains(region.land, polygons) & (shapely.area(polygons) > 0)):
        nearby = shapely.clip_by_rect(region.land, *polygons[i].buffer(polygons[i].length / 1e3).bounds)
        polygons[i] = polygons[i].intersection(shapely.make_valid(nearby))
    return polygons


def are_zones(layer: gpd.GeoDataFrame) -> Array:
    """Which rows are polygons."""
    return shapely.get_dimensions(layer.geometry.to_numpy()) == 2


def as_zones(zones: Layer) -> gpd.GeoDataFrame | None:
    return None if zones is None else as_layer(zones, "zones", ("Polygon",))


def zone_labels(layer: gpd.GeoDataFrame | None, labels: Labels) -> list[str] | None:
    if not labels:
        return None
    if layer is None:
        raise InputError("labels names the zones of a map. Give zones too.")
    return zone_names(layer) if labels is True else [str(label) for label in column_of(layer, labels)]


def members(design: SpatialDesign, zones: gpd.GeoSeries) -> tuple[Array, list[Array]]:
    """The zones in the plane, and the design's rows in each."""
    shapes = shapely.make_valid(design.region.plane.project(zones, "zones"))
    if not design.has_rows:
        return shapes, [np.zeros(0, int)] * len(shapes)
    zone, row = shapely.STRtree(shapely.points(design.row_places.xy)).query(shapes, "intersects")
    ends = np.cumsum(np.bincount(zone, minlength=len(shapes)))[:-1]
    return shapes, np.split(row[np.argsort(zone, kind="stable")], ends)


def zone_of_rows(design: SpatialDesign, zones: gpd.GeoDataFrame) -> pd.Series:
    """The name of each row's zone; of several, the first."""
    names = pd.Series(None, range(len(design.y)), object, "zone")
    for name, rows in reversed(list(zip(zone_names(zones), members(design, zones.geometry)[1], strict=True))):
        names.iloc[rows] = name
    return names


def zone_names(layer: gpd.GeoDataFrame) -> list[str]:
    """The zones' names: a named index, or the column that looks most like names, or else their numbers."""
    table = pd.DataFrame(layer.drop(columns=layer.active_geometry_name))
    usable = [key for key, cells in table.items() if (is_text(cells) or cells.dtype.kind in "iu") and _are_names(cells)]
    ranked = sorted(usable, key=lambda name: (not _NAME.search(str(name)), not is_text(table[name])))
    if layer.index.name is not None or is_text(layer.index.to_series()) or not ranked:
        return [str(label) for label in layer.index]
    return [str(label) for label in table[ranked[0]]]


def _are_names(column: pd.Series) -> bool:
    return bool(column.notna().all() and column.astype(str).nunique() > 0.9 * len(column))


def zone_points(polygon: shapely.Geometry, region: Region) -> Places:
    """Evenly spread places in a polygon that is all land."""
    if polygon is None or not polygon.area:
        return region.on_land(np.empty((0, 2)))
    west, south, east, north = polygon.bounds
    step = max(np.sqrt(polygon.area / _POINTS), np.sqrt((east - west) * (north - south) / 1e6))

    def middles(low: float, high: float) -> Array:
        cells = int(np.clip(np.ceil((high - low) / step), 1, 10_000))
        return low + (np.arange(cells) + 0.5) * (high - low) / cells

    x, y = (axis.ravel() for axis in np.meshgrid(middles(west, east), middles(south, north)))
    inside = shapely.contains_xy(polygon, x, y)
    xy = np.column_stack([x, y])[inside] if inside.any() else shapely.get_coordinates(polygon.point_on_surface())
    places = region.on_land(xy)
    return places[places.part >= 0]
