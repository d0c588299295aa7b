"""Zones: their land, their names, the rows in them, and the points that stand for them."""

import re

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geovc._types import Array, Layer
from geovc.design.spatial import SpatialDesign
from geovc.geometry.region import Region
from geovc.geometry.terrain import Places
from geovc.io.columns import column_of
from geovc.io.layers import as_layer
from geovc.io.values import is_text
from geovc.maps.canvas import Canvas

_POINTS = 200  # at least about this many stand for a zone
_NAMED_BY = "geovc_names"
_MACHINE_MADE = r"_\w*\d|[0-9a-fA-F-]{12}|://|\S{30}"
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


def named_by(layer: gpd.GeoDataFrame, column: str) -> gpd.GeoDataFrame:
    """The zones, marked so that every table and map names them by this column."""
    marked = layer.copy()
    marked.attrs[_NAMED_BY] = column_of(layer, column).name
    return marked


def zone_names(layer: gpd.GeoDataFrame) -> list[str]:
    """The zones' names: the chosen column, a named index, the column that reads most like names, or their numbers."""
    table = pd.DataFrame(layer.drop(columns=layer.active_geometry_name))
    if layer.attrs.get(_NAMED_BY) in table:
        return [str(label) for label in table[layer.attrs[_NAMED_BY]]]
    usable = [key for key, cells in table.items() if (is_text(cells) or cells.dtype.kind in "iu") and _are_names(cells)]

    def faults(name: str) -> tuple[bool, bool, bool, bool]:
        text = table[name].astype(str)
        is_code = text.str.contains(_MACHINE_MADE).mean() > 0.5
        return (
            is_code,
            not _NAME.search(str(name)),
            text.str.contains(r"[^\W\d_]{3}").mean() < 0.5,
            not is_text(table[name]),
        )

    if layer.index.name is not None or is_text(layer.index.to_series()) or not usable:
        return [str(label) for label in layer.index]
    return [str(label) for label in table[min(usable, key=faults)]]


def _are_names(column: pd.Series) -> bool:
    return bool(column.notna().all() and column.astype(str).nunique() > 0.9 * len(column))


def zone_places(canvas: Canvas, polygons: Array) -> list[Places]:
    """The places that stand for each zone in every map and table: its land within the map's reach of the data."""
    region = canvas.design.region
    polygons = shapely.make_valid(polygons)
    if np.isfinite(canvas.usual_reach):
        around = shapely.box(*canvas.bounds).buffer(canvas.usual_reach, join_style="mitre")
        is_cut = ~shapely.contains(around, polygons)
        polygons[is_cut] = shapely.intersection(polygons[is_cut], around)
    zones = (_zone_points(polygon, region) for polygon in on_land(polygons, region))
    return [places[canvas.within_reach(places.xy)] for places in zones]


def near_the_data(canvas: Canvas, zones: gpd.GeoDataFrame) -> Array:
    """The positions of the zones that hold a sale, or have land within reach of one."""
    shapes, rows = members(canvas.design, zones.geometry)
    is_near = np.array([len(inside) > 0 for inside in rows], bool)
    if canvas.has_grid:
        is_near[~is_near] = [len(places) > 0 for places in zone_places(canvas, shapes[~is_near])]
    return np.flatnonzero(is_near)


def _zone_points(polygon: shapely.Geometry, region: Region) -> Places:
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
