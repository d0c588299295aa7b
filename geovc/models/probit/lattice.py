"""A lattice over one to three columns. Smooths are fitted at its nodes, so their cost is linear in the rows."""

import itertools
from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from geovc._parallel import slices
from geovc._types import Array

_MOST_NODES = {1: 120, 2: 24, 3: 10}  # along each column
_ENTRIES = 1_000_000


class Lattice:
    def __init__(self, index: Array, bandwidth: Array) -> None:
        self.index = index
        self.bandwidth = bandwidth
        most = _MOST_NODES[len(bandwidth)]
        self._axes = [_axis(values, h, most) for values, h in zip(index.T, bandwidth, strict=True)]
        self.nodes = np.stack(np.meshgrid(*self._axes, indexing="ij"), axis=-1).reshape(-1, index.shape[1])

    def weights(self) -> Iterator[tuple[slice, Array]]:
        """The Gaussian kernel weight of every row, for one block of nodes at a time."""
        for nodes in slices(len(self.nodes), _ENTRIES // len(self.index)):
            squares = sum(
                ((self.index[:, a] - self.nodes[nodes, a, None]) / h) ** 2 for a, h in enumerate(self.bandwidth)
            )
            yield nodes, np.exp(-squares / 2)

    def remote(self, points: Array) -> Array:
        """Which points have no row within three bandwidths."""
        return KDTree(self.index / self.bandwidth).query(points / self.bandwidth)[0] > 3

    def interpolation(self, points: Array) -> sparse.csr_array:
        """The multilinear map from values at the nodes to values at the points, which are held within the lattice."""
        positions = [np.interp(points[:, a], axis, np.arange(len(axis))) for a, axis in enumerate(self._axes)]
        below = [
            np.minimum(position.astype(int), len(axis) - 2)
            for position, axis in zip(positions, self._axes, strict=True)
        ]
        shape = [len(axis) for axis in self._axes]
        nodes = []
        shares = []
        for corner in itertools.product((0, 1), repeat=len(positions)):
            nodes.append(np.ravel_multi_index(tuple(np.add(below, np.array(corner)[:, None])), shape))
            shares.append(
                np.prod([1 - abs(p - b - c) for p, b, c in zip(positions, below, corner, strict=True)], axis=0)
            )
        rows = np.tile(np.arange(len(points)), len(nodes))
        return sparse.csr_array((np.concatenate(shares), (rows, np.concatenate(nodes))), (len(points), len(self.nodes)))


def _axis(values: Array, bandwidth: float, most: int) -> Array:
    """Nodes a quarter of a bandwidth apart or, if those are too many, the ones that the most rows lie near."""
    low = values.min()
    span = np.ptp(values)
    steps = max(np.ceil(4 * span / bandwidth), 7)
    if steps < most:
        return np.linspace(low, values.max(), int(steps) + 1)
    below = np.minimum((values - low) / span * steps // 1, steps - 1)
    nodes, rows = np.unique(np.r_[below, below + 1], return_counts=True)
    if len(nodes) > most:
        shares = np.cumsum(np.sqrt(rows))
        nodes = np.unique(nodes[np.searchsorted(shares, np.linspace(shares[0], shares[-1], most))])
    return low + nodes / steps * span


def cross_validated(index: Array, values: Array) -> Array:
    """The bandwidths, in proportion to the columns' spreads, that best predict each value from the others."""
    middle = np.ptp(np.quantile(index, [0.1, 0.9], axis=0), axis=0)
    both = np.column_stack([np.ones(len(values)), values])
    spread = np.minimum(index.std(axis=0), np.where(middle > 0, middle / 2, np.inf))  # an outlier may not set it

    def error(bandwidth: Array) -> float:
        lattice = Lattice(index, bandwidth)
        sums = np.vstack([weights @ both for _, weights in lattice.weights()])
        between = lattice.interpolation(index).tocoo()
        self_weight = np.exp(-np.sum(((index[between.row] - lattice.nodes[between.col]) / bandwidth) ** 2, axis=1) / 2)
        weight, total = (between @ sums - np.bincount(between.row, between.data * self_weight)[:, None] * both).T
        return float(np.mean((values - (total + 1e-3 * values.mean()) / (np.maximum(weight, 0) + 1e-3)) ** 2))

    usual = len(values) ** (-1 / (4 + index.shape[1]))
    return min((spread * usual * factor for factor in np.geomspace(0.3, 5, 12)), key=error)
