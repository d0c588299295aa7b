"""Time as a number, for a model whose coefficients vary over it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from geovc._messages import InputError
from geovc._types import Array
from geovc.design.schema.column import Column
from geovc.io.dates import Calendar, dates, days, moments


@dataclass(frozen=True, eq=False)
class Clock:
    """Numbers stay as they are. Dates count in days or, for a cycle of 24 or 168, in hours."""

    column: Column
    cycle: float | None

    @property
    def unit(self) -> str:
        """Empty for numbers."""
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
