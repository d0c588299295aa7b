"""The span of time that the sales cover, and the periods into which it is cut."""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from geovc._messages import InputError, choice, positive
from geovc._types import Array
from geovc.io.dates import Calendar, dates, days
from geovc.plot.numbers import round_length

_NAMES_A_PERIOD = re.compile(r"\d{4}(-\d\d|-?Q[1-4])?", re.IGNORECASE)
_FREQUENCIES = {"D": "day", "W": "week", "M": "month", "Q": "quarter", "Y": "year"}
_DEFAULT_PERIODS = 40  # at most, unless they are asked for
_MOST_PERIODS = 5000


@dataclass(frozen=True, eq=False)
class Periods:
    labels: pd.Index
    spans: Array  # the start and end of each period, and then of the base period
    base: str  # the name of the base period
    steps: int = 8  # the number of times within a period over which it is averaged

    @property
    def names(self) -> list[str]:
        return [_name(label) for label in self.labels]

    @property
    def moments(self) -> Array:
        shares = (np.arange(self.steps) + 0.5) / self.steps
        return (self.spans[:, :1] + np.diff(self.spans) * shares).ravel()

    def mean(self, values: Array) -> Array:
        """Average rows at the `moments` to one row for each period, and one for the base."""
        return values.reshape(len(self.spans), self.steps, values.shape[1]).mean(axis=1)

    def only(self, chosen: slice) -> "Periods":
        """A subset of the periods, with the same base."""
        return replace(self, labels=self.labels[chosen], spans=np.vstack([self.spans[:-1][chosen], self.spans[-1]]))


@dataclass(frozen=True)
class Timeline:
    """The range of a column of times. Dates count in days."""

    column: str
    calendar: Calendar | None  # None for plain numbers
    first: float
    last: float

    def values(self, counts: Array) -> Any:
        """Convert numeric times back to the column's type: dates or numbers."""
        return dates(counts) if self.calendar else counts

    def moment(self, time: Any) -> float:
        """One time as a number. A period stands for its midpoint."""
        if np.ndim(time):
            raise InputError(f"time must be one time, not {time!r}.")
        return float(np.mean(self._span(time)))

    def spans(self, times: Any) -> Array:
        """The start and end of each time or period."""
        return np.array([self._span(time) for time in times])

    def periods(self, freq: Any, base: Any, time: Any = None) -> Periods:
        """The periods that cover the data, or else the given times. By default the first is the base."""
        if time is None:
            labels = self._regular(freq)
        elif freq is not None:
            raise InputError("freq cuts the data's times into periods, and time names others. Give one of the two.")
        else:
            labels = pd.Index([self._label(one) for one in (time if np.ndim(time) else [time])])
        if not len(labels):
            raise InputError("time is empty. Give one time or more, or leave it out.")
        spans = self.spans(labels)
        if base is None:
            return Periods(labels.rename("period"), np.vstack([spans, spans[0]]), _name(labels[0]))
        base_span = self._span(base)
        containing = np.flatnonzero((spans[:, 0] <= base_span[0]) & (base_span[1] <= spans[:, 1]))
        if len(containing):
            return Periods(
                labels.rename("period"), np.vstack([spans, spans[containing[-1]]]), _name(labels[containing[-1]])
            )
        if base_span[1] < self.first or base_span[0] > self.last:
            raise InputError(f"The base {base!r} lies outside the data's times, {self.extent}. Give one within them.")
        return Periods(labels.rename("period"), np.vstack([spans, base_span]), _name(self._label(base)))

    @property
    def extent(self) -> str:
        """The first and last times, as text."""
        return f"{self.text(self.first)} to {self.text(self.last)}"

    def text(self, time: float) -> str:
        """A time in words. A month's first or middle day stands for the month, if the data start and end so."""
        moment, first, last = self.values(np.array([time, self.first, self.last]))
        if self.calendar and first < last and {moment.day, first.day, last.day} in ({1}, {15}):
            return f"{moment:%Y-%m}"
        return _name(moment)

    def _regular(self, freq: Any) -> pd.Index:
        length = self.last - self.first
        if not self.calendar:
            step = round_length(length / _DEFAULT_PERIODS) if freq is None else positive("freq", freq)
            step = max(round(step), 1) if freq is None and self.first % 1 == self.last % 1 == 0 else step
            _check_periods(length / step)
            return pd.Index(self.first + step * np.arange(length / step + 1e-9))
        default = "D" if length < 60 else "M" if length < 30.5 * _DEFAULT_PERIODS else "Q" if length < 4400 else "Y"
        periods = pd.period_range(*dates([self.first, self.last]), freq=default if freq is None else _frequency(freq))
        _check_periods(len(periods))
        return periods

    def _label(self, time: Any) -> Any:
        """Parse a time as a period, a timestamp or a number."""
        if not self.calendar:
            number = pd.to_numeric(time, errors="coerce") if isinstance(time, str | int | float | np.number) else np.nan
            if not np.isfinite(number):
                raise InputError(f"{self.column} holds numbers, from {self.extent}, unlike {time!r}. Give a number.")
            return float(number)
        if isinstance(time, pd.Period):
            return time
        try:
            if _NAMES_A_PERIOD.fullmatch(str(time)):
                return pd.Period(str(time))
            moment = self.calendar.read(pd.Series([time], name=self.column)).iloc[0]
        except ValueError:
            moment = pd.NaT
        if pd.isna(moment):
            raise InputError(f"{time!r} is not a date. Write one such as 2016-06-30, or a period such as 2016Q2.")
        return moment

    def _span(self, time: Any) -> tuple[float, float]:
        """The start and end of a time or period, clipped to the data's range if it overlaps that."""
        label = self._label(time)
        if not isinstance(label, pd.Period):
            count = float(days(pd.Series([label]))[0]) if self.calendar else label
            return count, count
        start, end = days(pd.Series([label.start_time, label.end_time.floor("s")]))
        return (start, end) if start > self.last or end < self.first else (max(start, self.first), min(end, self.last))


def _name(label: Any) -> str:
    return f"{label:g}" if isinstance(label, float) else str(label).removesuffix(" 00:00:00")


def _frequency(freq: Any) -> str:
    spellings = {word + end: code for code, word in _FREQUENCIES.items() for end in ("", "s", "ly")}
    spellings |= {code.lower() + end: code for code in _FREQUENCIES for end in ("", "s", "e")}
    spellings |= {"a": "Y", "daily": "D"}
    return spellings.get(str(freq).lower()) or choice("freq", freq, _FREQUENCIES.values())[0].upper()


def _check_periods(periods: float) -> None:
    if periods > _MOST_PERIODS:
        raise InputError(f"That freq makes {periods:,.0f} periods; the limit is {_MOST_PERIODS:,}. Give a longer one.")
