"""The sparsity pattern of a symmetric matrix, stored in the shape of its Cholesky factor.

A matrix is the panels of its fronts end to end, of which only the upper triangle counts. Callers never see the order
of elimination.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from geovc._parallel import in_place, inner
from geovc._types import Array, index
from geovc.linalg.dissection import dissect
from geovc.linalg.tree import Tree


class Pairs(NamedTuple):
    """Pairs of entries within the rows of a sparse matrix."""

    row: Array
    first: Array  # the entries' columns
    second: Array
    product: Array  # of their values


class Pattern:
    """`graph` says which unknowns are coupled, and `xy` where they lie. Those at NaN are eliminated last."""

    def __init__(self, graph: sparse.csr_array, xy: Array) -> None:
        self.size = len(xy)
        groups = [group for group in (*dissect(graph, xy), np.flatnonzero(np.isnan(xy[:, 0]))) if len(group)]
        self._order = np.concatenate(groups)
        self._rank = np.argsort(self._order)
        self.tree = Tree(self._by_rank(graph[self._order]), np.cumsum([0, *map(len, groups)]))
        self.length = self.tree.length
        #: The spans of the tree, as callers number the unknowns.
        self.unknowns = self._order[self.tree.spans]
        self._rows = self._index()

    def find(self, rows: Array, columns: Array) -> Array:
        """The positions of some entries among the values, or -1 for those outside the pattern."""
        positions = np.empty(len(rows), np.int64)
        _find_each(positions, self._rank[rows], self._rank[columns], self.tree.spans, self._rows)
        return positions

    def diagonal(self, values: Array) -> Array:
        return values[self._rows[self._rank, 2]]

    def add_products(self, values: Array, columns: sparse.csr_array, weights: Array) -> None:
        """Add X′WX."""
        _add_products(values, *self._in_order(columns), weights, self.tree.spans, self._rows)

    def quadratic_forms(self, values: Array, rows: sparse.csr_array, label: Array) -> tuple[Array, Pairs]:
        """For each row x, xⱼ′A xₖ, where xⱼ is its part with label j; and the pairs of entries that this leaves out.

        Those are the pairs whose entry of A lies outside the pattern.
        """
        labels = int(label.max()) + 1
        forms = np.zeros((rows.shape[0], labels, labels))
        start, ranks, data, places = self._in_order(rows)
        columns = self._order[ranks]
        index_arrays = self.tree.spans, self._rows
        count = _add_forms(forms, values, start, ranks, data, places, label[columns], *index_arrays)
        lacking = np.empty((3, count), np.int64)
        if count:
            _list_lacking(lacking, start, ranks, places, *index_arrays)
        row, first, second = lacking
        return forms + forms.mT, Pairs(row, columns[first], columns[second], data[first] * data[second])

    def upper(self, values: Array) -> sparse.csr_array:
        """The upper triangle of a matrix."""
        positions = np.flatnonzero(values)
        row = np.searchsorted(self._rows[:, 2], positions, side="right") - 1
        column = self.unknowns[self._rows[row, 0] + positions - self._rows[row, 2]]
        ends = np.sort([self._order[row], column], axis=0).astype(np.int32)
        return sparse.csr_array((values[positions], tuple(ends)), (self.size, self.size))

    def product_diagonal(self, first: Array, second: Array) -> Array:
        """The diagonal of the product of two matrices."""
        diagonal = np.zeros(self.size)
        _add_product_diagonal(diagonal, first, second, self.tree.spans, self._rows)
        return diagonal[self._rank]

    def _by_rank(self, rows: sparse.csr_array) -> sparse.csr_array:
        """The same rows, with their columns in the order of elimination."""
        return sparse.csr_array((rows.data.copy(), self._rank[rows.indices], rows.indptr), rows.shape)

    def _in_order(self, rows: sparse.csr_array) -> tuple[Array, Array, Array, Array]:
        """The rows' starts, their entries' ranks in ascending order and values, and room for `_place_in_front`."""
        ranked = self._by_rank(rows)
        ranked.sort_indices()
        ranks = ranked.indices.astype(np.int64, copy=False)
        return ranked.indptr.astype(np.int64), ranks, ranked.data, np.empty_like(ranks)

    def _index(self) -> Array:
        """For each row: where its diagonal and its end stand in the spans, and its diagonal among the values."""
        heights = self.tree.fronts["height"]
        front = np.repeat(self.tree.fronts, heights)
        row = np.arange(self.size) - np.repeat(np.cumsum(heights) - heights, heights)
        diagonal = front["panel"] + row * (front["width"] + 1)
        return np.column_stack([front["span"] + row, front["span"] + front["width"], diagonal])


@inner
def _search(spans: Array, low: int, end: int, column: int) -> int:
    """The last place from `low` on, and before `end`, that holds no more than `column`, by binary search."""
    left = min(end - low, column - spans[low] + 1)
    while left > 1:
        half = left >> 1
        low += half * (spans[index(low + half)] <= column)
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
            weighted = weights[i] * data[a]
            for b in range(index(a), index(start[i + 1])):
                if places[b] >= 0:
                    values[index(offset + places[b])] += weighted * data[b]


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
) -> int:
    """Add each pair of entries once, so that the forms are this plus its transpose. Count those outside the pattern."""
    lacking = 0
    for i in range(len(forms)):
        for a in range(start[i], start[i + 1]):
            offset = _place_in_front(a, start[i], start[i + 1], column, places, spans, rows)
            form = forms[i, label[a]]
            form[label[a]] += values[offset + places[a]] * data[a] * data[a] / 2
            for b in range(index(a + 1), index(start[i + 1])):
                if places[b] >= 0:
                    form[index(label[b])] += values[index(offset + places[b])] * data[a] * data[b]
                else:
                    lacking += 1
    return lacking


@in_place
def _list_lacking(lacking: Array, start: Array, column: Array, places: Array, spans: Array, rows: Array) -> None:
    """Fill in the row and the two entries of each pair that lies outside the pattern."""
    found = 0
    for i in range(len(start) - 1):
        for a in range(start[i], start[i + 1]):
            _place_in_front(a, start[i], start[i + 1], column, places, spans, rows)
            for b in range(a + 1, start[i + 1]):
                if places[b] < 0:
                    lacking[0, found] = i
                    lacking[1, found] = a
                    lacking[2, found] = b
                    found += 1


@in_place
def _add_product_diagonal(diagonal: Array, first: Array, second: Array, spans: Array, rows: Array) -> None:
    for row in range(len(rows)):
        columns = spans[rows[row, 0] : rows[row, 1]]
        ones = first[rows[row, 2] :]
        others = second[rows[row, 2] :]
        total = ones[0] * others[0]
        for j in range(index(1), index(len(columns))):
            product = ones[j] * others[j]
            diagonal[index(columns[j])] += product
            total += product
        diagonal[row] += total
