"""The bandwidth search: up a coarse geometric grid while the score may still fall, then ever finer grids."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from geovc._messages import InputError, positive, whole
from geovc._parallel import map_blocks
from geovc._progress import tracked
from geovc._record import Record
from geovc._types import Array
from geovc.design.spatial import SpatialDesign
from geovc.geometry.kernels import reach
from geovc.models.kernel.engine.space import Space
from geovc.models.kernel.engine.windows import Bandwidth

_GRID_RATIO = 1.3  # between successive sizes of the coarse grid
_CLEARLY_WORSE = 12.0  # in deviance
_ROUGHLY_WORSE = 3.0  # the same, for a rough search
_CHEAP = 250_000  # window entries; the coarse grid never stops early below this
_EFFORT = 5_000_000  # window entries to spend on each finer grid


@dataclass(frozen=True)
class Range:
    """The bandwidths worth trying, and roughly how many window entries a trial of each costs."""

    low: float
    high: float
    whole: bool
    cost: Callable[[float], float]
    rough: bool = False  # whether the coarse grid and one finer grid will do
    effort: float = 1.0  # how closely finer grids look, where that is cheap
    is_stateless: bool = False  # whether no trial starts from another, so that several can run side by side

    @classmethod
    def of(cls, space: Space, kernel: int, adaptive: bool, unknowns: int) -> "Range":
        """The range from the narrowest window that leaves every site more rows than unknowns, to all of the data."""

        def cost(size: float) -> float:
            return len(space.sites) * min(space.width(Bandwidth(kernel, adaptive, size)), 2048)

        rows = space.sites.most_neighbours or len(space.targets.label)
        tails = min(reach(kernel), 3)
        if adaptive:
            return cls(min(max(round((unknowns + 2) / tails**2), 2), rows), rows, True, cost)
        span = space.sites.span or 1.0
        radii = space.neighbourhoods().radii(unknowns + 2)
        low = radii[np.isfinite(radii)].max(initial=span / 1e4) / tails
        return cls(low, max(3 * span / tails, 2 * low), False, cost)

    def grid(self, low: float, high: float, points: int) -> list[float]:
        sizes = np.geomspace(low, high, points)
        if self.whole:
            sizes = np.arange(low, high + 1) if high - low < points else np.unique(sizes.round())
        return [float(size) for size in np.unique(sizes)]

    def clip(self, size: float) -> float:
        """The nearest size in the range."""
        return float(np.clip(np.round(size) if self.whole else size, self.low, self.high))

    def coarse_grid(self) -> list[float]:
        if self.low == self.high:
            return [self.low]
        return self.grid(self.low, self.high, int(np.log(self.high / self.low) / np.log(_GRID_RATIO)) + 2)

    def edge(self, size: float) -> str:
        """Which end of the range the size is at, if any."""
        return "wide" if size >= 0.98 * self.high else "narrow" if size <= 1.02 * self.low else ""


@dataclass(frozen=True)
class BandwidthSearch:
    """Every size that was tried, with its score."""

    scores: dict[float, float]
    range: Range

    @classmethod
    def of(cls, table: Array, sizes: Range) -> "BandwidthSearch":
        return cls(dict(table.tolist()), sizes)

    @property
    def table(self) -> Array:
        return np.array(list(self.scores.items()))

    @property
    def best(self) -> float:
        return min(self.scores, key=lambda size: (self.scores[size], -size))

    def interval(self, level: float) -> tuple[float, float]:
        """The range of the sizes that hold this share of the Akaike weights (Li et al. 2020)."""
        tried, scores = np.array(sorted(item for item in self.scores.items() if np.isfinite(item[1]))).T
        sizes = np.arange(tried[0], tried[-1] + 1) if self.range.whole else np.linspace(tried[0], tried[-1], 5000)
        weights = np.exp((scores.min() - np.interp(sizes, tried, scores)) / 2)
        order = np.argsort(-weights)
        inside = sizes[order[: np.searchsorted(np.cumsum(weights[order]), level * weights.sum()) + 1]]
        return float(inside.min()), float(inside.max())

    def remark(self, subject: str, advice: bool = True) -> list[str]:
        """A note, if the best bandwidth is at an edge of the range."""
        edge = self.range.edge(self.best)
        text = f"The best bandwidth for {subject} is at the {edge} edge of its range"
        if edge == "wide":
            return [f"{text}: it looks constant. Consider moving it right of '|'."]
        hint = " An adaptive bandwidth may suit better." if advice and not self.range.whole else ""
        return [f"{text}, the least at which every site can be fitted.{hint}"] if edge else []


def searched(record: Record, name: str, search: Callable[[], BandwidthSearch], sizes: Range) -> BandwidthSearch:
    """Run the search, or restore it from a saved fit."""
    return BandwidthSearch.of(record.chosen(name, lambda: search().table), sizes)


def minimise(score: Callable[[float], float], sizes: Range, label: str = "Bandwidth search") -> BandwidthSearch:
    search = BandwidthSearch({}, sizes)
    for size in tracked(sizes.coarse_grid(), label):
        search.scores[size] = score(size)
        if (sizes.rough or sizes.cost(size) > _CHEAP) and _has_turned(list(search.scores.values()), sizes.rough):
            break
    if min(search.scores.values()) < np.inf and sizes.low < sizes.high:
        refine(score, search, label)
    return search


def widen(score: Callable[[float], float], sizes: Range, label: str) -> BandwidthSearch:
    """Go up the coarse grid until a step no longer clearly gains, for a flat score whose wide trials are dear."""
    search = BandwidthSearch({}, sizes)
    least = np.inf
    for size in tracked(sizes.coarse_grid(), label):
        search.scores[size] = score(size)
        if search.scores[size] > least - _ROUGHLY_WORSE:
            break
        least = search.scores[size]
    return search


def refine(score: Callable[[float], float], search: BandwidthSearch, label: str = "") -> None:
    """Try grids between the best size's neighbours, until these are as near as matters."""
    sizes = search.range
    while True:
        tried = sorted(search.scores)
        best = search.best
        position = tried.index(best)
        low = tried[max(position - 1, 0)]
        high = tried[min(position + 1, len(tried) - 1)]
        points = int(np.clip(sizes.effort * _EFFORT / sizes.cost(best), 6, 64 if sizes.whole else 12))
        untried = [size for size in sizes.grid(low, high, 4 if sizes.rough else points) if size not in search.scores]
        if not untried or high / low < (1.25 if sizes.rough else 1.02 if sizes.cost(best) > _EFFORT / 6 else 1.002):
            return
        if sizes.is_stateless and sizes.cost(high) <= _EFFORT / 6:  # each is too short to share among threads
            scores = map_blocks(score, untried, label)
        else:
            scores = tracked(map(score, untried), label, len(untried))
        search.scores.update(zip(untried, scores, strict=True))


def climb(score: Callable[[float], float], sizes: Range, start: float) -> float:
    """The local minimum reached by descent from `start`. Steps are coarse where trials are costly."""
    best = start
    least = score(start)
    share = 0.06 if sizes.cost(start) > _EFFORT / 6 else 0.0 if sizes.whole else 0.004
    for sign in (1, -1):
        stride = 1
        while stride:
            trial = sizes.clip(best + sign * stride * max(share * best, sizes.whole))
            value = score(trial) if trial != best else np.inf
            if value < least:
                best, least = trial, value
                stride *= 2
            else:
                stride //= 4
    return best


def _has_turned(scores: list[float], rough: bool) -> bool:
    """Whether the last few scores have risen steadily, to clearly above the best."""
    last, margin = (scores[-2:], _ROUGHLY_WORSE) if rough else (scores[-3:], _CLEARLY_WORSE)
    return last == sorted(last) and min(scores) < last[0] and last[-1] > min(scores) + margin


def checked_size(size: float | None, adaptive: bool, option: str = "bandwidth") -> float | None:
    """Validate a given bandwidth. An adaptive one is cut to a whole number, as GWR4 does."""
    if size is None:
        return None
    size = positive(option, size, infinite=True)
    if adaptive and size < 2:
        raise InputError(
            f"An adaptive {option} counts observations and must be at least 2, not {size:g}. "
            "For a distance, give adaptive=False."
        )
    return whole(option, size // 1, 2) if adaptive and np.isfinite(size) else size


def check_against_rows(bandwidth: Bandwidth, design: SpatialDesign) -> None:
    rows = design.sites.most_neighbours or len(design.y)
    if bandwidth.adaptive and rows < bandwidth.size < np.inf:
        raise InputError(
            f"An adaptive bandwidth of {bandwidth.size:,.0f} needs more than the {rows:,} rows in reach. "
            "Lower it or, for a distance, give adaptive=False."
        )


def described(bandwidth: Bandwidth, unit: str) -> str:
    if np.isinf(bandwidth.size):
        return "infinite"
    return f"{bandwidth.size:,.0f} neighbours" if bandwidth.adaptive else f"{bandwidth.size:,.6g} {unit}"
