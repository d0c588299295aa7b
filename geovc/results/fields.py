"""Values on a grid, for rasters and maps."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely
from scipy.spatial import KDTree

from geovc._messages import positive
from geovc._parallel import tracked
from geovc._types import Array
from geovc.design.spatial import SpatialDesign
from geovc.geometry.terrain import Places
from geovc.io.raster import Bounds, Grid, Tile, round_length

#: Named columns of values at some places.
Evaluate = Callable[[Places], Mapping[str, Array]]

_MARGIN = 0.05  # around the data, as a share of their extent
_FEWEST_CELLS, _MOST_CELLS = 250, 1000  # along the longer side, by default


@dataclass(frozen=True, eq=False)
class Canvas:
    """Where a fit's surfaces are drawn: the land around the data or, with no domain, the data's outline."""

    design: SpatialDesign

    @cached_property
    def polygons(self) -> Array | None:
        """The observations in the plane, if they are polygons."""
        geometry = self.design.geometry
        if geometry.iloc[self.design.rows].geom_type.str.endswith("Polygon").all():
            return self.design.region.plane.project(geometry, "data")
        return None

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
        low, high = xy.min(axis=0), xy.max(axis=0)
        if self.polygons is not None:
            low, high = np.split(shapely.total_bounds(self.polygons), 2)
        margin = _MARGIN * (high - low).max() or np.inf
        outer = np.array(self.outline.bounds)
        (west, south), (east, north) = (np.maximum(low - margin, outer[:2]), np.minimum(high + margin, outer[2:]))
        return west, south, east, north

    def grid(self, resolution: float | None = None) -> Grid:
        """By default, cells of about a quarter of the spacing that the sites would have if spread evenly."""
        if resolution is not None:
            return Grid.over(self.bounds, positive("resolution", resolution))
        west, south, east, north = self.bounds
        cells = np.clip(4 * np.sqrt(len(self.design.sites)), _FEWEST_CELLS, _MOST_CELLS)
        return Grid.over(self.bounds, round_length(max(east - west, north - south) / cells / 1.5))

    def places(self, xy: Array) -> Places:
        """The points as places, missing where they are off the canvas."""
        if self.design.region.land is None:
            shapely.prepare(self.outline)
            xy = np.where(shapely.contains_xy(self.outline, *xy.T)[:, None], xy, np.nan)
        return self.design.region.on_land(xy)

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

    def tiles(self, grid: Grid, evaluate: Evaluate) -> Iterator[dict[str, Array]]:
        """The values in each of the grid's tiles."""
        tiles = grid.tiles()
        return tracked((self._tile(grid, tile, evaluate) for tile in tiles), "Raster", len(tiles))

    def picture(self, grid: Grid, evaluate: Evaluate) -> dict[str, Array]:
        """The values on the whole of a small grid."""
        return self._tile(grid, grid.whole, evaluate)

    def _tile(self, grid: Grid, tile: Tile, evaluate: Evaluate) -> dict[str, Array]:
        centres = grid.centres(tile)
        columns = evaluate(self.places(centres.reshape(-1, 2)))
        return {name: values.reshape(centres.shape[:2]) for name, values in columns.items()}
