"""Rasters in: the value of the cell under each point."""

import os
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from geovc._memory import check_memory
from geovc._messages import InputError
from geovc._types import Array


@dataclass(frozen=True, eq=False)
class Raster:
    """The first band of a raster: a file of which nothing has been read, or a part of one in memory."""

    crs: str | None  # as well-known text
    transform: tuple[float, ...]  # from a column and a row to x and y
    shape: tuple[int, int]
    values: Array | None = None  # with NaN for no data
    path: str | None = None

    @classmethod
    def open(cls, path: Any) -> "Raster":
        import rasterio

        name = os.path.abspath(os.path.expanduser(path))
        try:
            with rasterio.open(name) as file:
                return cls(file.crs.to_wkt() if file.crs else None, tuple(file.transform)[:6], file.shape, path=name)
        except rasterio.errors.RasterioIOError:
            cause = "cannot be read as a raster" if os.path.exists(name) else "does not exist"
            raise InputError(
                f"{str(path)!r} {cause}. value_at takes a raster, or polygons with a column: ('zones.gpkg', 'score')."
            ) from None

    def around(self, xy: Array, margin: float = 0.0) -> "Raster":
        """In memory: the part under these points, and beyond them by a share of their extent."""
        if self.values is not None:
            return self
        import rasterio
        from rasterio.windows import Window

        cells = self._cells(xy[np.isfinite(xy).all(axis=1)])
        inside = cells[self._holds(cells)]
        inside = inside if len(inside) else np.zeros((1, 2))
        beyond = margin * np.ptp(inside, axis=0).max()
        first = np.maximum(inside.min(axis=0) - beyond, 0).astype(int)
        last = np.minimum(inside.max(axis=0) + beyond + 1, self.shape).astype(int)
        rows, columns = (last - first).tolist()
        check_memory(
            2 * rows * columns,
            f"The raster has {rows * columns:,} cells around the data.",
            "Resample it to larger cells.",
        )
        window = Window(int(first[1]), int(first[0]), columns, rows)
        try:
            with rasterio.open(self.path) as file:
                band = file.read(1, window=window, masked=True)
        except rasterio.errors.RasterioIOError as error:
            raise InputError(f"The raster {self.path} cannot be read ({error}). Check the file.") from None
        values = band.astype(np.result_type(band.dtype, np.float32)).filled(np.nan)
        matrix = np.reshape(self.transform, (2, 3)).astype(float)
        matrix[:, 2] += matrix[:, :2] @ first[::-1]
        return replace(self, transform=tuple(matrix.ravel().tolist()), shape=values.shape, values=values, path=None)

    def sample(self, xy: Array) -> tuple[Array, Array]:
        """The value at each point of the raster's CRS, and whether the raster has a cell there."""
        part = self.around(xy)
        assert part.values is not None
        cells = part._cells(xy)
        is_inside = part._holds(cells)
        values = np.full(len(xy), np.nan)
        values[is_inside] = part.values[tuple(cells[is_inside].astype(int).T)]
        return values, is_inside

    def _cells(self, xy: Array) -> Array:
        """Each point's row and column."""
        matrix = np.reshape(self.transform, (2, 3))
        with np.errstate(invalid="ignore"):
            return np.floor((xy - matrix[:, 2]) @ np.linalg.inv(matrix[:, :2]).T)[:, ::-1]

    def _holds(self, cells: Array) -> Array:
        return np.asarray(((cells >= 0) & (cells < self.shape)).all(axis=1))
