"""GeoTIFFs, written a tile at a time."""

import math
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from geovc._messages import InputError, choice
from geovc._parallel import threads
from geovc._types import Array, Bounds, PathLike
from geovc.io.files import cut_short, replacing
from geovc.io.names import warn_of_shared_stem
from geovc.io.styles import raster_style
from geovc.plot.colours import Ramp
from geovc.plot.numbers import round_length

MOST_CELLS = 1_000_000_000
TILE = 256

Tile = tuple[slice, slice]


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
        left = math.floor(west / size)
        top = math.ceil(north / size)
        rows = top - math.floor(south / size)
        columns = math.ceil(east / size) - left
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

    def cells_of(self, xy: Array) -> tuple[Array, Array]:
        """The row and the column that hold each point, or lie nearest to it."""
        rows = ((self.north - xy[:, 1]) // self.size).clip(0, self.rows - 1)
        columns = ((xy[:, 0] - self.west) // self.size).clip(0, self.columns - 1)
        return rows.astype(int), columns.astype(int)

    def centres(self, tile: Tile) -> Array:
        """The cells' centres, as (rows, columns, 2)."""
        rows, columns = np.mgrid[tile]
        return np.stack([self.west + (columns + 0.5) * self.size, self.north - (rows + 0.5) * self.size], -1)


def write_rasters(
    files: Mapping[PathLike, Sequence[str]],
    grid: Grid,
    crs: Any,
    tiles: Iterable[tuple[Tile, Mapping[str, Array]]],
    tags: Mapping[str, str],
    data_xy: Array,
) -> None:
    """Write each file's named bands, cloud-optimised. `tiles` holds tiles of the grid, each with the values of some
    bands. A band is empty wherever it is not given.

    Each file's style spans the first band's values at the data.
    """
    import rasterio.shutil

    for path in files:
        choice("A raster's suffix", Path(path).suffix, (".tif", ".tiff"))
        warn_of_shared_stem(path, (".gpkg", ".shp"))
    summaries = {band: _BandSummary() for bands in files.values() for band in bands}
    styled = {bands[0] + end for bands in files.values() for end in ("", "_se")}
    data_rows, data_columns = grid.cells_of(data_xy[:: len(data_xy) // 50_000 + 1])
    with rasterio.Env(GDAL_CACHEMAX=128), ExitStack() as staging:
        finals = [staging.enter_context(replacing(path)) for path in files]
        drafts = [final.with_suffix(".draft") for final in finals]
        with ExitStack() as writing:
            rasters = [
                (writing.enter_context(_create(draft, bands, grid, crs)), bands)
                for draft, bands in zip(drafts, files.values(), strict=True)
            ]
            for (rows, columns), values in tiles:
                inside = (data_rows // TILE == rows.start // TILE) & (data_columns // TILE == columns.start // TILE)
                for band, cells in values.items():
                    sampled = inside & (band in styled)
                    at_data = data_rows[sampled] % TILE, data_columns[sampled] % TILE
                    summaries[band].add(cells.astype("float32"), at_data)
                for raster, bands in rasters:
                    if given := {number: values[band] for number, band in enumerate(bands, 1) if band in values}:
                        window = (rows.start, rows.stop), (columns.start, columns.stop)
                        raster.write(np.array(list(given.values()), "float32"), list(given), window=window)
            for raster, bands in rasters:
                raster.update_tags(**tags)
                for number, band in enumerate(bands, 1):
                    raster.update_tags(number, **summaries[band].statistics(grid.rows * grid.columns))
        for draft, final, bands in zip(drafts, finals, files.values(), strict=True):
            options = {
                "compress": "deflate",
                "level": 3,
                "predictor": "yes",
                "overview_resampling": "average",
                "bigtiff": "if_safer",
                "blocksize": 512 if len(bands) <= 50 else 128,  # a block holds every band
            }
            try:
                rasterio.shutil.copy(draft, final, driver="COG", num_threads=threads(), **options)
            except Exception as error:  # GDAL's errors have no public class
                raise OSError(str(error)) from error
            draft.unlink()
            if _filled_cells(final) != sum(summaries[band].cells for band in bands):
                raise cut_short(final)
            errors = summaries.get(f"{bands[0]}_se")
            ramp = Ramp.of(
                np.concatenate(summaries[bands[0]].sample), np.concatenate(errors.sample) if errors else None
            )
            final.with_suffix(".qml").write_text(raster_style(ramp), encoding="utf-8")


class _BandSummary:
    """A band's statistics, and its values at some cells."""

    def __init__(self) -> None:
        self._tiles: list[list[float]] = []
        self.sample: list[Array] = []

    def add(self, values: Array, cells: tuple[Array, Array]) -> None:
        known = values[np.isfinite(values)].astype(float)
        self.sample.append(values[cells].astype(float))
        if len(known):
            self._tiles.append([len(known), known.min(), known.max(), known.mean(), known.var()])

    @property
    def cells(self) -> int:
        """The number of cells that have a value."""
        return int(sum(tile[0] for tile in self._tiles))

    def statistics(self, cells: int) -> dict[str, float]:
        if not self._tiles:
            return {}
        counts, lows, highs, means, variances = np.transpose(self._tiles)
        mean = np.average(means, weights=counts)
        deviation = np.sqrt(np.average(variances + (means - mean) ** 2, weights=counts))
        valid = 100 * counts.sum() / cells
        found = {
            "MINIMUM": lows.min(),
            "MAXIMUM": highs.max(),
            "MEAN": mean,
            "STDDEV": deviation,
            "VALID_PERCENT": valid,
        }
        return {f"STATISTICS_{name}": float(value) for name, value in found.items()}


def _filled_cells(file: Path) -> int | None:
    """How many values a raster holds in all of its bands, or None if some block cannot be read."""
    import rasterio

    try:
        with rasterio.open(file) as raster:
            return sum(np.isfinite(raster.read(window=window)).sum() for _, window in raster.block_windows())
    except rasterio.errors.RasterioError:
        return None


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
        compress="packbits",
        interleave="band",
        bigtiff="if_safer",
    )
    raster.descriptions = tuple(bands)
    if crs is None:
        raster.update_tags(CRS_NOTE="The data had no coordinate reference system, so this raster has none.")
    return raster
