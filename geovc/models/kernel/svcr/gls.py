"""Local generalised least squares and local universal kriging, in one operator.

In a window, the sites' effects keep their covariance, and each row's noise is divided by its
kernel weight. With no site effects that is the usual weighted fit. The operator has an output for
each coefficient, and a last one for the effect at the target.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from geovc._parallel import in_place, slices
from geovc._types import Array
from geovc.geometry.terrain import Places
from geovc.models.kernel.engine.local import crossed, gram, null_directions, products, rare
from geovc.models.kernel.engine.sums import gather, invert, scatter
from geovc.models.kernel.engine.windows import Bandwidth, Lists, Neighbourhoods, Window, distances_in, window_of
from geovc.models.kernel.svcr.correlation import repaired
from geovc.models.kernel.svcr.covariance import Errors, Replicates
from geovc.models.kernel.svcr.systems import solve_windows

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
    level: Array  # which terms get no gradient
    profiled: tuple[Array, Array] | None = None  # `against` the constant terms, if they are to be profiled

    @classmethod
    def of(cls, rows: Replicates, x: Array, z: Array | None = None) -> "Columns":
        means, deviations = rows.split(x)
        columns = cls(rows, means, deviations, rows.sites.total(products(deviations)), rare(x))
        return columns if z is None else replace(columns, profiled=columns.against(z))

    def against(self, values: Array) -> tuple[Array, Array]:
        """The sites' means of some columns, and the cross-products of deviations, for `Operator.apply`."""
        means, deviations = self.rows.split(values)
        return means, self.rows.sites.total(crossed(self.deviations, deviations))


@dataclass(frozen=True, eq=False)
class Operator:
    """The linear map from the rows to the outputs at a batch of targets. Windows are padded with zero weights."""

    site: Array  # (targets, entries)
    between: Array  # the weights on those sites' means
    repeated: Window  # the entries of the sites with several rows
    within: Array  # the weights on the sums of those rows' deviations
    covariance: Array  # of the outputs' errors
    null_directions: Array
    length: Array

    def apply(self, means: Array, cross: Array) -> Array:
        """The outputs for some columns, as (targets, outputs, columns)."""
        sums = gather(self.repeated, cross, 1).reshape(len(self.site), self.within.shape[2], -1)
        return self.between @ means[self.site] + self.within @ sums

    def push(self, loads: Array, to_means: Array, to_cross: Array) -> None:
        """Add the transpose of `apply`, for loads on the outputs, to the sites' totals."""
        self.add(self.between.mT @ loads, self.within.mT @ loads, to_means, to_cross)

    def add(self, on_means: Array, on_cross: Array, to_means: Array, to_cross: Array) -> None:
        _add_rows(to_means, self.site.ravel(), on_means.reshape(self.site.size, -1))
        loads = np.ascontiguousarray(on_cross).reshape(len(on_cross), 3, -1)
        cells, values = scatter(self.repeated, loads, len(to_cross))
        to_cross[cells] += values


class Kriging:
    """Works out the `operator` for a batch of targets. `effects` is the covariance among `members`, their sites."""

    def __init__(
        self, x: Columns, errors: Errors, window: Window, distance: Array, spread: Array, members: Array, effects: Array
    ) -> None:
        self.window = window
        terms = x.means.shape[1]
        length = np.diff(window.start)
        site, weight, offset, distance = (_padded(a, length) for a in (*window[1:], distance))
        present = np.arange(site.shape[1]) < length[:, None]
        repeated = _only(window, x.rows.sites.rows[window.cell] > 1)
        monomials = np.concatenate([present[:, :, None], offset], axis=2)
        design = (monomials[:, :, :, None] * x.means[site][:, :, None, :]).reshape(*site.shape, -1)
        variance = errors.sill * spread
        deviation = errors.deviation[site]
        with_target = errors.correlation(distance) * np.sqrt(variance)[:, None] * deviation * present
        extra = (x.rows.noise[site] + _TAPER * deviation**2) * (1 / np.where(present, weight, 1) - 1)
        also = [] if x.profiled is None else [x.profiled[0][site]]
        known = np.concatenate([*also, design, with_target[:, :, None]], axis=2)
        noise = x.rows.noise[site] + extra
        solved, self.repairs = _solve(effects, members.searchsorted(site), length, noise, known, variance)
        solved_z, solved = np.split(solved, [-3 * terms - 1], 2)
        inner = solved.mT @ known[:, :, -3 * terms - 1 :]
        normal = inner[:, :-1, :-1] + gram(repeated, x.moments)
        inverse = invert(normal, normal.shape[1], x.level)
        if x.profiled is not None:
            cross = gather(repeated, x.profiled[1], 1).reshape(len(inner), 3 * terms, -1)
            self._fit_to_z = inverse @ (design.mT @ solved_z + cross)
            self._rest_of_z = solved_z - solved[:, :, :-1] @ self._fit_to_z
        within = np.concatenate([inverse[:, :terms], -inner[:, -1:, :-1] @ inverse], axis=1)
        mix = np.concatenate([within, np.zeros((len(inner), terms + 1, 1))], axis=2)
        mix[:, -1, -1] = 1
        covariance = mix @ (inner - solved.mT @ (extra[:, :, None] * solved)) @ mix.mT
        covariance += within @ gram(repeated._replace(weight=repeated.weight**2), x.moments) @ within.mT
        shared = (mix @ inner[:, :, -1:])[:, :, 0]  # each output's covariance with the true effect
        covariance[:, -1] -= shared
        covariance[:, :, -1] -= shared
        covariance[:, -1, -1] += variance
        null_space = null_directions(normal, inverse[:, :terms])
        self.operator = Operator(site, mix @ solved.mT, repeated, within, covariance, null_space, length)

    def push_profile(self, to_means: Array, to_cross: Array) -> None:
        """Add V⁻¹ times what the windows' fits leave of the constant terms, but for these terms' own deviations."""
        self.operator.add(self._rest_of_z, -self._fit_to_z, to_means, to_cross)


def _solve(
    effects: Array, slot: Array, length: Array, noise: Array, known: Array, variance: Array
) -> tuple[Array, int]:
    """V⁻¹ known for each target, and the number of invalid covariances. Those are repaired, as is `known`."""
    solved, valid = solve_windows(effects, slot, length, noise, known)
    faulty = np.flatnonzero(~valid | (np.sum(known[:, :, -1] * solved[:, :, -1], axis=1) > variance))
    for t in faulty:
        sites = slot[t, : length[t]]
        right_side = known[t, : length[t]]
        valid_matrix = repaired(
            np.block([[effects[np.ix_(sites, sites)], right_side[:, -1:]], [right_side[:, -1], variance[t]]])
        )
        right_side[:, -1] = valid_matrix[-1, :-1]
        solved[t, : length[t]] = np.linalg.solve(valid_matrix[:-1, :-1] + np.diag(noise[t, : length[t]]), right_side)
    return solved, len(faulty)


def map_kriging(
    work: Callable[[slice, Kriging], R],
    x: Columns,
    errors: Errors,
    places: Places,
    spread: Array,
    bandwidth: Bandwidth,
    label: str = "",
) -> Iterator[R]:
    """Apply `work` to the operators for batches of places. It is quickest when neighbours follow one another."""
    space = errors.spread.space
    around = Neighbourhoods(space.sites, space.targets.rows, places, keep=False)

    def block(rows: slice, lists: Lists, radius: Array) -> list[R]:
        window = window_of(lists, radius, bandwidth.kernel, space.sites, places[rows], 2)
        distance = distances_in(window, lists)
        results = []
        for group, members in _groups(window, slice(0, len(radius))):
            farthest = distance[window.start[group.start] : window.start[group.stop]].max(initial=0)
            effects = errors.among(members, 2.001 * farthest)
            for batch in slices(group.stop - group.start, _BATCH):
                first = group.start + batch.start
                last = group.start + batch.stop
                entries = slice(window.start[first], window.start[last])
                targets = slice(rows.start + first, rows.start + last)
                part = Window(window.start[first : last + 1] - entries.start, *(a[entries] for a in window[1:]))
                results.append(
                    work(targets, Kriging(x, errors, part, distance[entries], spread[targets], members, effects))
                )
        return results

    width = max(8 * space.width(bandwidth), 8_000_000 // max(len(places), 1))  # a few places need small blocks to share
    for results in around.map_lists(block, bandwidth, min(width, 8000), label):
        yield from results


def _groups(window: Window, targets: slice) -> list[tuple[slice, Array]]:
    """Runs of targets, and their sites. A run is halved if the halves have fewer pairs of sites in all."""
    cells = window.cell[window.start[targets.start] : window.start[targets.stop]]
    least = cells.min() if len(cells) else 0
    members = least + np.flatnonzero(np.bincount(cells - least))
    middle = (targets.start + targets.stop) // 2
    if middle == targets.start or len(members) < 2 * np.diff(window.start[targets.start : targets.stop + 1]).max() + 64:
        return [(targets, members)]
    halves = _groups(window, slice(targets.start, middle)) + _groups(window, slice(middle, targets.stop))
    return halves if sum(len(part) ** 2 for _, part in halves) < len(members) ** 2 else [(targets, members)]


def _only(window: Window, kept: Array) -> Window:
    return Window(np.r_[0, np.cumsum(kept)][window.start], *(entries[kept] for entries in window[1:]))


def _padded(entries: Array, length: Array) -> Array:
    padded = np.zeros((len(length), max(length.max(), 1), *entries.shape[1:]), entries.dtype)
    padded[np.arange(padded.shape[1]) < length[:, None]] = entries
    return padded


@in_place
def _add_rows(totals: Array, rows: Array, values: Array) -> None:
    for i in range(len(rows)):
        for c in range(values.shape[1]):
            totals[rows[i], c] += values[i, c]
