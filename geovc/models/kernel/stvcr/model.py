"""Coefficients that vary over space and time (Wang 2020, chapter 4)."""

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, replace
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from geovc._messages import InputError, choice, listing, positive
from geovc._record import Record
from geovc._types import Array
from geovc.design.schema.schema import Schema
from geovc.design.spatial import Roles, SpatialDesign
from geovc.design.time.clock import Clock, TimeSteps
from geovc.geometry.domain import Domain
from geovc.geometry.kernels import kernel_code, reach
from geovc.io.columns import column_of
from geovc.models.kernel.engine.criteria import held_out_score
from geovc.models.kernel.engine.noise import KernelErrors, Noise
from geovc.models.kernel.engine.robust import NoiseSearch
from geovc.models.kernel.engine.search import (
    BandwidthSearch,
    Range,
    check_against_rows,
    checked_size,
    described,
    minimise,
)
from geovc.models.kernel.engine.smoother import Smoother
from geovc.models.kernel.engine.space import Space, View
from geovc.models.kernel.engine.two_step import TwoStep
from geovc.models.kernel.engine.weighting import Weighting
from geovc.models.kernel.model import KernelModel
from geovc.models.kernel.stvcr.fit import STVCRFit
from geovc.models.kernel.stvcr.panel import fixed_by_site, is_panel
from geovc.models.kernel.stvcr.predictor import TimeAverage, time_steps
from geovc.models.kernel.stvcr.spacetime import Spacetime

_SCORED_ROWS = 6000


@dataclass(frozen=True)
class STVCR(KernelModel):
    """Local regression in space and time. With ``degree=0`` it is GTWR.

    Parameters
    ----------
    formula, domain, adaptive, kernel, criterion, errors, sample_weight, valid, blank, folds, seed
        As for `GWR`.
    distance_to, value_at, count_within
        As for `GWR`. The kernel serves both space and time.
    time
        The column that holds numbers or dates.
    cycle
        The period after which time wraps around, such as 24 for hours of the day.
    bandwidth
        ``(space, time)``. The second is always a span of time, in the column's units or, for
        dates, in days (hours if `cycle` is 24 or 168). Either may be None, to be searched for, or
        infinite, for a model in the other dimension alone.
    degree
        1 fits planes in space and time, and 0 constants.
    names
        Words and units for titles, legends and sentences, as in ``{"area": "floor area [m²]"}``.
    """

    formula: str
    domain: Domain | None = None
    _: KW_ONLY
    time: str | None = None
    cycle: float | None = None
    bandwidth: tuple[float | None, float | None] | None = None
    adaptive: bool = True
    kernel: str = "bisquare"
    criterion: str = "aicc"
    degree: int = 1
    errors: str = "classical"
    sample_weight: str | None = None
    folds: int = 10
    seed: int = 0
    distance_to: Mapping[str, Any] | None = None
    value_at: Mapping[str, Any] | None = None
    count_within: Mapping[str, Any] | None = None
    valid: Mapping[str, tuple[Any, Any]] | None = None
    blank: Mapping[str, str] | None = None
    names: Mapping[str, str] | None = None

    def _checked(self) -> dict[str, Any]:
        if not isinstance(self.time, str):
            raise InputError("STVCR needs to know when each row was observed. Name that column with time (--time).")
        cycle = None if self.cycle is None else positive("cycle", self.cycle)
        return super()._checked() | {"degree": choice("degree", self.degree, (0, 1)), "cycle": cycle}

    def _checked_bandwidth(self, adaptive: bool) -> tuple[float | None, float | None]:
        pair: Any = (None, None) if self.bandwidth is None else self.bandwidth
        if np.shape(pair) != (2,):
            raise InputError(f"STVCR's bandwidth is a pair, (space, time), such as (200, 90), not {pair!r}.")
        return checked_size(pair[0], adaptive), checked_size(pair[1], False, "bandwidth in time")

    def fit(self, data: Any) -> STVCRFit:
        """Fit the model.

        Parameters
        ----------
        data
            A GeoDataFrame of points or polygons with the formula's columns, or the path of such a layer.

        Returns
        -------
        STVCRFit
            The estimates, with their tables, pictures and files.
        """
        return self._fitted(data)

    @property
    def _roles(self) -> Roles:
        return replace(super()._roles, varies_in_time=True, cycle=self.cycle)

    @property
    def _per_term(self) -> int:
        return 1 + 3 * self.degree

    def _extra(self, table: pd.DataFrame, schema: Schema) -> dict[str, Array]:
        name = str(self.time)
        return {name: Clock(schema[name], self.cycle).read(column_of(table, name))} | super()._extra(table, schema)

    def _fit(self, design: SpatialDesign, record: Record) -> STVCRFit:
        clock = Clock(design.encoder.schema[str(self.time)], self.cycle)
        time = design.extra[str(self.time)]
        space = Space(design, self.degree)
        if np.ptp(time) == 0:
            raise InputError(f"Column {self.time!r} has the same time in every row. For one moment, use GWR.")
        fixed = record.chosen("fixed by site", lambda: fixed_by_site(design))
        is_robust = self.errors == "robust"
        spacetime = Spacetime(space, time, self.cycle, bool(fixed) or (is_robust and is_panel(design)))
        noise = self._noise_over_time(design, spacetime, record)
        two_step = TwoStep(design, spacetime.targets, "profile", noise.weighting)
        size, span, how, remarks, searches = self._search_both(spacetime, two_step, time, record)
        remarks += _remark_on_panel(fixed)
        bandwidth = self._at(size)
        unit = design.region.plane.unit
        check_against_rows(bandwidth, design)
        smoother = Smoother(two_step, lambda places: spacetime.view(bandwidth, span, places))
        in_space = described(bandwidth, unit)
        if self.adaptive and np.isfinite(size):
            some = space.view(bandwidth, design.sites.places[:: len(design.sites) // 200 + 1])
            in_space += f" (typically {np.median(some.neighbourhoods.radii(int(size))):,.4g} {unit})"
        in_time = f"{span:,.4g} {clock.unit or f'units of {self.time}'}" if np.isfinite(span) else "infinite"
        details = {
            "Kernel": f"{self.kernel}, local {('constant', 'linear')[self.degree]}",
            "Bandwidth in space": in_space,
            "Bandwidth in time": in_time + (f", in a cycle of {self.cycle:g}" if self.cycle else ""),
            "Bandwidths": how,
        }
        remarks += space.remark(bandwidth) if np.isfinite(size) else []
        outcome = smoother.outcome(design.precision, details, remarks)
        space.forget()
        limits = (-np.inf, np.inf) if self.cycle or np.isinf(span) else (time.min(), time.max())
        predictor = TimeAverage(smoother, TimeSteps(clock, time_steps(time, clock), limits))
        dimensions = max(2 * int(np.isfinite(size)) + int(np.isfinite(span)), 1)
        outcome = self._finished(replace(outcome, dimensions=dimensions), record, noise)
        fitted = self._fitted_model(record, predictor, KernelErrors(design, outcome, noise, None))
        return STVCRFit._of(self, fitted, bandwidth, space, searches, noise.weighting, spacetime, span, predictor.steps)

    def _noise_over_time(self, design: SpatialDesign, spacetime: Spacetime, record: Record) -> Noise:
        start = replace(Weighting.of(design, design.precision), mixes=False)
        if self.errors == "classical" and not spacetime.by_site:
            return Noise(start)

        def windows(two_step: TwoStep) -> tuple[View, View]:
            size, span = self._search_both(spacetime, two_step, design.extra[str(self.time)], Record(None, []))[:2]
            view = spacetime.view(self._at(size), span)
            return view, view if np.isinf(size) and not spacetime.by_site else spacetime.apart(view)

        def search() -> dict[str, Any]:
            pilot = NoiseSearch(design, spacetime.targets, start, windows)
            return (pilot.robust() if self.errors == "robust" else pilot.clustered()).plain(design)

        return Noise.of(record.chosen("noise", search), design, start)

    def _search_both(
        self, spacetime: Spacetime, two_step: TwoStep, time: Array, record: Record
    ) -> tuple[float, float, str, list[str], dict[str, BandwidthSearch]]:
        """Search a coarse grid in each dimension, then both together by steps that shrink as they stop helping."""
        size, span = self.bandwidth or (None, None)
        if size is not None and span is not None:
            return size, span, "as given", [], {}
        space = spacetime.space
        every, sample = space.sample(_SCORED_ROWS, spacetime.targets.label)

        @cache
        def score(size: float, span: float) -> float:
            view = spacetime.view(self._at(size), span, every=every)
            if spacetime.by_site:
                return held_out_score(two_step, spacetime.apart(view, every), sample)
            return self._criterion.score(two_step, view, sample)

        unknowns = max(two_step.local_terms * (1 + 3 * self.degree), int(2 * space.targets.rows.mean()))
        if spacetime.by_site:  # the other sites alone must fix the planes
            unknowns = int((two_step.local_terms * (1 + 2 * self.degree) + 2) * space.targets.rows.mean())
        sizes = replace(self._range(space, unknowns), rough=True) if size is None else _only(size)
        spans = self._spans(time) if span is None else _only(span)
        limits = {"space": sizes, "time": spans}

        def search() -> dict[str, Any]:
            middle = spans.coarse_grid()[len(spans.coarse_grid()) * 2 // 3]
            first = minimise(lambda trial: score(trial, middle), sizes).best
            size, span = _descend(
                score, (sizes, spans), (first, minimise(lambda trial: score(first, trial), spans).best)
            )
            factors = 1.3 ** np.arange(-2, 3)  # the score along each axis, for the charts
            in_space = [(s, score(s, span)) for s in map(sizes.clip, size * factors)]
            in_time = [(s, score(size, s)) for s in map(spans.clip, span * factors)]
            return {"best": [size, span], "space": np.array(in_space), "time": np.array(in_time)}

        chosen = record.chosen("bandwidths", search)
        size, span = map(float, chosen["best"])
        searches = {key: BandwidthSearch.of(chosen[key], ends) for key, ends in limits.items() if ends.low < ends.high}
        remarks = [text for which, found in searches.items() for text in _remark_on_edge(which, found, self.degree)]
        how = "by the error at held-out sites" if spacetime.by_site else f"by {self._criterion}"
        return size, span, how + (f" at {len(sample.rows):,} rows" if sample else ""), remarks, searches

    def _spans(self, time: Array) -> Range:
        tails = round(min(reach(kernel_code(self.kernel)), 3))
        extent = self.cycle or 2 * np.ptp(time)
        low = max(1.25 * np.median(np.diff(np.unique(time))), extent / 400) / tails
        return Range(low, max(extent / tails, 2 * low), False, lambda _: np.inf, rough=True)


def _remark_on_edge(dimension: str, search: BandwidthSearch, degree: int) -> list[str]:
    """A note on a bandwidth at an edge of its range. A local linear fit follows a steady trend even at the widest."""
    if search.range.edge(search.best) != "wide":
        return search.remark(f"the change over {dimension}", advice=False)
    shape = "is close to a steady trend, which may still be large" if degree else "is slight, or slow"
    see = " See over_time()." if dimension == "time" else ""
    return [
        f"The best bandwidth in {dimension} is at the wide edge of its range: change over {dimension} {shape}.{see}"
    ]


def _remark_on_panel(fixed: list[str]) -> list[str]:
    text = (
        f"Sites are observed many times, and these terms never change within one: {listing(fixed)}. So each site "
        "counts as one piece of evidence: searches hold out whole sites, and standard errors are clustered by site."
    )
    return [text] if fixed else []


def _only(size: float) -> Range:
    return Range(size, size, False, lambda _: np.inf)


def _descend(
    score: Callable[[float, float], float], ranges: tuple[Range, Range], best: tuple[float, float]
) -> tuple[float, float]:
    moves = [(1, 0), (-1, 0), (0, 1), (0, -1), (1, -1), (-1, 1)]
    for step in (1.3, 1.1):
        while True:
            near = [(ranges[0].clip(best[0] * step**a), ranges[1].clip(best[1] * step**b)) for a, b in moves]
            better = next((pair for pair in near if score(*pair) < score(*best)), None)
            if better is None:
                break
            best = better
    return best
