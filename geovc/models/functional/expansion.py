"""Orthonormal bases in which a larger size only adds functions."""

from dataclasses import dataclass

import numpy as np

from geovc._messages import InputError
from geovc._types import Array
from geovc.models.functional.curves import Basis, Grid
from geovc.models.functional.moments import HIDDEN

NESTED = ("fpca", "fourier", "legendre")


@dataclass(frozen=True, eq=False)
class Expansion:
    kind: str
    grid: Grid
    components: Array
    shares: Array  # of the curves' variance that each size holds, for as many sizes as the curves can bear

    @classmethod
    def of(cls, kind: str, grid: Grid, curves: Array, most: int) -> "Expansion":
        """A fixed basis ends at `most` functions, or before the first that the curves hardly show."""
        centred = curves - curves.mean(axis=0)
        values, components = grid.components(centred.T @ centred)
        if kind == "fpca":
            return cls(kind, grid, components, np.cumsum(values) / values.sum())
        root = np.sqrt(grid.weights)[:, None]
        functions, triangle = np.linalg.qr(grid.basis(kind, min(most, len(values)))(grid.points) * root)
        scores = np.sqrt(values)[:, None] * ((components * root).T @ functions)
        weakest = [np.linalg.norm(scores[:, : size + 1], -2) for size in range(scores.shape[1])]
        distinct = np.abs(triangle.diagonal()) * HIDDEN > abs(triangle[0, 0])  # a coarse grid confuses two waves
        usable = int(np.cumprod(distinct & (np.array(weakest) * HIDDEN > np.sqrt(values[0]))).sum())
        if not usable:
            raise InputError(
                f"These curves all have one integral, so they cannot show the constant with which the {kind} basis "
                "starts. Use basis='fpca'."
            )
        return cls(kind, grid, components, np.cumsum(np.sum(scores**2, axis=0))[:usable] / values.sum())

    def basis(self, size: int) -> Basis:
        return self.grid.between(self.components[:, :size]) if self.kind == "fpca" else self.grid.basis(self.kind, size)
