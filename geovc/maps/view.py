"""What the user asked of a map's look: its classes, the names on it, and the part of the land that it shows."""

import os
from dataclasses import dataclass
from typing import Any

import geopandas as gpd
import numpy as np
import shapely

from geovc._messages import InputError
from geovc._types import Array, Bounds
from geovc.io.layers import as_layer
from geovc.maps.basemap import Basemap
from geovc.maps.canvas import Canvas
from geovc.maps.zones import named_by, zone_names
from geovc.plot import Backdrop

#: Whether zones are labelled, or the column that holds their names, or a layer of places to name.
Labels = Any

_LANDMARKS = 12


@dataclass(frozen=True, eq=False)
class View:
    scheme: str = "quantiles"
    named: gpd.GeoDataFrame | None = None  # the zones or places whose names are written
    extent: Any = None  # "all", a box, or a layer
    basemap: Basemap | None = None

    @classmethod
    def of(cls, zones: gpd.GeoDataFrame | None, scheme: str, labels: Labels, extent: Any, basemap: Any) -> "View":
        return cls(scheme, _named(zones, labels), _extent(extent), None if basemap is None else Basemap.of(basemap))

    def backdrop(self, canvas: Canvas, bounds: Bounds) -> Backdrop:
        backdrop = canvas.backdrop(bounds)
        if self.basemap is None:
            return backdrop
        return backdrop._replace(streets=self.basemap.streets(bounds, canvas.design.region.plane.crs))

    def frame(self, canvas: Canvas, subject: Bounds) -> Bounds:
        """What a map of this subject shows."""
        if self.extent is None:
            return canvas.frame(subject)
        region = canvas.design.region
        if isinstance(self.extent, str):
            sites = shapely.multipoints(canvas.design.sites.places.xy)
            return tuple(shapely.total_bounds([shapely.box(*subject), region.land, sites]))
        shapes = self.extent
        if shapes.crs is None and canvas.design.has_rows:
            shapes = shapes.set_crs(canvas.design.geometry.crs)
        frame = shapely.box(*shapely.total_bounds(region.plane.project(shapes, "extent")))
        if not frame.area or not frame.intersects(shapely.box(*subject)):
            raise InputError("The extent shows none of the map. Give west, south, east and north in the data's CRS.")
        return frame.bounds

    def names(self, canvas: Canvas, is_surface: bool) -> tuple[Array, Array, int | None]:
        """Shapes, their names, and how many may be written. Unasked, a surface gets a few of the data's places."""
        design = canvas.design
        if self.named is not None:
            shapes = shapely.make_valid(design.region.plane.project(self.named.geometry, "labels"))
            return shapes, np.array(zone_names(self.named)), _LANDMARKS if is_surface else None
        if not is_surface:
            return np.zeros(0, object), np.zeros(0, str), 0
        places = canvas.place_names
        return shapely.points(places[["x", "y"]].to_numpy()), places.index.to_numpy(str), _LANDMARKS


def _named(zones: gpd.GeoDataFrame | None, labels: Labels) -> gpd.GeoDataFrame | None:
    if labels is None or (isinstance(labels, bool | str) and not labels):
        return None
    is_file = isinstance(labels, str) and os.path.exists(labels) and (zones is None or labels not in zones)
    if is_file or not isinstance(labels, bool | str):
        return as_layer(labels, "labels")
    if zones is None:
        raise InputError("labels names the zones of a map. Give zones too, or give it a layer of places to name.")
    return named_by(zones, labels) if isinstance(labels, str) else zones


def _extent(extent: Any) -> Any:
    if extent is None or (isinstance(extent, str) and extent.lower() == "all"):
        return extent
    if isinstance(extent, tuple | list | np.ndarray) and np.shape(extent) == (4,) and np.isscalar(extent[0]):
        return gpd.GeoSeries([shapely.box(*extent)])
    return as_layer(extent, "extent", ("Polygon", "Point", "LineString")).geometry
