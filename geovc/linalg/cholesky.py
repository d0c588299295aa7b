"""A multifrontal Cholesky factor, with the entries of the inverse that its pattern selects.

Standard errors and the gradient of REML need those entries (Takahashi et al. 1973), and no
library that installs as a wheel gives them.
"""

import numpy as np
from scipy.linalg import blas, lapack

from geovc._parallel import in_place
from geovc._types import Array, index
from geovc.linalg.pattern import Pattern


class Cholesky:
    """A block factorisation. Each front keeps the inverse of its pivot block, and its multipliers."""

    def __init__(self, pattern: Pattern, values: Array) -> None:
        self._pattern = pattern
        self._blocks: list[tuple[Array, Array]] = []
        self.log_determinant = 0.0
        updates: dict[int, list[tuple[Array, Array]]] = {}
        for number, front in enumerate(pattern.fronts):
            height = front.height
            dense = np.zeros((len(front.span),) * 2)
            dense[:height] = front.panel(values)
            for positions, update in updates.pop(number, ()):
                _add_upper(dense, positions, update)
            factor, failed = lapack.dpotrf(dense[:height, :height].T, lower=True)
            if failed:
                raise np.linalg.LinAlgError("not positive definite")
            self.log_determinant += 2 * np.log(factor.diagonal()).sum()
            inverse = lapack.dtrtri(factor, lower=True)[0]
            half = np.zeros((0, height))
            if len(front.rest):
                half = blas.dtrsm(1.0, factor, dense[:height, height:].T, side=1, lower=True, trans_a=True)
                update = blas.dsyrk(-1.0, half, 1.0, dense[height:, height:].T, lower=True).T
                updates.setdefault(front.parent, []).append((front.in_parent, update))
            self._blocks.append((inverse.T @ inverse, half @ inverse))

    def solve(self, columns: Array) -> Array:
        x = np.asarray(columns, float)[self._pattern.order]
        steps = list(zip(self._pattern.fronts, self._blocks, strict=True))
        for front, (_, multipliers) in steps:
            x[front.rest] -= multipliers @ x[front.pivots]
        for front, (inverse, multipliers) in reversed(steps):
            x[front.pivots] = inverse @ x[front.pivots] - multipliers.T @ x[front.rest]
        return x[self._pattern.rank]

    def selected_inverse(self) -> Array:
        """The inverse, at the pattern's entries."""
        fronts = self._pattern.fronts
        selected = np.empty(self._pattern.length)
        last_child = {front.parent: number for number, front in reversed(list(enumerate(fronts)))}
        known: dict[int, Array] = {-1: np.zeros((0, 0))}
        for number in reversed(range(len(fronts))):
            front = fronts[number]
            inverse, multipliers = self._blocks[number]
            height = front.height
            dense = np.empty((len(front.span),) * 2)
            _copy_into(dense, height, known[front.parent], front.in_parent)
            dense[:height, height:] = -multipliers.T @ dense[height:, height:]
            dense[:height, :height] = inverse - dense[:height, height:] @ multipliers
            front.panel(selected)[:] = dense[:height]
            if number in last_child:
                dense[height:, :height] = dense[:height, height:].T
                known[number] = dense
            if last_child[front.parent] == number:
                del known[front.parent]
        return selected


@in_place
def _add_upper(dense: Array, positions: Array, update: Array) -> None:
    """Extend-add: add the upper triangle of a child's update matrix to its parent's frontal matrix."""
    for i in range(len(positions)):
        row = dense[positions[i]]
        source = update[i, i:]
        later = positions[i:]
        for j in range(len(later)):
            row[index(later[j])] += source[j]


@in_place
def _copy_into(dense: Array, corner: int, source: Array, positions: Array) -> None:
    """Copy the rows and columns of `source` at `positions` into the trailing block of `dense`."""
    for i in range(len(positions)):
        row = dense[corner + i, corner:]
        origin = source[positions[i]]
        for j in range(len(positions)):
            row[j] = origin[index(positions[j])]
