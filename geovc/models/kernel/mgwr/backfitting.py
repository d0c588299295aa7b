"""Backfitting, with each term's bandwidth chosen again at each step (Chen & Mei 2020, §2)."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from geovc._progress import tracked
from geovc._types import Array
from geovc.design.tabular import Design
from geovc.models.kernel.engine.search import BandwidthSearch, Range, climb, minimise
from geovc.models.kernel.engine.windows import Bandwidth
from geovc.models.kernel.mgwr.term import TermSmoother

_FEW_ROWS = 1000
_MANY_ROWS = 4000  # from which, after the first sweeps, bandwidths are revisited in one sweep of four
_FREEZE_AFTER = 100  # sweeps after which bandwidths stay, in case they are cycling


@dataclass(frozen=True, eq=False)
class State:
    coefficients: Array  # (rows, terms)
    constants: Array
    partials: Array  # what each term was last fitted to
    sizes: tuple[float, ...]
    searches: tuple[BandwidthSearch | None, ...]
    sweeps: int = 0
    change: float = np.inf

    def plain(self, design: Design) -> dict[str, Any]:
        """The state as it is saved, with rows in the input's order."""
        rows = {"coefficients": design.spread(self.coefficients), "partials": design.spread(self.partials)}
        return vars(self) | rows | {"searches": [search and search.table for search in self.searches]}

    @classmethod
    def of(cls, plain: dict[str, Any], design: Design, sizes: Range) -> "State":
        rows = {name: plain[name][design.rows] for name in ("coefficients", "partials")}
        searches = tuple(None if table is None else BandwidthSearch.of(table, sizes) for table in plain["searches"])
        fields: dict[str, Any] = plain | rows | {"searches": searches}
        return cls(**fields)


@dataclass(frozen=True, eq=False)
class Backfitting:
    terms: Sequence[TermSmoother]
    y: Array
    z: Array
    at: Callable[[float], Bandwidth]
    sizes: Range
    criterion: str
    free: Sequence[bool]  # whether each term's bandwidth is searched for

    def run(self, state: State, tolerance: float, most: int) -> State:
        """The first state whose change (eq. 16) is within the tolerance or, failing that, the one of least change.

        Most steps only climb from the last bandwidth. The whole range is searched in sweeps 1, 2,
        4, 8 and so on (for few rows, in all of the first 8), and before the end is accepted.
        """
        best = state
        to_constants = np.linalg.pinv(self.z)
        for sweep in tracked(range(1, most + 1), "Backfitting"):
            thorough = sweep & (sweep - 1) == 0 or (sweep < 8 and len(self.y) <= _FEW_ROWS)
            following = self._sweep(state, to_constants, thorough)
            if following.change <= tolerance and not thorough and any(self.free):
                following = self._sweep(state, to_constants, True)
            state = following
            if sweep == 1 or state.change < best.change:
                best = state
            if state.change <= tolerance or not np.isfinite(state.change):
                break
        return best

    def _sweep(self, state: State, to_constants: Array, thorough: bool) -> State:
        """One backfitting pass: smooth each term's partial residuals in turn."""
        coefficients = state.coefficients.copy()
        sizes = list(state.sizes)
        searches = list(state.searches)
        effects = sum(term.x * beta for term, beta in zip(self.terms, coefficients.T, strict=True))
        residuals = self.y - self.z @ state.constants - effects
        is_due = state.sweeps < 8 or state.sweeps % 4 == 3 or len(self.y) < _MANY_ROWS
        partials = np.empty(coefficients.shape)
        for j, term in enumerate(self.terms):
            partial = partials[:, j] = residuals + term.x * coefficients[:, j]
            if self.free[j] and (thorough or is_due) and state.sweeps < _FREEZE_AFTER:
                sizes[j], search = self._choose(term, partial, sizes[j], thorough)
                searches[j] = search or searches[j]
            term.space.keep_only([self.at(size) for size in sizes], samples=True)
            coefficients[:, j] = term.fit(self.at(sizes[j]), partial)[0]
            residuals = partial - term.x * coefficients[:, j]
        step = to_constants @ residuals
        change = np.sqrt(step @ step + np.sum((coefficients - state.coefficients) ** 2) / len(self.y))
        constants = state.constants + step
        return State(coefficients, constants, partials, tuple(sizes), tuple(searches), state.sweeps + 1, change)

    def _choose(
        self, term: TermSmoother, partial: Array, last: float, thorough: bool
    ) -> tuple[float, BandwidthSearch | None]:
        """A term's best bandwidth for its partial residuals, and the search if it covered the whole range."""
        shape = self.at(last)
        limits = self.sizes
        if term.can_scan(shape.kernel, self.criterion):
            near = limits.grid(limits.clip(last / 1.15), limits.clip(last * 1.15), 700 if limits.whole else 60)
            points = _FEW_ROWS if limits.high <= _FEW_ROWS and limits.whole else 250
            everywhere = limits.grid(limits.low, limits.high, points)
            sizes = sorted({*near, *everywhere}) if thorough else near
            scores = term.scan(shape.kernel, shape.adaptive, np.array(sizes), partial)
            search = BandwidthSearch(dict(zip(sizes, scores, strict=True)), limits)
            return search.best, search if thorough else None

        def score(size: float) -> float:
            return term.score(self.at(size), partial, self.criterion)

        if not thorough:
            return climb(score, limits, last), None
        search = minimise(score, replace(limits, effort=0.1), "")
        search.scores.setdefault(last, score(last))
        return search.best, search
