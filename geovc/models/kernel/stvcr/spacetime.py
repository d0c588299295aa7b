"""Windows in space and time: a kernel of distance times a kernel of the time between."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeVar

import numpy as np

from geovc._parallel import compiled
from geovc._types import Array
from geovc.geometry.kernels import reach, weight
from geovc.geometry.neighbours import BLOCK_ENTRIES
from geovc.geometry.terrain import Places
from geovc.models.kernel.engine.space import Groups, Space, SpaceView
from geovc.models.kernel.engine.windows import Bandwidth, Window

R = TypeVar("R")

_CACHED_ENTRIES = 150_000  # so many stay in the processor's cache
_CLUSTERS = 256  # pools of sites that an infinite bandwidth keeps apart, if errors cluster


class Timetable(NamedTuple):
    """The times at each site, in compressed rows."""

    start: Array
    time: Array


def timetable(site: Array, time: Array) -> tuple[Timetable, Groups]:
    """The distinct pairs of site and time, and each row's pair."""
    pairs, label = np.unique(site + 1j * time, return_inverse=True)
    start = np.searchsorted(pairs.real, np.arange(site.max() + 2))
    return Timetable(start, pairs.imag.copy()), Groups(label, len(pairs))


@dataclass(frozen=True, eq=False)
class SpacetimeView:
    cells: Groups
    space: SpaceView
    cell_times: Timetable
    target_times: Timetable
    span: float  # the bandwidth in time
    cycle: float  # 0 if time does not wrap
    sloped: bool  # whether the fit is linear in time

    @property
    def site_of_cell(self) -> Array:
        return np.repeat(self.space.site_of_cell, np.diff(self.cell_times.start))

    def map(self, work: Callable[[slice, Window], R], label: str = "") -> Iterator[R]:
        start, times = self.target_times
        shape = self.space.bandwidth.kernel, self.span, self.cycle, self.sloped
        most = min(max(_CACHED_ENTRIES, 2 * self.cells.size), BLOCK_ENTRIES)
        times_at = np.diff(self.cell_times.start)

        def block(sites: slice, window: Window) -> list[R]:
            """Work on a few sites at a time, since each of their entries expands to one for each time."""
            cells = np.r_[0, np.cumsum(times_at[window.cell])][window.start]
            entries = np.diff(cells) * np.diff(start[sites.start : sites.stop + 1])
            cuts = np.unique(np.cumsum(entries) // most, return_index=True)[1]
            results = []
            for first, last in zip(cuts, [*cuts[1:], len(entries)], strict=True):
                targets = Timetable(start[sites.start + first : sites.start + last + 1], times)
                part = window._replace(start=window.start[first : last + 1])
                wide = Window(*_in_time(part, self.cell_times, targets, entries[first:last].sum(), *shape))
                results.append(work(slice(targets.start[0], targets.start[-1]), wide))
            return results

        for results in self.space.map(block, label):
            yield from results


class Spacetime:
    """Makes views whose targets are the data's own pairs of site and time, or other places with their times."""

    def __init__(self, space: Space, time: Array, cycle: float | None, by_site: bool) -> None:
        """`by_site` says that sites are to be held out, and that errors cluster in them."""
        self.space = space
        self.by_site = by_site
        self._time = time
        self._cycle = cycle or 0.0
        self.targets = timetable(space.targets.label, time)[1]
        self._cells: dict[tuple[int, bool], tuple[Timetable, Groups]] = {}
        self._timetables: dict[int, Timetable] = {}

    def view(self, bandwidth: Bandwidth, span: float, places: Places | None = None, every: int = 1) -> SpacetimeView:
        """The windows at two bandwidths. An infinite one takes its dimension, and its slope, out of the model."""
        everywhere = np.isinf(bandwidth.size)
        always = np.isinf(span)
        sites = len(self.space.sites)
        pool = max(sites // _CLUSTERS, 1) if self.by_site else 2 * sites
        view = self.space.view(bandwidth, places, every, pool=pool if everywhere else 0)
        key = view.cells.size, bool(always)
        if key not in self._cells:
            self._cells[key] = timetable(view.cells.label, np.zeros_like(self._time) if always else self._time)
        cell_times, cells = self._cells[key]
        targets = self._data_times(every) if places is None else _times_of(places)
        work = cells.size / view.cells.size * len(targets.time) / (len(targets.start) - 1)
        view = replace(view, directions=0 if everywhere else view.directions, width=min(int(view.width * work), 30_000))
        sloped = bool(self.space.directions and not always)
        return SpacetimeView(cells, view, cell_times, targets, float(span), float(self._cycle), sloped)

    def apart(self, view: SpacetimeView, every: int = 1) -> SpacetimeView:
        """A view in which each target gives no weight to its site's rows, at any time."""
        return replace(view, space=self.space.apart(view.space, every))

    def _data_times(self, every: int) -> Timetable:
        if every not in self._timetables:
            site = self.space.targets.label
            self._timetables[every] = timetable(site[site % every == 0] // every, self._time[site % every == 0])[0]
        return self._timetables[every]


def _times_of(places: Places) -> Timetable:
    assert places.time is not None
    return Timetable(np.arange(len(places) + 1) * places.steps, np.array(places.time, float).ravel())


@compiled
def _in_time(
    window: Window,
    cells: Timetable,
    targets: Timetable,
    most: int,
    kernel: int,
    span: float,
    cycle: float,
    sloped: bool,
) -> tuple[Array, Array, Array, Array]:
    """Turn each site's window into one for each of its times (Wang 2020, eq. 4.3.6)."""
    site_start, site, site_weight, site_offset = window
    cell_start, cell_time = cells
    target_start, target_time = targets
    directions = site_offset.shape[1]
    limit = span * reach(kernel)
    filled = 0
    start = np.zeros(target_start[-1] - target_start[0] + 1, np.int64)
    cell = np.empty(most, np.int32)
    weights = np.empty(most)
    offset = np.empty((most, directions + sloped))
    for s in range(len(site_start) - 1):
        for t in range(target_start[s], target_start[s + 1]):
            for j in range(site_start[s], site_start[s + 1]):
                for c in range(cell_start[site[j]], cell_start[site[j] + 1]):
                    lag = cell_time[c] - target_time[t]
                    if cycle and abs(lag) > cycle / 2:
                        lag -= np.sign(lag) * cycle
                    if abs(lag) < limit:
                        cell[filled] = c
                        weights[filled] = site_weight[j] * weight(kernel, abs(lag) / span)
                        for a in range(directions):
                            offset[filled, a] = site_offset[j, a]
                        if sloped:
                            offset[filled, directions] = 0.0 if 2 * abs(lag) == cycle else lag
                        filled += 1
            start[t - target_start[0] + 1] = filled
    return start, cell[:filled], weights[:filled], offset[:filled]
