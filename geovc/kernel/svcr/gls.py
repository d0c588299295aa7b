"""Local generalised least squares and local universal kriging, in one operator.

In a window, the sites' effects keep their covariance, and each row's noise is divided by its
kernel weight. With no site effects that is the usual weighted fit. The operator has an output for
each coefficient, and a last one for the effect at the target.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from geovc._parallel import slices, vectorised
from geovc._types import Array
from geovc.geometry.terrain import Places
from geovc.kernel.engine.local import crossed, gram, null_directions, products, rare
from geovc.kernel.engine.space import Groups
from geovc.kernel.engine.sums import gather, invert, scatter
from geovc.kernel.engine.windows import Bandwidth, Lists, Neighbourhoods, Window, distances_in, window_of
from geovc.kernel.svcr.correlation import repaired
from geovc.kernel.svcr.covariance import Errors, Replicates

R = TypeVar("R")

_BATCH = 128
_TAPER = 0.1  # this share of a site's effect is treated as noise by the kernel, so that it always tapers


@dataclass(frozen=True, eq=False)
class Columns:
    """Regressors, split into site means and deviations from them."""

    rows: Replicates
    means: Array
    deviations: Array
    moments: Array
    level: Array  # which terms get no plane
    profiled: tuple[Array, Array] | None = None  # `against` the constant terms, if they are to be profiled

    @classmethod
    def of(cls, rows: Replicates, x: Array, z: Array | None = None) -> "Columns":
        means, deviations = rows.split(x)
        columns = cls(rows, means, deviations, rows.sites.total(products(deviations)), rare(x))
        return columns if z is None else replace(columns, profiled=columns.against(z))

    def against(self, values: Array) -> tuple[Array, Array]:
        """What `Kriging.apply` needs of some columns."""
        means, deviations = self.rows.split(values)
        return means, self.rows.sites.total(crossed(self.deviations, deviations))


class Kriging:
    """The operator for a batch of targets. Windows are padded to one length with entries of no weight."""

    def __init__(
        self,
        x: Columns,
        errors: Errors,
        window: Window,
        distance: Array,
        spread: Array,
        among: Callable[[Array], Array],
    ) -> None:
        self.window = window
        terms = x.means.shape[1]
        self.length = np.diff(window.start)
        self.site, weight, offset, distance = (_padded(a, self.length) for a in (*window[1:], distance))
        present = np.arange(self.site.shape[1]) < self.length[:, None]
        monomials = np.concatenate([present[:, :, None], offset], axis=2)
        design = (monomials[:, :, :, None] * x.means[self.site][:, :, None, :]).reshape(*self.site.shape, -1)
        variance = errors.sill * spread
        deviation = errors.deviation[self.site]
        towards = errors.correlation(distance) * np.sqrt(variance)[:, None] * deviation * present
        extra = (x.rows.noise[self.site] + _TAPER * deviation**2) * (1 / np.where(present, weight, 1) - 1)
        also = [] if x.profiled is None else [x.profiled[0][self.site]]
        known = np.concatenate([*also, design, towards[:, :, None]], axis=2)
        solved_z, solved = np.split(
            self._solve(known, x.rows.noise[self.site] + extra, variance, among), [-3 * terms - 1], 2
        )
        inner = solved.mT @ known[:, :, -3 * terms - 1 :]
        normal = inner[:, :-1, :-1] + gram(window, x.moments)
        inverse = invert(normal, normal.shape[1], x.level)
        if x.profiled is not None:
            cross = gather(window, x.profiled[1], 1).reshape(len(inner), 3 * terms, -1)
            self._fit_to_z = inverse @ (design.mT @ solved_z + cross)
            self._rest_of_z = solved_z - solved[:, :, :-1] @ self._fit_to_z
        self.null_directions = null_directions(normal, inverse[:, :terms])
        self.within = np.concatenate([inverse[:, :terms], -inner[:, -1:, :-1] @ inverse], axis=1)
        mix = np.concatenate([self.within, np.zeros((len(inner), terms + 1, 1))], axis=2)
        mix[:, -1, -1] = 1
        self.between = mix @ solved.mT
        covariance = mix @ (inner - solved.mT @ (extra[:, :, None] * solved)) @ mix.mT
        covariance += self.within @ gram(window._replace(weight=window.weight**2), x.moments) @ self.within.mT
        shared = (mix @ inner[:, :, -1:])[:, :, 0]  # each output's covariance with the true effect
        covariance[:, -1] -= shared
        covariance[:, :, -1] -= shared
        covariance[:, -1, -1] += variance
        self.covariance = covariance  # of the outputs' errors

    def apply(self, means: Array, cross: Array) -> Array:
        """The outputs for some columns, as (targets, outputs, columns)."""
        sums = gather(self.window, cross, 1).reshape(len(self.site), self.within.shape[2], -1)
        return self.between @ means[self.site] + self.within @ sums

    def push(self, loads: Array, to_means: Array, to_cross: Array) -> None:
        """Add the transpose of `apply`, for loads on the outputs, to the sites' totals."""
        self._add(self.between.mT @ loads, self.within.mT @ loads, to_means, to_cross)

    def push_profile(self, to_means: Array, to_cross: Array) -> None:
        """Add V⁻¹ times what the windows' fits leave of the constant terms, but for these terms' own deviations."""
        self._add(self._rest_of_z, -self._fit_to_z, to_means, to_cross)

    def _add(self, on_means: Array, on_cross: Array, to_means: Array, to_cross: Array) -> None:
        sites, slot = np.unique(self.site, return_inverse=True)
        to_means[sites] += Groups(slot.ravel(), len(sites)).total(on_means.reshape(slot.size, -1))
        cells, values = scatter(
            self.window, np.ascontiguousarray(on_cross).reshape(len(on_cross), 3, -1), len(to_cross)
        )
        to_cross[cells] += values

    def _solve(self, known: Array, noise: Array, variance: Array, among: Callable[[Array], Array]) -> Array:
        """V⁻¹ known for each target. Where the covariance is not valid, it is repaired, and so is `known`."""
        solved = np.zeros(known.shape)
        self.repairs = 0
        for t, length in enumerate(self.length):
            if not length:
                continue
            effects = among(self.site[t, :length])
            own = known[t, :length]
            factor = _factor(effects, noise[t, :length])
            if factor is not None:
                solved[t, :length] = _substitute(factor, own)
            if factor is None or own[:, -1] @ solved[t, :length, -1] > variance[t]:
                valid = repaired(np.block([[effects, own[:, -1:]], [own[:, -1], variance[t]]]))
                own[:, -1] = valid[-1, :-1]
                solved[t, :length] = np.linalg.solve(valid[:-1, :-1] + np.diag(noise[t, :length]), own)
                self.repairs += 1
        return solved


def map_kriging(
    work: Callable[[slice, Kriging], R],
    x: Columns,
    errors: Errors,
    places: Places,
    spread: Array,
    bandwidth: Bandwidth,
    label: str = "",
) -> Iterator[R]:
    """`work` on the operators for batches of places. It is quickest when neighbours follow one another."""
    space = errors.spread.space
    around = Neighbourhoods(space.sites, space.targets.rows, places, keep=False)

    def block(rows: slice, lists: Lists, radius: Array) -> list[R]:
        window = window_of(lists, radius, bandwidth.kernel, space.sites, places[rows], 2)
        distance = distances_in(window, lists)
        results = []
        for group, members in _groups(window, slice(0, len(radius))):
            farthest = distance[window.start[group.start] : window.start[group.stop]].max(initial=0)
            among = _submatrices(members, errors.among(members, 2.001 * farthest))
            for batch in slices(group.stop - group.start, _BATCH):
                first = group.start + batch.start
                last = group.start + batch.stop
                entries = slice(window.start[first], window.start[last])
                own = slice(rows.start + first, rows.start + last)
                part = Window(window.start[first : last + 1] - entries.start, *(a[entries] for a in window[1:]))
                results.append(work(own, Kriging(x, errors, part, distance[entries], spread[own], among)))
        return results

    width = max(space.width(bandwidth) ** 2 // 8, 8_000_000 // max(len(places), 1))  # small blocks share out better
    for results in around.map_lists(block, bandwidth, min(width, 8000), label):
        yield from results


def _groups(window: Window, targets: slice) -> list[tuple[slice, Array]]:
    """Runs of targets, and their sites. A run is halved if the halves have fewer pairs of sites in all."""
    members = np.unique(window.cell[window.start[targets.start] : window.start[targets.stop]])
    middle = (targets.start + targets.stop) // 2
    if middle == targets.start or len(members) < 2 * np.diff(window.start[targets.start : targets.stop + 1]).max() + 64:
        return [(targets, members)]
    halves = _groups(window, slice(targets.start, middle)) + _groups(window, slice(middle, targets.stop))
    return halves if sum(len(part) ** 2 for _, part in halves) < len(members) ** 2 else [(targets, members)]


def _submatrices(members: Array, matrix: Array) -> Callable[[Array], Array]:
    return lambda sites: _pick(matrix, members.searchsorted(sites))


def _padded(entries: Array, length: Array) -> Array:
    padded = np.zeros((len(length), max(length.max(), 1), *entries.shape[1:]), entries.dtype)
    padded[np.arange(padded.shape[1]) < length[:, None]] = entries
    return padded


def _factor(effects: Array, noise: Array) -> Array | None:
    """The Cholesky factor of effects plus noise, unless it shows that the effects' covariance is not valid."""
    total = effects.copy()
    total.flat[:: len(noise) + 1] += noise
    try:
        factor = np.linalg.cholesky(total)
    except np.linalg.LinAlgError:
        return None
    return factor if (factor.diagonal() ** 2 > 0.999 * noise).all() else None


@vectorised
def _pick(matrix: Array, members: Array) -> Array:
    picked = np.empty((len(members), len(members)))
    for i in range(len(members)):
        row = matrix[members[i]]
        for j in range(len(members)):
            picked[i, j] = row[np.uint64(members[j])]
    return picked


@vectorised
def _substitute(factor: Array, columns: Array) -> Array:
    """Solve L L′ x = b for each column b."""
    size = len(factor)
    solved = np.empty(columns.shape)
    x = np.empty(size)
    for c in range(columns.shape[1]):
        for i in range(size):
            total = 0.0
            for j in range(i):
                total += factor[i, j] * x[j]
            x[i] = (columns[i, c] - total) / factor[i, i]
        for i in range(size - 1, -1, -1):
            value = solved[i, c] = x[i] / factor[i, i]
            for j in range(i):
                x[j] -= factor[i, j] * value
    return solved
