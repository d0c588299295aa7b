"""Land from layers of water, as mapping agencies publish them."""

import os
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geovc._messages import InputError, count, note, warn
from geovc._types import Array
from geovc.geometry.land import diagonal, pieces, without_barriers
from geovc.geometry.plane import Plane
from geovc.io.layers import as_layer

_POND_METRES = 100.0  # across, below which a detour makes no difference to who the neighbours are
_AROUND_METRES = 50_000.0


def water_layers(water: Any) -> list[gpd.GeoSeries]:
    is_list = isinstance(water, list | tuple) and all(
        isinstance(one, str | os.PathLike | pd.DataFrame | pd.Series) for one in water
    )
    layers = [] if water is None else water if is_list else [water]
    return [as_layer(layer, "water", ("Polygon", "LineString")).geometry for layer in layers]


def surroundings(waters: list[gpd.GeoSeries], plane: Plane) -> shapely.Geometry:
    """A box that holds the water, and any town beside it."""
    box = shapely.box(*shapely.total_bounds(_projected(waters, plane)))
    margin = _AROUND_METRES * plane.metre if plane.crs else 10 * diagonal(box)
    return shapely.box(*(box.bounds + margin * np.array([-1, -1, 1, 1])))


def without_water(
    land: shapely.Geometry, waters: list[gpd.GeoSeries], plane: Plane, has_links: bool
) -> shapely.Geometry:
    shapes = _projected(waters, plane)
    shapes = shapely.make_valid(shapes[shapely.intersects(shapely.envelope(shapes), land.envelope)])
    bodies = pieces(shapely.union_all(pieces(shapes, 2)), 2)
    is_pond = 2 * shapely.minimum_bounding_radius(bodies) < (_POND_METRES * plane.metre if plane.crs else 0)
    if is_pond.any():
        note(f"Left {count(is_pond.sum(), 'pond')} under {_POND_METRES:g} m across in the land.")
    cuts = np.r_[bodies[~is_pond], pieces(shapes, 1)]
    if not shapely.intersects(land, cuts).any():
        raise InputError("No lake, sea or river of the water touches the land. Check the CRS of both layers.")
    if len(pieces(shapes, 1)) and not has_links:
        warn("No path crosses a river of the water. Give its bridges as links, and leave out mere streams.")
    return without_barriers(land, cuts)


def _projected(waters: list[gpd.GeoSeries], plane: Plane) -> Array:
    shapes = np.concatenate([plane.project(layer, "water") for layer in waters])
    return shapes[np.isfinite(shapely.bounds(shapes)).all(axis=1)]
