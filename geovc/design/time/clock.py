"""Time as a number, for a model whose coefficients vary over it."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from geovc._messages import InputError, count, warn
from geovc._types import Array
from geovc.design.schema.column import Column
from geovc.io.dates import Calendar, dates, days, moments


@dataclass(frozen=True, eq=False)
class Clock:
    """Converts times to numbers. Dates count in days or, for a cycle of 24 or 168, in hours."""

    column: Column
    cycle: float | None

    @property
    def unit(self) -> str:
        """The unit in which dates are counted, or "" for times that are plain numbers."""
        if not self.column.calendar:
            return ""
        return "hours" if self.cycle in (24, 168) else "days"

    def read(self, times: Any) -> Array:
        """One time or many, written as the data's were. On a cycle, a place within it will do for a date."""
        column = times if isinstance(times, pd.Series) else pd.Series(times if np.ndim(times) else [times], name="time")
        calendar = self.column.calendar or Calendar()
        is_abridged = calendar.digits or calendar.first_year
        values = calendar.read(column) if is_abridged else moments(column, calendar.day_first)[0]
        are_dates = values.dtype != float
        if values.notna().any() and are_dates != bool(self.unit) and not (self.cycle and self.unit):
            kinds = ("dates", "numbers") if self.unit else ("numbers", "dates")
            raise InputError(f"The fit's times are {kinds[0]}, but these are {kinds[1]}. Give {kinds[0]}.")
        counts = days(values, "h" if self.unit == "hours" else "D") if are_dates else values.to_numpy()
        counts = np.where(np.isfinite(counts), counts, np.nan)
        return counts % self.cycle if self.cycle else counts

    def labels(self, times: Array) -> pd.Index:
        """Times as the user knows them: dates, unless they were numbers or wrap around."""
        return dates(times) if self.unit and not self.cycle else pd.Index(times)

    def names(self, times: Array) -> list[str]:
        return [f"{t:g}" if isinstance(t, float) else str(t).removesuffix(" 00:00:00") for t in self.labels(times)]


@dataclass(frozen=True, eq=False)
class TimeSteps:
    """The times over which coefficients are averaged.

    Beyond the `limits` coefficients are held at their last values, since a local trend extrapolates badly.
    """

    clock: Clock
    times: Array
    limits: tuple[float, float]
    is_given: bool = False  # whether the user asked for these times

    @property
    def labels(self) -> pd.Index:
        return self.clock.labels(self.times).rename(self.clock.column.name)

    @property
    def names(self) -> list[str]:
        return self.clock.names(self.times)

    def chosen(self, time: Any) -> "TimeSteps":
        """These steps at the user's time or times; None keeps the present ones."""
        times = self.times if time is None else self.clock.read(time)
        if not len(times) or np.isnan(times).any():
            raise InputError(f"time must be one time or a list of them, with none missing, not {time!r}.")
        self.warn_of_limits(times)
        return replace(self, times=times, is_given=True)

    def warn_of_limits(self, times: Array) -> None:
        beyond = np.sum((times < self.limits[0]) | (times > self.limits[1]))
        if beyond:
            first, last = self.clock.names(np.array(self.limits))
            warn(
                f"{self.clock.column.name} lies outside the data's times, {first} to {last}, in "
                f"{count(beyond, 'case')}. Results there are those at the nearer end, and allow for no change "
                "since. Fit to newer data, or adjust them with a price index."
            )
