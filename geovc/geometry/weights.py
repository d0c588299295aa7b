"""Spatial weights from lists of neighbours."""

from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import sparse

from geovc._messages import InputError
from geovc._parallel import in_place, map_blocks, slices
from geovc._types import Array
from geovc.geometry.kernels import BOX, TIE, reach, weight
from geovc.geometry.neighbours import Nearest, Sites, block_size

if TYPE_CHECKING:
    from libpysal.graph import Graph

MOST_PAIRS = 200_000_000
UNPLACED = "_geovc_unplaced"


def neighbour_weights(sites: Sites, k: int | None, threshold: float | None, kernel: int = BOX) -> sparse.csr_array:
    """Weights from each site to its k nearest others, to those within a threshold, or to those that are both."""

    def weigh(distance: Array) -> Array:
        bandwidth = _just_beyond(distance, k) if threshold is None else np.full(len(distance), threshold)
        reached = np.isfinite(distance)
        scaled = np.divide(distance, bandwidth[:, None], out=np.full(distance.shape, np.inf), where=reached)
        if kernel == BOX:  # the usual case, which need not wait for the compiler
            return (scaled <= 1 + TIE).astype(float)
        _weigh(kernel, scaled.reshape(-1))
        return scaled

    return _among_neighbours(sites, k, threshold, weigh)


def inverse_weights(sites: Sites, k: int | None, threshold: float | None, power: float) -> sparse.csr_array:
    """Weights of distance to the power of minus `power`, for the neighbours that `neighbour_weights` finds.

    Neighbours at a site's own place count as no nearer than its nearest neighbour elsewhere.
    """
    tiny = np.finfo(float).tiny  # so that a distance of zero stays in the matrix
    matrix = _among_neighbours(sites, k, threshold, lambda distance: np.maximum(distance, tiny))
    apart = matrix.data > tiny
    rows = np.repeat(np.arange(len(sites)), np.diff(matrix.indptr))
    nearest = np.full(len(sites), np.inf)
    np.minimum.at(nearest, rows[apart], matrix.data[apart])
    nearest[np.isinf(nearest)] = nearest.min() if apart.any() else 1
    matrix.data = np.maximum(matrix.data, nearest[rows]) ** -power
    return matrix


def _among_neighbours(
    sites: Sites, k: int | None, threshold: float | None, weigh: Callable[[Array], Array]
) -> sparse.csr_array:
    """The sparse matrix of `weigh` applied to each site's sorted distances, which include one beyond the k-th."""
    radius = np.inf if threshold is None else threshold * (1 + TIE)
    counts = sites.most_within(sites.places, radius) if k is None else np.full(len(sites), k + 2)
    if counts.sum() > MOST_PAIRS:
        raise InputError(
            f"These weights would join up to {counts.sum():,} pairs; the limit is {MOST_PAIRS:,}. "
            f"Use a smaller threshold, or k={MOST_PAIRS // len(sites) - 2:,} or less."
        )

    def block(rows: slice) -> sparse.csr_array:
        nearest = _without_self(sites.nearest(sites.places[rows], int(counts[rows].max()) + 1, radius), rows)
        row, column = np.nonzero(np.isfinite(nearest.distance[:, :k]) & (nearest.distance[:, :k] <= radius))
        values = weigh(nearest.distance)[row, column]
        return sparse.csr_array((values, (row, nearest.site[row, column])), shape=(len(nearest.site), len(sites)))

    blocks = slices(len(sites), block_size(int(counts.max())))
    matrix = sparse.vstack(list(map_blocks(block, blocks, "Weights")), format="csr")
    matrix.eliminate_zeros()
    return matrix


def as_graph(matrix: sparse.csr_array, ids: pd.Index, unplaced: Iterable[Any] = ()) -> "Graph":
    """The matrix as a libpysal Graph, which marks an isolate by a zero weight to itself.

    The Graph remembers which isolates are `unplaced`, for want of a place and not of neighbours.
    """
    from libpysal.graph import Graph

    pairs = matrix.tocoo()
    alone = np.flatnonzero(np.diff(matrix.indptr) == 0)
    focal = np.r_[pairs.row, alone]
    neighbour = np.r_[pairs.col, alone]
    order = np.lexsort((neighbour, focal))
    index = pd.MultiIndex([ids.to_flat_index()] * 2, [focal[order], neighbour[order]], names=["focal", "neighbor"])
    graph = Graph(pd.Series(np.r_[pairs.data, np.zeros(len(alone))][order], index, name="weight"), is_sorted=True)
    setattr(graph, UNPLACED, list(unplaced))
    return graph


def _without_self(near: Nearest, rows: slice) -> Nearest:
    """Drop each site from its own list or, where coincident sites have crowded it out, the last entry."""
    is_self = (near.site == np.arange(rows.start, rows.stop)[:, None]) & (near.distance == 0)
    keep = np.ones(is_self.shape, bool)
    keep[np.arange(len(is_self)), np.where(is_self.any(axis=1), is_self.argmax(axis=1), -1)] = False
    return Nearest(*(array[keep].reshape(len(is_self), -1) for array in near))


def _just_beyond(distance: Array, k: int | None) -> Array:
    """The distance to neighbour k + 1, enlarged a little so that all k nearer ones keep some weight."""
    return np.where(distance[:, k] > 0, distance[:, k] * (1 + 1e-7), np.inf)


@in_place
def _weigh(kernel: int, z: Array) -> None:
    """Turn distances, in bandwidths, into weights."""
    for i in range(len(z)):
        z[i] = weight(kernel, z[i]) if z[i] <= reach(kernel) else 0.0
