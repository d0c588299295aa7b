"""GeoTIFFs, written a tile at a time."""

import math
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from geovc._messages import InputError
from geovc._types import Array, PathLike
from geovc.io.files import replacing

MOST_CELLS = 1_000_000_000
TILE = 256

Bounds = tuple[float, float, float, float]
Tile = tuple[slice, slice]


def round_length(length: float) -> float:
    """The least of 1, 2, 2.5 and 5 times a power of ten that reaches `length`.

    >>> round_length(73), round_length(0.21)
    (100.0, 0.25)
    """
    power = 10.0 ** math.floor(math.log10(length))
    return next(step * power for step in (1, 2, 2.5, 5, 10) if step * power >= length * (1 - 1e-9))


@dataclass(frozen=True)
class Grid:
    """Square cells in rows from north to south."""

    west: float
    north: float
    size: float
    rows: int
    columns: int

    @classmethod
    def over(cls, bounds: Bounds, size: float) -> "Grid":
        """The cells that cover the bounds, with edges at multiples of their size."""
        west, south, east, north = bounds
        cells = ((east - west) / size) * ((north - south) / size)
        if cells > MOST_CELLS:
            enough = round_length(size * math.sqrt(cells / MOST_CELLS))
            raise InputError(
                f"A resolution of {size:g} makes a raster of {cells:,.0f} cells; the limit is "
                f"{MOST_CELLS:,}. Use a resolution of {enough:g} or more."
            )
        left, top = math.floor(west / size), math.ceil(north / size)
        rows, columns = top - math.floor(south / size), math.ceil(east / size) - left
        return cls(left * size, top * size, size, max(rows, 1), max(columns, 1))

    @property
    def bounds(self) -> Bounds:
        return self.west, self.north - self.rows * self.size, self.west + self.columns * self.size, self.north

    @property
    def whole(self) -> Tile:
        return slice(0, self.rows), slice(0, self.columns)

    def tiles(self) -> list[Tile]:
        return [
            (slice(row, min(row + TILE, self.rows)), slice(column, min(column + TILE, self.columns)))
            for row in range(0, self.rows, TILE)
            for column in range(0, self.columns, TILE)
        ]

    def centres(self, tile: Tile) -> Array:
        """The cells' centres, as (rows, columns, 2)."""
        rows, columns = np.mgrid[tile]
        return np.stack([self.west + (columns + 0.5) * self.size, self.north - (rows + 0.5) * self.size], -1)


def write_rasters(
    files: Mapping[PathLike, Sequence[str]], grid: Grid, crs: Any, tiles: Iterable[Mapping[str, Array]]
) -> None:
    """Write each file's named bands. `tiles` gives every band's values for each of the grid's tiles."""
    for path in files:
        if Path(path).suffix.lower() not in (".tif", ".tiff"):
            raise InputError(f"A raster is a GeoTIFF, so its name must end in .tif, unlike {Path(path).name!r}.")
    with ExitStack() as stack:
        rasters = [
            stack.enter_context(_create(stack.enter_context(replacing(path)), bands, grid, crs))
            for path, bands in files.items()
        ]
        for (rows, columns), values in zip(grid.tiles(), tiles, strict=True):
            window = ((rows.start, rows.stop), (columns.start, columns.stop))
            for raster, bands in zip(rasters, files.values(), strict=True):
                raster.write(np.array([values[band] for band in bands], dtype="float32"), window=window)


def _create(file: Path, bands: Sequence[str], grid: Grid, crs: Any) -> Any:
    import rasterio

    raster = rasterio.open(
        file,
        "w",
        driver="GTiff",
        height=grid.rows,
        width=grid.columns,
        count=len(bands),
        dtype="float32",
        nodata=np.nan,
        crs=crs and crs.to_wkt(),
        transform=rasterio.Affine(grid.size, 0, grid.west, 0, -grid.size, grid.north),
        tiled=True,
        blockxsize=TILE,
        blockysize=TILE,
        compress="deflate",
        predictor=3,
        interleave="band",
        bigtiff="if_safer",
    )
    raster.descriptions = tuple(bands)
    if crs is None:
        raster.update_tags(CRS_NOTE="The data had no coordinate reference system, so this raster has none.")
    return raster
