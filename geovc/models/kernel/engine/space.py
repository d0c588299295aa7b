"""Kernel windows over the data's sites.

Rows enter a local fit only through sums over the cells in its window, so the cost follows the
number of sites. For a very wide kernel over very many sites, neighbouring sites are pooled into
cells that are small beside the bandwidth.
"""

import ctypes
import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Protocol, TypeVar

import numpy as np
from scipy import sparse

from geovc._types import Array
from geovc.design.spatial import SpatialDesign
from geovc.geometry.kernels import reach
from geovc.geometry.neighbours import Centres, Sites
from geovc.geometry.terrain import Places
from geovc.models.kernel.engine.windows import KEPT_ENTRIES, Bandwidth, Neighbourhoods, Window

R = TypeVar("R")

SCORED_ROWS = 25_000  # a search over twice as many rows, or more, scores a sample
_EXACT_WIDTH = 1024  # windows of up to this many sites are never pooled
_POOLED_WIDTH = 256  # a pooled window has at least this many cells
_MANY_SITES = 60_000
_REDUCED_WIDTHS = (256, 128)  # for so many sites, or several kernels, both limits are lower


@dataclass(frozen=True, eq=False)
class Groups:
    """Each row's group."""

    label: Array
    size: int

    def total(self, values: Array) -> Array:
        """Sum the rows' values by group."""
        if self._one_each:
            return np.ascontiguousarray(values)
        matrix = self._matrix.astype(np.float32) if values.dtype == np.float32 else self._matrix
        return (matrix @ values.reshape(len(values), -1)).reshape(self.size, *values.shape[1:])

    def each(self, values: Array, axis: int = 0) -> Array:
        """The groups' values, for each row."""
        return values if self._one_each else values.take(self.label, axis=axis)

    @cached_property
    def rows(self) -> Array:
        return np.bincount(self.label, minlength=self.size)

    @cached_property
    def _one_each(self) -> bool:
        return np.array_equal(self.label, np.arange(self.size))

    @cached_property
    def _matrix(self) -> sparse.csr_array:
        n = len(self.label)
        return sparse.csr_array((np.ones(n), (self.label, np.arange(n))), shape=(self.size, n))


class Sample(NamedTuple):
    """The rows at some of the targets, and the target of each."""

    rows: Array
    targets: Groups

    @classmethod
    def at(cls, chosen: Array, target: Array) -> "Sample":
        rows = np.flatnonzero(chosen)
        distinct, label = np.unique(target[rows], return_inverse=True)
        return cls(rows, Groups(label, len(distinct)))


class View(Protocol):
    """Windows for some targets at one bandwidth."""

    @property
    def cells(self) -> Groups: ...

    @property
    def site_of_cell(self) -> Array:
        """The site, or pool of sites, of each cell."""

    def map(self, work: Callable[[slice, Window], R], label: str = "") -> Iterator[R]: ...


@dataclass(frozen=True, eq=False)
class SpaceView:
    cells: Groups
    neighbourhoods: Neighbourhoods
    bandwidth: Bandwidth
    directions: int
    width: int
    skipped: Array | None = None  # the cell that has no weight for each target

    @property
    def site_of_cell(self) -> Array:
        return np.arange(self.cells.size)

    def map(self, work: Callable[[slice, Window], R], label: str = "") -> Iterator[R]:
        skipped = self.skipped

        def block(targets: slice, window: Window) -> R:
            if skipped is not None:
                window.weight[window.cell == np.repeat(skipped[targets], np.diff(window.start))] = 0
            return work(targets, window)

        return self.neighbourhoods.map(block, self.bandwidth, self.directions, self.width, label)


class Space:
    """Makes views from the data's own sites, whose neighbours it remembers, or from other places."""

    def __init__(self, design: SpatialDesign, degree: int, kernels: int = 1) -> None:
        """`kernels` is how many bandwidths are cached at once. With several, pooling starts sooner."""
        self._kernels = kernels
        self.sites = design.sites
        self._region = design.region
        self.targets = Groups(design.site, len(design.sites))
        self.directions = 2 * degree
        self._levels = {1: (self.sites, self.targets)}
        self._neighbourhoods: dict[tuple[int, int], Neighbourhoods] = {}

    def view(self, bandwidth: Bandwidth, places: Places | None = None, every: int = 1, pool: int = 0) -> SpaceView:
        """The windows at some places or, without them, at one in `every` so many of the data's sites."""
        pool = pool or self.pooling(bandwidth)
        sites, cells = self._level(pool)
        if places is None:
            around = self.neighbourhoods(pool, every)
        else:
            around = Neighbourhoods(sites, cells.rows, places, keep=False)
        return SpaceView(cells, around, bandwidth, self.directions, self.width(bandwidth) // pool + 1)

    def apart(self, view: SpaceView, every: int = 1) -> SpaceView:
        """A view from the data's sites, in which each gives its own rows no weight."""
        first_rows = np.cumsum(self.targets.rows) - self.targets.rows
        return replace(view, skipped=view.cells.label[first_rows[::every]])

    def coarse(self, bandwidth: Bandwidth, cells: int) -> int:
        """A pooling that leaves about this many cells in a window, for uses that need no more."""
        few = len(self.sites) <= 1500 or self.sites.most_neighbours
        return 1 if few else max(self.width(bandwidth) // cells, 1)

    def neighbourhoods(self, pool: int = 1, every: int = 1) -> Neighbourhoods:
        """The cached neighbourhoods of the data's sites."""
        if (pool, every) not in self._neighbourhoods:
            sites, cells = self._level(pool)
            targets = self.sites.places[np.arange(0, len(self.sites), every)]
            self._neighbourhoods[pool, every] = Neighbourhoods(sites, cells.rows, targets, keep=True)
        return self._neighbourhoods[pool, every]

    def sample(self, rows: int, target: Array) -> tuple[int, Sample | None]:
        """The stride over sites that gives about this many rows, and the sample, or None if it is every row."""
        every = min(len(target) // rows, len(self.sites) // 200)
        return (every, Sample.at(self.targets.label % every == 0, target)) if every > 1 else (1, None)

    def forget(self) -> None:
        """Free the remembered neighbours."""
        self._neighbourhoods.clear()

    def keep_only(self, bandwidths: Sequence[Bandwidth], samples: bool) -> None:
        """Where searches score samples, free the neighbours of all the sites at other bandwidths than these."""
        if any(every > 1 for _, every in self._neighbourhoods):
            wanted = {(self.pooling(bandwidth), 1) for bandwidth in bandwidths}
            self._neighbourhoods = {
                key: cached for key, cached in self._neighbourhoods.items() if key in wanted or (samples and key[1] > 1)
            }
            if not samples:
                _trim_heap()

    def width(self, bandwidth: Bandwidth) -> int:
        """About how many sites a window holds."""
        if bandwidth.adaptive:
            inside = bandwidth.size / self.targets.rows.mean() * reach(bandwidth.kernel) ** 2
            return int(min(inside, len(self.sites))) + 1
        some = self.sites.places[:: len(self.sites) // 64 + 1]
        return int(self.sites.most_within(some, bandwidth.size * reach(bandwidth.kernel)).mean()) + 1

    def pooling(self, bandwidth: Bandwidth) -> int:
        """How many sites make one cell, on average."""
        width = self.width(bandwidth)
        many = len(self.sites) >= _MANY_SITES
        exact, pooled = _REDUCED_WIDTHS if many or self._kernels > 1 else (_EXACT_WIDTH, _POOLED_WIDTH)
        fits = not many and width * len(self.sites) * self._kernels <= KEPT_ENTRIES
        if width <= exact or fits or self.sites.most_neighbours:
            return 1
        core = self.width(Bandwidth(0, bandwidth.adaptive, bandwidth.size))  # sites within one bandwidth
        finest = min(width / pooled, core / 32)
        base = 2 if many else 4
        return base ** int(math.log(max(finest, 1), base))

    def remark(self, bandwidth: Bandwidth) -> list[str]:
        pool = self.pooling(bandwidth)
        text = f"The kernel is wide, so neighbouring sites share a weight, in groups of about {pool}."
        return [text] if pool > 1 else []

    def _level(self, pool: int) -> tuple[Sites, Groups]:
        """Pool the sites: one in `pool` becomes a centre, at least one on each island, and others join the nearest."""
        if pool not in self._levels:
            places = self.sites.places
            first_on_island = np.unique(places.part, return_index=True)[1]
            chosen = np.union1d(np.arange(pool // 2, len(places), pool, dtype=int), first_on_island)
            centres = Centres(places[chosen], self._region.terrain)
            centre = centres.all_nearest(places, 1).site[:, 0]
            self._levels[pool] = centres, Groups(centre[self.targets.label], len(centres))
        return self._levels[pool]


def _trim_heap() -> None:
    """Return freed memory to the system. glibc keeps that of small arrays, though large ones cannot use it."""
    with suppress(AttributeError, OSError, TypeError):  # on any other system
        ctypes.CDLL(None).malloc_trim(0)
