"""The flat coordinate system in which lengths are measured."""

from dataclasses import dataclass
from typing import Any

import geopandas as gpd
import numpy as np
import pyproj
import shapely
from pyproj.crs import ProjectedCRS
from pyproj.crs.coordinate_operation import LambertAzimuthalEqualAreaConversion

from geovc._messages import InputError, warn
from geovc._types import Array

_TOLERATED = 0.02  # distortion of length
_LONGEST_EDGE = 0.02  # degrees; longer edges are divided, since projection bends them
_UNITS = {1.0: "m", 1000.0: "km", 0.305: "ft"}  # by their length in metres, since their names are spelt in many ways


@dataclass(frozen=True)
class Plane:
    """`crs` is where lengths are measured; `given` is the CRS of the layer that chose it."""

    crs: pyproj.CRS | None
    given: pyproj.CRS | None

    @classmethod
    def of(cls, shapes: gpd.GeoSeries, role: str) -> "Plane":
        """The layer's own CRS if it is projected, and otherwise a projection centred on the layer."""
        xy = shapely.get_coordinates(shapes.to_numpy())
        xy = xy[np.isfinite(xy).all(axis=1)]
        if not len(xy):
            raise InputError(f"Every geometry in the {role} is empty. Check the file or its coordinate columns.")
        if shapes.crs is None:
            if _look_like_degrees(xy):
                warn(
                    f"There is no CRS on the {role}, and the coordinates look like degrees. They are taken "
                    "as planar. If they are longitude and latitude, give crs='EPSG:4326'."
                )
            return cls(None, None)
        crs = shapes.crs
        if crs.is_geographic:
            _check_degrees(xy, role)
            crs = _centred_projection(xy, crs)
        _check_distortion(crs, shapes.crs, xy, role)
        return cls(crs, shapes.crs)

    @property
    def unit(self) -> str:
        return _UNITS.get(round(1 / self.metre, 3), self.crs.axis_info[0].unit_name) if self.crs else "units"

    @property
    def metre(self) -> float:
        """One metre in the plane's units. Unknown units are taken for metres."""
        return 1 / self.crs.axis_info[0].unit_conversion_factor if self.crs else 1.0

    def project(self, shapes: gpd.GeoSeries, role: str) -> Array:
        """The layer's geometries in the plane. A layer with no CRS is taken to be in the given one."""
        crs = shapes.crs or self.given
        if self.crs is None and crs is not None and crs.is_geographic:
            raise InputError(
                f"The CRS of the {role} is longitude and latitude, but the layer that it must match has "
                "no CRS. Give that layer its own: geovc.read(path, crs=...)."
            )
        flat = shapely.force_2d(shapes.to_numpy()) if shapes.has_z.any() else shapes.to_numpy()
        if shapes.crs is None and crs is not None and not crs.is_geographic:
            _warn_if_degrees(shapely.get_coordinates(flat), role, crs)
        if self.crs is None or crs == self.crs:
            return flat
        if crs is not None and crs.is_geographic:
            _check_degrees(shapely.get_coordinates(flat), role)
            flat = _with_short_edges(flat)
        return gpd.GeoSeries(flat, crs=crs).to_crs(self.crs).to_numpy()


def _look_like_degrees(xy: Array) -> bool:
    """Whether the points form a small patch, far from the origin, within the range of longitude and latitude."""
    in_range = (np.abs(xy) <= (180, 90)).all()
    return bool(in_range and np.abs(xy.mean(axis=0)).max() > max(3 * np.ptp(xy, axis=0).max(), 5))


def _warn_if_degrees(xy: Array, role: str, crs: pyproj.CRS) -> None:
    xy = xy[np.isfinite(xy).all(axis=1)]
    if len(xy) and _look_like_degrees(xy):
        warn(
            f"There is no CRS on the {role}, and the coordinates look like degrees. They are taken to be in the other "
            f"layers' {crs.name}, which puts them far away. Give that layer its CRS, such as EPSG:4326."
        )


def _check_degrees(xy: Array, role: str) -> None:
    longitude, latitude = np.abs(xy[np.isfinite(xy).all(axis=1)]).max(axis=0, initial=0)
    if longitude <= 360 and latitude <= 90:
        return
    if longitude <= 90 and latitude <= 360:
        cause = "Latitude and longitude look swapped: x must be the longitude, and y the latitude."
    else:
        cause = "They look projected: give their true CRS."
    raise InputError(
        f"The coordinates of the {role} should be degrees, but x reaches {longitude:,.6g} and y "
        f"reaches {latitude:,.6g}. {cause}"
    )


def _centred_projection(degrees: Array, crs: Any) -> pyproj.CRS:
    """Lambert's azimuthal projection about the middle of the points, also across the 180th meridian."""
    longitude, latitude = degrees.T
    mean = np.degrees(np.angle(np.exp(1j * np.radians(longitude)).mean()))
    east = (longitude - mean + 180) % 360 - 180
    middle = (mean + (east.min() + east.max()) / 2 + 180) % 360 - 180
    conversion = LambertAzimuthalEqualAreaConversion(round((latitude.min() + latitude.max()) / 2, 2), round(middle, 2))
    local = ProjectedCRS(conversion, name="Local Lambert azimuthal", geodetic_crs=crs.geodetic_crs.to_2d())
    return pyproj.CRS(local.to_wkt())


def _check_distortion(crs: Any, given: pyproj.CRS, xy: Array, role: str) -> None:
    """Compare short steps in the plane with the same steps on the ellipsoid, at the layer's extremes."""
    if not crs.is_projected:
        return
    extremes = xy[np.r_[xy.argmin(axis=0), xy.argmax(axis=0)]].T
    to_degrees = pyproj.Transformer.from_crs(crs, crs.geodetic_crs, always_xy=True)
    x, y = to_degrees.transform(extremes[0], extremes[1], direction="INVERSE") if given.is_geographic else extremes
    metre = 1 / crs.axis_info[0].unit_conversion_factor
    degree = np.degrees(crs.geodetic_crs.axis_info[0].unit_conversion_factor)
    start = np.array(to_degrees.transform(x, y)) * degree
    ends = [np.array(to_degrees.transform(x + dx, y + dy)) * degree for dx, dy in np.eye(2) * metre]
    steps = np.array([crs.get_geod().inv(*start, *end)[2] for end in ends])
    error = np.abs(1 / steps[steps > 0] - 1).max(initial=0)
    if error > _TOLERATED:
        cause = f"{crs.name}, the CRS of the {role}," if crs is given else f"One projection of the whole {role}"
        remedy = "Reproject to a local CRS" if crs is given else "The region is too wide; fit it in parts"
        warn(f"{cause} distorts lengths by up to {error:.0%}. {remedy} for true distances.")


def _with_short_edges(shapes: Array) -> Array:
    west, _, east, _ = shapely.bounds(shapes).T
    divisible = (shapely.get_dimensions(shapes) > 0) & (east - west < 180)
    shapes = shapes.copy()
    shapes[divisible] = shapely.segmentize(shapes[divisible], _LONGEST_EDGE)
    return shapes
