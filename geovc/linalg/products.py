"""Products of sparse rows with a wide dense array. Unlike SciPy's, they make no further array as large as that one."""

import numpy as np
from scipy import sparse

from geovc._parallel import in_place, inner, summing
from geovc._types import Array, index


def transposed_product(rows: sparse.csr_array, weights: Array, dense: Array) -> tuple[Array, Array]:
    """The columns of the sparse X that have entries, and those rows of X′WD, for the dense D."""
    start, column, data = _parts(rows)
    is_used = np.bincount(column, minlength=rows.shape[1]) > 0
    product = np.zeros((is_used.sum(), dense.shape[1]))
    among_used = (np.cumsum(is_used) - 1)[column]
    _add_transposed_product(product, start, among_used, data, *map(np.ascontiguousarray, (weights, dense)))
    return np.flatnonzero(is_used), product


def trace_of_form(symmetric: sparse.csr_array, dense: Array) -> float:
    """The trace of D′PD, for the sparse and symmetric P and the dense D."""
    return float(_trace_of_form(*_parts(symmetric), dense))


def inner_products(rows: sparse.csr_array, label: Array, dense: Array, offsets: Array | None = None) -> Array:
    """For each row x, the inner products among the vectors xⱼ′D, where xⱼ is its part with label j.

    Each row's `offsets` are added to its vector with label 0.
    """
    labels = int(label.max()) + 1
    products = np.empty((rows.shape[0], labels, labels))
    vectors = np.empty((labels, dense.shape[1]))
    _inner_products(products, *_parts(rows), label, dense, dense[:0] if offsets is None else offsets, vectors)
    return products


def _parts(rows: sparse.csr_array) -> tuple[Array, Array, Array]:
    """With indices of one width, so that each loop is compiled once."""
    return rows.indptr.astype(np.int64, copy=False), rows.indices.astype(np.int64, copy=False), rows.data


@inner
def add_multiple(total: Array, factor: float, vector: Array) -> None:
    for j in range(len(vector)):
        total[j] += factor * vector[j]


@summing
def _dot(first: Array, second: Array) -> float:
    total = 0.0
    for j in range(len(first)):
        total += first[j] * second[j]
    return total


@in_place
def _add_transposed_product(
    total: Array, start: Array, column: Array, data: Array, weights: Array, dense: Array
) -> None:
    for i in range(len(dense)):
        for entry in range(index(start[i]), index(start[i + 1])):
            add_multiple(total[column[entry]], weights[i] * data[entry], dense[i])


@in_place
def _trace_of_form(start: Array, column: Array, data: Array, dense: Array) -> float:
    total = 0.0
    for i in range(len(dense)):
        for entry in range(index(start[i]), index(start[i + 1])):
            if column[entry] <= i:
                copies = 1 if column[entry] == i else 2
                total += copies * data[entry] * _dot(dense[i], dense[column[entry]])
    return total


@in_place
def _inner_products(
    products: Array,
    start: Array,
    column: Array,
    data: Array,
    label: Array,
    dense: Array,
    offsets: Array,
    vectors: Array,
) -> None:
    for i in range(len(products)):
        for j in range(len(vectors)):
            for k in range(vectors.shape[1]):
                vectors[j, k] = 0.0
        if len(offsets):
            add_multiple(vectors[0], 1.0, offsets[i])
        for entry in range(index(start[i]), index(start[i + 1])):
            add_multiple(vectors[label[column[entry]]], data[entry], dense[column[entry]])
        for j in range(len(vectors)):
            for k in range(j + 1):
                products[i, j, k] = products[i, k, j] = _dot(vectors[j], vectors[k])
