"""The mesh that is made for a set of sites.

It is built in coordinates in which the land's diagonal is 1, so that the unit of length cannot
change it.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pythoncdt
import shapely
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from geovc._messages import InputError
from geovc._types import Array
from geovc.design.spatial import SpatialDesign
from geovc.geometry.extent import is_remote
from geovc.geometry.land import pieces, rounded_hull
from geovc.geometry.terrain import Terrain
from geovc.geometry.triangulation import Triangulation, constrained
from geovc.plot.numbers import round_length
from geovc.smooth.mesh.shore import Chords, Shore
from geovc.smooth.mesh.spacing import Spacing

MOST_NODES = 250_000
_LEAST_ANGLE = np.radians(25)
_STRAYING = 0.25  # how far the mesh's shore may lie from the true one, in edge lengths
_PADDING = 0.05  # around the data's hull when there is no domain, as a share of its diagonal


@dataclass(frozen=True)
class Frame:
    """From the plane to the mesh's coordinates."""

    origin: Array
    scale: float

    def inward(self, xy: Array) -> Array:
        return np.round((xy - self.origin) / self.scale * 2**32) / 2**32

    def outward(self, xy: Array) -> Array:
        return xy * self.scale + self.origin


@dataclass(frozen=True, eq=False)
class Mesh:
    frame: Frame
    triangulation: Triangulation
    shore: Chords
    parts: Array  # of the land, that have data
    links: Array  # the pairs of nodes that a bridge or ferry joins,
    conductance: Array  # and each one's: that of a strip one edge wide

    def __post_init__(self) -> None:
        self.triangulation.check()

    @classmethod
    def of(
        cls,
        design: SpatialDesign,
        size: float | None,
        order: int,
        nodes: int,
        triangulation: Triangulation | None = None,
        land: Array | None = None,
        sites: Array | None = None,
    ) -> "Mesh":
        """`size` is the length of an edge. Without it, about `nodes` nodes follow the `sites`, by default them all."""
        sites = design.sites.places.xy if sites is None else sites
        polygons = land_of(design) if land is None else land
        low, high = np.split(shapely.total_bounds(polygons), 2)
        frame = Frame(low, float(np.hypot(*(high - low))))
        polygons = _in_frame(polygons, frame)
        area = shapely.area(polygons).sum()
        _check_size(size, area * frame.scale**2 * order**2)
        spacing = Spacing(frame.inward(sites), area, nodes // order**2, size and size / frame.scale)
        shore = Shore(polygons, lambda xy: _STRAYING * spacing(xy))
        triangulation = triangulation or _triangulated(shore.land, spacing)
        parts = np.unique(design.sites.places.part)
        mesh = cls(frame, triangulation, shore.chords, parts, np.zeros((0, 2), int), np.zeros(0))
        return mesh._with_links(*_linked(design.region.terrain, parts), spacing)

    @cached_property
    def xy(self) -> Array:
        return self.triangulation.xy[np.unique(self.triangulation.start)]

    @cached_property
    def triangles(self) -> Array:
        return np.unique(self.triangulation.start, return_inverse=True)[1].reshape(-1, 3)

    def covers(self, part: Array) -> Array:
        """Whether each part of the land has data, and so a mesh."""
        return np.isin(part, self.parts)

    def locate(self, xy: Array) -> tuple[Array, Array]:
        """The triangle for each point of the plane, and the point in it that stands for that one."""
        xy = self.frame.inward(xy)
        triangle = self.triangulation.find(xy)
        outside = triangle < 0
        if outside.any():
            xy[outside], triangle[outside] = self.triangulation.nearest_shore(self.shore.onto_chord(xy[outside]))
        return triangle, xy

    def _with_links(self, ends: Array, length: Array, spacing: Spacing) -> "Mesh":
        if not len(length):
            return self
        triangle, xy = self.locate(ends.reshape(-1, 2))
        corners = self.triangles[triangle]
        node = corners[np.arange(len(xy)), np.linalg.norm(self.xy[corners] - xy[:, None], axis=2).argmin(axis=1)]
        width = spacing(xy).reshape(-1, 2).mean(axis=1)
        return replace(self, links=node.reshape(-1, 2), conductance=width / (length / self.frame.scale + width / 2))


def land_of(design: SpatialDesign, of_bulk: bool = False) -> Array:
    """The polygons from which the data can be reached or, with no domain, a padded hull of them or of their bulk."""
    region = design.region
    if region.land is None:
        shapes = design.geometry.iloc[design.rows]
        xy = design.sites.places.xy
        if shapely.get_num_coordinates(shapes.to_numpy()).max() > 1:  # they are more than points
            xy = shapely.get_coordinates(region.plane.project(shapes, "data"))
        return pieces(rounded_hull(xy[~is_remote(xy)] if of_bulk else xy, _PADDING), 2)
    polygons = pieces(region.land, 2)
    part = region.on_land(shapely.get_coordinates(shapely.point_on_surface(polygons))).part
    return polygons[np.isin(part, design.sites.places.part)]


def _in_frame(polygons: Array, frame: Frame) -> Array:
    moved = shapely.transform(polygons, frame.inward)
    whole = shapely.multipolygons(moved)
    return moved if whole.is_valid else pieces(shapely.make_valid(whole, method="structure"), 2)


def _check_size(size: float | None, area: float) -> None:
    nodes = 0 if size is None else 1.2 * area / size**2
    if size is not None and nodes > MOST_NODES:
        raise InputError(
            f"A mesh_size of {size:g} makes a mesh of about {nodes:,.0f} nodes; the limit is {MOST_NODES:,}. "
            f"Use {round_length(size * np.sqrt(nodes / MOST_NODES)):g} or more, or leave it out."
        )


def _triangulated(land: shapely.Geometry, spacing: Spacing) -> Triangulation:
    """Nodes beside some of the sites, and then more until triangles are small and well shaped (Ruppert 1995)."""
    seeds, room = spacing.seeds()
    shapely.prepare(land)
    inland = shapely.contains_xy(land, *seeds.T)
    coast = land.boundary
    shapely.prepare(coast)
    inland[inland] = ~shapely.dwithin(coast, shapely.points(seeds[inland]), 0.6 * room[inland])
    cdt: Any = constrained(land, seeds[inland])
    water = cdt.collect_outer_triangles_and_holes()
    finest = min(room.min(initial=1), spacing.largest) / 8
    criteria = pythoncdt.RefinementCriterion
    for criterion, threshold in (
        (criteria.LARGEST_AREA, 0.65 * spacing.largest**2),
        (criteria.SMALLEST_ANGLE, _LEAST_ANGLE),
    ):
        cdt.refine_triangles(2 * MOST_NODES, criterion, threshold, water, finest)
    return Triangulation.of(cdt)


def _linked(terrain: Terrain | None, parts: Array) -> tuple[Array, Array]:
    """The two shore points and the length of each way over the links."""
    if terrain is None or not len(terrain.crossings.ends):
        return np.zeros((0, 2, 2)), np.zeros(0)
    crossings = terrain.crossings
    ends = crossings.ends.T.astype(np.int32)  # SciPy 1.14 takes no wider index
    network = sparse.coo_array((shapely.length(crossings.lines) + 1e-300, tuple(ends)), (len(crossings.xy),) * 2)
    landed = np.flatnonzero(np.isin(terrain.part_of(crossings.triangle), parts))
    length = dijkstra(network, directed=False, indices=landed)[:, landed]
    first, second = np.nonzero(np.triu(np.isfinite(length), 1))
    return crossings.xy[landed[np.column_stack([first, second])]], length[first, second]
