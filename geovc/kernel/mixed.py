"""Local least squares with some constant terms: the estimator behind GWR and STVCR.

With L the local smoother and R = I − L, the constants are a = M y and the varying coefficients
C (y − Z a). The hat matrix is H = L + R Z M. Profiling makes M the least-squares solution of
R y on R Z (Chen & Mei 2020, eq. 3-4). Averaging makes it the mean of local estimates, from fits
in which every term varies (Wang 2020, eq. 3.2.17).
"""

from dataclasses import dataclass

import numpy as np

from geovc._messages import InputError, listing
from geovc._types import Array
from geovc.design.checks import dependent
from geovc.design.scaling import Scaling, least_squares
from geovc.design.spatial import Design
from geovc.kernel.local import Local, crossed, products, transposed
from geovc.kernel.space import Groups, View
from geovc.kernel.sums import gather
from geovc.kernel.windows import Window
from geovc.results.surface import Estimates


class Unsolvable(InputError):
    """No fit exists at this bandwidth."""


@dataclass(frozen=True, eq=False)
class Solution:
    """The fit at one bandwidth, as far as a search needs it."""

    to_constants: Array  # M′, as (rows, constants)
    constants: Array
    residuals: Array
    leverage: Array  # the diagonal of H


class Mixed:
    """The design, ready for local fits.

    They fit departures from the global coefficients. So where a window says nothing about a
    term, a prediction falls back on the global value and not on zero.
    """

    def __init__(self, design: Design, targets: Groups, constants: str) -> None:
        self.design, self.targets, self._averaged = design, targets, constants == "average"
        self.scaling = Scaling.of(design)
        self.x, self.z = design.x @ self.scaling.matrix, design.z
        everything = np.hstack([self.x, self.z])
        overall = least_squares(everything, design.y)
        self._base, self._base_constants = np.split(overall, [self.x.shape[1]])
        self.y = design.y - everything @ overall
        self._moments, self._cross = products(self.x), crossed(self.x, np.column_stack([self.y, self.z]))

    def solve(self, view: View) -> Solution:
        moments, cross = view.cells.total(self._moments), view.cells.total(self._cross)

        def block(_: slice, window: Window) -> tuple[Array, Array]:
            local = Local(window, moments)
            return local.inverse, local.apply(cross)

        inverse, coefficients = map(np.concatenate, zip(*view.map(block, "Local fits"), strict=True))
        levels = self.targets.each(inverse[:, :, : self.x.shape[1]])
        leverage = np.einsum("np,np->n", np.einsum("npq,nq->np", levels, self.x), self.x)
        rest = np.column_stack([self.y, self.z]) - self._at_rows(coefficients)
        rest_y, rest_z = rest[:, 0], rest[:, 1:]
        if not self.z.size:
            return Solution(self.z, np.zeros(0), rest_y, leverage)
        to_constants = self._by_averaging(view) if self._averaged else self._by_profiling(view, inverse, rest_z)
        shift = self.y @ to_constants
        leverage += np.einsum("nq,nq->n", rest_z, to_constants)
        return Solution(to_constants, self._base_constants + shift, rest_y - rest_z @ shift, leverage)

    def held_out(self, view: View, solution: Solution, fold: Array) -> Array:
        """Each row's residual when its fold has no weight in the local fits."""
        partial = self._partial(solution)
        cross, errors = crossed(self.x, partial[:, None]), np.empty(len(partial))
        for left_out in range(fold.max() + 1):
            kept = (fold != left_out)[:, None]
            predicted = self._smooth(view, self._moments * kept, cross * kept)
            errors[fold == left_out] = (partial - predicted)[fold == left_out]
        return errors

    def sums(self, cells: Groups, solution: Solution) -> tuple[Array, Array]:
        """What `estimates` needs of each cell."""
        columns = np.column_stack([self._partial(solution), self.z, solution.to_constants])
        return cells.total(self._moments), cells.total(crossed(self.x, columns))

    def estimates(self, view: View, solution: Solution, sums: tuple[Array, Array]) -> Estimates:
        """The coefficients at the view's targets, with covariances for errors of unit variance."""
        moments, cross = sums
        among_constants, back = solution.to_constants.T @ solution.to_constants, self.scaling.matrix

        def block(_: slice, window: Window) -> Estimates:
            local = Local(window, moments)
            applied = back @ local.apply(cross)
            on_z, on_m = np.split(applied[:, :, 1:], 2, axis=2)  # C Z and C M′
            with_constants = on_m - on_z @ among_constants
            covariance = back @ local.squared() @ back.T - on_m @ on_z.mT - on_z @ with_constants.mT
            values = applied[:, :, 0] + back @ self._base
            values[np.diff(window.start) == 0] = np.nan
            return Estimates(values, covariance, with_constants, self.scaling.affected(local.blind()))

        return Estimates.joined(view.map(block, "Coefficients"))

    def combined(self, view: View, solution: Solution, loads: Array) -> tuple[Array, Array]:
        """The covariance of sums of loads × coefficients, and theirs with the constants."""
        on_rows = transposed(view, self.x, self.scaling.matrix.T @ loads)
        on_rows -= solution.to_constants @ (self.z.T @ on_rows)
        return on_rows.T @ on_rows, on_rows.T @ solution.to_constants

    def _partial(self, solution: Solution) -> Array:
        return self.y - self.z @ (solution.constants - self._base_constants)

    def _at_rows(self, coefficients: Array) -> Array:
        return np.einsum("np,npc->nc", self.x, self.targets.each(coefficients))

    def _smooth(self, view: View, moments: Array, cross: Array) -> Array:
        moments, cross = view.cells.total(moments), view.cells.total(cross)
        blocks = view.map(lambda _, window: Local(window, moments).apply(cross))
        return self._at_rows(np.concatenate(list(blocks)))[:, 0]

    def _by_profiling(self, view: View, inverse: Array, rest_z: Array) -> Array:
        size = np.linalg.norm(self.z, axis=0)
        basis, triangle = np.linalg.qr(rest_z)
        self._require(~dependent(triangle, size))
        solved = np.linalg.solve(triangle, basis.T).T  # R Z (Z′R′R Z)⁻¹
        loads = self.targets.total(self.x[:, :, None] * solved[:, None, :])
        return solved - transposed(view, self.x, loads, inverse)

    def _by_averaging(self, view: View) -> Array:
        """Each constant is averaged over the rows at which it can be estimated."""
        names = self.design.varying + self.design.constant
        wide = np.hstack([self.design.x, self.z])
        scaling = Scaling.around(wide, names.index("Intercept") if "Intercept" in names else None)
        wide, terms = wide @ scaling.matrix, self.x.shape[1]
        moments = view.cells.total(products(wide))

        def block(_: slice, window: Window) -> tuple[Array, Array]:
            local = Local(window, moments)
            return local.inverse, scaling.affected(local.blind())[:, terms:]

        inverse, marked = map(np.concatenate, zip(*view.map(block), strict=True))
        share = self.targets.rows[:, None] * ~marked
        self._require(share.any(axis=0))
        return transposed(view, wide, scaling.matrix[terms:].T * (share / share.sum(axis=0))[:, None, :], inverse)

    def _require(self, estimable: Array) -> None:
        if not estimable.all():
            raise Unsolvable(
                f"At this bandwidth the varying terms absorb {listing(np.array(self.design.constant)[~estimable])}, "
                "which never changes within a neighbourhood. Take it out of the formula, or widen the bandwidth."
            )


def local_r2(view: View, y: Array, residuals: Array) -> Array:
    """At each target, the weighted share of the variation in y that the fit explains, as in GWR4."""
    y = y - y.mean()
    cells = view.cells.total(np.column_stack([np.ones(len(y)), y, y**2, residuals**2]))
    weight, first, second, unexplained = np.concatenate(list(view.map(lambda _, w: gather(w, cells, 0)[:, 0]))).T
    variation = second - first**2 / weight
    return 1 - unexplained / np.where(variation > 1e-12 * second, variation, np.nan)
