"""Kernel windows: the sites that have weight for each target, and their weights."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np

from geovc._parallel import compiled, in_place, map_blocks, slices
from geovc._types import Array, index
from geovc.geometry.kernels import BISQUARE, TIE, reach, weight
from geovc.geometry.neighbours import BLOCK_ENTRIES, Sites, block_size
from geovc.geometry.terrain import Places

R = TypeVar("R")

KEPT_ENTRIES = 40_000_000  # neighbours that may stay in memory from one pass to the next
_KEPT_RADII = 2_000_000
_OVERSHOOT = 1.3  # lists that will be kept reach this much farther than is needed now


@dataclass(frozen=True)
class Bandwidth:
    """A number of observations if adaptive, and otherwise a distance."""

    kernel: int
    adaptive: bool
    size: float


class Window(NamedTuple):
    """For each target, in compressed rows, the cells that have weight. A cell is a group of rows."""

    start: Array
    cell: Array
    weight: Array
    offset: Array  # (entries, directions) from the target, for local linear fits


class Lists(NamedTuple):
    """For each target, the sites in order of distance. None that is nearer than `complete` is left out."""

    start: Array
    length: Array
    site: Array
    distance: Array
    complete: Array


class Neighbourhoods:
    """The sites around each target. With `keep`, the lists are found once and grow on demand."""

    _resident = True

    def __init__(self, sites: Sites, rows: Array, targets: Places, keep: bool) -> None:
        self.sites = sites
        self.rows = rows
        self.targets = targets
        self._keep = keep
        self._known: dict[tuple[int, int], Lists] = {}
        self._radii: dict[tuple[int, int, float], Array] = {}
        self._size = 1280
        self._least = 0

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_known": {}, "_radii": {}}

    def expect(self, width: int) -> None:
        """Look for at least this many neighbours at once, since a search is going to want them."""
        self._least = width if width * len(self.targets) <= KEPT_ENTRIES else 0

    def map(
        self, work: Callable[[slice, Window], R], bandwidth: Bandwidth, directions: int, width: int, label: str
    ) -> Iterator[R]:
        """Apply `work` to the windows of each block of targets. `width` is a guess at a window's sites."""

        def block(rows: slice, lists: Lists, radius: Array) -> R:
            return work(rows, window_of(lists, radius, bandwidth.kernel, self.sites, self.targets[rows], directions))

        return self.map_lists(block, bandwidth, width, label)

    def map_lists(
        self, work: Callable[[slice, Lists, Array], R], bandwidth: Bandwidth, width: int, label: str = ""
    ) -> Iterator[R]:
        """Apply `work` to each block's lists and its targets' bandwidths as distances."""
        if self._size > 4 * block_size(width):
            self._size = block_size(width)
            self._known = {}
        if len(self._radii) * self._size > _KEPT_RADII:
            self._radii = {}

        def block(rows: slice) -> list[R]:
            return [work(*part) for part in self._lists(rows, bandwidth)]

        for results in map_blocks(block, _in_pairs(len(self.targets), self._size), label, portable=True):
            yield from results

    def radii(self, size: int) -> Array:
        """Each target's adaptive bandwidth as a distance."""
        return np.concatenate(list(self.map_lists(lambda _, __, radius: radius, Bandwidth(0, True, size), size)))

    def _lists(self, rows: slice, bandwidth: Bandwidth) -> Iterator[tuple[slice, Lists, Array]]:
        """Lists that reach as far as the kernel does, in parts if they are too long to hold at once."""
        lists, radius = self._with_radius(rows, bandwidth)
        needed = radius * reach(bandwidth.kernel)
        if lists and ((needed < lists.complete) | np.isinf(lists.complete)).all():
            yield rows, lists, radius
            return
        targets = self.targets[rows]
        needed = needed * (_OVERSHOOT if self._has_room() else 1 + 2 * TIE)
        widths = np.minimum(self.sites.most_within(targets, needed) + 1, len(self.sites))
        parts = slices(len(targets), int(6 * BLOCK_ENTRIES / widths.mean()))
        for part in parts:
            lists = self._within(targets[part], needed[part], widths[part])
            if len(parts) == 1:
                self._remember(rows, lists)
            yield slice(rows.start + part.start, rows.start + part.stop), lists, radius[part]

    def _with_radius(self, rows: slice, bandwidth: Bandwidth) -> tuple[Lists | None, Array]:
        lists = self._known.get((rows.start, rows.stop))
        if not bandwidth.adaptive or np.isinf(bandwidth.size):
            return lists, np.full(rows.stop - rows.start, float(bandwidth.size))
        key = rows.start, rows.stop, float(bandwidth.size)
        if lists and (radius := self._radii.get(key)) is not None:
            return lists, radius
        usual = bandwidth.size / self.rows.mean()
        guess = 2 * usual if self._least else min(1.1 * usual, bandwidth.size)  # one short list repeats its whole block
        width = max(int(guess) + 4, self._least)
        while True:
            if lists:
                radius = np.full(len(lists.start), np.inf)
                _kth_distance(lists, self.rows, float(bandwidth.size), radius)
                if ((radius <= lists.complete) | np.isinf(lists.complete)).all():
                    if self._keep:
                        self._radii[key] = radius
                    return lists, radius
                width = max(width, int(1.5 * lists.length.min()) + 1)
            lists = self._nearest(self.targets[rows], min(width, len(self.sites)))
            self._remember(rows, lists)

    def _nearest(self, targets: Places, width: int) -> Lists:
        site, distance = self.sites.nearest(targets, width)
        complete = distance[:, -1].copy() if width < len(self.sites) else np.full(len(site), np.inf)
        return Lists(np.arange(len(site)) * width, np.full(len(site), width), site.ravel(), distance.ravel(), complete)

    def _within(self, targets: Places, radius: Array, widths: Array) -> Lists:
        """The sites within a radius. Targets are grouped by width, so that one long list does not lengthen all."""
        start, length = np.empty((2, len(targets)), np.int64)
        sites = []
        distances = []
        group = np.log2(widths).astype(int)
        filled = 0
        for rows in (np.flatnonzero(group == value) for value in np.unique(group)):
            near = self.sites.nearest(targets[rows], widths[rows].max(), radius[rows])
            inside = (near.distance <= radius[rows, None]) & np.isfinite(near.distance)
            length[rows] = inside.sum(axis=1)
            start[rows] = filled + np.cumsum(length[rows]) - length[rows]
            filled += length[rows].sum()
            sites.append(near.site[inside])
            distances.append(near.distance[inside])
        return Lists(start, length, np.concatenate(sites), np.concatenate(distances), radius.copy())

    def _has_room(self, entries: int = BLOCK_ENTRIES) -> bool:
        return self._keep and entries + sum(len(other.site) for other in list(self._known.values())) <= KEPT_ENTRIES

    def _remember(self, rows: slice, lists: Lists) -> None:
        if self._has_room(len(lists.site)):
            self._known[rows.start, rows.stop] = lists


def _in_pairs(length: int, size: int) -> list[slice]:
    """Blocks of at most `size`. An even number of them shares out better among threads."""
    return slices(length, size if length <= size else math.ceil(length / (2 * math.ceil(length / (2 * size)))))


def window_of(lists: Lists, radius: Array, kernel: int, sites: Sites, targets: Places, directions: int) -> Window:
    start = np.zeros(len(radius) + 1, np.int64)
    _count_inside(lists, radius, kernel, start)
    site = np.empty(start[-1], np.int32)
    weights = np.empty(start[-1])
    _weigh(lists, radius, kernel, start, site, weights)
    offset = _offsets(start, site, sites.places.xy, targets.xy) if directions else np.empty((len(site), 0))
    return Window(start, site, weights, offset)


def distances_in(window: Window, lists: Lists) -> Array:
    """The distance of each entry of a window that was made from these lists."""
    shift = np.repeat(lists.start - window.start[:-1], np.diff(window.start))
    return lists.distance[np.arange(len(shift)) + shift]


@in_place
def _kth_distance(lists: Lists, rows: Array, k: float, radius: Array) -> None:
    """Set each radius to the distance of the k-th nearest row, unless the list has fewer.

    Rows at that very distance get no weight. If they are so many that under half of k remain,
    the bandwidth moves out to the next site, so that they all count.
    """
    start, length, site, distance, _ = lists
    least = math.ceil(k)
    for i in range(len(start)):
        sites = site[start[i] : start[i] + length[i]]
        distances = distance[start[i] :]
        total = 0
        for j in range(len(sites)):
            total += rows[index(sites[j])]
            if total >= least:
                nearer = total
                tied = j
                while tied >= 0 and distances[tied] * (1 + TIE) >= distances[j]:
                    nearer = nearer - rows[sites[tied]]
                    tied = tied - 1
                if 2 * nearer >= k:
                    radius[i] = distances[j]
                    break


@in_place
def _count_inside(lists: Lists, radius: Array, kernel: int, start: Array) -> None:
    """Fill `start` with the cumulative counts of sites within the kernel's support, by bisection."""
    first, length, _, distance, _ = lists
    for i in range(len(first)):
        limit = radius[i] * reach(kernel)
        inside = 0
        outside = length[i]
        while inside < outside:
            middle = (inside + outside) // 2
            inside, outside = (middle + 1, outside) if distance[first[i] + middle] < limit else (inside, middle)
        start[i + 1] = start[i] + inside


@in_place
def _weigh(lists: Lists, radius: Array, kernel: int, start: Array, cell: Array, weights: Array) -> None:
    first, _, site, distance, _ = lists
    for i in range(len(first)):
        scale = 1 / radius[i]
        sites = site[first[i] :]
        distances = distance[first[i] :]
        window_cells = cell[start[i] : start[i + 1]]
        window_weights = weights[start[i] : start[i + 1]]
        for j in range(len(window_cells)):
            window_cells[j] = sites[j]
        if kernel == BISQUARE:  # named, the usual kernel gets vector instructions
            for j in range(len(window_cells)):
                window_weights[j] = weight(BISQUARE, distances[j] * scale)
        else:
            for j in range(len(window_cells)):
                window_weights[j] = weight(kernel, distances[j] * scale)


@compiled
def _offsets(start: Array, site: Array, site_xy: Array, target_xy: Array) -> Array:
    offset = np.empty((len(site), 2))
    for i in range(len(target_xy)):
        for j in range(start[i], start[i + 1]):
            offset[j, 0] = site_xy[site[j], 0] - target_xy[i, 0]
            offset[j, 1] = site_xy[site[j], 1] - target_xy[i, 1]
    return offset
