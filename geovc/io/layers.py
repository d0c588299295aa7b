"""Any layer or table, as a frame."""

import os
import zipfile
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import pyogrio
import pyproj
import shapely

from geovc._messages import InputError, choice, count, listing, unknown, warn
from geovc._types import Layer, PathLike
from geovc.io.tables import EXCEL, TEXT, read_table
from geovc.io.values import decimal_marks, is_text, numbers

_READ_ERRORS = (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError, zipfile.BadZipFile)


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
    """Read a shapefile (zipped or not), GeoPackage or other GIS layer, or a CSV or Excel table.

    Parameters
    ----------
    x, y
        Columns that hold coordinates: longitude and latitude, or easting and northing. They
        replace any geometry in the file. A table without them comes back as a plain DataFrame.
    crs
        The coordinates' reference system, such as ``"EPSG:4326"``, where the file gives none.
    layer
        Which layer or sheet to read, if there are several.
    encoding, decimal
        The text encoding, and the decimal mark ("." or ","), where the file leaves them in doubt.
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
    if file.suffix.lower() in TEXT + EXCEL:
        frame = read_table(file, layer, encoding, decimal and choice("decimal", decimal, ".,"))
    else:
        frame = _read_vector(file, layer, shapes, encoding)
    crs = None if crs is None else _crs(crs)
    if x is not None or y is not None:
        points = gpd.points_from_xy(_coordinate(frame, x), _coordinate(frame, y))
        return gpd.GeoDataFrame(pd.DataFrame(frame).assign(geometry=points), crs=crs or _crs_of(frame))
    if crs is None or not isinstance(frame, gpd.GeoDataFrame):
        return frame
    if frame.crs is not None and not frame.crs.equals(crs, ignore_axis_order=True):
        warn(f"{file.name} says it is in {frame.crs.name}, but was read as {crs.name}, as crs asks.")
    return frame.set_crs(crs, allow_override=True)


def as_table(data: Any) -> pd.DataFrame:
    """The observations that the user gave as a frame or a path."""
    frame = read(data) if isinstance(data, str | os.PathLike) else data
    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"The data must be a GeoDataFrame or a path, not a {type(data).__name__}.")
    if frame.empty:
        raise InputError("The data have no rows. Check the file, or the filter that made them.")
    return frame


def as_layer(layer: Layer, role: str, shapes: tuple[str, ...] = ("Point", "Polygon")) -> gpd.GeoDataFrame:
    """A path, frame, series, geometry, list of geometries or array of coordinates, as a GeoDataFrame."""
    if isinstance(layer, str | os.PathLike):
        layer = read_as(layer, shapes)
    if isinstance(layer, gpd.GeoDataFrame) and layer.active_geometry_name in layer:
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
        return gpd.GeoDataFrame(geometry=gpd.GeoSeries(layer))
    except (TypeError, ValueError):
        raise InputError(
            f"The {role} must be a path, GeoDataFrame, GeoSeries or shapely geometry, not this {type(layer).__name__}."
        ) from None


def _columns_named(frame: pd.DataFrame, name: str) -> list[int]:
    exact = [i for i, other in enumerate(frame.columns) if other == name]
    return exact or [i for i, other in enumerate(frame.columns) if str(other).lower() == str(name).lower()]


def has_column(frame: pd.DataFrame, name: str) -> bool:
    """Whether some column has that name, in any case."""
    return bool(_columns_named(frame, name))


def column_of(frame: pd.DataFrame, name: str) -> pd.Series:
    """The column of that name or, failing that, the only one that differs from it in case alone."""
    places = _columns_named(frame, name)
    if not places:
        raise unknown("column", name, frame.columns)
    if len(places) > 1:
        raise InputError(f"The data have {len(places)} columns named {name!r}. Rename all but one.")
    return frame.iloc[:, places[0]]


def numeric(frame: pd.DataFrame, name: str, remedy: str = "Correct or empty those cells.") -> pd.Series:
    """A column as floats. A cell that is not a number is an error, never a silent gap."""
    column = column_of(frame, name)
    if pd.api.types.is_numeric_dtype(column):
        return column.astype(float)
    if pd.api.types.is_datetime64_any_dtype(column):
        raise InputError(f"Column {name!r} holds dates, where numbers are needed. Make a column of days or years.")
    values, strays = numbers(column, "," if decimal_marks([column]) == {","} else ".")
    if len(strays):
        cells = listing((f"{cell!r} (row {row})" for row, cell in strays.items()), 4)
        raise InputError(f"Column {name!r} has {count(len(strays), 'value')} other than numbers: {cells}. {remedy}")
    return values


def _coordinate(frame: pd.DataFrame, name: str | None) -> pd.Series:
    if name is None:
        raise InputError("Give both x and y, the columns that hold the coordinates.")
    return numeric(frame, name)


def _crs(crs: Any) -> pyproj.CRS:
    try:
        return pyproj.CRS.from_user_input(crs)
    except pyproj.exceptions.CRSError:
        raise InputError(f"{crs!r} is not a known CRS. Give a code such as EPSG:4326.") from None


def _crs_of(frame: pd.DataFrame) -> pyproj.CRS | None:
    return frame.crs if isinstance(frame, gpd.GeoDataFrame) else None


def _read_vector(file: Path, layer: str | None, shapes: tuple[str, ...], encoding: str | None) -> pd.DataFrame:
    try:
        source, name = _pick_layer(file, layer, shapes)
        frame = gpd.read_file(source, layer=name, encoding=encoding, on_invalid="fix")
        if encoding is None and pyogrio.read_info(source, layer=name)["encoding"] == "ISO-8859-1":
            frame = _recoded(frame, file)
    except UnicodeDecodeError:
        if encoding:
            raise InputError(f"{file.name} is not in {encoding}. Give the right encoding.") from None
        warn(f"{file.name} is not UTF-8, and was read as Windows-1252. If letters look wrong, give encoding.")
        return _read_vector(file, layer, shapes, "cp1252")
    except _READ_ERRORS as error:
        raise InputError(
            f"{file.name} cannot be read as a layer ({error}). A shapefile needs its .shx and .dbf "
            "beside it, and a table must end in .csv or .xlsx."
        ) from None
    return frame.rename(columns=str.strip)


def _pick_layer(file: Path, layer: str | None, shapes: tuple[str, ...]) -> tuple[str, str]:
    """The source and name of the layer that was asked for, or of the only one that fits."""
    sources = [str(file)]
    if file.suffix.lower() == ".zip":
        with zipfile.ZipFile(file) as archive:
            members = [name for name in archive.namelist() if not Path(name).name.startswith("._")]
        inside = [name for name in members if name.lower().endswith((".shp", ".gpkg", ".geojson"))]
        sources = [f"/vsizip/{file.resolve().as_posix()}/{name}" for name in inside] or sources
    layers = {name: (source, str(kind)) for source in sources for name, kind in pyogrio.list_layers(source)}
    if layer is not None:
        if layer not in layers:
            raise unknown("layer", layer, layers)
        return layers[layer][0], layer
    groups = [[name for name, (_, kind) in layers.items() if shape in kind] for shape in shapes]
    fitting = next(filter(None, groups), [name for name in layers if name != "layer_styles"])
    if len(fitting) != 1:
        raise InputError(
            f"{file.name} has {count(len(layers), 'layer')}: {listing(layers, 30)}. "
            "Choose one with geovc.read(path, layer=...), or --layer on the command line."
        )
    return layers[fitting[0]][0], fitting[0]


def _recoded(frame: pd.DataFrame, file: Path) -> pd.DataFrame:
    """A shapefile that names no code page arrives as Latin-1. Read it as UTF-8 if it is, else Windows-1252."""
    text = [name for name in frame if is_text(frame[name])]
    words = {*frame.columns, *(cell for name in text for cell in frame[name].dropna().unique())}
    raw = {word: word.encode("latin-1") for word in words if isinstance(word, str) and not word.isascii()}
    try:
        mended = {word: data.decode("utf-8") for word, data in raw.items()}
    except UnicodeDecodeError:
        warn(f"{file.name} names no code page, and was read as Windows-1252. If letters look wrong, give encoding.")
        mended = {word: data.decode("cp1252", errors="replace") for word, data in raw.items()}
    if not mended:
        return frame
    frame = frame.assign(**{name: frame[name].map(lambda cell: mended.get(cell, cell)) for name in text})
    return frame.rename(columns=mended)
