"""Dates and clock times, as people write them."""

import datetime
import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd

from geovc._messages import InputError, count, listing, warn
from geovc.io.values import BLANKS, bare, mostly_numbers

_CLOCK = r"(\d{1,2}):(\d\d)(?::(\d\d(?:\.\d+)?))?\s*([AaPp][Mm])?"
_DAY_AND_MONTH = r"^(\d{1,2})[./-](\d{1,2})[./-](?:\d{4}|\d\d)(?!\d)"
_COMPACT = r"(?:1[89]|2[01])\d\d(?:0[1-9]|1[0-2])(?:0[1-9]|[12]\d|3[01])"
_SIX_DIGITS = {"%y%m%d": "YYMMDD", "%d%m%y": "DDMMYY", "%m%d%y": "MMDDYY"}
_ENOUGH_DATES = 24  # so many distinct numbers are not all valid dates by chance


@dataclass(frozen=True)
class Calendar:
    """How a column writes its dates, so that new rows are read alike however few they are."""

    day_first: bool | None = None
    six_digits: str | None = None  # the format, if they are numbers such as 960423

    @classmethod
    def of(cls, column: pd.Series) -> "Calendar | None":
        """None if the column holds plain numbers."""
        distinct = column.dropna().drop_duplicates()
        if pd.api.types.is_numeric_dtype(column) or mostly_numbers(distinct):
            numbers = pd.to_numeric(distinct, errors="coerce").astype(float).dropna()
            if not len(numbers) or (numbers % 1).any() or numbers.min() < 101:
                return None
            if numbers.max() < 1e6:
                return cls._of_six_digits(numbers, column.name)
            return cls() if numbers.head(1000).map(_text).str.fullmatch(_COMPACT).all() else None
        return cls(moments(column)[1])

    def read(self, column: pd.Series) -> pd.Series:
        """The column as timestamps, with rows numbered from 0."""
        values = moments(column, self.day_first)[0]
        if values.dtype != float:
            return values
        dates = _from_six_digits(values, self.six_digits) if self.six_digits else pd.Series(pd.NaT, values.index)
        strays = values[dates.isna()].dropna()
        if len(strays):
            raise InputError(
                f"Column {column.name!r} should hold dates, unlike {listing(map(_text, strays.unique().tolist()), 4)}. "
                "Write them as year-month-day."
            )
        return dates

    @classmethod
    def _of_six_digits(cls, numbers: pd.Series, name: object) -> "Calendar | None":
        """Of the orders in which all are valid dates, the one that spans the shortest time."""
        if len(numbers) <= _ENOUGH_DATES or numbers.max() < 10_000:
            return None
        valid = [layout for layout in _SIX_DIGITS if _from_six_digits(numbers.head(100), layout).notna().all()]
        readings = {layout: _from_six_digits(numbers, layout) for layout in valid}
        spans = {layout: dates.max() - dates.min() for layout, dates in readings.items() if dates.notna().all()}
        if not spans:
            return None
        layout = min(spans, key=spans.__getitem__)
        if len(spans) > 1:
            warn(
                f"Column {name!r} was read as {_SIX_DIGITS[layout]}, from {readings[layout].min():%Y-%m-%d} to "
                f"{readings[layout].max():%Y-%m-%d}. If that is wrong, write the dates as year-month-day."
            )
        return cls(six_digits=layout)


def _from_six_digits(numbers: pd.Series, layout: str) -> pd.Series:
    return pd.to_datetime(numbers.map(lambda number: f"{number:06.0f}"), format=layout, errors="coerce")


def moments(column: pd.Series, day_first: bool | None = None) -> tuple[pd.Series, bool | None]:
    """A column as timestamps or as floats, and whether its dates put the day first, if they show it.

    Clock times become hours. `day_first` settles dates that could be read either way.

    >>> moments(pd.Series(["23:30", "1:15 am"]))[0].tolist()
    [23.5, 1.25]
    """
    column = column.reset_index(drop=True)
    if pd.api.types.is_datetime64_any_dtype(column):
        return column.dt.tz_localize(None), day_first
    if pd.api.types.is_timedelta64_dtype(column):
        return column / pd.Timedelta(hours=1), day_first
    if isinstance(column.dtype, pd.PeriodDtype):
        return column.dt.to_timestamp(), day_first
    codes, distinct = pd.factorize(column)
    text = pd.Series([_text(cell) for cell in distinct], dtype=object)
    text = text[~text.str.lower().isin(BLANKS)]
    numbers = pd.to_numeric(bare(text), errors="coerce")
    if numbers.notna().all() and not (len(text) and text.str.fullmatch(_COMPACT).all()):
        values = numbers.astype(float)
    elif text.str.fullmatch(_CLOCK).all():
        values = _hours(text)
    else:
        day_first = _order(column.name, text, day_first)
        values = _dates(column.name, text, day_first)
    return values.reindex(codes).reset_index(drop=True), day_first


def looks_like_dates(column: pd.Series) -> bool:
    """Whether a text column holds more distinct dates than periods of sale would."""
    text = column.dropna().drop_duplicates().head(1000).astype(str).str.strip()
    return (
        len(text) > _ENOUGH_DATES
        and text.str.match(rf"{_DAY_AND_MONTH}|\d{{4}}[/-]\d\d[/-]\d\d|{_COMPACT}T").mean() > 0.9
    )


def _text(cell: object) -> str:
    if isinstance(cell, datetime.date | datetime.time):
        return cell.isoformat()
    return str(cell).strip().removesuffix(".0") if isinstance(cell, float) else str(cell).strip()


def _hours(text: pd.Series) -> pd.Series:
    parts = text.str.extract(_CLOCK)
    hour, minute, second = (parts[i].astype(float).fillna(0) for i in range(3))
    hour = hour.where(parts[3].isna(), hour % 12 + 12 * parts[3].isin(["pm", "PM", "Pm"]))
    return hour + minute / 60 + second / 3600


def _order(name: object, text: pd.Series, day_first: bool | None) -> bool | None:
    first, second = text.str.extract(_DAY_AND_MONTH).dropna().astype(int).to_numpy().T
    shown = {order for order, part in ((True, first), (False, second)) if (part > 12).any()}
    if len(shown) == 1:
        return shown.pop()
    if shown or (day_first is None and (first != second).any()):
        example = text[text.str.match(_DAY_AND_MONTH)].iloc[int(np.argmax(first != second))]
        raise InputError(
            f"In column {name!r}, it is ambiguous whether {example!r} gives the day or the month first. "
            "Write the dates as year-month-day, or convert them with pandas.to_datetime."
        )
    return day_first


def _dates(name: object, text: pd.Series, day_first: bool | None) -> pd.Series:
    """Each on its own clock: an offset from UTC is dropped."""
    local = text.str.replace(r"(?<=\d\d:\d\d)(:\d\d(?:\.\d+)?)?\s*(?:Z|UTC|[+-]\d\d:?\d\d)$", r"\1", regex=True)
    dates = pd.to_datetime(local.where(local.str.match(r"\d{4}-|\d{8}")), format="ISO8601", errors="coerce", utc=True)
    has_year = local.str.contains(r"\d{4}|\d+[./ -]\w+[./ -]\d\d") & ~local.str.fullmatch(r"[\d.]{1,7}")
    for chosen, order in ((local.str.match(_DAY_AND_MONTH), bool(day_first)), (has_year, False)):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            rest = local.where(chosen & dates.isna())
            dates = dates.fillna(pd.to_datetime(rest, format="mixed", dayfirst=order, errors="coerce", utc=True))
    strays = text[dates.isna()]
    if len(strays):
        raise InputError(
            f"Column {name!r} has {count(len(strays), 'value')} that cannot be read as a date: "
            f"{listing(map(repr, strays), 4)}. Use all numbers or all dates, and correct or empty the rest."
        )
    return dates.dt.tz_localize(None)
