"""Local least squares with some constant terms: the estimator behind GWR and STVCR.

With L the local smoother and R = I − L, the constants are a = M y and the varying coefficients
C (y − Z a). The hat matrix is H = L + R Z M. Profiling makes M the least-squares solution of
R y on R Z (Chen & Mei 2020, eq. 3-4). Averaging makes it the mean of local estimates, from fits
in which every term varies (Wang 2020, eq. 3.2.17).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from geovc._messages import InputError, listing
from geovc._types import Array
from geovc.design.checks import dependent
from geovc.design.scaling import Scaling, least_squares
from geovc.design.spatial import SpatialDesign
from geovc.inference.estimates import Estimates
from geovc.models.kernel.engine.local import Local, crossed, null_directions, products, rare, recomputed, transposed
from geovc.models.kernel.engine.space import Groups, View
from geovc.models.kernel.engine.weighting import Weighting
from geovc.models.kernel.engine.windows import Window


class Unsolvable(InputError):
    """No fit exists at this bandwidth."""


@dataclass(frozen=True, eq=False)
class LocalSolution:
    """The fit at one bandwidth, as far as a search needs it."""

    to_constants: Array  # M′, as (rows, constants)
    constants: Array
    residuals: Array
    leverage: Array  # the diagonal of H


class TwoStep:
    """The design, ready for local fits.

    They fit departures from the global coefficients. So where a window says nothing about a
    term, a prediction falls back on the global value and not on zero. `x`, `z`, `y` and all
    residuals are whitened.
    """

    def __init__(
        self, design: SpatialDesign, targets: Groups, constants: str, weighting: Weighting | None = None
    ) -> None:
        self.design = design
        self.targets = targets
        self.averaged = constants == "average"
        self.weighting = weighting or Weighting.of(design)
        self.scaling = Scaling.of(design)
        plain = design.x @ self.scaling.matrix
        self.level = rare(plain)
        self.x = self.weighting.whiten(plain)
        self.z = self.weighting.whiten(design.z)
        response = self.weighting.whiten(self.weighting.response)
        everything = np.hstack([self.x, self.z])
        overall = least_squares(everything, response)
        self.base, self.base_constants = np.split(overall, [self.x.shape[1]])
        self.y = response - everything @ overall
        self._moments = products(self.x)
        self._cross = crossed(self.x, np.column_stack([self.y, self.z]))

    @property
    def local_terms(self) -> int:
        """How many terms a window must be able to fit."""
        return self.x.shape[1] + (self.z.shape[1] if self.averaged else 0)

    def sketch(self, view: View, rows: Array | slice, targets: Groups) -> LocalSolution:
        """The fit at a sample of the rows, which is enough for a search. The constants are profiled on it."""
        rest_y, rest_z, leverage, _ = self._residualise(view, rows, targets)
        shift = np.linalg.lstsq(rest_z / np.linalg.norm(self.z, axis=0), rest_y)[0] / np.linalg.norm(self.z, axis=0)
        return LocalSolution(rest_z, self.base_constants + shift, rest_y - rest_z @ shift, leverage)

    def solve(self, view: View) -> LocalSolution:
        rest_y, rest_z, leverage, inverse = self._residualise(view, slice(None), self.targets)
        if not self.z.size:
            return LocalSolution(self.z, np.zeros(0), rest_y, leverage)
        to_constants = self._by_averaging(view) if self.averaged else self._by_profiling(view, inverse, rest_z)
        shift = self.y @ to_constants
        leverage += np.einsum("nq,nq->n", rest_z, to_constants)
        return LocalSolution(to_constants, self.base_constants + shift, rest_y - rest_z @ shift, leverage)

    def held_out(self, view: View, solution: LocalSolution, fold: Array, rows: Array | slice, targets: Groups) -> Array:
        """The residuals at the rows of the view's targets, each when its fold has no weight in the local fits."""
        partial = self.partial(solution)
        cross = crossed(self.x, partial[:, None])
        errors = partial[rows].copy()
        for left_out in range(fold.max() + 1):
            kept = (fold != left_out)[:, None]
            coefficients = targets.each(self._smooth(view, self._moments * kept, cross * kept)[1][:, :, 0])
            errors -= np.sum(self.x[rows] * coefficients, axis=1) * (fold[rows] == left_out)
        return errors

    def sums(self, cells: Groups, solution: LocalSolution) -> tuple[Array, Array]:
        """The sums by cell that `estimates` and `values` need."""
        columns = np.column_stack([self.partial(solution), self.z, self.weighting.covary(solution.to_constants)])
        return cells.total(self._moments), cells.total(crossed(self.x, columns))

    def among_constants(self, solution: LocalSolution) -> Array:
        """The covariance of the constants, for errors of unit variance."""
        return solution.to_constants.T @ self.weighting.covary(solution.to_constants)

    def values(self, view: View, sums: tuple[Array, Array], identified: bool = False) -> Array:
        """The coefficients without their covariances. With `identified`, those that are not identified are NaN."""
        moments, cross = sums
        on_partial = self._first_column(cross)

        def block(_: slice, window: Window) -> Array:
            local = Local(window, moments, self.level)
            return self._values(local, on_partial, null_directions(local.gram, local.inverse) if identified else None)

        return np.concatenate(list(view.map(block)))

    def estimates(
        self, view: View, solution: LocalSolution, sums: tuple[Array, Array], group: int = 1
    ) -> tuple[Estimates, Array]:
        """The coefficients' mean over each `group` of the view's targets in turn, and each one's identified `values`.

        The covariances are for errors of unit variance.
        """
        moments, cross = sums
        on_partial = self._first_column(cross)
        among_constants = self.among_constants(solution)
        shared = self.weighting.unwhitened_ratio
        by_site = (view.cells.total(self._signed), view.site_of_cell) if shared else None

        def block(_: slice, window: Window) -> tuple[Estimates, Array]:
            local = Local(window, moments, self.level)
            applied, covariance = local.mean(cross, group)
            if by_site:
                covariance += shared * local.squared_by_site(*by_site, group)
            null_space = null_directions(local.gram, local.inverse)
            by_term = null_space.reshape(len(covariance), group, local.terms, -1).transpose(0, 2, 1, 3)
            by_any = by_term.reshape(len(covariance), local.terms, -1)
            length = np.diff(window.start).reshape(-1, group).min(axis=1)
            mean = self.in_units(applied, covariance, among_constants, by_any, length)
            return mean, self._values(local, on_partial, null_space) if group > 1 else mean.shown

        means, values = zip(*view.map(block, "Coefficients"), strict=True)
        return Estimates.joined(means), np.concatenate(values)

    def _first_column(self, cross: Array) -> Array:
        return np.ascontiguousarray(cross.reshape(len(cross), self.x.shape[1], -1)[:, :, 0])

    def _values(self, local: Local, on_partial: Array, null_space: Array | None) -> Array:
        values = (local.apply(on_partial)[:, :, 0] + self.base) @ self.scaling.matrix.T
        return values if null_space is None else np.where(self.scaling.affected(null_space), np.nan, values)

    @cached_property
    def _signed(self) -> Array:
        """x times its site's effect, with a random sign so that the sites of a pool add up as independent ones do."""
        sites = self.weighting.sites
        signs = sites.each(np.random.default_rng(0).choice([-1.0, 1.0], sites.size))
        return self.x * (signs * self.weighting.site_loads)[:, None]

    def in_units(
        self, applied: Array, covariance: Array, among_constants: Array, null_space: Array, length: Array
    ) -> Estimates:
        """Estimates from C applied to (y − Z a, Z, Cov(y, a)), and from the covariance of C y."""
        back = self.scaling.matrix
        applied = back @ applied
        on_z, on_m = np.split(applied[:, :, 1:], 2, axis=2)
        values = np.where(length[:, None] > 0, applied[:, :, 0] + back @ self.base, np.nan)
        covariances = corrected_for_constants(back @ covariance @ back.T, on_z, on_m, among_constants)
        return Estimates(values, *covariances, self.scaling.affected(null_space))

    def combined(self, view: View, solution: LocalSolution, loads: Array) -> tuple[Array, Array]:
        """The covariance of sums of loads × coefficients, and theirs with the constants."""
        on_rows = transposed(view, self.x, self.scaling.matrix.T @ loads, recomputed(view, self.x, self.level))
        on_rows -= solution.to_constants @ (self.z.T @ on_rows)
        covaried = self.weighting.covary(on_rows)
        return covaried.T @ on_rows, covaried.T @ solution.to_constants

    def unexplained(self, view: View, columns: Array) -> Array:
        """Apply the local fits' residual maker R to any columns."""
        return columns - np.einsum("np,npc->nc", self.x, self.coefficients_of(view, columns))

    def coefficients_of(self, view: View, columns: Array) -> Array:
        """The local coefficients of any columns taken as responses, as (rows, terms, columns)."""
        return self.targets.each(self._smooth(view, self._moments, crossed(self.x, columns))[1])

    def partial(self, solution: LocalSolution) -> Array:
        """The partial residuals y − Z a, which the varying terms are fitted to."""
        return self.y - self.z @ (solution.constants - self.base_constants)

    def all_varying(self) -> tuple[Array, Scaling]:
        """Every term's scaled column, for fits whose local constants are then averaged."""
        names = self.design.varying + self.design.constant
        wide = np.hstack([self.design.x, self.design.z])
        scaling = Scaling.around(wide, names.index("Intercept") if "Intercept" in names else None)
        return wide @ scaling.matrix, scaling

    def averaging_loads(self, scaling: Scaling, null_space: Array) -> Array:
        """Loads that average each constant over the rows at which it can be estimated."""
        terms = self.x.shape[1]
        share = self.targets.rows[:, None] * ~scaling.affected(null_space)[:, terms:]
        self.require(share.sum(axis=0) > 0)
        return scaling.matrix[terms:].T * (share / share.sum(axis=0))[:, None, :]

    def _smooth(self, view: View, moments: Array, cross: Array) -> tuple[Array, Array]:
        """The local inverses and coefficients at the view's targets."""
        moments = view.cells.total(moments)
        cross = view.cells.total(cross)

        def block(_: slice, window: Window) -> tuple[Array, Array]:
            local = Local(window, moments, self.level)
            return local.inverse, local.apply(cross)

        inverse, coefficients = map(np.concatenate, zip(*view.map(block, "Local fits"), strict=True))
        return inverse, coefficients

    def _residualise(self, view: View, rows: Array | slice, targets: Groups) -> tuple[Array, Array, Array, Array]:
        """R y, R Z and the diagonal of L at the rows of the view's targets, and the local inverses."""
        x = self.x[rows]
        inverse, coefficients = self._smooth(view, self._moments, self._cross)
        leverage = np.einsum("np,np->n", np.einsum("npq,nq->np", targets.each(inverse[:, :, : x.shape[1]]), x), x)
        smooth = np.einsum("np,npc->nc", x, targets.each(coefficients))
        return self.y[rows] - smooth[:, 0], self.z[rows] - smooth[:, 1:], leverage, inverse

    def _by_profiling(self, view: View, inverse: Array, rest_z: Array) -> Array:
        """M′ for profile least squares."""
        basis, triangle = np.linalg.qr(rest_z)
        self.require(~dependent(triangle, np.linalg.norm(self.z, axis=0)))
        solved = basis @ np.linalg.inv(triangle).T  # R Z (Z′R′R Z)⁻¹
        loads = self.targets.total(self.x[:, :, None] * solved[:, None, :])
        return solved - transposed(view, self.x, loads, lambda targets, _: inverse[targets])

    def _by_averaging(self, view: View) -> Array:
        """M′ for the mean of the local estimates of the constants."""
        plain, scaling = self.all_varying()
        level = rare(plain)
        wide = self.weighting.whiten(plain)
        moments = view.cells.total(products(wide))

        def block(_: slice, window: Window) -> tuple[Array, Array]:
            local = Local(window, moments, level)
            return local.inverse, null_directions(local.gram, local.inverse)

        inverse, null_space = map(np.concatenate, zip(*view.map(block), strict=True))
        return transposed(view, wide, self.averaging_loads(scaling, null_space), lambda targets, _: inverse[targets])

    def require(self, estimable: Array) -> None:
        if not estimable.all():
            raise Unsolvable(
                f"At this bandwidth the varying terms absorb {listing(np.array(self.design.constant)[~estimable])}, "
                "which never changes within a neighbourhood. Take it out of the formula, or widen the bandwidth."
            )


def corrected_for_constants(covariance: Array, on_z: Array, on_m: Array, among_constants: Array) -> tuple[Array, Array]:
    """The covariance of C (y − Z a), and its covariance with a, from Cov(C y), C Z and Cov(C y, a)."""
    with_constants = on_m - on_z @ among_constants
    return covariance - on_m @ on_z.mT - on_z @ with_constants.mT, with_constants
