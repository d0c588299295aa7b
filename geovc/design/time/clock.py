"""Time as a number."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from geovc._messages import InputError
from geovc._record import is_first_reading
from geovc._types import Array
from geovc.io.dates import Calendar, moments, warn_of_serials

_EPOCH = pd.Timestamp("1970-01-01")


@dataclass(frozen=True)
class Clock:
    """Numbers stay as they are. Dates count in days or, for a cycle of 24 or 168, in hours."""

    unit: str  # "days", "hours", or "" for numbers
    cycle: float | None
    calendar: Calendar

    @classmethod
    def learn(cls, column: pd.Series, cycle: float | None) -> tuple["Clock", Array]:
        calendar = None if is_first_reading() else Calendar.of(column)
        values, day_first = (calendar.read(column), None) if calendar else moments(column)
        calendar = calendar or Calendar(day_first)
        if values.dtype == float:
            warn_of_serials(values, column.name)
        unit = "" if values.dtype == float else "hours" if cycle in (24, 168) else "days"
        clock = cls(unit, cycle, calendar)
        return clock, clock._count(values)

    def read(self, times: Any) -> Array:
        """One time or many, written as the data's were."""
        column = times if isinstance(times, pd.Series) else pd.Series(times if np.ndim(times) else [times], name="time")
        values = (
            self.calendar.read(column)
            if self.calendar.digits or self.calendar.first_year
            else moments(column, self.calendar.day_first)[0]
        )
        if values.notna().any() and (values.dtype == float) == bool(self.unit) and not (self.cycle and self.unit):
            kinds = ("dates", "numbers") if self.unit else ("numbers", "dates")
            raise InputError(f"The fit's times are {kinds[0]}, but these are {kinds[1]}. Give {kinds[0]}.")
        return self._count(values)

    def labels(self, times: Array) -> pd.Index:
        """Times as the user knows them: dates, unless they were numbers or wrap around."""
        if not self.unit or self.cycle:
            return pd.Index(times)
        return (_EPOCH + pd.to_timedelta(times, self.unit)).round("s")

    def names(self, times: Array) -> list[str]:
        return [f"{t:g}" if isinstance(t, float) else str(t).removesuffix(" 00:00:00") for t in self.labels(times)]

    def _count(self, values: pd.Series) -> Array:
        if values.dtype != float:
            values = (values - _EPOCH) / pd.Timedelta(1, self.unit or "days")
        finite = values.where(np.isfinite(values)).to_numpy(float)
        return finite % self.cycle if self.cycle else finite


def days(timestamps: pd.Series) -> Array:
    """Since 1970, and NaN where a date is missing."""
    return timestamps.to_numpy("datetime64[us]").view("timedelta64[us]") / np.timedelta64(1, "D")


def dates(counts: Any) -> pd.DatetimeIndex:
    """The reverse of `days`, to the second."""
    seconds = np.round(np.asarray(counts, float) * 86_400).astype("timedelta64[s]")
    return pd.DatetimeIndex(seconds.view("datetime64[s]")).as_unit("us")
