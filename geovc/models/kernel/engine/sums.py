"""The compiled loops of a local fit: weighted sums over windows, and small inverses."""

import math

import numpy as np

from geovc._parallel import compiled, in_place, inner, vectorised
from geovc._types import Array, index
from geovc.models.kernel.engine.windows import Window

_DEPENDENT = 1e-9  # a column is dropped when the earlier ones leave less than this share of it
_MIN_SPREAD = 0.01  # the least variance of a window's offsets, as a share of their mean square; a corner has about 0.1


def gather(window: Window, values: Array, order: int) -> Array:
    """Sum weight × monomial × values over each window, as (targets, monomials, values).

    The monomials in the offsets u run up to `order`: 1, then each u_a, then each u_a u_b with a ≤ b.
    """
    directions = window.offset.shape[1]
    monomials = math.comb(directions + order, order)
    if monomials > 1:
        return _sums_by_monomial(window, values, order, monomials)
    sums = np.empty((len(window.start) - 1, 1, values.shape[1]))
    _plain_sums(window.start, window.cell, window.weight, values, sums)
    return sums


@vectorised
def _sums_by_monomial(window: Window, values: Array, order: int, monomials: int) -> Array:
    start, cell, weight, offset = window
    columns = values.shape[1]
    longest = 0
    for t in range(len(start) - 1):
        longest = max(longest, start[t + 1] - start[t])
    sums = np.empty((len(start) - 1, monomials, columns))
    factor = np.empty((monomials, longest))
    value = np.empty((columns, longest))
    for t in range(len(start) - 1):
        first = start[t]
        length = start[t + 1] - start[t]
        for j in range(length):
            factor[0, j] = weight[first + j]
            row = np.uint32(cell[first + j])
            for c in range(columns):
                value[c, j] = values[row, c]
        _fill_monomials(factor, offset, first, length, order)
        for m in range(monomials):
            for c in range(columns):
                total = 0.0
                for j in range(length):
                    total += factor[m, j] * value[c, j]
                sums[t, m, c] = total
    return sums


@in_place
def _plain_sums(start: Array, cell: Array, weight: Array, values: Array, sums: Array) -> None:
    """Weighted sums over each window, four columns at a time so that the sums stay in registers.

    This must not be `vectorised`: on many processors, fetching scattered rows as a vector is five times as slow.
    """
    columns = values.shape[1]
    for t in range(len(start) - 1):
        cells = cell[start[t] : start[t + 1]]
        weights = weight[start[t] : start[t + 1]]
        for first in range(0, columns, 4):
            a = np.uint32(first)
            b = np.uint32(min(first + 1, columns - 1))
            c = np.uint32(min(first + 2, columns - 1))
            d = np.uint32(min(first + 3, columns - 1))
            sum_a = sum_b = sum_c = sum_d = 0.0
            for j in range(len(cells)):
                row = np.uint32(cells[j])
                w = weights[j]
                sum_a = sum_a + w * values[row, a]
                sum_b = sum_b + w * values[row, b]
                sum_c = sum_c + w * values[row, c]
                sum_d = sum_d + w * values[row, d]
            sums[t, 0, a] = sum_a
            sums[t, 0, b] = sum_b
            sums[t, 0, c] = sum_c
            sums[t, 0, d] = sum_d


@inner
def _fill_monomials(factor: Array, offset: Array, first: int, length: int, order: int) -> None:
    """From the weights in the first row, fill in weight × monomial."""
    directions = offset.shape[1]
    m = directions
    for a in range(directions if order > 0 else 0):
        for j in range(length):
            factor[1 + a, j] = factor[0, j] * offset[first + j, a]
        for b in range(a, directions if order > 1 else 0):
            m += 1
            for j in range(length):
                factor[m, j] = factor[1 + a, j] * offset[first + j, b]


@vectorised
def scatter(window: Window, loads: Array, cells: int) -> tuple[Array, Array]:
    """The transpose of `gather` at order 1: the cells that the windows touch, and what each receives."""
    start, cell, weight, offset = window
    slot = np.full(cells, -1, np.int32)
    touched = np.empty(min(cells, len(cell)), np.int32)
    used = 0
    for row in cell:
        if slot[row] < 0:
            slot[row] = used
            touched[used] = row
            used += 1
    received = np.zeros((used, loads.shape[2]))
    for t in range(len(start) - 1):
        for j in range(start[t], start[t + 1]):
            row = slot[cell[j]]
            for a in range(loads.shape[1]):
                factor = weight[j] * offset[j, a - 1] if a else weight[j]
                for c in range(loads.shape[2]):
                    received[row, c] += factor * loads[t, a, c]
    return touched[:used], received


@compiled
def summed(
    window: Window, loads: Array, moments: Array, layout: Array, cross: Array, group: int
) -> tuple[Array, Array]:
    """U v and U U′, where U is the sum of the operators of each `group` of targets in turn.

    `loads` is (targets, monomials, outputs, terms). `moments` holds each cell's sum of x x′, whose entries stand
    where `layout` says, and `cross` its sum of x v′.
    """
    start, cell, weight, offset = window
    _, monomials, outputs, terms = loads.shape
    flat = loads.reshape(len(loads), monomials, outputs * terms)
    applied = np.zeros((len(loads) // group, outputs, cross.shape[2]))
    squares = np.zeros((len(applied), outputs, outputs))
    received = np.zeros((len(moments), outputs * terms))
    owner = np.zeros(len(moments), np.int32)
    share = np.empty(len(cell))
    for g in range(len(squares)):
        for t in range(g * group, (g + 1) * group):
            _receive(received, cell, weight, offset, start[t], start[t + 1], flat[t], share)
        for j in range(start[g * group], start[(g + 1) * group]):
            row = index(cell[j])
            if owner[row] <= g:
                owner[row] = g + 1
                _add_cell(applied[g], squares[g], received[row], moments[row], layout, cross[row])
    return applied, squares


@inner
def _receive(
    received: Array, cell: Array, weight: Array, offset: Array, first: int, last: int, loads: Array, share: Array
) -> None:
    """Add one target's operator, over its entries. `share` is scratch space."""
    for c in range(loads.shape[1]):
        for j in range(last - first):
            share[j] = loads[0, c]
        for a in range(offset.shape[1]):
            slope = loads[1 + a, c]
            for j in range(last - first):
                share[j] += slope * offset[index(first + j), a]
        for j in range(last - first):
            received[index(cell[index(first + j)]), c] += weight[index(first + j)] * share[j]


@inner
def _add_cell(applied: Array, squares: Array, received: Array, moments: Array, layout: Array, cross: Array) -> None:
    """Add what one cell has received to the sums, and clear it."""
    terms = len(layout)
    for output in range(len(applied)):
        for a in range(terms):
            load = received[output * terms + a]
            for c in range(cross.shape[1]):
                applied[output, c] += load * cross[a, c]
            for other in range(len(applied)):
                for b in range(terms):
                    squares[output, other] += load * moments[layout[a, b]] * received[other * terms + b]
    for c in range(len(received)):
        received[c] = 0


@compiled
def site_squares(window: Window, loads: Array, sums: Array, site: Array, group: int) -> Array:
    """The U U′ of `summed`, for a unit error that all the rows of a site share.

    `sums` holds each cell's sum of x, and `site` each cell's site.
    """
    start, cell, weight, offset = window
    _, monomials, outputs, terms = loads.shape
    squares = np.zeros((len(loads) // group, outputs, outputs))
    received = np.zeros((site[-1] + 1, outputs))
    for g in range(len(squares)):
        for t in range(g * group, (g + 1) * group):
            for j in range(start[t], start[t + 1]):
                for a in range(monomials):
                    factor = weight[j] * offset[j, a - 1] if a else weight[j]
                    for c in range(outputs):
                        for d in range(terms):
                            received[site[cell[j]], c] += factor * loads[t, a, c, d] * sums[cell[j], d]
        for j in range(start[g * group], start[(g + 1) * group]):
            row = site[cell[j]]
            for c in range(outputs):
                for d in range(outputs):
                    squares[g, c, d] += received[row, c] * received[row, d]
            received[row] = 0
    return squares


@compiled
def invert(grams: Array, rows: int, level: Array) -> Array:
    """The first rows of each Gram matrix's inverse, by the sweep operator (Goodnight 1979).

    A column that the earlier ones explain is skipped, and is zero in the result. `level` says, for
    each term, whether its gradients are skipped too. A gradient that the window barely shows, as across a
    road from far off it, gets just the ridge that keeps its extrapolation in bounds.
    """
    size = grams.shape[1]
    terms = len(level)
    inverses = np.zeros((len(grams), rows, size))
    a = np.empty((size, size))
    kept = np.empty(size, np.bool_)
    pivots = np.empty(terms)
    for t in range(len(grams)):
        for i in range(size):
            for j in range(size):
                a[i, j] = grams[t, i, j]
        for k in range(size):
            kept[k] = a[k, k] > _DEPENDENT * grams[t, k, k] and grams[t, k, k] > 0
            if k < terms:
                pivots[k] = a[k, k]
            elif kept[k]:
                kept[k] = not level[k % terms]
                first = k - k % terms
                if grams[t, 0, 0] > 0:
                    a[k, k] = max(a[k, k], _MIN_SPREAD * pivots[k % terms] * grams[t, first, first] / grams[t, 0, 0])
            if kept[k]:
                _sweep(a, k)
        for i in range(rows):
            for j in range(size):
                if kept[i] and kept[j]:
                    inverses[t, i, j] = a[i, j]
    return inverses


@inner
def _sweep(a: Array, k: int) -> None:
    pivot = 1 / a[k, k]
    a[k, k] = 1.0
    for j in range(len(a)):
        a[k, j] *= pivot
    for i in range(len(a)):
        if i != k:
            factor = a[i, k]
            a[i, k] = 0.0
            for j in range(len(a)):
                a[i, j] -= factor * a[k, j]
