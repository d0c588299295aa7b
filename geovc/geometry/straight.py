"""The nearest points in a straight line."""

import numpy as np
import pandas as pd
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from geovc._parallel import slices
from geovc._types import Array

_FEW = 64  # neighbours, which the tree finds quickest
_GROUP = 32  # places that share their candidates
_SORTED = 16  # candidates for each neighbour, up to which sorting them all beats the tree


def compact_order(xy: Array) -> Array:
    """An order in which points that follow one another lie close together."""
    return KDTree(xy, leafsize=32).indices if len(xy) else np.arange(0)


def on_lattice(xy: Array, pitch: float) -> Array:
    """The middle of each point's cell."""
    return (np.floor(xy / pitch) + 0.5) * pitch


def nearest_in_line(tree: KDTree, xy: Array, k: int) -> tuple[Array, Array]:
    """For each place, the k nearest of the tree's points in order, and their distances."""
    if _SORTED * k >= tree.n:
        return _sorted(xy, tree.data, k)
    if k <= _FEW or len(xy) < _GROUP:
        return _queried(tree, xy, k)
    point = np.empty((len(xy), k), np.int32)
    distance = np.empty((len(xy), k))
    order = compact_order(xy)
    groups = [order[rows] for rows in slices(len(xy), _GROUP)]
    centres = np.array([xy[rows].mean(axis=0) for rows in groups])
    spread = np.array([cdist(centre[None], xy[rows]).max() for centre, rows in zip(centres, groups, strict=True)])
    radii = (tree.query(centres, [k])[0][:, 0] + 2 * spread) * (1 + 1e-9)  # by the triangle inequality
    counts = tree.query_ball_point(centres, radii, return_length=True)
    for rows, centre, radius, count in zip(groups, centres, radii, counts, strict=True):
        if count > _SORTED * k:
            point[rows], distance[rows] = _queried(tree, xy[rows], k)
        else:
            candidates = np.array(tree.query_ball_point(centre, radius))
            nearest, distance[rows] = _sorted(xy[rows], tree.data[candidates], k)
            point[rows] = candidates[nearest]
    return point, distance


def _queried(tree: KDTree, xy: Array, k: int) -> tuple[Array, Array]:
    distance, point = tree.query(xy, k)
    return point.reshape(-1, k), distance.reshape(-1, k)


def _sorted(xy: Array, points: Array, k: int) -> tuple[Array, Array]:
    """The k nearest by a full sort. Each index is packed into its distance's last bits, as argsort is 3× slower.

    Distances that agree to ten digits may then be swapped.
    """
    every = cdist(xy, points)
    last_bits = (1 << len(points).bit_length()) - 1
    keys = every.view(np.int64) & ~last_bits
    keys |= np.arange(len(points))
    keys.sort(axis=1)
    point = keys[:, :k] & last_bits
    return point, every.take(point + len(points) * np.arange(len(xy))[:, None])


def halvings(xy: Array, least: int) -> list[Array]:
    """Each point's cell, as the map is cut again and again along its longer side while cells keep so many points."""
    cell = np.zeros(len(xy), int)
    found = [cell]
    while len(xy) >= 2 * least * (cell.max() + 1):
        by_cell = pd.DataFrame(xy).groupby(cell)
        longer = (by_cell.max() - by_cell.min()).to_numpy().argmax(axis=1)[cell]
        along = pd.Series(xy[np.arange(len(xy)), longer]).groupby(cell).rank(method="first", pct=True)
        cell = 2 * cell + (along.to_numpy() > 0.5)
        found.append(cell)
    return found
