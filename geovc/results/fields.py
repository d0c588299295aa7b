"""Values on a grid, for rasters and maps."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import geopandas as gpd
import numpy as np
import shapely
from scipy.spatial import KDTree

from geovc._messages import positive, warn
from geovc._parallel import map_blocks, serial_blas
from geovc._types import Array, PathLike
from geovc.design.spatial import SpatialDesign
from geovc.geometry.land import PREPARED
from geovc.geometry.terrain import Places
from geovc.io.raster import Bounds, Grid, Tile, round_length, write_rasters
from geovc.results.zones import on_land

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: Named columns of values at some places.
Evaluate = Callable[[Places], Mapping[str, Array]]

_MARGIN = 0.05  # around the data, as a share of their extent
_FEWEST_CELLS = 250  # along the longer side, by default
_MOST_CELLS = 1000


@dataclass(frozen=True, eq=False)
class Canvas:
    """Where a fit's surfaces are drawn: the land around the data or, with no domain, the data's outline."""

    design: SpatialDesign

    @property
    def has_polygons(self) -> bool:
        return bool((shapely.get_dimensions(self.design.geometry.to_numpy()[self.design.rows]) == 2).any())

    @cached_property
    def polygons(self) -> Array | None:
        """The observations in the plane, if they are polygons that would make a map, unlike scattered parcels."""
        geometry = self.design.geometry
        if not geometry.iloc[self.design.rows].geom_type.str.endswith("Polygon").all():
            return None
        shapes = self.design.region.plane.project(geometry, "data")
        areas = shapely.area(shapes[self.design.rows])
        span = self.design.sites.span
        is_speckled = np.median(areas) < (span / 100) ** 2 and areas.sum() < 0.05 * span**2
        return None if is_speckled else shapes

    @cached_property
    def outline(self) -> shapely.Geometry:
        if self.design.region.land is not None:
            return self.design.region.land
        if self.polygons is not None:
            return shapely.union_all(shapely.make_valid(self.polygons))
        hull = shapely.multipoints(self.design.sites.places.xy).convex_hull
        return hull.buffer(hull.length / 100 or 1.0)

    @cached_property
    def bounds(self) -> Bounds:
        xy = self.design.sites.places.xy
        low = xy.min(axis=0)
        high = xy.max(axis=0)
        if self.polygons is not None:
            low, high = np.split(shapely.total_bounds(self.polygons), 2)
        margin = _MARGIN * (high - low).max() or np.inf
        outer = np.array(self.outline.bounds)
        west, south = np.maximum(low - margin, outer[:2])
        east, north = np.minimum(high + margin, outer[2:])
        return west, south, east, north

    @cached_property
    def default_resolution(self) -> float:
        """About a quarter of the spacing that the sites would have if spread evenly."""
        west, south, east, north = self.bounds
        cells = np.clip(4 * np.sqrt(len(self.design.sites)), _FEWEST_CELLS, _MOST_CELLS)
        return round_length(max(east - west, north - south) / cells / 1.5)

    def grid(self, resolution: float | None = None) -> Grid:
        return Grid.over(
            self.bounds, self.default_resolution if resolution is None else positive("resolution", resolution)
        )

    def places(self, xy: Array) -> Places:
        """The points as places, missing where they are off the canvas."""
        if self.design.region.land is None:
            with PREPARED:
                shapely.prepare(self.outline)
                xy = np.where(shapely.contains_xy(self.outline, *xy.T)[:, None], xy, np.nan)
        return replace(self.design.region.on_land(xy), gridded=True)

    def remote(self, xy: Array, distance: float) -> Array:
        """Which points are farther than `distance`, in a straight line, from every observation."""
        return np.isinf(self._tree.query(xy, distance_upper_bound=distance)[0])

    @cached_property
    def usual_reach(self) -> float:
        """How far from the data a map goes by default: well beyond the usual gaps between sites."""
        west, south, east, north = self.bounds
        if len(self.design.sites) < 10 or self.polygons is not None:
            return np.inf
        gaps = self._tree.query(self._tree.data[:: self._tree.n // 20_000 + 1], [4])[0]
        return max(2 * np.quantile(gaps, 0.99), max(east - west, north - south) / 100)

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.design.sites.places.xy)

    def write(
        self,
        files: Mapping[PathLike, Sequence[str]],
        source: Evaluate | Mapping[str, Array],
        resolution: float | None,
        max_distance: float | None,
        tags: Mapping[str, str],
    ) -> None:
        """Write rasters of values that `source` works out, or that it holds already on the default grid."""
        grid = self.grid(resolution)
        crs = self.design.region.plane.crs
        bands = {band for own in files.values() for band in own}
        reach = None if max_distance is None else positive("max_distance", max_distance)
        if crs is None:
            warn("The data have no CRS, so the raster has none, and a GIS cannot place it. Give the data a CRS.")

        def values(tile: Tile) -> dict[str, Array]:
            centres = grid.centres(tile)
            far = np.zeros(centres.shape[:2], bool) if reach is None else self.remote(centres, reach)
            if isinstance(source, Mapping):
                return {band: np.where(far, np.nan, source[band][tile]) for band in bands}
            found = self._on(np.where(far[..., None], np.nan, centres), source)
            return {band: found[band].astype("float32") for band in bands}

        with serial_blas():
            tiles = map_blocks(values, grid.tiles(), "Raster", portable=not isinstance(source, Mapping))
            write_rasters(files, grid, crs, tiles, tags)

    def picture(self, grid: Grid, evaluate: Evaluate) -> dict[str, Array]:
        """The values on the whole of a small grid."""
        with serial_blas():
            return self._on(grid.centres(grid.whole), evaluate)

    def draw_surface(self, values: Array, weak: Array, title: str, ax: "Axes | None", unit: str = "") -> "Axes":
        """Values on the default grid. Land far from the data is left blank."""
        from geovc.plot.maps import surface_map

        grid = self.grid()
        values = np.where(self.remote(grid.centres(grid.whole), self.usual_reach), np.nan, values)
        return surface_map(
            self.design.region.backdrop(self.bounds), grid.bounds, values, weak, self.outline, title, ax, unit=unit
        )

    def draw_zones(
        self,
        zones: gpd.GeoSeries,
        values: Array,
        weak: Array,
        title: str,
        ax: "Axes | None",
        scheme: str,
        unit: str = "",
    ) -> "Axes":
        """Polygons, cut to the land, or points as dots. The map shows those that have a value."""
        from geovc.plot.maps import as_areas, choropleth

        region = self.design.region
        shapes = on_land(as_areas(region.plane.project(zones, "zones")), region)
        known = shapes[np.isfinite(values)] if np.isfinite(values).any() else shapes
        return choropleth(
            region.backdrop(tuple(shapely.total_bounds(known))), shapes, values, weak, title, ax, scheme, unit
        )

    def _on(self, centres: Array, evaluate: Evaluate) -> dict[str, Array]:
        columns = evaluate(self.places(centres.reshape(-1, 2)))
        return {name: values.reshape(centres.shape[:2]) for name, values in columns.items()}
