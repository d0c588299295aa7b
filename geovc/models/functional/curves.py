"""Curves from the columns of a table, and bases to expand them in."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.interpolate import BSpline, make_interp_spline

from geovc._messages import InputError, count, warn
from geovc._types import Array
from geovc.io.columns import column_of, numeric
from geovc.io.values import without_float_limits

BASES = ("bspline", "fourier", "legendre")
NESTED = ("fpca", "fourier", "legendre")
MAX_CONDITION = 3000  # the condition number beyond which a basis function counts as unidentified

#: From arguments to the values of some functions there, as (arguments, functions).
Basis = Callable[[Array], Array]


@dataclass(frozen=True, eq=False)
class Grid:
    """The columns that hold a curve, and the argument of each."""

    columns: tuple[Any, ...]
    points: Array
    role: str

    @classmethod
    def of(cls, columns: Sequence[Any] | None, points: Any, role: str) -> "Grid":
        if columns is None or isinstance(columns, str) or len(columns) < 2:
            raise InputError(f"{role} must list the columns, two or more, that hold each row's curve.")
        points = np.linspace(0, 1, len(columns)) if points is None else _arguments(points)
        if points.shape != (len(columns),) or not (np.diff(points) > 0).all() or not np.isfinite(points).all():
            raise InputError(
                f"The grid of the {role} must be {len(columns)} rising numbers or dates, one for each column."
            )
        return cls(tuple(columns), points, role)

    @property
    def weights(self) -> Array:
        """The quadrature weights of the trapezoid rule."""
        steps = np.diff(self.points)
        return (np.r_[steps, 0] + np.r_[0, steps]) / 2

    def read(self, table: pd.DataFrame) -> Array:
        """The curves, with gaps interpolated. One that lacks over half of its values is all NaN."""
        values = self._numbers(table)
        known = np.isfinite(values)
        enough = 2 * known.sum(axis=1) >= len(self.columns)
        interpolated = np.flatnonzero(enough & ~known.all(axis=1))
        for row in interpolated:
            values[row] = np.interp(self.points, self.points[known[row]], values[row, known[row]])
        values[~enough] = np.nan
        if len(interpolated):
            warn(
                f"Interpolated {count((~known[interpolated]).sum(), 'missing value')} in the {self.role} of "
                f"{count(len(interpolated), 'row')}."
            )
        return values

    def warn_of_response(self, table: pd.DataFrame, response: str) -> None:
        """Warn if the curve takes in the response's column, as a slice of a table's columns easily does."""
        name = column_of(table, response).name
        if name in self.columns:
            warn(
                f"The {self.role} takes in {name}, which is the response, so it explains itself. Leave that column out."
            )

    def _numbers(self, table: pd.DataFrame) -> Array:
        """The curves' values. Columns of plain floats, of which there may be hundreds, are read all at once."""
        positions = table.columns.get_indexer(list(self.columns)) if table.columns.is_unique else np.array([-1])
        if positions.min() >= 0 and all(kind == np.float64 for kind in table.dtypes.iloc[positions]):
            cells = pd.Series(table.iloc[:, positions].to_numpy().ravel())
            return without_float_limits(cells).to_numpy(copy=True).reshape(len(table), len(positions))
        return np.column_stack([numeric(table, name) for name in self.columns])

    def basis(self, kind: str, size: int) -> Basis:
        def values(at: Array) -> Array:
            t = np.clip((at - self.points[0]) / np.ptp(self.points), 0, 1)
            if kind == "legendre":
                return np.polynomial.legendre.legvander(2 * t - 1, size - 1) * np.sqrt(2 * np.arange(size) + 1)
            if kind == "fourier":
                order = np.arange(size)
                angle = 2 * np.pi * t[:, None] * ((order + 1) // 2)
                return np.where(order == 0, 1, np.sqrt(2) * np.where(order % 2, np.cos(angle), np.sin(angle)))
            degree = min(3, size - 1)
            knots = np.r_[[0.0] * degree, np.linspace(0, 1, size - degree + 1), [1.0] * degree]
            return BSpline.design_matrix(t, knots, degree).toarray()

        return values

    def between(self, functions: Array) -> Basis:
        """The basis that interpolates linearly between functions' values on the grid."""
        lines = make_interp_spline(self.points, functions, k=1)
        return lambda at: lines(np.clip(at, self.points[0], self.points[-1]))

    def components(self, gram: Array) -> tuple[Array, Array]:
        """The eigenvalues and orthonormal eigenfunctions of a kernel on the grid, largest first."""
        root = np.sqrt(self.weights)
        values, vectors = np.linalg.eigh(gram * np.outer(root, root))
        kept = np.flatnonzero(values > 1e-12 * values[-1])[::-1]
        if not len(kept):
            raise InputError(f"The {self.role} is the same in every row, or follows from the other terms.")
        return values[kept], vectors[:, kept] / root[:, None]


def _arguments(points: Any) -> Array:
    """The grid as numbers. Dates count in days from the first, and anything else is NaN."""
    values = pd.Series(list(np.ravel(points)))
    if pd.api.types.infer_dtype(values) in ("datetime64", "datetime", "date"):
        values = pd.to_datetime(values)
        values = (values - values.iloc[0]) / pd.Timedelta(days=1)
    return pd.to_numeric(values, errors="coerce").to_numpy(float)


@dataclass(frozen=True, eq=False)
class Expansion:
    """A nested orthonormal basis: a larger size only adds functions."""

    kind: str
    grid: Grid
    components: Array
    shares: Array  # of the curves' variance that each size holds, for every usable size

    @classmethod
    def of(cls, kind: str, grid: Grid, curves: Array, most: int) -> "Expansion":
        """Expand the curves. A fixed basis ends at `most` functions, or before the first that is ill-conditioned."""
        centred = curves - curves.mean(axis=0)
        values, components = grid.components(centred.T @ centred)
        if kind == "fpca":
            return cls(kind, grid, components, np.cumsum(values) / values.sum())
        root = np.sqrt(grid.weights)[:, None]
        functions, triangle = np.linalg.qr(grid.basis(kind, min(most, len(values)))(grid.points) * root)
        scores = np.sqrt(values)[:, None] * ((components * root).T @ functions)
        weakest = [np.linalg.norm(scores[:, : size + 1], -2) for size in range(scores.shape[1])]
        distinct = np.abs(triangle.diagonal()) * MAX_CONDITION > abs(triangle[0, 0])  # a coarse grid confuses two waves
        usable = int(np.cumprod(distinct & (np.array(weakest) * MAX_CONDITION > np.sqrt(values[0]))).sum())
        if not usable:
            raise InputError(
                f"These curves all have one integral, so they cannot show the constant with which the {kind} basis "
                "starts. Use basis='fpca'."
            )
        return cls(kind, grid, components, np.cumsum(np.sum(scores**2, axis=0))[:usable] / values.sum())

    def basis(self, size: int) -> Basis:
        return self.grid.between(self.components[:, :size]) if self.kind == "fpca" else self.grid.basis(self.kind, size)
