"""The land on which distances are measured."""

import os
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from pyproj import CRS

from geovc._messages import InputError, choice, count, keeping_notes, listing, positive, warn, whole
from geovc._parallel import map_blocks, slices
from geovc._types import Array, Layer
from geovc.geometry import world
from geovc.geometry.extent import without_strays
from geovc.geometry.features import Features, checked_features
from geovc.geometry.kernels import kernel_code
from geovc.geometry.land import diagonal, dissolved, without_barriers
from geovc.geometry.neighbours import block_size
from geovc.geometry.plane import Plane
from geovc.geometry.region import Region
from geovc.geometry.terrain import Places, Terrain
from geovc.geometry.water import surroundings, water_layers, without_water
from geovc.geometry.weights import as_graph, neighbour_weights
from geovc.io.coordinates import without_misplaced
from geovc.io.layers import as_layer

if TYPE_CHECKING:
    from libpysal.graph import Graph
    from matplotlib.axes import Axes

MOST_DISTANCES = 500_000_000
_SNAP_METRES = 100.0
_SNAP_SHARE = 0.005


class Domain:
    """Land with lakes, bays and peninsulas, over which distances go around the water.

    Parameters
    ----------
    geometry
        The land, as polygons. Many are dissolved into one shape. With `water` alone, all around that is land.
        ``"world"`` takes the world's coast and large lakes about the data; it needs ``geovc[coast]``.
    water
        Seas, lakes and rivers to cut out, as one layer or a list of them. Ponds and far-off water are left out.
    barriers
        Polygons or lines to cut out: lakes, rivers, railways.
    links
        Lines that a path may follow over water or a barrier: bridges, ferries.
    snap
        How far offshore a point or the end of a link may lie and still be moved to the shore. By
        default 100 m, or 0.5% of the land's diagonal if that is less; for the world's coast, 5 km.
    outside
        What to do with observations farther out: ``"error"`` or ``"drop"``. The world's coast drops them.

    Examples
    --------
    >>> from shapely import Point, box
    >>> land = Domain(box(0, 0, 10, 10), barriers=box(4, 0, 6, 4))
    >>> land.distance(Point(1, 0), Point(9, 0))
    array([[12.]])
    >>> print(land.path(Point(1, 0), Point(9, 0)))
    LINESTRING (1 0, 4 4, 6 4, 9 0)
    """

    _of_world: dict[str, Any] | None = None  # the other options, if the land waits for the data
    _last: tuple[bytes, "Domain"] | None = None  # the world's land about the latest data, with their key

    def __init__(
        self,
        geometry: Layer = None,
        *,
        water: Any = None,
        barriers: Layer = None,
        links: Layer = None,
        snap: float | None = None,
        outside: str = "error",
    ) -> None:
        outside = choice("outside", outside, ("error", "drop"))
        if isinstance(geometry, str | os.PathLike) and str(geometry) == world.WORLD and not os.path.exists(geometry):
            self._of_world = {"water": water, "barriers": barriers, "links": links, "snap": snap}
            return
        with keeping_notes() as self._notes:
            waters = water_layers(water)
            if geometry is not None:
                shapes = as_layer(geometry, "domain", ("Polygon",)).geometry
                plane = Plane.of(shapes, "domain")
                land = dissolved(plane.project(shapes, "domain"), plane.metre)
            elif waters:
                plane = Plane.of(waters[0], "water")
                land = surroundings(waters, plane)
            else:
                raise InputError("A Domain needs the land, the water, or both.")
            land, lines = _cut_and_linked(land, plane, waters, barriers, links)
            if snap is None:
                snap = min(_SNAP_SHARE * diagonal(land), _SNAP_METRES * plane.metre if plane.crs else np.inf)
            self._build(plane, land, lines, snap, outside, has_frame=geometry is None)

    def __repr__(self) -> str:
        if self._of_world:
            return "<Domain: the world's coast, about the data>"
        polygons = shapely.get_num_geometries(self.geometry)
        vertices = shapely.get_num_coordinates(self.geometry)
        return f"<Domain: {count(polygons, 'polygon')}, {vertices:,} vertices, lengths in {self._region.plane.unit}>"

    @property
    def geometry(self) -> shapely.Geometry:
        """The land, repaired and with the barriers cut out, in `crs`."""
        return self._region.land

    @property
    def crs(self) -> CRS | None:
        """Where lengths are measured: the land's own CRS or, if that is in degrees, a local one in metres."""
        return self._region.plane.crs

    def distance(self, a: Layer, b: Layer = None) -> Array:
        """The lengths of the shortest paths over land.

        Parameters
        ----------
        a
            Points to start from.
        b
            Points to end at. By default, `a`.

        Returns
        -------
        ndarray
            A row for each of `a` and a column for each of `b`. Infinite where there is no path, and NaN for a point
            that is empty or was dropped.
        """
        if self._of_world:
            return self._around(a, b).distance(a, b)
        origins = self._places(a)
        sites = self._region.sites(origins if b is None else self._places(b))
        if len(origins) * len(sites) > MOST_DISTANCES:
            raise InputError(
                f"{len(origins):,} × {len(sites):,} distances are more than the limit of {MOST_DISTANCES:,}. "
                f"Take {MOST_DISTANCES // len(sites):,} origins at a time, or use Domain.weights."
            )
        matrix = np.empty((len(origins), len(sites)))
        blocks = slices(len(origins), min(block_size(len(sites)), 64))
        found = map_blocks(lambda rows: sites.distances(origins[rows]), blocks, "Distances")
        for rows, distances in zip(blocks, found, strict=True):
            matrix[rows] = distances
        matrix[origins.part < 0] = matrix[:, sites.places.part < 0] = np.nan
        return matrix

    def distance_to(self, points: Layer, features: Layer) -> pd.Series:
        """The length of the shortest path over land from each point to the nearest feature.

        A model's `distance_to` option does the same, and again for any new rows.

        Parameters
        ----------
        points
            Such as the sales.
        features
            Points, lines or polygons, such as stations or parks; or ``"shore"`` for the edge of the land.

        Returns
        -------
        Series
            In the unit of `crs`, on the index of `points`. It is 0 inside a polygon, and infinite where no path exists.

        Examples
        --------
        >>> from shapely import Point, box
        >>> land = Domain(box(0, 0, 10, 10), barriers=box(4, 0, 6, 4))
        >>> land.distance_to(Point(1, 0), Point(9, 0)).tolist(), land.distance_to(Point(5, 6), "shore").tolist()
        ([12.0], [2.0])
        """
        if self._of_world:
            return self._around(points).distance_to(points, features)
        layer = as_layer(points, "points")
        distance = Features(self._region, checked_features(features)).distance(self._places(layer))
        if cut_off := np.isinf(distance).sum():
            warn(f"No path leads to a feature from {count(cut_off, 'point')}. Join their islands to one with links.")
        return pd.Series(distance, layer.index, name="distance")

    def path(self, a: Layer, b: Layer) -> shapely.LineString:
        """The shortest path over land.

        Parameters
        ----------
        a
            The point to start from.
        b
            The point to end at.

        Returns
        -------
        LineString
            The path, in `crs`.
        """
        if self._of_world:
            return self._around(a, b).path(a, b)
        start = self._places(a)
        end = self._places(b)
        if len(start) != 1 or len(end) != 1 or min(start.part[0], end.part[0]) < 0:
            raise InputError("A path needs one point on land at each end. For many points, use Domain.distance.")
        if start.part[0] != end.part[0]:
            raise InputError("No path joins these points, since water lies between. Add a bridge or ferry to links.")
        line = shapely.LineString(self._terrain.path(start, end))
        return shapely.remove_repeated_points(line) if line.length else line

    def weights(
        self, points: Layer, k: int | None = None, threshold: float | None = None, kernel: str | None = None
    ) -> "Graph":
        """Spatial weights between points, by distance over land.

        Parameters
        ----------
        points
            The units. Their index gives the Graph its ids.
        k
            Join each point to this many nearest others.
        threshold
            Or join it to those within this distance.
        kernel
            Weights are 1, or follow this kernel, whose bandwidth is the threshold or else the distance to neighbour k +
            1.

        Returns
        -------
        libpysal.graph.Graph
            For `SpatialRegression`, `autocorrelation` and PySAL's own tools.
        """
        if self._of_world:
            return self._around(points).weights(points, k, threshold, kernel)
        layer = as_layer(points, "points")
        if k is None and threshold is None:
            raise InputError("Say which points are neighbours: give k, threshold, or both.")
        if layer.index.has_duplicates:
            repeated = listing(layer.index[layer.index.duplicated()].unique())
            raise InputError(f"A Graph needs distinct ids, but the index repeats {repeated}. Use reset_index().")
        k = None if k is None else whole("k", k, 1)
        if k is not None and k >= len(layer):
            raise InputError(f"k={k} needs more than the {count(len(layer), 'point')} given. Lower k.")
        threshold = None if threshold is None else positive("threshold", threshold)
        sites = self._region.sites(self._places(without_misplaced(layer.geometry, "input")))
        matrix = neighbour_weights(sites, k, threshold, kernel_code(kernel or "box"))
        unplaced = layer.index[sites.places.part < 0]
        if len(unplaced):
            warn(f"No place for {count(len(unplaced), 'point')}: {listing(unplaced)}. Models will leave them out.")
        alone = layer.index[(np.diff(matrix.indptr) == 0) & (sites.places.part >= 0)]
        if len(alone):
            warn(f"No neighbour for {count(len(alone), 'point')}: {listing(alone)}. Add links, or look farther.")
        return as_graph(matrix, layer.index, unplaced)

    def triangles(self) -> gpd.GeoDataFrame:
        """The constrained Delaunay triangulation of the land.

        Returns
        -------
        GeoDataFrame
            A polygon for each triangle, in `crs`.
        """
        return gpd.GeoDataFrame(geometry=self._terrain.mesh.polygons(), crs=self.crs)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the land, its triangles and its links.

        Parameters
        ----------
        ax
            Matplotlib axes to draw on. By default, those of a new figure.

        Returns
        -------
        Axes
            The axes that were drawn on.
        """
        from geovc.plot.maps import mesh_map

        mesh = self._terrain.mesh
        return mesh_map(self._region.backdrop(self.geometry.bounds), mesh.xy, mesh.corners[: mesh.on_land], ax)

    def _build(
        self, plane: Plane, land: shapely.Geometry, links: Array | None, snap: float, outside: str, has_frame: bool
    ) -> None:
        snap = positive("snap", snap, zero=True, infinite=True)
        self._links = links
        self._built = Region(plane, land, Terrain(land, links, snap), snap, outside, has_frame)

    @property
    def _region(self) -> Region:
        if self._of_world:
            raise InputError(
                "The world's coast has no shape until it meets some data. Give it to a model, and fit that."
            )
        return self._built

    @property
    def _terrain(self) -> Terrain:
        assert self._region.terrain
        return self._region.terrain

    def _around(self, *layers: Layer) -> "Domain":
        """This domain or, if it is the world's coast, the land about some observations."""
        if not self._of_world:
            return self
        first, *others = (as_layer(layer, "data").geometry for layer in layers if layer is not None)
        shapes = pd.concat(
            [first, *(other.to_crs(first.crs) if other.crs and first.crs else other for other in others)]
        )
        with keeping_notes(quietly=True):  # whoever places them next reports on them
            shapes = without_strays(without_misplaced(shapes, "data"), world.FARTHEST)
        shapes = shapes[np.isfinite(shapes.bounds).all(axis=1)]
        key = np.r_[shapes.total_bounds, len(shapes)].tobytes() + str(shapes.crs).encode()
        last = self._last
        if last is None or last[0] != key:
            self._last = last = key, self._about(shapes, **self._of_world)
        return last[1]

    @classmethod
    def _about(cls, shapes: gpd.GeoSeries, water: Any, barriers: Layer, links: Layer, snap: float | None) -> "Domain":
        domain = cls.__new__(cls)
        with keeping_notes() as domain._notes:
            plane = Plane.of(shapes, "data")
            points = shapely.centroid(plane.project(shapes, "data"))
            land, given = _cut_and_linked(world.land_about(points, plane), plane, water_layers(water), barriers, links)
            lines = np.r_[world.links_to_islets(land, points, plane, given is not None), () if given is None else given]
            snap = world.SNAP_METRES * plane.metre if snap is None else snap
            domain._build(plane, land, lines if len(lines) else None, snap, "drop", has_frame=True)
        return domain

    def _taken_apart(self) -> dict[str, Any]:
        """The parts that are saved: the repaired and projected land, its links and its options."""
        region = self._region
        links = None if self._links is None else gpd.GeoSeries(self._links)
        shapes = {"land": gpd.GeoSeries([region.land], crs=self.crs), "links": links}
        given = region.plane.given and region.plane.given.to_wkt()
        options = {"snap": region.snap, "outside": region.outside, "has_frame": region.has_frame}
        return shapes | options | {"given_crs": given, "notes": self._notes}

    @classmethod
    def _restored(
        cls,
        land: gpd.GeoSeries,
        links: Any,
        given_crs: str | None,
        snap: float,
        outside: str,
        notes: list[str],
        has_frame: bool = False,
    ) -> "Domain":
        domain = cls.__new__(cls)
        plane = Plane(land.crs, None if given_crs is None else CRS(given_crs))
        domain._notes = notes
        domain._build(plane, land.iloc[0], None if links is None else links.to_numpy(), snap, outside, has_frame)
        return domain

    def _places(self, points: Layer) -> Places:
        return self._region.place(as_layer(points, "points").geometry, "input", strict=True)


def _cut_and_linked(
    land: shapely.Geometry, plane: Plane, waters: list[gpd.GeoSeries], barriers: Layer, links: Layer
) -> tuple[shapely.Geometry, Array | None]:
    """The land without the water and the barriers, and the links in the plane."""
    if waters:
        land = without_water(land, waters, plane, has_links=links is not None)
    if barriers is not None:
        cuts = as_layer(barriers, "barriers", ("Polygon", "LineString")).geometry
        land = without_barriers(land, plane.project(cuts, "barriers"))
    if links is None:
        return land, None
    return land, plane.project(as_layer(links, "links", ("LineString",)).geometry, "links")


def region_for(
    domain: Domain | None, observations: gpd.GeoSeries, about_the_bulk: bool = True
) -> tuple[Region, list[str]]:
    """The region in which a model of these observations measures distances, and the domain's warnings.

    With no domain, degrees are projected `about_the_bulk` of the observations or, as in release 0.3.0, about all.
    """
    if domain is None:
        return Region(Plane.of(without_strays(observations) if about_the_bulk else observations, "data")), []
    domain = domain._around(observations)
    region = domain._region
    if observations.crs is None and region.plane.given is not None:
        warn(f"The data have no CRS, and are taken to be in the domain's, {region.plane.given.name}.")
    elif region.plane.crs is None and observations.crs is not None and not observations.crs.is_geographic:
        region = replace(region, plane=Plane.of(observations, "data"))
    return region, domain._notes
