"""An order of elimination that keeps a Cholesky factor sparse."""

import numpy as np
from scipy import sparse

from geovc._parallel import in_place
from geovc._types import Array

_LEAF = 64  # unknowns in a part that is not cut further
_DIRECTIONS = np.array([[np.cos(angle), np.sin(angle)] for angle in 0.1 + np.arange(4) * np.pi / 4])
_LEFT = 1
_RIGHT = 2
_SEPARATOR = 3


def dissect(graph: sparse.csr_array, xy: Array) -> list[Array]:
    """Nested dissection (George 1973) of the located unknowns: both halves come before their separator."""
    groups: list[Array] = []
    side = np.zeros(len(xy), np.int8)

    def cut(nodes: Array) -> None:
        if len(nodes) > _LEAF:
            trials = (_split(graph, nodes, along, side) for along in _DIRECTIONS @ xy[nodes].T)
            label = min(trials, key=lambda trial: np.count_nonzero(trial == _SEPARATOR))
            cut(nodes[label == _LEFT])
            cut(nodes[label == _RIGHT])
            nodes = nodes[label == _SEPARATOR]
        if len(nodes):
            groups.append(nodes)

    cut(np.flatnonzero(np.isfinite(xy[:, 0])))
    return groups


def _split(graph: sparse.csr_array, nodes: Array, along: Array, side: Array) -> Array:
    """Label the nodes left, right or separator. `side` is scratch space, and is zero before and after.

    On one mesh the best separator is a row of nodes on one side. A coarse node or a large group
    reaches many nodes across the cut, and is cheaper to take than they are. Both rules are tried.
    """
    halves = np.full(len(nodes), _RIGHT, np.int8)
    halves[np.argsort(along, kind="stable")[: len(nodes) // 2]] = _LEFT
    side[nodes] = halves
    crossings = np.zeros(len(nodes), np.int64)
    _count_crossings(graph.indptr, graph.indices, nodes, side, crossings)
    edge = np.flatnonzero(crossings)
    trials = []
    for priority in (halves[edge], crossings[edge]):
        freed_first = edge[np.argsort(priority, kind="stable")]
        side[nodes[edge]] = _SEPARATOR
        _release(graph.indptr, graph.indices, nodes[freed_first], halves[freed_first], side)
        trials.append(side[nodes])
    side[nodes] = 0
    return min(trials, key=lambda trial: np.count_nonzero(trial == _SEPARATOR))


@in_place
def _count_crossings(start: Array, neighbour: Array, nodes: Array, side: Array, crossings: Array) -> None:
    """How many neighbours each node has on the other side."""
    for i in range(len(nodes)):
        other = _LEFT + _RIGHT - side[nodes[i]]
        for j in range(start[nodes[i]], start[nodes[i] + 1]):
            crossings[i] += side[neighbour[j]] == other


@in_place
def _release(start: Array, neighbour: Array, nodes: Array, halves: Array, side: Array) -> None:
    """Send each node of the separator back to its own half, unless it would then touch the other half."""
    for i in range(len(nodes)):
        touches = False
        for j in range(start[nodes[i]], start[nodes[i] + 1]):
            touches |= side[neighbour[j]] == _LEFT + _RIGHT - halves[i]
        if not touches:
            side[nodes[i]] = halves[i]
