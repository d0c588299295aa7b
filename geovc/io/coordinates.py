"""Finding where the rows of a plain table are."""

import re
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import shapely

from geovc._messages import InputError, count, listing, warn
from geovc._types import Array
from geovc.io.values import is_text

#: The key in a frame's `attrs` under which `read` notes the columns and the CRS that gave its points.
LAYOUT = "geovc_layout"

_PAIRS = ((r"longitude|long|lon|lng", r"latitude|lat"), (r"eastings?", r"northings?"))
#: Such as Longtitude, suburb_lat or X5 latitude. Their values must be degrees too.
_LOOSE_PAIR = (r"(?:.*[\W_])?(?:lon|long|lng|lon\w*tude)(?:[\W_].*)?", r"(?:.*[\W_])?(?:lat|lat\w*tude)(?:[\W_].*)?")
_WKT = re.compile(
    r"(?:SRID=(\d+);)?\s*(?:MULTI)?(?:POINT|POLYGON|LINESTRING)\s*(?:Z|M|ZM)?\s*(?:\(|EMPTY)", re.IGNORECASE
)


def is_coordinate_name(name: object) -> bool:
    return bool(re.fullmatch("|".join(["x", "y", *(one for pair in _PAIRS for one in pair)]), str(name).lower()))


def named_coordinates(table: pd.DataFrame) -> tuple[str, str] | None:
    """The columns that are plainly named longitude and latitude, or easting and northing, or nearly so."""
    for pair in (*_PAIRS, _LOOSE_PAIR):
        x, y = ([name for name in table.columns if re.fullmatch(pattern, str(name).lower())] for pattern in pair)
        if len(x) == len(y) == 1 and (pair is not _LOOSE_PAIR or _are_degrees(table[x[0]], table[y[0]])):
            return x[0], y[0]
    return None


def _are_degrees(longitude: pd.Series, latitude: pd.Series) -> bool:
    x, y = (pd.to_numeric(values, errors="coerce").astype(float).dropna() for values in (longitude, latitude))
    return bool(len(x) and len(y) and x.abs().median() <= 360 and y.abs().median() <= 90 and (x % 1).any())


def likely_coordinates(table: pd.DataFrame) -> list[str]:
    """The columns whose names have something of a coordinate, for an error to propose."""
    pattern = r"(?:.*[\W_])?[xy](?:[\W_].*|coord.*)?|.*(?:coord|lat|lon|lng|east|north).*"
    return [name for name in table.select_dtypes("number") if re.fullmatch(pattern, str(name).lower())]


def could_be_degrees(xy: Array) -> bool:
    known = xy[np.isfinite(xy).all(axis=1)]
    return bool(len(known)) and bool(np.mean((np.abs(known) <= (360, 360)).all(axis=1)) > 0.5)


def crs_of_columns(xy: Array, frame: pd.DataFrame, names: str) -> Any:
    """The CRS of coordinate columns in a layer: its own, if they lie where its geometry does."""
    if not isinstance(frame, gpd.GeoDataFrame) or frame.crs is None:
        return None
    low, high = np.split(frame.total_bounds, 2)
    reach = np.max(high - low)
    if not np.isfinite(reach) or ((xy >= low - reach) & (xy <= high + reach)).all(axis=1).mean() > 0.25:
        return frame.crs
    if could_be_degrees(xy) and not frame.crs.is_geographic:
        warn(f"{names} are not in the layer's CRS, {frame.crs.name}, and were read as degrees in EPSG:4326.")
        return "EPSG:4326"
    warn(f"{names} do not lie where the layer's geometry does, so they were not given its CRS. Give theirs with crs.")
    return None


def with_wkt_geometry(table: pd.DataFrame) -> pd.DataFrame:
    """The table as a layer, if a column holds well-known text. A column named geometry keeps only the shapes."""
    for name in (name for name in table if is_text(table[name])):
        cells = table[name].dropna()
        first = _WKT.match(str(cells.iloc[0])) if len(cells) else None
        if first:
            text = table[name].astype(object).where(table[name].notna(), None)
            text = text.str.replace(r"^SRID=\d+;", "", regex=True) if first[1] else text
            shapes = shapely.from_wkt(text.where(text.notna(), None).to_numpy(), on_invalid="ignore")
            broken = shapely.is_missing(shapes) & table[name].notna().to_numpy()
            if broken.any():
                rows = listing(table.index[broken])
                warn(f"Column {name!r} holds no valid shape in {count(broken.sum(), 'row')} ({rows}).")
            try:
                return gpd.GeoDataFrame(table.assign(geometry=shapes), crs=int(first[1] or 0) or None)
            except pyproj.exceptions.CRSError:
                raise InputError(
                    f"Column {name!r} gives SRID {first[1]}, which is not a known CRS. Correct it."
                ) from None
    return table


def without_null_island(shapes: gpd.GeoSeries, role: str) -> gpd.GeoSeries:
    """Make points at (0, 0) missing, as geocoders put failures there, unless the other points lie around it."""
    boxes = shapely.bounds(shapes.to_numpy())
    at_origin = (boxes == 0).all(axis=1)
    others = boxes[~at_origin & np.isfinite(boxes).all(axis=1)] if at_origin.any() else boxes[:0]
    if not len(others):
        return shapes
    low = others[:, :2].min(axis=0)
    high = others[:, 2:].max(axis=0)
    if np.maximum(low, -high).max() <= np.max(high - low):
        return shapes
    warn(
        f"Found {count(at_origin.sum(), 'row')} of the {role} ({listing(shapes.index[at_origin])}) at (0, 0), where a "
        "geocoder puts what it cannot find. They count as having no place."
    )
    return shapes.mask(at_origin, None)
