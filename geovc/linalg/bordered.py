"""A sparse symmetric matrix with some dense last columns, its border: its factor and its inverse.

For A = [S B; B′ D], let RR′ be the inverse of the Schur complement D − B′S⁻¹B. Then A⁻¹ is S⁻¹, padded with zeros, plus
the product of `root` = [−S⁻¹BR; R] with its transpose. So the sparse factor never carries the border.
"""

from functools import cached_property, reduce

import numpy as np
from scipy import sparse
from scipy.linalg import solve_triangular

from geovc._parallel import for_each, in_place, map_blocks, side_by_side, slices
from geovc._types import Array
from geovc.linalg import blas
from geovc.linalg.blas import LEFT, LOWER, NON_UNIT, PLAIN
from geovc.linalg.cholesky import Cholesky
from geovc.linalg.pattern import Pattern
from geovc.linalg.products import inner_products

_BLOCK = 1_000_000  # entries of the border that one thread takes at a time
_MOST_SOLVED = 2_500_000  # entries of the right sides of one solve
_MOST_KEPT = 10_000_000  # entries of the solved columns


class Factor:
    """`values` hold S on its pattern, and `border` holds B above D. Both are overwritten."""

    def __init__(self, pattern: Pattern, values: Array, border: Array) -> None:
        self.pattern = pattern
        self._sparse = Cholesky(pattern, values)
        ties, corner = np.split(border, [pattern.size])
        blocks = [ties[rows] for rows in slices(len(ties), _BLOCK // max(len(corner), 1))]
        self._sparse.forward(ties)
        schur = corner - reduce(np.add, map_blocks(lambda block: block.T @ block, blocks))
        lower = np.linalg.cholesky(schur)
        corner[:] = solve_triangular(lower, np.eye(len(lower)), lower=True, check_finite=False).T
        for_each(lambda block: _times_triangle(block, corner, -1.0), blocks)
        self._sparse.backward(ties)
        self.root = border
        self._kept: dict[int, Array] = {}
        self.log_determinant = self._sparse.log_determinant + 2 * float(np.log(lower.diagonal()).sum())

    @cached_property
    def selected(self) -> Array:
        """S⁻¹, at the entries of its pattern."""
        return self._sparse.selected_inverse()

    def solve(self, columns: Array) -> Array:
        """A⁻¹ times some columns."""
        split = self.pattern.size
        solved = self.root @ (self.root.T @ columns)
        solved[:split] += self._sparse.solve(columns[:split])
        return solved

    def inverse_form(self, columns: Array) -> Array:
        """C′A⁻¹C, for some columns C."""
        upper = columns[: self.pattern.size]
        used = np.flatnonzero(upper.any(axis=0))
        half = np.ascontiguousarray(upper[:, used])
        through_border, _ = side_by_side(lambda: self.root.T @ columns, lambda: self._sparse.forward(half))
        form = through_border.T @ through_border
        form[np.ix_(used, used)] += half.T @ half
        return form

    def times_root(self, dense: Array) -> Array:
        """The product with `root` of some rows that are zero but in the dense columns, which are given."""
        product = np.array(dense, float, order="C")
        _times_triangle(product, self.root[self.pattern.size :], 1.0)
        return product

    def forms(self, rows: sparse.csr_array, label: Array, offsets: Array | None = None, solve: bool = True) -> Array:
        """For each row x, xⱼ′A⁻¹xₖ, where xⱼ is its part with label j.

        The rows' dense columns may be given apart, as the `offsets` that `times_root` makes of them. They have label 0.

        Nearly every row needs only the selected entries of S⁻¹. Others, as between a group and a place where it has no
        sales, are solved for. Without `solve`, a row that needs such an entry gets NaN.
        """
        of_sparse = self._sparse_forms(rows[:, : self.pattern.size] if offsets is None else rows, label, solve)
        return of_sparse + inner_products(rows, label, self.root, offsets)

    def _sparse_forms(self, rows: sparse.csr_array, label: Array, solve: bool) -> Array:
        forms, lacking = self.pattern.quadratic_forms(self.selected, rows, label)
        if not solve:
            forms[lacking.row] = np.nan
        elif len(lacking.row):
            products = lacking.product * self._entries(lacking.first, lacking.second)
            cells = np.ravel_multi_index((lacking.row, label[lacking.first], label[lacking.second]), forms.shape)
            further = np.bincount(cells, products, forms.size).reshape(forms.shape)
            forms += further + further.mT
        return forms

    def _entries(self, first: Array, second: Array) -> Array:
        """Some entries of S⁻¹. Each is read from the column of whichever of its unknowns has more of them."""
        size = self.pattern.size
        counts = np.bincount(first, minlength=size) + np.bincount(second, minlength=size)
        column = np.where(counts[first] >= counts[second], first, second)
        row = first + second - column
        order = np.argsort(column, kind="stable")
        wanted, starts = np.unique(column[order], return_index=True)
        by_column = np.split(order, starts[1:])
        entries = np.empty(len(row))
        for block in slices(len(wanted), _MOST_SOLVED // size):
            for values, pairs in zip(self._inverse_columns(wanted[block].tolist()), by_column[block], strict=True):
                entries[pairs] = values[row[pairs]]
        return entries

    def _inverse_columns(self, wanted: list[int]) -> list[Array]:
        """Some columns of S⁻¹. While there is room they are kept, since every map asks for the same ones."""
        size = self.pattern.size
        lacking = [column for column in wanted if column not in self._kept]
        units = np.zeros((size, len(lacking)))
        units[lacking, range(len(lacking))] = 1
        solved = dict(zip(lacking, self._sparse.solve(units).T, strict=True))
        if (len(self._kept) + len(solved)) * size <= _MOST_KEPT:
            self._kept.update(solved)
        return [solved[column] if column in solved else self._kept[column] for column in wanted]


@in_place
def _times_triangle(rows: Array, upper: Array, factor: float) -> None:
    """Replace some rows by their product with an upper triangle and a factor."""
    size = len(upper)
    if size:
        blas.trmm(LEFT, LOWER, PLAIN, NON_UNIT, size, len(rows), factor, upper, size, rows, size)
