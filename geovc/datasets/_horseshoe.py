"""The synthetic horseshoe of Ramsay (2002), as Wood, Bravington & Hedley (2008) define it."""

from dataclasses import dataclass

import geopandas as gpd
import numpy as np
import shapely

from geovc._types import Array

_RADIUS = 0.5
_HALF_WIDTH = 0.4
_ARM = 3.0


@dataclass(frozen=True)
class Horseshoe:
    """Two arms that lie close together but differ widely. `sites` has the true coefficient in `beta`."""

    land: shapely.Polygon
    sites: gpd.GeoDataFrame

    @staticmethod
    def coefficient(xy: Array) -> Array:
        """The signed length along the centre line, plus the squared offset from it."""
        x, y = np.asarray(xy, float).T
        along = np.where(x < 0, _RADIUS * np.arctan2(y, -x), np.sign(y) * (np.pi * _RADIUS / 2 + x))
        return along + (np.hypot(np.minimum(x, 0), y) - _RADIUS) ** 2


def horseshoe(n: int = 300, *, seed: int = 0) -> Horseshoe:
    """The horseshoe, with `n` sites spread uniformly over it.

    Parameters
    ----------
    n
        The number of sites.
    seed
        Fixes the random draws.

    Returns
    -------
    Horseshoe
        The land, the sites and the true coefficient.
    """
    angle = np.linspace(np.pi / 2, 3 * np.pi / 2, 33)
    bend = _RADIUS * np.column_stack([np.cos(angle), np.sin(angle)])
    land = shapely.LineString([(_ARM, _RADIUS), *bend, (_ARM, -_RADIUS)]).buffer(_HALF_WIDTH, quad_segs=8)
    xy = np.random.default_rng(seed).uniform(land.bounds[:2], land.bounds[2:], (2 * n + 100, 2))
    xy = xy[shapely.contains_xy(land, *xy.T)][:n]
    return Horseshoe(land, gpd.GeoDataFrame({"beta": Horseshoe.coefficient(xy)}, geometry=shapely.points(xy)))
