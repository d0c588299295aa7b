"""Repairing and dissolving the user's polygons into one valid shape."""

import threading

import numpy as np
import shapely

from geovc._messages import InputError, count, warn
from geovc._types import Array

#: A prepared shape serves one thread at a time.
PREPARED = threading.Lock()

_SLIVER_METRES = 0.5  # a sliver is narrower than this,
_SLIVER_SHARE = 1e-4  # and than this share of the land's diagonal,
_SLIVER_OUTLINE = 200  # and its outline is at least this many such widths long
_WALL_SHARE = 1e-8  # half the thickness of a line barrier, as a share of the diagonal


def diagonal(shape: shapely.Geometry) -> float:
    west, south, east, north = shape.bounds
    return float(np.hypot(east - west, north - south))


def rounding(xy: Array) -> float:
    """A length below which coordinates of this size cannot be told apart."""
    return float(16 * np.spacing(np.abs(xy).max()))


def pieces(shapes: Array | shapely.Geometry, dimension: int) -> Array:
    """The single points (0), lines (1) or polygons (2) among the shapes."""
    parts = shapely.get_parts(shapes)
    while (shapely.get_type_id(parts) > shapely.GeometryType.POLYGON).any():
        parts = shapely.get_parts(parts)
    return parts[(shapely.get_dimensions(parts) == dimension) & ~shapely.is_empty(parts)]


def valid_polygons(shapes: Array, role: str) -> Array:
    """The polygons among the shapes, with self-crossing rings repaired."""
    polygons = pieces(shapes, 2)
    if not np.isfinite(shapely.bounds(polygons)).all():
        raise InputError(f"Some coordinates of the {role} lie outside their CRS. Check that it is the right one.")
    broken = ~shapely.is_valid(polygons)
    if broken.any():
        reason = shapely.is_valid_reason(polygons[broken][0])
        warn(f"Repaired {count(broken.sum(), 'invalid polygon')} in the {role} (first: {reason}).")
        polygons[broken] = shapely.make_valid(polygons[broken], method="structure")
    return pieces(polygons, 2)


def dissolved(shapes: Array, metre: float) -> shapely.Geometry:
    """The polygons as one shape, without the slivers that dissolving zones leaves."""
    polygons = valid_polygons(shapes, "domain")
    if not len(polygons):
        raise InputError("The domain has no polygons. Give the land as polygons; lines can be barriers or links.")
    land = shapely.multipolygons(polygons)
    if not land.is_valid:
        land = shapely.union_all(polygons)
    return _without_slivers(land, min(_SLIVER_METRES * metre, _SLIVER_SHARE * diagonal(land)))


def _without_slivers(land: shapely.Geometry, width: float) -> shapely.Geometry:
    """Fill long gaps narrower than `width`, and leave every other vertex as it is.

    Growing the land closes such gaps. Shrinking it by more than it grew gives a shape that
    sticks out of the land nowhere else.
    """
    rough = shapely.simplify(land, width / 8, preserve_topology=False)
    grown = rough.buffer(width / 2, join_style="mitre")
    slivers = pieces(grown.buffer(-width, join_style="mitre").difference(land), 2)
    slivers = slivers[shapely.length(slivers) > _SLIVER_OUTLINE * width]
    if not len(slivers):
        return land
    warn(
        f"Filled {count(len(slivers), 'sliver')} in the domain, narrower than about {width:.2g}. "
        "To keep so narrow a gap as a wall, give it in barriers."
    )
    return shapely.union_all([land, *shapely.buffer(slivers, width / 8, join_style="bevel")])


def without_barriers(land: shapely.Geometry, barriers: Array) -> shapely.Geometry:
    """The land with polygons cut out, and with a hairline cut along each line."""
    half = max(_WALL_SHARE * diagonal(land), 64 * rounding(np.array(land.bounds)))
    walls = shapely.buffer(pieces(barriers, 1), half, cap_style="square", join_style="mitre")
    cuts = shapely.union_all([*valid_polygons(barriers, "barriers"), *walls])
    if cuts.is_empty:
        raise InputError("The barriers hold no polygons or lines. Check the layer, or leave it out.")
    if not cuts.intersects(land):
        warn("No barrier touches the domain, so none has any effect. Check the CRS of both layers.")
        return land
    _warn_of_leaks(land, pieces(barriers, 1), cuts, half)
    rest = land.difference(cuts)
    if rest.is_empty:
        raise InputError("The barriers cover the whole domain. Barriers are the water; the domain is the land.")
    return rest


def _warn_of_leaks(land: shapely.Geometry, lines: Array, cuts: shapely.Geometry, half: float) -> None:
    """Warn of line barriers that stop just short of the shore or of another barrier."""
    ends = pieces(shapely.boundary(lines), 0)
    near = _SLIVER_SHARE * diagonal(land)
    walls = np.concatenate([pieces(land.boundary, 1), lines, pieces(cuts, 2)])
    end, wall = shapely.STRtree(walls).query(ends, "dwithin", near)
    gap = shapely.distance(ends[end], walls[wall])
    is_line = shapely.get_dimensions(walls[wall]) == 1
    is_joined = np.bincount(end[is_line & (gap <= 2 * half)], minlength=len(ends)) > 1  # one is its own line
    shapely.prepare(land)
    leaks = np.unique(end[(gap > 2 * half) & ~is_joined[end] & shapely.contains(land, ends[end])])
    if len(leaks):
        warn(
            f"Paths can slip past {count(len(leaks), 'end')} of the barriers, within {near:.2g} of the shore or of "
            f"another barrier; the first is at ({ends[leaks[0]].x:,.1f}, {ends[leaks[0]].y:,.1f}). Extend "
            "them to close the gaps."
        )


def rounded_hull(xy: Array, margin: float) -> shapely.Geometry:
    """The convex hull of some points, widened by `margin` times its diagonal. No point can be worked out from it.

    The points are first rounded to a lattice that follows the middle and the diagonal of their bounding box. So
    it follows any shift or change of unit, and no point within the box moves it.
    """
    middle = (xy.min(axis=0) + xy.max(axis=0)) / 2
    pitch = np.hypot(*np.ptp(xy, axis=0)) / 71 or 1.0
    rounded = middle + np.round((xy - middle) / pitch) * pitch
    hull = shapely.linestrings(np.concatenate([rounded, rounded[:1]])).convex_hull
    return hull.buffer(max(margin * np.hypot(*np.ptp(rounded, axis=0)), pitch), quad_segs=4)
