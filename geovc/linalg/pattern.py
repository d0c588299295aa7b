"""The sparsity pattern of a symmetric matrix, stored in the shape of its Cholesky factor.

Unknowns are eliminated in groups, the fronts. A front has a dense panel, with a row for each of
its pivots and a column for each unknown that they are coupled to. A matrix is the panels end
to end, of which only the upper triangle counts. Callers never see the order of elimination.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from geovc._parallel import in_place, inner
from geovc._types import Array

_LEAF = 64  # unknowns in a part that is not cut further
_DIRECTIONS = np.array([[np.cos(angle), np.sin(angle)] for angle in 0.1 + np.arange(4) * np.pi / 4])
_LEFT = 1
_RIGHT = 2
_SEPARATOR = 3


@dataclass(frozen=True, eq=False)
class Front:
    pivots: slice  # the unknowns that it eliminates
    span: Array  # the pivots, and the later unknowns that they are coupled to
    entries: slice  # of its panel, among a matrix's values
    parent: int
    in_parent: Array  # where `rest` stands in the parent's span

    @property
    def height(self) -> int:
        return int(self.pivots.stop - self.pivots.start)

    @property
    def rest(self) -> Array:
        return self.span[self.height :]

    def panel(self, values: Array) -> Array:
        return values[self.entries].reshape(-1, len(self.span))


class Pattern:
    """`graph` says which unknowns are coupled, and `xy` where they lie. Those at NaN are eliminated last.

    After them come `dense` further unknowns, the border, which are coupled to all.
    """

    def __init__(self, graph: sparse.csr_array, xy: Array, dense: int) -> None:
        self.size = len(xy) + dense
        self.dense = dense
        last = np.r_[np.flatnonzero(np.isnan(xy[:, 0])), len(xy) : self.size]
        groups = [group for group in (*_dissect(graph, xy), last) if len(group)]
        self.order = np.concatenate(groups)
        self.rank = np.argsort(self.order)
        self.fronts = self._plan(graph, np.cumsum([0, *map(len, groups)]))
        self.length = int(self.fronts[-1].entries.stop)
        self._spans = np.concatenate([front.span for front in self.fronts])
        self._rows = self._index()

    def find(self, rows: Array, columns: Array) -> Array:
        """The positions of some entries among the values, or -1 for those outside the pattern."""
        positions = np.empty(len(rows), np.int64)
        _find_each(positions, self.rank[rows], self.rank[columns], self._spans, self._rows)
        return positions

    def add_products(self, values: Array, columns: sparse.csr_array, weights: Array) -> None:
        """Add X′WX, for columns that stop before the border."""
        _add_products(values, *self._by_rank(columns), weights, self._spans, self._rows)

    def quadratic_forms(self, values: Array, columns: sparse.csr_array, label: Array) -> Array:
        """For each row x of `columns`, xⱼ′A xₖ, where xⱼ is its part with label j. NaN if A lacks an entry."""
        forms = np.zeros((columns.shape[0], *[int(label.max()) + 1] * 2))
        start, ranks, data, places = self._by_rank(columns)
        _add_forms(forms, values, start, ranks, data, places, label[self.order[ranks]], self._spans, self._rows)
        return forms + forms.mT

    def add_border(self, values: Array, border: Array) -> None:
        """Add a matrix's last `dense` columns."""
        border = np.triu(border, self.dense - self.size)
        for front in self.fronts if self.dense else ():
            front.panel(values)[:, -self.dense :] += border[self.order[front.pivots]]

    def border(self, values: Array) -> Array:
        """A matrix's last `dense` columns."""
        ordered = np.concatenate([front.panel(values)[:, len(front.span) - self.dense :] for front in self.fronts])
        corner = ordered[self.size - self.dense :]
        corner[:] = np.triu(corner) + np.triu(corner, 1).T
        return ordered[self.rank]

    def upper(self, values: Array) -> sparse.csr_array:
        """The upper triangle of a matrix without its border."""
        rows = []
        columns = []
        data = []
        for front in self.fronts:
            local = front.panel(values)[:, : len(front.span) - self.dense]
            row, column = np.nonzero(local)
            rows.append(self.order[front.span[row]])
            columns.append(self.order[front.span[column]])
            data.append(local[row, column])
        ends = np.sort([np.concatenate(rows), np.concatenate(columns)], axis=0).astype(np.int32)
        return sparse.csr_array((np.concatenate(data), tuple(ends)), (self.size - self.dense,) * 2)

    def product_diagonal(self, first: Array, second: Array) -> Array:
        """The diagonal of the product of two matrices. The second must be zero below its diagonal."""
        diagonal = np.zeros(self.size)
        for front in self.fronts:
            products = front.panel(first) * front.panel(second)
            diagonal[front.span] += products.sum(axis=0)
            diagonal[front.pivots] += products.sum(axis=1) - products.diagonal()
        return diagonal[self.rank]

    def _by_rank(self, columns: sparse.csr_array) -> tuple[Array, Array, Array, Array]:
        """The rows' starts, their entries' ranks in ascending order and values, and room for `_place_in_front`."""
        ranks = self.rank[columns.indices].astype(np.int64)
        ranked = sparse.csr_array((columns.data.copy(), ranks, columns.indptr), (columns.shape[0], self.size))
        ranked.sort_indices()
        return ranked.indptr.astype(np.int64), ranked.indices.astype(np.int64), ranked.data, np.empty_like(ranks)

    def _plan(self, graph: sparse.csr_array, bounds: Array) -> list[Front]:
        """Symbolic factorisation: the span of each front, and its parent in the elimination tree."""
        adjacency = graph[self.order[: self.size - self.dense]]
        start = np.pad(adjacency.indptr, (0, self.dense), "edge")
        neighbours = self.rank[adjacency.indices]
        from_children = [[np.arange(self.size - self.dense, self.size)] for _ in bounds[1:]]
        spans = []
        parents = []
        for first, last, received in zip(bounds[:-1], bounds[1:], from_children, strict=True):
            reached = np.concatenate([neighbours[start[first] : start[last]], *received])
            rest = np.unique(reached[reached >= last])
            spans.append(np.concatenate([np.arange(first, last), rest]))
            parents.append(int(np.searchsorted(bounds, rest[0], side="right")) - 1 if len(rest) else -1)
            if len(rest):
                from_children[parents[-1]].append(rest)
        fronts = []
        offset = 0
        for first, last, span, parent in zip(bounds[:-1], bounds[1:], spans, parents, strict=True):
            entries = slice(offset, offset + (last - first) * len(span))
            in_parent = spans[parent].searchsorted(span[last - first :])
            fronts.append(Front(slice(first, last), span, entries, parent, in_parent))
            offset = entries.stop
        return fronts

    def _index(self) -> Array:
        """For each row: where its diagonal and its end stand in the spans, and its diagonal among the values."""
        rows = np.empty((self.size, 3), np.int64)
        begin = 0
        for front in self.fronts:
            offsets = np.arange(front.height)
            rows[front.pivots, 0] = begin + offsets
            rows[front.pivots, 1] = begin + len(front.span)
            rows[front.pivots, 2] = front.entries.start + offsets * (len(front.span) + 1)
            begin += len(front.span)
        return rows


@inner
def _search(spans: Array, low: int, end: int, column: int) -> int:
    """The last place from `low` on, and before `end`, that holds no more than `column`, by binary search."""
    left = min(end - low, column - spans[low] + 1)
    while left > 1:
        half = left >> 1
        low += half * (spans[low + half] <= column)
        left -= half
    return low


@inner
def _find(one: int, other: int, spans: Array, rows: Array) -> int:
    """The position of one entry among the values, or -1."""
    row = min(one, other)
    column = max(one, other)
    place = _search(spans, rows[row, 0], rows[row, 1], column)
    return rows[row, 2] + place - rows[row, 0] if spans[place] == column else -1


@in_place
def _find_each(positions: Array, ones: Array, others: Array, spans: Array, rows: Array) -> None:
    for i in range(len(ones)):
        positions[i] = _find(ones[i], others[i], spans, rows)


@inner
def _place_in_front(a: int, first: int, last: int, column: Array, places: Array, spans: Array, rows: Array) -> int:
    """Find a row's entries from a on in the span of a's front, or -1. The result turns such a place into a position.

    Entries of one front share their places, so only the first of them searches.
    """
    low = rows[column[a], 0]
    end = rows[column[a], 1]
    if a == first or rows[column[a - 1], 1] != end:
        for b in range(a, last):
            low = _search(spans, low, end, column[b])
            places[b] = low if spans[low] == column[b] else -1
    return rows[column[a], 2] - rows[column[a], 0]


@in_place
def _add_products(
    values: Array, start: Array, column: Array, data: Array, places: Array, weights: Array, spans: Array, rows: Array
) -> None:
    for i in range(len(weights)):
        for a in range(start[i], start[i + 1]):
            offset = _place_in_front(a, start[i], start[i + 1], column, places, spans, rows)
            for b in range(a, start[i + 1]):
                if places[b] >= 0:
                    values[offset + places[b]] += weights[i] * data[a] * data[b]


@in_place
def _add_forms(
    forms: Array,
    values: Array,
    start: Array,
    column: Array,
    data: Array,
    places: Array,
    label: Array,
    spans: Array,
    rows: Array,
) -> None:
    """Add each pair of entries once, so that the forms are the result plus its transpose."""
    for i in range(len(forms)):
        for a in range(start[i], start[i + 1]):
            offset = _place_in_front(a, start[i], start[i + 1], column, places, spans, rows)
            for b in range(a, start[i + 1]):
                product = values[offset + places[b]] * data[a] * data[b] if places[b] >= 0 else np.nan
                forms[i, label[a], label[b]] += product if a != b else product / 2


def _dissect(graph: sparse.csr_array, xy: Array) -> list[Array]:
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
