"""A multifrontal Cholesky factor, with the entries of the inverse that its pattern selects.

Standard errors and the gradient of REML need those entries (Takahashi et al. 1973), and no
library that installs as a wheel gives them.

Panels and right sides are stored row by row, so BLAS sees their transposes. To it a panel is a lower triangle L₁₁ above
a rectangle L₂₁. The factor keeps L₁₁⁻¹ in the place of L₁₁.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from geovc._parallel import for_each, in_place, inner, slices
from geovc._types import Array, index
from geovc.linalg import blas
from geovc.linalg.blas import LEFT, LOWER, NON_UNIT, PLAIN, RIGHT, TRANSPOSED
from geovc.linalg.pattern import Pattern
from geovc.linalg.tree import Subtree

_MOST_COLUMNS = 160  # of the right sides that one thread solves for at a time,
_FEW_COLUMNS = 48  # and the most that are not worth sharing between two


class Cholesky:
    """The factor L of a matrix LL′. It takes the place of the matrix in `values`."""

    def __init__(self, pattern: Pattern, values: Array) -> None:
        self.pattern = pattern
        self._panels = values
        tree = pattern.tree
        updates: dict[Subtree, Array] = {}

        def eliminate(subtree: Subtree) -> None:
            workspace = np.zeros(subtree.workspace)
            for child in subtree.children:
                _extend_add(values, workspace, updates.pop(child), tree.fronts, tree.in_parent, child.root)
            status = np.zeros(1, np.int32)
            _eliminate(values, workspace, tree.fronts, tree.in_parent, subtree.members, status)
            if status[0]:
                raise np.linalg.LinAlgError("not positive definite")
            root = tree.fronts[subtree.root]
            updates[subtree] = workspace[: (root["width"] - root["height"]) ** 2].copy()

        for level in tree.levels:
            for_each(eliminate, level)
        self.log_determinant = -2 * float(np.log(pattern.diagonal(values)).sum())

    def forward(self, columns: Array) -> None:
        """Replace some columns by L⁻¹ times them."""
        self._substitute(_forward, columns)

    def backward(self, columns: Array) -> None:
        """Replace some columns by L′⁻¹ times them."""
        self._substitute(_backward, columns)

    def solve(self, columns: Array) -> Array:
        solved = np.array(columns, float, order="C")
        self.forward(solved)
        self.backward(solved)
        return solved

    def selected_inverse(self) -> Array:
        """The inverse, at the pattern's entries."""
        tree = self.pattern.tree
        selected = np.empty(tree.length)
        of_parent = {tree.levels[-1][0]: np.zeros(0)}

        def invert(subtree: Subtree) -> None:
            workspace = np.empty(subtree.workspace)
            multipliers = np.empty(np.max(tree.fronts["height"][subtree.members]) * tree.widest)
            arrays = self._panels, selected, workspace, of_parent.pop(subtree), multipliers
            _invert(*arrays, tree.fronts, tree.in_parent, subtree.members, np.zeros(1, np.int32))
            for child in subtree.children:
                of_parent[child] = workspace

        for level in reversed(tree.levels):
            for_each(invert, level)
        return selected

    def _substitute(self, loop: Callable[..., None], columns: Array) -> None:
        """The columns are halved until they are few, whatever the number of threads, so that it changes no result."""
        assert columns.flags.c_contiguous
        table = columns.reshape(len(columns), columns.size // len(columns))
        tree = self.pattern.tree
        size = max((table.shape[1] + 1) // 2, _FEW_COLUMNS)
        while size > _MOST_COLUMNS:
            size = (size + 1) // 2

        def substitute(some: slice) -> None:
            scratch = np.empty((tree.widest, some.stop - some.start))
            loop(self._panels, tree.fronts, self.pattern.unknowns, table, some.start, scratch)

        for_each(substitute, slices(table.shape[1], size))


@inner
def _diagonal(front: Any, row: int) -> int:
    """Where a frontal matrix has a diagonal entry: among the values for a pivot, and otherwise in the workspace."""
    if row < front.height:
        return front.panel + row * (front.width + 1)
    return front.update + (row - front.height) * (front.width - front.height + 1)


@in_place
def _extend_add(values: Array, workspace: Array, update: Array, fronts: Array, in_parent: Array, child: int) -> None:
    """Move the upper triangle of a child's update matrix into its parent's frontal matrix, and leave zeros."""
    front = fronts[child]
    parent = fronts[front.parent]
    places = in_parent[front.span + front.height : front.span + front.width]
    for i in range(len(places)):
        holder = values if places[i] < parent.height else workspace
        row = holder[_diagonal(parent, places[i]) :]
        source = update[i * (len(places) + 1) :]
        later = places[i:]
        for j in range(len(later)):
            row[index(later[j] - later[0])] += source[j]
            source[j] = 0.0


@in_place
def _eliminate(values: Array, workspace: Array, fronts: Array, in_parent: Array, members: Array, status: Array) -> None:
    """Factorise the panels of a subtree. The root's update matrix is left at the start of the workspace."""
    for member in range(len(members)):
        front = fronts[members[member]]
        height, width = front.height, front.width
        rest = width - height
        triangle = values[front.panel :]
        rectangle = triangle[height:]
        update = workspace[front.update :]
        blas.potrf(LOWER, height, triangle, width, status)
        if status[0]:
            return
        if rest:
            blas.trsm(RIGHT, LOWER, TRANSPOSED, NON_UNIT, rest, height, 1.0, triangle, width, rectangle, width)
            blas.syrk(LOWER, PLAIN, rest, height, -1.0, rectangle, width, 1.0, update, rest)
        blas.trtri(LOWER, NON_UNIT, height, triangle, width, status)
        if member < len(members) - 1:
            _extend_add(values, workspace, update, fronts, in_parent, members[member])


@in_place
def _invert(
    panels: Array,
    values: Array,
    workspace: Array,
    of_parent: Array,
    multipliers: Array,
    fronts: Array,
    in_parent: Array,
    members: Array,
    status: Array,
) -> None:
    """Fill in the inverse's `values` for a subtree. `of_parent` is the workspace above its root.

    With M = L₂₁L₁₁⁻¹, the inverse has Σ₂₁ = −Σ₂₂M and Σ₁₁ = L₁₁′⁻¹L₁₁⁻¹ − M′Σ₂₁, where Σ₂₂ is part of the parent's.
    """
    for member in range(len(members) - 1, -1, -1):
        front = fronts[members[member]]
        height, width = front.height, front.width
        rest = width - height
        triangle = values[front.panel :]
        rectangle = triangle[height:]
        known = workspace[front.update :]
        parent = fronts[front.parent]
        above = of_parent if member == len(members) - 1 else workspace
        places = in_parent[front.span + height : front.span + width]
        for i in range(rest):
            holder = values if places[i] < parent.height else above
            row = holder[_diagonal(parent, places[i]) :]
            target = known[i * (rest + 1) :]
            later = places[i:]
            for j in range(len(later)):
                target[j] = row[index(later[j] - later[0])]
        for i in range(index(front.panel), index(front.panel + height * width)):
            values[i] = panels[i]
        for i in range(height):
            for j in range(rest):
                multipliers[index(i * rest + j)] = rectangle[index(i * width + j)]
        if rest:
            blas.trmm(RIGHT, LOWER, PLAIN, NON_UNIT, rest, height, 1.0, triangle, width, multipliers, rest)
            blas.symm(LEFT, LOWER, rest, height, -1.0, known, rest, multipliers, rest, 0.0, rectangle, width)
        blas.lauum(LOWER, height, triangle, width, status)
        if rest:
            blas.gemm(
                TRANSPOSED, PLAIN, height, height, rest, -1.0, multipliers, rest, rectangle, width, 1.0, triangle, width
            )


@inner
def _gather(scratch: Array, table: Array, rows: Array, first: int) -> None:
    """Copy some rows of the table, from its column `first` on, to the top of the scratch array."""
    for i in range(len(rows)):
        source = table[rows[i], first:]
        for j in range(scratch.shape[1]):
            scratch[i, j] = source[j]


@inner
def _scatter(scratch: Array, table: Array, rows: Array, first: int, adding: bool) -> None:
    """The reverse of `_gather`."""
    for i in range(len(rows)):
        target = table[rows[i], first:]
        for j in range(scratch.shape[1]):
            target[j] = target[j] + scratch[i, j] if adding else scratch[i, j]


@inner
def _is_zero(block: Array) -> bool:
    for i in range(len(block)):
        for j in range(block.shape[1]):
            if block[i, j] != 0:
                return False
    return True


@in_place
def _forward(panels: Array, fronts: Array, unknowns: Array, table: Array, first: int, scratch: Array) -> None:
    count = scratch.shape[1]
    for number in range(len(fronts)):
        front = fronts[number]
        height, width = front.height, front.width
        span = unknowns[front.span : front.span + width]
        triangle = panels[front.panel :]
        rectangle = triangle[height:]
        later = scratch[height:]
        _gather(scratch, table, span[:height], first)
        if _is_zero(scratch[:height]):  # as in most fronts, for the columns of a few neighbouring unknowns
            continue
        blas.trmm(RIGHT, LOWER, TRANSPOSED, NON_UNIT, count, height, 1.0, triangle, width, scratch, count)
        blas.gemm(
            PLAIN, TRANSPOSED, count, width - height, height, -1.0, scratch, count, rectangle, width, 0.0, later, count
        )
        _scatter(scratch, table, span[:height], first, np.bool_(False))
        _scatter(later, table, span[height:], first, np.bool_(True))


@in_place
def _backward(panels: Array, fronts: Array, unknowns: Array, table: Array, first: int, scratch: Array) -> None:
    count = scratch.shape[1]
    for number in range(len(fronts) - 1, -1, -1):
        front = fronts[number]
        height, width = front.height, front.width
        span = unknowns[front.span : front.span + width]
        triangle = panels[front.panel :]
        rectangle = triangle[height:]
        later = scratch[height:]
        _gather(scratch, table, span, first)
        blas.gemm(
            PLAIN, PLAIN, count, height, width - height, -1.0, later, count, rectangle, width, 1.0, scratch, count
        )
        blas.trmm(RIGHT, LOWER, PLAIN, NON_UNIT, count, height, 1.0, triangle, width, scratch, count)
        _scatter(scratch, table, span[:height], first, np.bool_(False))
