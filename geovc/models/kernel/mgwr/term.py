"""One term's smoother: a local regression on a single column."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from geovc._parallel import in_place, inner
from geovc._types import Array, Four, index
from geovc.geometry.kernels import BISQUARE, BOX, EPANECHNIKOV, TIE, TRICUBE, reach
from geovc.geometry.terrain import Places
from geovc.inference.scores import aicc, deviance
from geovc.models.kernel.engine.criteria import left_out
from geovc.models.kernel.engine.local import Local, rare
from geovc.models.kernel.engine.space import SCORED_ROWS, Groups, Space
from geovc.models.kernel.engine.sums import gather
from geovc.models.kernel.engine.windows import Bandwidth, Lists, Window

#: Kernels that are polynomials in a power of z: that power, and the coefficients.
_POLYNOMIALS = {
    BISQUARE: (2, [1, -2, 1, 0]),
    EPANECHNIKOV: (2, [1, -1, 0, 0]),
    TRICUBE: (3, [1, -3, 3, -1]),
    BOX: (2, [1, 0, 0, 0]),
}
_SCANNED_SITES = 3400


@dataclass(frozen=True, eq=False)
class TermSmoother:
    space: Space
    x: Array  # the whitened column
    plain: Array  # the column before whitening

    def fit(self, bandwidth: Bandwidth, partial: Array, sampled: bool = False) -> tuple[Array, Array]:
        """The coefficient and the leverage at each row, or at those that are scored (Chen & Mei 2020, eq. 11)."""
        every, rows, targets = self._scored if sampled else (1, slice(None), self.space.targets)
        view = self.space.view(bandwidth, every=every)
        moments = view.cells.total(self.x[:, None] ** 2)
        cross = view.cells.total((self.x * partial)[:, None])
        both = np.hstack([moments, cross])

        def block(_: slice, window: Window) -> Array:
            if not self.space.directions:  # one pass will do
                sums = gather(window, both, 0)[:, 0]
                squares = np.where(sums[:, :1] > 0, sums[:, :1], np.inf)
                return np.column_stack([sums[:, 1], np.ones(len(sums))]) / squares
            local = Local(window, moments, self._level)
            return np.column_stack([local.apply(cross)[:, 0, 0], local.inverse[:, 0, 0]])

        coefficient, inverse = targets.each(np.concatenate(list(view.map(block)))).T
        return coefficient, inverse * self.x[rows] ** 2

    def score(self, bandwidth: Bandwidth, partial: Array, criterion: str) -> float:
        coefficient, leverage = self.fit(bandwidth, partial, sampled=True)
        partial = partial[self._scored[1]]
        residuals = partial - self.x[self._scored[1]] * coefficient
        corrected = aicc(residuals, leverage.sum())
        if criterion == "aicc" or np.isinf(corrected):
            return corrected
        return deviance(left_out(residuals, leverage, partial))

    @cached_property
    def _scored(self) -> tuple[int, Array | slice, Groups]:
        every, sample = self.space.sample(SCORED_ROWS, self.space.targets.label)
        return (every, *sample) if sample else (1, slice(None), self.space.targets)

    @cached_property
    def _level(self) -> Array:
        return rare(self.plain[:, None])

    def can_scan(self, kernel: int, criterion: str) -> bool:
        small = len(self.space.sites) <= _SCANNED_SITES
        return small and kernel in _POLYNOMIALS and criterion == "aicc" and not self.space.directions

    def scan(self, kernel: int, adaptive: bool, sizes: Array, partial: Array) -> Array:
        """The AICc at each of the ascending sizes, all in one pass over the neighbours."""
        groups = self.space.targets
        power, coefficients = _POLYNOMIALS[kernel]
        n = len(partial)
        sums = groups.total(np.column_stack([self.x**2, self.x * partial]))
        shape = adaptive, reach(kernel), power, tuple(map(float, coefficients))

        def block(rows: slice, lists: Lists, _: Array) -> Array:
            totals = np.zeros((2, len(sizes)))
            _scan(lists, groups.rows, sums, rows.start, sizes, *shape, totals)
            return totals

        everything = Bandwidth(kernel, False, np.inf)
        gain, trace = np.sum(list(self.space.neighbourhoods().map_lists(block, everything, 4 * groups.size)), axis=0)
        squares = np.maximum(partial @ partial - gain, 1e-300)
        scores = n * np.log(2 * np.pi * squares / n) + n * (n + trace) / np.maximum(n - 2 - trace, 1e-9)
        return np.where(trace < n - 2, scores, np.inf)

    def operator(self, bandwidth: Bandwidth, places: Places | None = None, kind: Any = float) -> "Operator":
        view = self.space.view(bandwidth, places)
        moments = view.cells.total(self.x[:, None] ** 2)

        def block(_: slice, window: Window) -> sparse.csr_array:
            inverse = np.repeat(Local(window, moments, self._level).inverse[:, 0], np.diff(window.start), axis=0)
            weights = inverse[:, 0]
            for slope, offset in zip(inverse.T[1:], window.offset.T, strict=True):
                weights = weights + slope * offset
            weights *= window.weight
            entries = weights.astype(kind, copy=False), window.cell, window.start.astype(np.int32)
            return sparse.csr_array(entries, (len(window.start) - 1, view.cells.size))

        return Operator(sparse.vstack(list(view.map(block)), format="csr"), view.cells.label, moments[:, 0])


@dataclass(frozen=True, eq=False)
class Operator:
    """The linear map from the cells' sums of x × partial residual to the coefficient at each target."""

    matrix: sparse.csr_array
    cell: Array  # of each row
    squares: Array  # of x, by cell

    def __getitem__(self, targets: slice) -> "Operator":
        return Operator(self.matrix[targets], self.cell, self.squares)

    @cached_property
    def variance(self) -> Array:
        """The coefficient's variance, if the partial residuals were independent with unit variance."""
        return self._with_data(self.matrix.data**2) @ self.squares

    def dense(self, kind: Any) -> Array:
        return self._with_data(self.matrix.data.astype(kind)).toarray()

    def _with_data(self, values: Array) -> sparse.csr_array:
        """The matrix with other nonzero values. scipy's methods for that would first sort each row."""
        return sparse.csr_array((values, self.matrix.indices, self.matrix.indptr), self.matrix.shape)

    def __matmul__(self, sums: Array) -> Array:
        if sums.ndim == 2 and self.matrix.nnz > 0.03 * np.prod(self.matrix.shape) and len(sums) <= _SCANNED_SITES:
            return self.dense(sums.dtype) @ sums
        return self.matrix @ sums


@in_place
def _scan(
    lists: Lists,
    rows: Array,
    sums: Array,
    first: int,
    sizes: Array,
    adaptive: bool,
    limit: float,
    power: int,
    kernel: Four,
    totals: Array,
) -> None:
    """For each size, add up the fall in the sum of squares, and the trace.

    The weight is a polynomial in d, so running sums of its powers along the list serve every bandwidth.
    """
    start, length, site, distance, _ = lists
    for t in range(len(start)):
        sites = site[start[t] : start[t] + length[t]]
        distances = distance[start[t] :]
        target_square = sums[first + t, 0]
        target_cross = sums[first + t, 1]
        squares = crosses = (0.0, 0.0, 0.0, 0.0)
        inside = 0
        kth = 0
        reached = rows[sites[0]]
        nearer = 0
        for s in range(len(sizes)):
            size = sizes[s]
            while adaptive and kth < len(sites) and (reached < size or 2 * nearer < size):  # as in `_kth_distance`
                kth += 1
                if kth < len(sites):
                    nearer = reached if distances[index(kth)] > distances[index(kth - 1)] * (1 + TIE) else nearer
                    reached += rows[index(sites[index(kth)])]
            radius = size if not adaptive else distances[kth] if kth < len(sites) else np.inf
            while inside < len(sites) and distances[index(inside)] < radius * limit:
                step = _raised(distances[index(inside)], power)
                squares = _with_powers(squares, sums[index(sites[index(inside)]), 0], step)
                crosses = _with_powers(crosses, sums[index(sites[index(inside)]), 1], step)
                inside += 1
            step = 1 / _raised(radius, power)
            below = _weighted(squares, kernel, step)
            if below > 1e-12 * squares[0]:
                inverse = 1 / below
                coefficient = _weighted(crosses, kernel, step) * inverse
                totals[0, s] += coefficient * (2 * target_cross - coefficient * target_square)
                totals[1, s] += target_square * inverse


@inner
def _raised(value: float, power: int) -> float:
    return value * value if power == 2 else value * value * value


@inner
def _with_powers(sums: Four, value: float, step: float) -> Four:
    once = value * step
    twice = once * step
    return sums[0] + value, sums[1] + once, sums[2] + twice, sums[3] + twice * step


@inner
def _weighted(sums: Four, kernel: Four, step: float) -> float:
    higher = kernel[2] * sums[2] + step * kernel[3] * sums[3]
    return kernel[0] * sums[0] + step * (kernel[1] * sums[1] + step * higher)
