"""The terms' smoothers at their bandwidths, and what backfitting with them makes of any response."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from geovc._parallel import map_blocks, slices
from geovc._types import Array
from geovc.models.kernel.engine.space import Groups
from geovc.models.kernel.engine.windows import Bandwidth
from geovc.models.kernel.mgwr.term import TermSmoother
from geovc.models.kernel.mgwr.whole import solve_whole

_SINGLE_ROWS = 1000  # above which the whole map may be worked out in single precision, and from thin factors
_MANY_ROWS = 100_000  # from which the smoothers, and what they are applied to, are in single precision
_WIDE = 0.3  # the share of all sites in a window, from which such factors are tried


class Smoothers:
    def __init__(
        self, terms: Sequence[TermSmoother], bandwidths: Sequence[Bandwidth], z: Array, approximate: bool = True
    ) -> None:
        """With `approximate`, large problems use single precision and thin factors."""
        self._approximate = approximate
        self.terms = terms
        self.z = z
        self._site = terms[0].space.targets
        self.kind: Any = np.float32 if len(z) >= _MANY_ROWS and approximate else np.float64
        self.operators = [
            term.operator(bandwidth, None, self.kind) for term, bandwidth in zip(terms, bandwidths, strict=True)
        ]
        self.cells = [Groups(operator.cell, len(operator.squares)) for operator in self.operators]
        self.is_factorised = False  # whether `solve_whole` tried thin factors

    def effect(self, j: int, partial: Array) -> Array:
        x = self.terms[j].x[:, None].astype(self.kind)
        return x * self._site.each(self.operators[j] @ self.cells[j].total(x * partial))

    def backfit(self, columns: Array, tolerance: float = 1e-3) -> tuple[list[Array], Array]:
        """Each term's effect, and the residuals, for each column as the response."""

        def some(part: slice) -> None:
            effects = np.zeros((len(self.terms), *columns[:, part].shape), self.kind)
            residuals = columns[:, part].astype(self.kind)
            for _ in range(200):
                before = effects.copy()
                residuals -= basis @ (basis.T @ residuals)
                for j, effect in enumerate(effects):
                    residuals += effect
                    effect[:] = self.effect(j, residuals)
                    residuals -= effect
                if np.sum((effects - before) ** 2) <= tolerance**2 * np.sum(effects**2):
                    break
            found[:-1, :, part] = effects
            found[-1, :, part] = residuals - basis @ (basis.T @ residuals)

        basis = np.linalg.qr(self.z)[0].astype(self.kind)
        found = np.empty((len(self.terms) + 1, *columns.shape), self.kind)
        list(map_blocks(some, slices(columns.shape[1], 32), "Standard errors"))
        return list(found[:-1]), found[-1]

    def solve_whole(self) -> tuple[list[Array], Array]:
        """`backfit` for the identity matrix."""
        columns = np.column_stack([self.z, *(term.x for term in self.terms)])
        is_single = len(columns) > _SINGLE_ROWS and np.linalg.cond(columns / np.linalg.norm(columns, axis=0)) < 20
        kind: Any = np.float32 if is_single else np.float64  # five digits suffice for a standard error
        shares = np.array([operator.matrix.nnz / np.prod(operator.matrix.shape) for operator in self.operators])
        order = np.argsort(shares, kind="stable")
        wide = (shares[order] > _WIDE) & (is_single and self._approximate)
        self.is_factorised = bool(wide[1:].any())
        matrices = list(map_blocks(lambda j: self._whole(j, kind), list(order)))
        effects, residuals = solve_whole(matrices, self.z, list(wide))
        return [effects[position] for position in np.argsort(order)], residuals

    def _whole(self, j: int, kind: Any) -> Array:
        """A term's smoother, from each row's partial residual to each row's effect."""
        x = self.terms[j].x.astype(kind)
        operator = self.operators[j]
        whole = self._site.each(self.cells[j].each(operator.dense(kind), axis=1))
        whole *= x
        whole *= x[:, None]
        return whole
