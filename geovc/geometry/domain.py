"""The land on which distances are measured."""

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
    water
        Seas, lakes and rivers to cut out, as one layer or a list of them. Ponds and far-off water are left out.
    barriers
        Polygons or lines to cut out: lakes, rivers, railways.
    links
        Lines that a path may follow over water or a barrier: bridges, ferries.
    snap
        How far offshore a point or the end of a link may lie and still be moved to the shore. By
        default 100 m, or 0.5% of the land's diagonal if that is less.
    outside
        What to do with observations farther out: ``"error"`` or ``"drop"``.

    Examples
    --------
    >>> from shapely import Point, box
    >>> land = Domain(box(0, 0, 10, 10), barriers=box(4, 0, 6, 4))
    >>> land.distance(Point(1, 0), Point(9, 0))
    array([[12.]])
    >>> print(land.path(Point(1, 0), Point(9, 0)))
    LINESTRING (1 0, 4 4, 6 4, 9 0)
    """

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
            if waters:
                land = without_water(land, waters, plane, has_links=links is not None)
            if barriers is not None:
                cuts = as_layer(barriers, "barriers", ("Polygon", "LineString")).geometry
                land = without_barriers(land, plane.project(cuts, "barriers"))
            if links is not None:
                links = plane.project(as_layer(links, "links", ("LineString",)).geometry, "links")
            if snap is None:
                snap = min(_SNAP_SHARE * diagonal(land), _SNAP_METRES * plane.metre if plane.crs else np.inf)
            snap = positive("snap", snap, zero=True, infinite=True)
            self._build(plane, land, links, snap, outside, has_frame=geometry is None)

    def __repr__(self) -> str:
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
        self._links = links
        self._terrain = Terrain(land, links, snap)
        self._region = Region(plane, land, self._terrain, snap, outside, has_frame)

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


def region_for(domain: Domain | None, observations: gpd.GeoSeries) -> tuple[Region, list[str]]:
    """The region in which a model of these observations measures distances, and the domain's warnings."""
    if domain is None:
        return Region(Plane.of(observations, "data")), []
    region = domain._region
    if observations.crs is None and region.plane.given is not None:
        warn(f"The data have no CRS, and are taken to be in the domain's, {region.plane.given.name}.")
    elif region.plane.crs is None and observations.crs is not None and not observations.crs.is_geographic:
        region = replace(region, plane=Plane.of(observations, "data"))
    return region, domain._notes
