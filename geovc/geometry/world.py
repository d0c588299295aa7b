"""The land about some observations, from the world's coast."""

import geopandas as gpd
import numpy as np
import shapely

from geovc._messages import InputError, count, listing, note, warn
from geovc._types import Array
from geovc.geometry import coast
from geovc.geometry.land import pieces
from geovc.geometry.plane import Plane

WORLD = "world"
SNAP_METRES = 5000.0  # the coast lacks reclaimed land, so sales may lie well offshore
FARTHEST = 10.0  # widths of the bulk of the observations, beyond which the land does not follow a stray one
_MARGIN = 0.5  # around the observations, as a share of their extent
_LEAST_MARGIN_METRES = 20_000.0
_FEW = 20  # observations, too few for an island to be fitted on its own


def land_about(points: Array, plane: Plane) -> shapely.Geometry:
    if plane.crs is None:
        raise InputError("The world's coast needs data with a CRS. Give it with crs= (--crs).")
    west, south, east, north = shapely.total_bounds(points)
    margin = max(_MARGIN * max(east - west, north - south), _LEAST_MARGIN_METRES * plane.metre)
    land = coast.land_within((west - margin, south - margin, east + margin, north + margin), plane.crs)
    if land.is_empty:
        raise InputError(
            "By the world's coast, the data lie in the open sea. Check their CRS, and the order of x and y."
        )
    note("The coast is GSHHG's (Wessel & Smith 1996), which has no bridges and no small lakes.")
    return land


def links_to_islets(land: shapely.Geometry, points: Array, plane: Plane, has_links: bool) -> Array:
    """A link from each island with few observations to the nearest with more, so that none of them is lost.

    Unless the user has given links, a warning names the larger islands, which stay apart.
    """
    islands = pieces(land, 2)
    island_of = _nearest(islands, points)
    held = np.bincount(island_of, minlength=len(islands))
    large = np.flatnonzero(held >= min(_FEW, held.max()))
    small = np.setdiff1d(np.flatnonzero(held), large)
    if len(large) > 1 and not has_links:
        apart = large[np.argsort(-held[large], kind="stable")][1:]
        middles = gpd.GeoSeries(shapely.point_on_surface(islands[apart]), crs=plane.crs).to_crs(4326)
        named = (
            f"{rows:,} at latitude {middle.y:.3f}, longitude {middle.x:.3f}"
            for rows, middle in zip(held[apart], middles, strict=True)
        )
        warn(
            f"The world's coast has no bridges, so the rows on {count(len(apart), 'island')} or far shore stand apart "
            f"from the rest: {listing(named)}. Give any bridges as links."
        )
    if not len(small):
        return np.zeros(0, object)
    note(f"Linked {count(len(small), 'islet')} to the nearest land, for the sake of {count(held[small].sum(), 'row')}.")
    nearest = shapely.STRtree(islands[large]).query_nearest(islands[small], all_matches=False)[1]
    links = shapely.shortest_line(islands[small], islands[large][nearest])
    return links[shapely.length(links) > 0]


def _nearest(islands: Array, points: Array) -> Array:
    """The island that each point lies on, or else nearest to."""
    found = np.full(len(points), -1)
    island, point = shapely.STRtree(points).query(islands, "intersects")
    found[point] = island
    offshore = np.flatnonzero(found < 0)
    found[offshore] = shapely.STRtree(islands).query_nearest(points[offshore], all_matches=False)[1]
    return found
