"""The search for a bandwidth: up a ladder while the score may still fall, then ever finer grids."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from geovc._messages import InputError, positive, whole
from geovc._parallel import tracked
from geovc.geometry.kernels import reach
from geovc.kernel.space import Space
from geovc.kernel.windows import Bandwidth

_RUNG = 1.3
_CLEARLY_WORSE = 12.0  # in deviance
_CHEAP = 250_000  # window entries; the ladder never stops early below this
_EFFORT = 5_000_000  # window entries to spend on each finer grid


@dataclass(frozen=True)
class Range:
    """The bandwidths worth trying, and roughly how many window entries a trial of each costs."""

    low: float
    high: float
    whole: bool
    cost: Callable[[float], float]
    rough: bool = False  # whether the ladder and one finer grid will do

    @classmethod
    def of(cls, space: Space, kernel: int, adaptive: bool, unknowns: int) -> "Range":
        """From the narrowest window that leaves every site more rows than unknowns, to all of the data."""

        def cost(size: float) -> float:
            return len(space.sites) * min(space.width(Bandwidth(kernel, adaptive, size)), 2048)

        rows, tails = len(space.targets.label), min(reach(kernel), 3)
        if adaptive:
            return cls(min(max(round((unknowns + 2) / tails**2), 2), rows), rows, True, cost)
        span = float(np.hypot(*np.ptp(space.sites.places.xy, axis=0))) or 1.0
        radii = space.own().radii(unknowns + 2)
        low = radii[np.isfinite(radii)].max(initial=span / 1e4) / tails
        return cls(low, max(3 * span / tails, 2 * low), False, cost)

    def grid(self, low: float, high: float, points: int) -> list[float]:
        sizes = np.geomspace(low, high, points)
        if self.whole:
            sizes = np.arange(low, high + 1) if high - low < points else np.unique(sizes.round())
        return [float(size) for size in np.unique(sizes)]

    def held(self, size: float) -> float:
        """The nearest size in the range."""
        return float(np.clip(np.round(size) if self.whole else size, self.low, self.high))

    def ladder(self) -> list[float]:
        if self.low == self.high:
            return [self.low]
        return self.grid(self.low, self.high, int(np.log(self.high / self.low) / np.log(_RUNG)) + 2)

    def edge(self, size: float) -> str:
        """Which end of the range the size is at, if any."""
        return "wide" if size >= 0.98 * self.high else "narrow" if size <= 1.02 * self.low else ""


@dataclass(frozen=True)
class Search:
    """Every size that was tried, with its score."""

    scores: dict[float, float]
    range: Range

    @property
    def best(self) -> float:
        return min(self.scores, key=lambda size: (self.scores[size], -size))

    def remark(self, subject: str, advice: bool = True) -> list[str]:
        """What a best bandwidth at the edge of the range means."""
        edge = self.range.edge(self.best)
        text = f"The best bandwidth for {subject} is at the {edge} edge of its range"
        if edge == "wide":
            return [
                text + (": it looks constant. Consider moving it right of '|'." if advice else ": there is little.")
            ]
        hint = " An adaptive bandwidth may suit better." * (advice and not self.range.whole)
        return [f"{text}, the least at which every site can be fitted.{hint}"] if edge else []


def minimise(score: Callable[[float], float], sizes: Range, label: str = "Bandwidth search") -> Search:
    search = Search({}, sizes)
    for size in tracked(sizes.ladder(), label):
        search.scores[size] = score(size)
        if (sizes.rough or sizes.cost(size) > _CHEAP) and _has_turned(list(search.scores.values()), sizes.rough):
            break
    if min(search.scores.values()) < np.inf and sizes.low < sizes.high:
        refine(score, search, label)
    return search


def refine(score: Callable[[float], float], search: Search, label: str = "") -> None:
    """Try grids between the best size's neighbours, until these are as near as matters."""
    sizes = search.range
    while True:
        tried, best = sorted(search.scores), search.best
        place = tried.index(best)
        low, high = tried[max(place - 1, 0)], tried[min(place + 1, len(tried) - 1)]
        points = int(np.clip(_EFFORT / sizes.cost(best), 6, 64 if sizes.whole else 12))
        fresh = [size for size in sizes.grid(low, high, 4 if sizes.rough else points) if size not in search.scores]
        if not fresh or high / low < (1.25 if sizes.rough else 1.02 if points == 6 else 1.002):
            return
        for size in tracked(fresh, label, len(fresh)):
            search.scores[size] = score(size)


def _has_turned(scores: list[float], rough: bool) -> bool:
    """Whether the last few rungs have risen steadily, to clearly above the best."""
    last, margin = (scores[-2:], _CLEARLY_WORSE / 4) if rough else (scores[-3:], _CLEARLY_WORSE)
    return last == sorted(last) and min(scores) < last[0] and last[-1] > min(scores) + margin


def checked_size(size: float | None, adaptive: bool, option: str = "bandwidth") -> float | None:
    """A bandwidth that the user gave. An adaptive one is cut to a whole number, as GWR4 does."""
    if size is None:
        return None
    size = positive(option, size, infinite=True)
    if adaptive and size < 2:
        raise InputError(
            f"An adaptive {option} counts observations and must be at least 2, not {size:g}. "
            "For a distance, give adaptive=False."
        )
    return whole(option, size // 1, 2) if adaptive and np.isfinite(size) else size


def check_against_rows(bandwidth: Bandwidth, rows: int) -> None:
    if bandwidth.adaptive and rows < bandwidth.size < np.inf:
        raise InputError(
            f"An adaptive bandwidth of {bandwidth.size:,.0f} needs more than the {rows:,} usable rows. "
            "Lower it or, for a distance, give adaptive=False."
        )


def described(bandwidth: Bandwidth, unit: str) -> str:
    if np.isinf(bandwidth.size):
        return "infinite"
    return f"{bandwidth.size:,.0f} neighbours" if bandwidth.adaptive else f"{bandwidth.size:,.6g} {unit}"
