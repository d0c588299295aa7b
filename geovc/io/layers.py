"""Any layer or table, as a frame."""

import os
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import shapely

from geovc._messages import InputError, choice, warn
from geovc._types import Layer, PathLike
from geovc.io.columns import has_column, numeric
from geovc.io.coordinates import LAYOUT, could_be_degrees, crs_of_columns, defined, named_coordinates
from geovc.io.sources import STORED, read_stored, read_vector
from geovc.io.tables import is_table, read_table


def read(
    path: PathLike,
    x: str | None = None,
    y: str | None = None,
    crs: Any = None,
    layer: str | None = None,
    *,
    encoding: str | None = None,
    decimal: str | None = None,
) -> pd.DataFrame:
    """Read a shapefile (zipped or not), GeoPackage or other GIS layer, or a CSV, Excel or Stata table.

    Parameters
    ----------
    path
        The file.
    x, y
        Columns that hold coordinates: longitude and latitude, or easting and northing. They
        replace any geometry in the file. A table with neither them nor a column of well-known
        text comes back as a plain DataFrame.
    crs
        The coordinates' reference system, such as ``"EPSG:4326"``, where the file gives none.
    layer
        Which layer or sheet to read, if there are several.
    encoding, decimal
        The text encoding, and the decimal mark ("." or ","), where the file leaves them in doubt.

    Returns
    -------
    GeoDataFrame or DataFrame
        The rows, with geometry if the file or `x` and `y` give it.
    """
    return read_as(path, ("Point", "Polygon"), x, y, crs, layer, encoding, decimal)


def read_as(
    path: PathLike,
    shapes: tuple[str, ...],
    x: str | None = None,
    y: str | None = None,
    crs: Any = None,
    layer: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> pd.DataFrame:
    """`read`, where `shapes` lists, best first, the geometries by which to pick one of several layers."""
    file = Path(path).expanduser()
    if not file.exists():
        raise InputError(f"There is no file {os.fspath(path)!r}. Check the name and the working folder.")
    if is_table(file):
        frame = read_table(file, layer, encoding, decimal and choice("decimal", decimal, ".,"))
    elif file.suffix.lower() in STORED:
        frame = read_stored(file)
    else:
        frame = read_vector(file, layer, shapes, encoding)
    frame = _with_defined_crs(frame)
    crs = None if crs is None else _crs(crs)
    if x is not None or y is not None:
        return _with_points(frame, x, y, crs)
    if crs is not None and not has_geometry(frame) and named_coordinates(frame):
        return located(frame, crs=crs)
    if crs is None or not isinstance(frame, gpd.GeoDataFrame):
        return frame
    if frame.crs is not None and not frame.crs.equals(crs, ignore_axis_order=True):
        warn(f"{file.name} says it is in {frame.crs.name}, but was read as {crs.name}, as crs asks.")
    return frame.set_crs(crs, allow_override=True)


def as_table(data: Any) -> pd.DataFrame:
    """The observations that the user gave as a frame or a path."""
    frame = read(data) if isinstance(data, str | os.PathLike) else _in_pandas(data)
    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"The data must be a GeoDataFrame or a path, not a {type(data).__name__}.")
    if frame.empty:
        raise InputError("The data have no rows. Check the file, or the filter that made them.")
    return frame


def as_layer(layer: Layer, role: str, shapes: tuple[str, ...] = ("Point", "Polygon")) -> gpd.GeoDataFrame:
    """A path, frame, series, geometry, list of geometries or array of coordinates, as a GeoDataFrame."""
    if isinstance(layer, str | os.PathLike):
        layer = read_as(layer, shapes)
    layer = _in_pandas(layer)
    if isinstance(layer, pd.DataFrame):
        layer = located(layer)
    if has_geometry(layer):
        return layer
    if isinstance(layer, pd.DataFrame):
        raise InputError(
            f"There is no geometry in the {role}. Name the coordinate columns: "
            "geovc.read(path, x=..., y=..., crs=...), or --x, --y and --crs on the command line."
        )
    if isinstance(layer, shapely.Geometry):
        layer = [layer]
    try:
        if not isinstance(layer, gpd.GeoSeries) and not shapely.is_geometry(layer).any():
            layer = shapely.points(np.atleast_2d(np.asarray(layer, dtype=float)))
        return _with_defined_crs(gpd.GeoDataFrame(geometry=gpd.GeoSeries(layer)))
    except (TypeError, ValueError):
        raise InputError(
            f"The {role} must be a path, GeoDataFrame, GeoSeries or shapely geometry, not this {type(layer).__name__}."
        ) from None


def _in_pandas(data: Any) -> Any:
    """A polars frame or an Arrow table as a pandas one. Categories that have no order of their own are sorted."""
    library = type(data).__module__.partition(".")[0]
    if (library, type(data).__name__) not in (("polars", "DataFrame"), ("pyarrow", "Table")):
        return data
    try:
        frame = data.to_pandas()
    except ImportError:
        raise InputError("A polars frame is read through pyarrow. Install it, as geovc[formats] does.") from None
    for name, column in frame.select_dtypes("category").items():
        if not column.cat.ordered:
            frame[name] = column.cat.reorder_categories(column.cat.categories.sort_values())
    return frame


def has_geometry(table: Any) -> bool:
    return isinstance(table, gpd.GeoDataFrame) and table.active_geometry_name in table


def located(table: pd.DataFrame, layout: dict[str, Any] | None = None, crs: Any = None) -> pd.DataFrame:
    """With points, if it has none and has the columns of `layout`, or ones that are plainly named as coordinates."""
    if has_geometry(table):
        return _with_defined_crs(table)
    if layout and has_column(table, layout["x"]) and has_column(table, layout["y"]):
        warn(f"Took the places from the columns {layout['x']} and {layout['y']}, as for the fit.")
        return _with_points(table, layout["x"], layout["y"], crs or layout["crs"])
    names = named_coordinates(table)
    if names is None:
        return table
    points = _with_points(table, *names, crs)
    if (
        crs is None
        and names[0].lower().startswith("l")
        and could_be_degrees(shapely.bounds(points.geometry.array)[:, :2])
    ):
        points = _with_points(table, *names, "EPSG:4326")
    system = f"in {points.crs.name}" if points.crs else "with no CRS"
    warn(f"Took the places from the columns {names[0]} and {names[1]}, {system}. For others, give x, y and crs.")
    return points


def _with_points(frame: pd.DataFrame, x: str | None, y: str | None, crs: Any) -> gpd.GeoDataFrame:
    xy = np.column_stack([_coordinate(frame, x), _coordinate(frame, y)])
    crs = crs or crs_of_columns(xy, frame, f"{x} and {y}")
    layer = gpd.GeoDataFrame(pd.DataFrame(frame).assign(geometry=shapely.points(xy)), crs=crs)
    layer.attrs[LAYOUT] = {"x": x, "y": y, "crs": layer.crs and layer.crs.to_wkt()}
    return layer


def _with_defined_crs(frame: pd.DataFrame) -> pd.DataFrame:
    is_undefined = has_geometry(frame) and frame.crs is not None and defined(frame.crs) is None
    return frame.set_crs(None, allow_override=True) if is_undefined else frame


def _coordinate(frame: pd.DataFrame, name: str | None) -> pd.Series:
    if name is None:
        raise InputError("Give both x and y, the columns that hold the coordinates.")
    return numeric(frame, name)


def _crs(crs: Any) -> pyproj.CRS:
    try:
        return pyproj.CRS.from_user_input(crs)
    except pyproj.exceptions.CRSError:
        raise InputError(f"{crs!r} is not a known CRS. Give a code such as EPSG:4326.") from None
