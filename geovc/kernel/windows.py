"""Which sites count for each target, and by how much."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np

from geovc._parallel import compiled, map_blocks, slices
from geovc._types import Array
from geovc.geometry.kernels import TIE, reach, weight
from geovc.geometry.neighbours import BLOCK_ENTRIES, Nearest, Sites, block_size
from geovc.geometry.terrain import Places

R = TypeVar("R")

KEPT_ENTRIES = 32_000_000  # neighbours that may stay in memory from one pass to the next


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


class _Known(NamedTuple):
    """Lists that hold every site nearer than `complete`."""

    near: Nearest
    complete: Array


class Neighbourhoods:
    """The sites around each target. With `keep`, the lists are found once and grow on demand."""

    def __init__(self, sites: Sites, rows: Array, targets: Places, keep: bool) -> None:
        self.sites, self.rows, self.targets = sites, rows, targets
        self._keep = keep
        self._known: dict[tuple[int, int], _Known] = {}
        self._size = 1024
        self._least = 0

    def expect(self, width: int) -> None:
        """Look for at least this many neighbours at once, since a search is going to want them."""
        self._least = width if width * len(self.targets) <= KEPT_ENTRIES else 0

    def map(
        self,
        work: Callable[[slice, Window], R],
        bandwidth: Bandwidth,
        directions: int,
        width: int,
        label: str,
    ) -> Iterator[R]:
        """`work` on the windows of each block of targets. `width` is a guess at a window's sites."""
        if self._size > 2 * block_size(width):
            self._size, self._known = block_size(2 * width), {}

        def block(rows: slice) -> list[R]:
            found = self._lists(rows, bandwidth)
            return [
                work(part, self._window(part, near, radius, bandwidth, directions))
                for part, near, radius in found
            ]

        for results in map_blocks(block, slices(len(self.targets), self._size), label):
            yield from results

    def radii(self, size: int) -> Array:
        """Each target's adaptive bandwidth as a distance."""
        bandwidth = Bandwidth(0, True, size)
        blocks = slices(len(self.targets), self._size)
        return np.concatenate(list(map_blocks(lambda rows: self._with_radius(rows, bandwidth)[1], blocks)))

    def _window(
        self, rows: slice, near: Nearest, radius: Array, bandwidth: Bandwidth, directions: int
    ) -> Window:
        start, site, weights = _weigh(near.site, near.distance, radius, bandwidth.kernel)
        if not directions:
            return Window(start, site, weights, np.empty((len(site), 0)))
        return Window(
            start, site, weights, _offsets(start, site, self.sites.places.xy, self.targets.xy[rows])
        )

    def _lists(self, rows: slice, bandwidth: Bandwidth) -> Iterator[tuple[slice, Nearest, Array]]:
        """Lists that reach as far as the kernel does, in parts if they are too long to hold at once."""
        known, radius = self._with_radius(rows, bandwidth)
        needed = radius * reach(bandwidth.kernel)
        if known and ((needed < known.complete) | np.isinf(known.complete)).all():
            yield rows, known.near, radius
            return
        targets, needed = self.targets[rows], needed * (1.5 if self._keep else 1 + TIE)
        widths = np.minimum(self.sites.most_within(targets, needed) + 1, len(self.sites))
        parts = slices(len(targets), 4 * BLOCK_ENTRIES // widths.max())
        for part in parts:
            near = self.sites.nearest(targets[part], widths[part].max(), needed[part])
            if len(parts) == 1:
                self._remember(rows, _Known(near, needed))
            yield slice(rows.start + part.start, rows.start + part.stop), near, radius[part]

    def _with_radius(self, rows: slice, bandwidth: Bandwidth) -> tuple[_Known | None, Array]:
        known = self._known.get((rows.start, rows.stop))
        if not bandwidth.adaptive:
            return known, np.full(rows.stop - rows.start, float(bandwidth.size))
        width = max(int(bandwidth.size / self.rows.mean() * (2 if self._least else 1)) + 4, self._least)
        while True:
            if known:
                radius = _kth_distance(known.near.site, known.near.distance, self.rows, bandwidth.size)
                if (np.isfinite(radius) | np.isinf(known.complete)).all():
                    return known, radius
                width = max(width, int(1.5 * known.near.site.shape[1]))
            near = self.sites.nearest(self.targets[rows], min(width, len(self.sites)))
            known = _Known(
                near, near.distance[:, -1] if width < len(self.sites) else np.full(len(near.site), np.inf)
            )
            self._remember(rows, known)

    def _remember(self, rows: slice, known: _Known) -> None:
        held = sum(other.near.site.size for other in list(self._known.values()))
        if self._keep and held + known.near.site.size <= KEPT_ENTRIES:
            self._known[rows.start, rows.stop] = known


@compiled
def _kth_distance(site: Array, distance: Array, rows: Array, k: float) -> Array:
    """The distance to the k-th nearest row; infinite if the list has fewer.

    Rows at that very distance get no weight. If they are so many that under half of k remain,
    the bandwidth moves out to the next site, so that they all count.
    """
    radius = np.full(len(site), np.inf)
    for i in range(len(site)):
        total, nearer = 0, 0
        for j in range(site.shape[1]):
            if j and distance[i, j] > distance[i, j - 1] * (1 + TIE):
                nearer = total
            total += rows[site[i, j]]
            if total >= k and 2 * nearer >= k:
                radius[i] = distance[i, j]
                break
    return radius


@compiled
def _weigh(site: Array, distance: Array, radius: Array, kernel: int) -> tuple[Array, Array, Array]:
    start = np.zeros(len(site) + 1, np.int64)
    for i in range(len(site)):
        limit, inside = radius[i] * reach(kernel), 0
        while inside < site.shape[1] and distance[i, inside] < limit:
            inside += 1
        start[i + 1] = start[i] + inside
    cell, weights = np.empty(start[-1], np.int32), np.empty(start[-1])
    for i in range(len(site)):
        scale = 1 / radius[i]
        for j in range(start[i + 1] - start[i]):
            cell[start[i] + j], weights[start[i] + j] = site[i, j], weight(kernel, distance[i, j] * scale)
    return start, cell, weights


@compiled
def _offsets(start: Array, site: Array, site_xy: Array, target_xy: Array) -> Array:
    offset = np.empty((len(site), 2))
    for i in range(len(target_xy)):
        for j in range(start[i], start[i + 1]):
            offset[j, 0] = site_xy[site[j], 0] - target_xy[i, 0]
            offset[j, 1] = site_xy[site[j], 1] - target_xy[i, 1]
    return offset
