"""Where the bulk of some points lies: which of them are strays, and whether they form distant cities."""

import geopandas as gpd
import numpy as np
import shapely
from scipy import ndimage

from geovc._types import Array

_OUTER = 0.02  # the share of the points on each side that lie outside their bulk
_STRAY = 1.5  # widths of the bulk, beyond it
_REMOTE = 50  # times the distance from the middle within which nine points in ten lie
_CELLS = 80  # along the longer side of the grid on which cities are told apart
_LEAST_CITY = 0.01  # of the points
_IN_CITIES = 0.9  # of the points,
_OF_THE_AREA = 0.1  # and of the area of the box around them all


def is_stray(xy: Array, widths: float = _STRAY) -> Array:
    """Which points lie far beyond the bulk of the others, as when a geocoder has failed."""
    known = xy[np.isfinite(xy).all(axis=1)]
    if len(known) < 1 / _OUTER:
        return np.zeros(len(xy), bool)
    low = np.quantile(known, _OUTER, axis=0, method="higher")
    high = np.quantile(known, 1 - _OUTER, axis=0, method="lower")
    margin = widths * (high - low).max() or np.inf
    return ((xy < low - margin) | (xy > high + margin)).any(axis=1) | is_remote(xy)


def distance_from_middle(xy: Array) -> Array:
    return np.hypot(*(xy - np.nanmedian(xy, axis=0)).T)


def is_remote(xy: Array) -> Array:
    """Which points lie so far from the middle that they can be of no market with the rest, even if they are many."""
    away = distance_from_middle(xy)
    return away > (_REMOTE * np.nanquantile(away, 0.9) or np.inf)


def without_strays(shapes: gpd.GeoSeries, widths: float = _STRAY) -> gpd.GeoSeries:
    corners = shapely.bounds(shapes.to_numpy())[:, :2]
    if shapes.crs is not None and shapes.crs.is_geographic and np.isfinite(corners).any():
        middle = np.degrees(np.angle(np.nansum(np.exp(1j * np.radians(corners[:, 0])))))
        corners[:, 0] = (corners[:, 0] - middle + 180) % 360  # so that the 180th meridian parts no points
    return shapes[~is_stray(corners, widths)]


def distant_cities(xy: Array) -> list[Array]:
    """The positions of the points in each city, the largest first; or nothing if one map can show them well."""
    span = np.ptp(xy, axis=0).max()
    if not span:
        return []
    column, row = ((xy - xy.min(axis=0)) / span * (_CELLS - 1)).round().astype(int).T
    is_occupied = np.zeros((_CELLS, _CELLS), bool)
    is_occupied[column, row] = True
    city = ndimage.label(is_occupied, np.ones((3, 3)))[0][column, row]
    sizes = np.bincount(city)
    cities = [np.flatnonzero(city == number) for number in np.argsort(-sizes, kind="stable")]
    cities = [members for members in cities if len(members) >= max(_LEAST_CITY * len(xy), 20)]
    squares = [np.ptp(xy[members], axis=0).max() ** 2 for members in cities]
    are_apart = sum(map(len, cities)) >= _IN_CITIES * len(xy) and sum(squares) < _OF_THE_AREA * span**2
    return cities if len(cities) > 1 and are_apart and min(squares) > 0 else []
