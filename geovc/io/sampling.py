"""Rasters in: the value of the cell under each point."""

import os
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from geovc._memory import check_memory
from geovc._messages import InputError, ignoring, listing, named
from geovc._types import Array

_TILE = 1024  # cells along the side of the largest window that is read to sample points


@dataclass(frozen=True, eq=False)
class Raster:
    """The first band of a raster, or a part of it, in a file or in memory. Its scale and offset are applied."""

    crs: str | None  # as well-known text
    transform: tuple[float, ...]  # from a column and a row to x and y
    shape: tuple[int, int]
    values: Array | None = None  # with NaN for no data
    path: str | None = None
    corner: tuple[int, int] | None = None  # the row and the column in the file at which a part of it starts

    @classmethod
    def open(cls, path: Any, layer: str | None = None) -> "Raster":
        """`layer` names one of several rasters in a file."""
        import rasterio

        name = os.path.abspath(os.path.expanduser(path))
        inside = rasters_in(path)
        if layer is not None:
            name = inside[named("raster", layer, inside)]
        try:
            with _opened(name) as file:
                if not file.count:
                    raise InputError(
                        f"{os.path.basename(name)} holds several rasters: {listing(inside, 30)}. Name one, as in "
                        f"({os.fspath(path)!r}, {next(iter(inside), '')!r}), or after a colon on the command line."
                    )
                return cls(file.crs.to_wkt() if file.crs else None, tuple(file.transform)[:6], file.shape, path=name)
        except rasterio.errors.RasterioIOError:
            cause = "cannot be read as a raster" if os.path.exists(name) else "does not exist"
            raise InputError(
                f"{str(path)!r} {cause}. value_at takes a raster, or polygons with a column: ('zones.gpkg', 'score')."
            ) from None

    @property
    def is_whole(self) -> bool:
        return self.path is not None and self.corner is None

    @property
    def west(self) -> float:
        """The least x of its corners."""
        across, down, origin = self.transform[:3]
        return origin + min(across * self.shape[1], 0) + min(down * self.shape[0], 0)

    def around(self, xy: Array, margin: float = 0.0) -> "Raster":
        """The part of a file under these points, and beyond them by a share of their extent. Nothing is read."""
        if self.values is not None:
            return self
        cells = self._cells(xy[np.isfinite(xy).all(axis=1)])
        inside = cells[self._holds(cells)]
        inside = inside if len(inside) else np.zeros((1, 2))
        beyond = margin * np.ptp(inside, axis=0).max()
        first = np.maximum(inside.min(axis=0) - beyond, 0).astype(int)
        last = np.minimum(inside.max(axis=0) + beyond + 1, self.shape).astype(int)
        matrix = np.reshape(self.transform, (2, 3)).astype(float)
        matrix[:, 2] += matrix[:, :2] @ first[::-1]
        row, column = np.add(first, self.corner or 0).tolist()
        rows, columns = (last - first).tolist()
        return replace(self, transform=tuple(matrix.ravel().tolist()), shape=(rows, columns), corner=(row, column))

    def in_memory(self) -> "Raster":
        if self.values is not None:
            return self
        import rasterio
        from rasterio.windows import Window

        rows, columns = self.shape
        cause = f"The raster has {rows * columns:,} cells around the data."
        check_memory(2 * rows * columns, cause, "Resample it to larger cells.")
        row, column = self.corner or (0, 0)
        try:
            with _opened(self.path) as file:
                band = file.read(1, window=Window(column, row, columns, rows), masked=True)
                scale, offset = file.scales[0], file.offsets[0]
        except rasterio.errors.RasterioIOError as error:
            raise InputError(f"The raster {self.path} cannot be read ({error}). Check the file.") from None
        values = band.astype(np.result_type(band.dtype, np.float32), copy=False).filled(np.nan)
        values *= scale
        values += offset
        return replace(self, values=values, path=None, corner=None)

    def sample(self, xy: Array) -> tuple[Array, Array]:
        """The value at each point of the raster's CRS, and whether the raster has a cell there."""
        cells = self._cells(xy)
        is_inside = self._holds(cells)
        points = np.flatnonzero(is_inside)
        values = np.full(len(xy), np.nan)
        if self.values is not None:
            values[points] = self.values[tuple(cells[points].astype(int).T)]
            return values, is_inside
        for in_tile in pd.Series(points).groupby(list((cells[points] // _TILE).T)).indices.values():
            here = points[in_tile]
            part = self.around(xy[here]).in_memory()
            assert part.values is not None
            values[here] = part.values[tuple((cells[here] - cells[here].min(axis=0)).astype(int).T)]
        return values, is_inside

    def _cells(self, xy: Array) -> Array:
        """Each point's row and column."""
        matrix = np.reshape(self.transform, (2, 3))
        with np.errstate(invalid="ignore"):
            return np.floor((xy - matrix[:, 2]) @ np.linalg.inv(matrix[:, :2]).T)[:, ::-1]

    def _holds(self, cells: Array) -> Array:
        return np.asarray(((cells >= 0) & (cells < self.shape)).all(axis=1))


def rasters_in(path: Any) -> dict[str, str]:
    """By their names, what GDAL calls the rasters in a file such as a NetCDF or a GeoPackage."""
    import rasterio

    try:
        with _opened(os.path.abspath(os.path.expanduser(path))) as file:
            return {name.rpartition(":")[2]: name for name in file.subdatasets}
    except rasterio.errors.RasterioIOError:
        return {}


def _opened(name: str | None) -> Any:
    import rasterio

    with ignoring(category=rasterio.errors.NotGeoreferencedWarning):  # as a file of several rasters is
        return rasterio.open(name)
