"""Dates and clock times, as people write them."""

import datetime
import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd

from geovc._messages import InputError, count, listing, warn
from geovc.io.values import BLANKS, bare, mostly_numbers, without_float_limits

_CLOCK = r"(\d{1,2}):(\d\d)(?::(\d\d(?:\.\d+)?))?\s*([AaPp][Mm])?"
_DAY_AND_MONTH = r"^(\d{1,2})[./-](\d{1,2})[./-](?:\d{4}|\d\d)(?!\d)"
_COMPACT = r"(?:1[89]|2[01])\d\d(?:0[1-9]|1[0-2])(?:0[1-9]|[12]\d|3[01])"
_DIGITS = {
    "%Y%m%d": "YYYYMMDD",
    "%d%m%Y": "DDMMYYYY",
    "%m%d%Y": "MMDDYYYY",
    "%Y%m": "YYYYMM",
    "%y%m%d": "YYMMDD",
    "%d%m%y": "DDMMYY",
    "%m%d%y": "MMDDYY",
}
_YEARS = (1800, 2199)
_SERIALS = (25569, 55000)  # Excel's numbers for 1970 and 2050
_LEAST_DIGITS = 10_101  # the first of January 2001
_MOSTLY = 0.9
_ENOUGH_DATES = 24  # so many distinct numbers are not all valid dates by chance


@dataclass(frozen=True)
class Calendar:
    """How a column writes its dates, so that new rows are read alike however few they are."""

    day_first: bool | None = None
    digits: str | None = None  # the format, if they are numbers such as 960423

    @classmethod
    def of(cls, column: pd.Series) -> "Calendar | None":
        """None if the column holds plain numbers."""
        distinct = column.dropna().drop_duplicates()
        if not (pd.api.types.is_numeric_dtype(column) or mostly_numbers(distinct.astype(object))):
            return cls(moments(column)[1])
        numbers = _whole_numbers(distinct)
        readings = _readings(numbers)
        if not readings:
            return None
        spans = {layout: dates.max() - dates.min() for layout, dates in readings.items()}
        layout = min(spans, key=lambda layout: (readings[layout].isna().sum(), layout[:2] != "%Y", spans[layout]))
        if len(numbers) <= _ENOUGH_DATES and layout != "%Y%m%d":
            warn(
                f"Column {column.name!r} may hold dates as {_DIGITS[layout]}, but has too few to tell, and was "
                "read as numbers. If they are dates, write them as year-month-day."
            )
            return None
        if len(spans) > 1 and layout != "%Y%m%d":
            warn(
                f"Column {column.name!r} was read as {_DIGITS[layout]}, from {readings[layout].min():%Y-%m-%d} to "
                f"{readings[layout].max():%Y-%m-%d}. If that is wrong, write the dates as year-month-day."
            )
        return cls(digits=layout)

    def read(self, column: pd.Series) -> pd.Series:
        """The column as timestamps, with rows numbered from 0."""
        values = moments(column, self.day_first)[0]
        if values.dtype != float:
            return values
        dates = _from_digits(values, self.digits) if self.digits else pd.Series(pd.NaT, values.index)
        strays = values[dates.isna()].dropna()
        if len(strays):
            raise InputError(
                f"Column {column.name!r} holds dates, but not {listing(map(_text, strays.unique().tolist()), 4)} "
                f"in {count(len(strays), 'row')}. Write them as year-month-day, or empty those cells."
            )
        return dates


def digit_dates(column: pd.Series) -> str | None:
    """The format, if a column of numbers holds many that are all dates such as 960423."""
    if not column.to_numpy()[:100].max() > _LEAST_DIGITS:
        return None
    numbers = _whole_numbers(column.head(5000).drop_duplicates())
    readings = _readings(numbers) if len(numbers) > _ENOUGH_DATES else {}
    return next((_DIGITS[layout] for layout, dates in readings.items() if dates.notna().all()), None)


def warn_of_serials(values: pd.Series, name: object) -> None:
    """Nothing in a number shows that Excel meant it as a date. It counts days, so only its labels suffer."""
    known = values.dropna()
    if len(known) and known.between(*_SERIALS).all():
        first, last = pd.Timestamp("1899-12-30") + pd.to_timedelta([known.min(), known.max()], "D")
        warn(
            f"Column {name!r} may hold Excel's numbers for the dates from {first:%Y-%m-%d} to {last:%Y-%m-%d}. It is "
            "used as plain numbers, which count days. To see dates, write them as year-month-day."
        )


def _whole_numbers(distinct: pd.Series) -> pd.Series:
    """None of them, unless nearly all could be the digits of a date."""
    numbers = pd.to_numeric(distinct.astype(object), errors="coerce").astype(float).dropna()
    could_be = numbers.between(101, 1e8) & (numbers % 1 == 0)
    return numbers if len(numbers) and could_be.mean() >= _MOSTLY and numbers.max() >= _LEAST_DIGITS else numbers[:0]


def _readings(numbers: pd.Series) -> dict[str, pd.Series]:
    """The dates under each format that fits all of the numbers or, where they are many, nearly all."""
    least = _MOSTLY if len(numbers) > _ENOUGH_DATES else 1
    some = numbers.iloc[:: len(numbers) // 100 + 1]
    pairs = some.to_numpy(float)[:, None] // [1, 100, 100**2, 100**3] % 100
    if not len(some) or ((pairs >= 1) & (pairs <= 12)).any(axis=1).mean() < least:  # every format has a month
        return {}
    fitting = [layout for layout in _DIGITS if _from_digits(some, layout).notna().mean() >= least]
    return {layout: _from_digits(numbers, layout) for layout in fitting}


def _from_digits(numbers: pd.Series, layout: str) -> pd.Series:
    width = len(_DIGITS[layout])
    digits = numbers.map(lambda number: f"{number:0{width}.0f}").astype(object)
    fits = (numbers % 1 == 0) & (numbers >= 10.0 ** (width - 4)) & (numbers < 10.0**width)
    dates = pd.to_datetime(digits.where(fits), format=layout, errors="coerce")
    return dates.where(dates.dt.year.between(*_YEARS) & (dates.dt.strftime(layout) == digits))


def moments(column: pd.Series, day_first: bool | None = None) -> tuple[pd.Series, bool | None]:
    """A column as timestamps or as floats, and whether its dates put the day first, if they show it.

    Clock times become hours. `day_first` settles dates that could be read either way.

    >>> moments(pd.Series(["23:30", "1:15 am"]))[0].tolist()
    [23.5, 1.25]
    """
    column = column.reset_index(drop=True)
    if isinstance(column.dtype, pd.ArrowDtype):
        column = column.astype(object).infer_objects()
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
        values = without_float_limits(numbers.astype(float))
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
