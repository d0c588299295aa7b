"""Sparse Cholesky by nested dissection, with the entries of the inverse that the matrix's pattern selects.

Standard errors and the gradient of REML need those entries (Takahashi et al. 1973), and no
library that installs as a wheel gives them. The work is done in small dense blocks, the fronts.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg import blas, lapack

from geovc._parallel import compiled
from geovc._types import Array

_LEAF = 80  # unknowns in a part that is not cut further
_DIRECTIONS = np.array([[np.cos(angle), np.sin(angle)] for angle in 0.1 + np.arange(4) * np.pi / 4])


def dissect(graph: sparse.csr_array, xy: Array, unknowns: int) -> list[Array]:
    """Groups of nodes in the order of elimination: both halves of a part come before the cut between them."""
    groups: list[Array] = []
    side = np.zeros(len(xy), np.int8)

    def cut(nodes: Array) -> None:
        if len(nodes) * unknowns > _LEAF and len(nodes) > 3:
            trials = (nodes[np.argsort(along, kind="stable")] for along in _DIRECTIONS @ xy[nodes].T)
            left, right, nodes = min(
                (_halves(graph.indptr, graph.indices, order, side) for order in trials), key=lambda parts: len(parts[2])
            )
            cut(left)
            cut(right)
        if len(nodes):
            groups.append(np.sort(nodes))

    cut(np.arange(len(xy)))
    return groups


@compiled
def _halves(start: Array, neighbour: Array, order: Array, side: Array) -> tuple[Array, Array, Array]:
    """The first half of the nodes without those that touch the second, the second, and those that touch."""
    first, second = order[: len(order) // 2], order[len(order) // 2 :]
    for node in second:
        side[node] = 1
    touches = np.zeros(len(first), np.bool_)
    for i, node in enumerate(first):
        for j in range(start[node], start[node + 1]):
            touches[i] |= side[neighbour[j]] == 1
    for node in second:
        side[node] = 0
    return first[~touches], second, first[touches]


@dataclass(frozen=True, eq=False)
class _Front:
    own: slice  # the unknowns that it eliminates
    rest: Array  # the later ones that they are tied to
    entries: slice  # of the matrix, in the columns `own`
    places: Array  # of those entries in the front
    parent: int
    in_parent: Array  # where `rest` stands in the parent's front


class Pattern:
    """The entries of a symmetric matrix's lower triangle, column by column, and the plan for its factor."""

    def __init__(self, structure: sparse.sparray, sizes: list[int]) -> None:
        lower = sparse.csc_array(sparse.tril(structure))
        lower.sort_indices()
        self.size, self.rows = lower.shape[0], lower.indices.astype(np.int64)
        self.columns = np.repeat(np.arange(self.size), np.diff(lower.indptr))
        self._keys = self.columns * self.size + self.rows
        self.fronts = _plan(lower.indptr, self.rows, self.columns, np.r_[0, np.cumsum(sizes)])

    def find(self, rows: Array, columns: Array) -> Array:
        """Where some entries stand among the values."""
        return np.searchsorted(
            self._keys, np.minimum(rows, columns).astype(np.int64) * self.size + np.maximum(rows, columns)
        )

    def values(self, matrix: sparse.sparray) -> tuple[Array, Array]:
        """Where the lower triangle of a matrix stands among the values, and its own values."""
        lower = sparse.coo_array(sparse.csc_array(sparse.tril(matrix)))
        return self.find(lower.row, lower.col), lower.data


def _plan(start: Array, rows: Array, columns: Array, bounds: Array) -> list[_Front]:
    handed: list[list[Array]] = [[] for _ in bounds[1:]]
    spans, parents = [], []
    for first, last, received in zip(bounds[:-1], bounds[1:], handed, strict=True):
        tied = np.unique(np.concatenate([rows[start[first] : start[last]], *received]))
        rest = tied[tied >= last]
        spans.append(np.r_[first:last, rest])
        parents.append(int(np.searchsorted(bounds, rest[0], side="right")) - 1 if len(rest) else -1)
        if len(rest):
            handed[parents[-1]].append(rest)
    fronts = []
    for first, last, span, parent in zip(bounds[:-1], bounds[1:], spans, parents, strict=True):
        entries, rest = slice(start[first], start[last]), span[last - first :]
        places = span.searchsorted(rows[entries]) * len(span) + columns[entries] - first
        fronts.append(_Front(slice(first, last), rest, entries, places, parent, spans[parent].searchsorted(rest)))
    return fronts


class Cholesky:
    """Each front keeps the inverse of its own block, and the multipliers that eliminate it."""

    def __init__(self, pattern: Pattern, values: Array) -> None:
        self._pattern, self.log_determinant = pattern, 0.0
        self._blocks: list[tuple[Array, Array]] = []
        waiting: dict[int, list[tuple[Array, Array]]] = {}
        for number, front in enumerate(pattern.fronts):
            own = front.own.stop - front.own.start
            dense = np.zeros((own + len(front.rest),) * 2)
            dense.ravel()[front.places] = values[front.entries]
            for places, update in waiting.pop(number, ()):
                _add_lower(dense, places, update)
            factor, failed = lapack.dpotrf(dense[:own, :own], lower=True)
            if failed:
                raise np.linalg.LinAlgError("not positive definite")
            self.log_determinant += 2 * np.log(factor.diagonal()).sum()
            inverse, half = lapack.dtrtri(factor, lower=True)[0], np.zeros((own, 0))
            if len(front.rest):
                half = blas.dtrsm(1.0, factor, dense[own:, :own].T, lower=True)
                waiting.setdefault(front.parent, []).append((front.in_parent, dense[own:, own:] - half.T @ half))
            self._blocks.append((inverse.T @ inverse, half.T @ inverse))

    def solve(self, columns: Array) -> Array:
        x, steps = np.array(columns, float), list(zip(self._pattern.fronts, self._blocks, strict=True))
        for front, (_, multipliers) in steps:
            x[front.rest] -= multipliers @ x[front.own]
        for front, (inverse, multipliers) in reversed(steps):
            x[front.own] = inverse @ x[front.own] - multipliers.T @ x[front.rest]
        return x

    def selected_inverse(self) -> Array:
        """The inverse, at the pattern's entries."""
        fronts, selected = self._pattern.fronts, np.empty(len(self._pattern.rows))
        last_child = {front.parent: number for number, front in reversed(list(enumerate(fronts)))}
        known: dict[int, Array] = {-1: np.zeros((0, 0))}
        for number in reversed(range(len(fronts))):
            front, (inverse, multipliers) = fronts[number], self._blocks[number]
            own = len(inverse)
            dense = np.empty((own + len(front.rest),) * 2)
            _copy_into(dense, own, known[front.parent], front.in_parent)
            dense[own:, :own] = dense[own:, own:] @ -multipliers
            dense[:own, own:] = dense[own:, :own].T
            dense[:own, :own] = inverse - dense[:own, own:] @ multipliers
            selected[front.entries] = dense.ravel()[front.places]
            if number in last_child:
                known[number] = dense
            if last_child[front.parent] == number:
                del known[front.parent]
        return selected


@compiled
def _add_lower(dense: Array, places: Array, update: Array) -> None:
    for i in range(len(places)):
        row, source = dense[places[i]], update[i]
        for j in range(i + 1):
            row[np.uint64(places[j])] += source[j]


@compiled
def _copy_into(dense: Array, corner: int, source: Array, places: Array) -> None:
    for i in range(len(places)):
        row, origin = dense[corner + i, corner:], source[places[i]]
        for j in range(len(places)):
            row[j] = origin[np.uint64(places[j])]
