"""Values on a grid, for rasters and maps."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy.spatial import KDTree

from geovc._messages import positive, warn
from geovc._parallel import map_blocks, serial_libraries
from geovc._record import Record
from geovc._types import Array, Bounds, PathLike
from geovc.design.spatial import DesignWithoutRows, SpatialDesign
from geovc.geometry import coast
from geovc.geometry.extent import distant_cities, is_stray
from geovc.geometry.given import GivenRegion
from geovc.geometry.land import PREPARED, rounded_hull
from geovc.geometry.straight import compact_order, on_lattice
from geovc.geometry.terrain import Places
from geovc.io.raster import Grid, Tile, write_rasters
from geovc.maps.names import names_of_sites, place_names
from geovc.plot import Backdrop
from geovc.plot.numbers import round_length

#: Named columns of values at some places.
Evaluate = Callable[[Places], Mapping[str, Array]]

_MARGIN = 0.05  # around the data, as a share of their extent
_OUTLINE_MARGIN = 0.028  # the margin of the outline that stands in for a domain
_OUTERMOST = 0.005  # the share of the sites on each side that a map may leave out
_MOST_WIDENING = 1.4  # of a map's area, for the sake of showing its land or its sites whole
_SQUARE_CELLS = 4  # of the default grid, along the side of a square
_FEWEST_CELLS = 250  # along the longer side, by default
_MOST_CELLS = 1000
_CITY_CELLS = 90  # along the side of a distant city's panel
_MOST_WET = 0.05  # of the sites, that may lie in the world's water if it is to be drawn
_MOST_COAST = 3e6  # metres across


class Cells(NamedTuple):
    """The cells of a grid that are shown. Neighbours follow one another among `places`, so that they share work."""

    shown: Array
    places: Places
    position: Array  # of each place in the flattened grid

    def filled(self, values: Array | float) -> Array:
        grid = np.full(self.shown.shape, np.nan)
        grid.flat[self.position] = values
        return grid


@dataclass(frozen=True, eq=False)
class Canvas:
    """Where a fit's surfaces are drawn: the land around the data or, with no domain, the data's outline."""

    design: SpatialDesign
    record: Record | None = None  # whose other columns may name places

    @cached_property
    def xy(self) -> Array:
        """The sites that maps are made for. With no domain, strays are not among them."""
        xy = self.design.sites.places.xy
        return xy if self.design.region.land is not None else xy[~is_stray(xy)]

    @property
    def span(self) -> float:
        return float(np.hypot(*np.ptp(self.xy, axis=0)))

    @cached_property
    def cities(self) -> list[Bounds]:
        """The boxes of distant cities, the largest first, if one map would show each as a speck."""
        boxes = []
        for members in distant_cities(self.xy) if self.has_surfaces else ():
            low, high = np.quantile(self.xy[members], [_OUTERMOST, 1 - _OUTERMOST], axis=0)
            half = (0.5 + 2 * _MARGIN) * (high - low).max()
            boxes.append(tuple(np.r_[(low + high) / 2 - half, (low + high) / 2 + half]))
        return [box for box in boxes if box[2] > box[0]]

    @cached_property
    def city_cells(self) -> list[tuple[Grid, Cells]]:
        """For each of the `cities`, a grid of its own and the cells that are shown."""
        grids = [Grid.over(box, (box[2] - box[0]) / _CITY_CELLS) for box in self.cities]
        reaches = (max(self._gap_reach, _CITY_CELLS * grid.size / 50) for grid in grids)
        return [
            (grid, self._within(grid.centres(grid.whole), reach)) for grid, reach in zip(grids, reaches, strict=True)
        ]

    @cached_property
    def water(self) -> shapely.Geometry | None:
        """With no domain, the world's seas and lakes about the data, for drawing alone.

        There is none without the extra, or if many sites would lie in it, as with a wrong CRS or synthetic data.
        """
        region = self.design.region
        if region.land is not None or region.plane.crs is None or not (self.has_grid and coast.is_installed()):
            return None
        around = shapely.box(*self.bounds).buffer(0.3 * self.span, join_style="mitre").envelope
        if self.span > _MOST_COAST * region.plane.metre or not np.isfinite(around.bounds).all():
            return None
        water = around - coast.land_within(around.bounds, region.plane.crs)
        is_wet = shapely.contains_xy(water, *self.xy.T)
        if water.area < 1e-4 * around.area or is_wet.mean() > _MOST_WET:
            return None
        return water - shapely.union_all(shapely.buffer(shapely.points(self.xy[is_wet]), self.span / 400, quad_segs=3))

    def backdrop(self, bounds: Bounds) -> Backdrop:
        return self.design.region.backdrop(bounds)._replace(water=self.water)

    @cached_property
    def place_names(self) -> pd.DataFrame:
        return place_names(self.design, self.names_of_sites)

    @cached_property
    def names_of_sites(self) -> Array | None:
        return names_of_sites(self.design, self.record)

    def name_of(self, box: Bounds) -> str:
        """The largest place within a box, or nothing."""
        places = self.place_names
        inside = places[places["x"].between(box[0], box[2]) & places["y"].between(box[1], box[3])]
        if len(inside) > 1 and inside["sites"].iloc[0] < inside["sites"].sum() / 2:
            return f"Around {inside.index[0]}"
        return str(inside.index[0]) if len(inside) else ""

    @property
    def has_grid(self) -> bool:
        """Whether values exist between the observations, which they do not with a Graph of distances."""
        return not isinstance(self.design.region, GivenRegion)

    @property
    def has_surfaces(self) -> bool:
        """Whether its maps are surfaces, and not the data's own shapes."""
        return self.polygons is None and self.has_grid

    @property
    def has_polygons(self) -> bool:
        return self.design.has_rows and bool(
            (shapely.get_dimensions(self.design.geometry.to_numpy()[self.design.rows]) == 2).any()
        )

    @cached_property
    def polygons(self) -> Array | None:
        """The observations in the plane, if they are polygons that would make a map, unlike scattered parcels."""
        if not self.has_polygons:
            return None
        geometry = self.design.geometry
        if not geometry.iloc[self.design.rows].geom_type.str.endswith("Polygon").all():
            return None
        shapes = self.design.region.plane.project(geometry, "data")
        areas = shapely.area(shapes[self.design.rows])
        span = self.span
        is_speckled = np.median(areas) < (span / 100) ** 2 and areas.sum() < 0.05 * span**2
        return None if is_speckled else shapes

    @cached_property
    def outline(self) -> shapely.Geometry:
        if self.design.region.land is not None:
            return self.design.region.land
        if self._saved:
            return self._saved["outline"].iloc[0]
        if self.polygons is not None:
            return shapely.union_all(shapely.make_valid(self.polygons))
        return rounded_hull(self.xy, _OUTLINE_MARGIN)

    @property
    def shareable(self) -> dict[str, Any]:
        """What a fit without its data keeps of the canvas. It reveals neither a parcel nor an outermost sale."""
        outline = None if self.design.region.land else self.outline
        if outline is not None and self.polygons is not None:
            outline = rounded_hull(shapely.get_coordinates(outline), 0.0)
        half = self.default_resolution / 2
        bounds = tuple(np.add(self.grid().bounds, [half, half, -half, -half]).tolist())
        sizes = {"bounds": bounds, "usual_reach": self.usual_reach, "default_resolution": self.default_resolution}
        return {"outline": gpd.GeoSeries([outline]), "canvas": sizes}

    @cached_property
    def bounds(self) -> Bounds:
        if self._saved:
            return self._saved["canvas"]["bounds"]
        low = self.xy.min(axis=0)
        high = self.xy.max(axis=0)
        if self.polygons is not None:
            low, high = np.split(shapely.total_bounds(self.polygons), 2)
        margin = max(_MARGIN * (high - low).max(), np.nan_to_num(self._gap_reach, posinf=0)) or np.inf
        outer = np.array(self.outline.bounds)
        west, south = np.maximum(low - margin, outer[:2])
        east, north = np.minimum(high + margin, outer[2:])
        return west, south, east, north

    @cached_property
    def default_resolution(self) -> float:
        """About a quarter of the spacing that the sites would have if spread evenly."""
        if self._saved:
            return self._saved["canvas"]["default_resolution"]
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
        if np.isinf(distance):
            return np.zeros(xy.shape[:-1], bool)
        return np.isinf(self._tree.query(xy, distance_upper_bound=distance)[0])

    @cached_property
    def usual_reach(self) -> float:
        """How far from the data a map or a raster goes by default: well beyond the usual gaps between sites."""
        if self._saved:
            return self._saved["canvas"]["usual_reach"]
        west, south, east, north = self.bounds
        return max(self._gap_reach, max(east - west, north - south) / 100)

    @property
    def _saved(self) -> dict[str, Any] | None:
        """What `shareable` gave, for a fit without its data."""
        return self.design.saved if isinstance(self.design, DesignWithoutRows) else None

    @cached_property
    def _gap_reach(self) -> float:
        if len(self.design.sites) < 10 or self.polygons is not None:
            return np.inf
        gaps = self._tree.query(self.xy[:: len(self.xy) // 20_000 + 1], [4])[0]
        return float(2 * np.quantile(gaps, 0.99))

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.design.sites.places.xy)

    @property
    def pitch(self) -> float:
        """The side of the squares that stand for the sites wherever those may not be told."""
        return _SQUARE_CELLS * self.default_resolution

    @cached_property
    def squares(self) -> tuple[Array, dict[str, Array]]:
        """The middles of the squares that hold a site, and each one's districts."""
        xy = self.design.sites.places.xy
        if self._saved:
            return xy, self.design.districts
        middles, site = np.unique(on_lattice(xy, self.pitch), axis=0, return_index=True)
        return middles, {name: labels[site] for name, labels in self.design.districts.items()}

    def within_reach(self, xy: Array) -> Array:
        """Which points are within the usual reach of such a square, which a fit without its data knows too."""
        if np.isinf(self.usual_reach):
            return np.ones(len(xy), bool)
        return self._square_tree.query(xy)[0] <= self.usual_reach + self.pitch / 2

    @cached_property
    def _square_tree(self) -> KDTree:
        return KDTree(self.squares[0])

    def districts_at(self, places: Places) -> dict[str, Array]:
        """Those of the nearest square, so that a fit gives the same map with its data and without."""
        if not self.design.districts:
            return {}
        if (self, "squares") not in places.memo:
            places.memo[self, "squares"] = self._square_tree.query(np.nan_to_num(places.xy))[1]
        return {name: labels[places.memo[self, "squares"]] for name, labels in self.squares[1].items()}

    def frame(self, bounds: Bounds) -> Bounds:
        """What a map of these bounds shows: the bulk of the data, and whole islands if they add little to that."""
        subject = shapely.box(*bounds)
        if self.polygons is None and self.has_grid:
            low, high = np.quantile(self.xy, [_OUTERMOST, 1 - _OUTERMOST], axis=0)
            margin = _MARGIN * (high - low).max()
            bulk = subject.intersection(shapely.box(*(low - margin), *(high + margin)))
            subject = bulk if 0 < _MOST_WIDENING * bulk.area < subject.area else subject
        parts = shapely.get_parts(self.design.region.land)
        whole = shapely.box(*shapely.total_bounds([subject, *parts[shapely.intersects(parts, subject)]]))
        return (whole if whole.area < _MOST_WIDENING * subject.area else subject).bounds

    @cached_property
    def cells(self) -> Cells:
        """The cells of the default grid that are shown."""
        return self._within(self.grid().centres(self.grid().whole), self.usual_reach)

    def write(
        self,
        files: Mapping[PathLike, Sequence[str]],
        batches: Iterable[Sequence["GridLayer"]],
        resolution: float | None,
        max_distance: float | None,
        tags: Mapping[str, str],
    ) -> None:
        """Write rasters of the named columns of some layers. Only one batch of them is in memory at a time."""
        grid = self.grid(resolution)
        crs = self.design.region.plane.crs
        bands = {band for names in files.values() for band in names}
        reach = self.usual_reach if max_distance is None else positive("max_distance", max_distance, infinite=True)
        is_usual = resolution is None and max_distance is None
        if crs is None:
            warn("The data have no CRS, so the raster has none, and a GIS cannot place it. Give the data a CRS.")

        def tiles(layers: Sequence[GridLayer]) -> Iterator[tuple[Tile, dict[str, Array]]]:
            if is_usual:
                pictures = {name: values for layer in layers for name, values in layer.values.items() if name in bands}
                return ((tile, {band: values[tile] for band, values in pictures.items()}) for tile in grid.tiles())
            evaluators = [layer.evaluate for layer in layers]

            def evaluated(tile: Tile) -> tuple[Tile, dict[str, Array]]:
                cells = self._within(grid.centres(tile), reach)
                columns = (evaluate(cells.places) for evaluate in evaluators if len(cells.places))
                found = {name: values for some in columns for name, values in some.items() if name in bands}
                return tile, {band: cells.filled(values).astype("float32") for band, values in found.items()}

            return map_blocks(evaluated, grid.tiles(), "Raster", portable=True)

        with serial_libraries():
            every_tile = (tile for layers in batches for tile in tiles(layers))
            write_rasters(files, grid, crs, every_tile, tags, self.design.row_places.xy)

    def _within(self, centres: Array, reach: float) -> Cells:
        places = self.places(np.where(self.remote(centres, reach)[..., None], np.nan, centres).reshape(-1, 2))
        shown = places.part >= 0
        position = np.flatnonzero(shown)[compact_order(places.xy[shown])]
        return Cells(shown.reshape(centres.shape[:2]), places[position], position)


@dataclass(frozen=True, eq=False)
class GridLayer:
    """Named columns that can be worked out at any places on land. Rasters and maps share its grid."""

    canvas: Canvas
    evaluate: Evaluate

    @cached_property
    def values(self) -> dict[str, Array]:
        """The columns on the default grid, with NaN far from the data."""
        cells = self.canvas.cells
        places = cells.places
        with serial_libraries():
            found = self.evaluate(places if len(places) else self.canvas.design.sites.places[:1])
        return {name: cells.filled(values[: len(places)]) for name, values in found.items()}

    def pair(self, value: str, error: str) -> Callable[[Places], tuple[Array, Array]]:
        """What gives two of its columns at any places."""

        def at(places: Places) -> tuple[Array, Array]:
            found = self.evaluate(places)
            return found[value], found[error]

        return at
