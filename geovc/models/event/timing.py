"""The periods of an event study, and its controls for the course of prices."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from geovc._messages import InputError, choice, positive
from geovc._types import Array
from geovc.design.time.periods import Timeline
from geovc.smooth.terms.given import GivenColumns

PERIODS = {
    "year": 365.25,
    "half-year": 365.25 / 2,
    "quarter": 365.25 / 4,
    "month": 365.25 / 12,
    "week": 7.0,
    "day": 1.0,
}
FEW_TIMES = 12  # distinct ones, that each get a level of their own
_LEAST_PERIODS = 6
_MOST_PERIODS = 200
_COURSES = 3  # cosines in time, for each neighbourhood
_MOST_NEIGHBOURHOODS = 1200
_DISTRICT = 4  # the width of a district, in neighbourhoods


@dataclass(frozen=True)
class Period:
    name: str
    length: float

    @classmethod
    def of(cls, given: str | float | None, timeline: Timeline, times: Array) -> "Period":
        """By default, one of which the data span several."""
        span = timeline.last - timeline.first
        if given is None and timeline.calendar:
            given = next((name for name, length in PERIODS.items() if span >= _LEAST_PERIODS * length), "day")
        elif given is None:
            step = np.diff(np.unique(times)).min(initial=span) or 1.0
            given = float(step * max(round(span / step / 8), 1))
        if not isinstance(given, str):
            period = cls(f"{given:g} days" if timeline.calendar else f"step of {given:.3g} in {timeline.column}", given)
        elif timeline.calendar:
            period = cls(given, PERIODS[given])
        else:
            raise InputError(f"{timeline.column} holds numbers, so period must be a number in its unit, not {given!r}.")
        if span / period.length > _MOST_PERIODS:
            raise InputError(f"The sales span {span / period.length:,.0f} such periods. Give a longer period.")
        return period

    def of_market(self, times: Array, events: Array) -> Array:
        """Each sale's period on the calendar. They are counted from the first event, and any other starts one too."""
        if len(np.unique(times)) <= FEW_TIMES:
            return times
        dates = np.unique(events[(events > times.min()) & (events <= times.max())])
        since_first = np.floor((times - (dates[0] if len(dates) else times.min())) / self.length)
        return since_first + np.searchsorted(dates[:FEW_TIMES], times, "right")


def checked_period(period: Any) -> str | float | None:
    if isinstance(period, str):
        return choice("period", period, PERIODS)
    return None if period is None else positive("period", period)


def local_courses(xy: Array, times: Array, radius: float) -> list[GivenColumns]:
    """Random walks of prices in neighbourhoods of a ring's size, and in districts, all over the map.

    How far those stray says how far a ring's prices could have strayed with no event.
    """
    orders = np.arange(1, min(_COURSES, len(np.unique(times)) - 1) + 1)
    cosines = np.cos(np.pi * np.outer((times - times.min()) / np.ptp(times), orders))
    spacing = radius
    while len(np.unique(np.round(xy / spacing), axis=0)) > _MOST_NEIGHBOURHOODS:
        spacing *= 1.25
    terms = []
    for name, width in {"neighbourhoods": spacing, "districts": _DISTRICT * spacing}.items():
        hats = _hats(xy, width)
        columns = sparse.hstack([hats * cosine[:, None] for cosine in cosines.T])
        terms.append(GivenColumns.of(f"the courses of {name}", columns, xy, np.repeat(orders**2.0, hats.shape[1])))
    return terms


def _hats(xy: Array, spacing: float) -> sparse.csr_array:
    """Bilinear functions on a square lattice, scaled so that their squares sum to 1 at every point."""
    corner, offset = np.divmod((xy - xy.min(axis=0)) / spacing + 0.5, 1)
    steps = np.array([[0, 0], [0, 1], [1, 0], [1, 1]])
    weights = np.prod(np.where(steps, offset[:, None], 1 - offset[:, None]), axis=2) + 1e-9
    weights /= np.linalg.norm(weights, axis=1, keepdims=True)
    node = np.unique((corner[:, None] + steps) @ [1, 1j], return_inverse=True)[1]
    return sparse.csr_array((weights.ravel(), node.ravel(), np.arange(0, weights.size + 1, 4)))
