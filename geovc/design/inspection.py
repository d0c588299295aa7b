"""What the columns of a raw table hold, before any formula says how to use them."""

import re
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from geovc._messages import InputError, count, keeping_notes, listing
from geovc._types import Array
from geovc.design.schema.column import Column, Kind
from geovc.design.schema.labels import look_alikes
from geovc.design.schema.plausible import Range
from geovc.io.coordinates import LAYOUT, is_coordinate_name, named_coordinates
from geovc.io.dates import Calendar, dates, days
from geovc.io.identifiers import is_id_name
from geovc.io.layers import as_table, has_geometry, located
from geovc.io.values import is_text, mostly_numbers

NUMERIC = ("number", "whole number")
_DATE_TEXT = re.compile(r"\d{1,4}[-/. ]\w{1,9}[-/., ]+\d{2,4}|\d{8}T|\d{4}-?Q\d|\d{4}-\d\d$|[A-Za-z]{3,9} \d\d?, \d{4}")
_DATE_NAME = re.compile("date|sold|period|month", re.IGNORECASE)
_CODE_NAME = re.compile(r"zip|post|code|tract|block|(?:^|[_ ])(?:id|no)$", re.IGNORECASE)
_MOST_LEVELS = 2000


@dataclass(frozen=True, eq=False)
class Reading:
    """`kind` is number, whole number, date, category, coordinate, id, text or constant."""

    name: str
    kind: str
    values: pd.Series  # floats for numbers, days for dates, and otherwise as given; numbered from 0
    problem: str = ""  # why it could not be read as numbers or dates

    @cached_property
    def known(self) -> Array:
        values = self.values.to_numpy(float)
        return values[np.isfinite(values)]

    @cached_property
    def codes(self) -> Array:
        """A number for each distinct value."""
        return pd.factorize(self.values.astype(str) if self.kind == "text" else self.values)[0]

    @property
    def names_a_code(self) -> bool:
        """Whether it holds whole numbers under a name such as a postcode's."""
        return self.kind == "whole number" and bool(_CODE_NAME.search(self.name))

    @cached_property
    def zero_is_code(self) -> bool:
        """Whether zeros stand apart: far below the years or sizes in the rest, or beside amounts of every magnitude."""
        if self.kind not in NUMERIC or self.known.min() != 0 or len(np.unique(self.known)) <= 20:
            return False
        positive = self.known[self.known > 0]
        low, middle, high = np.quantile(positive, [0.02, 0.5, 0.98])
        zeros = np.mean(self.known == 0)
        is_skewed_size = low > middle / 10 and pd.Series(positive).skew() > 2 and zeros < 0.5
        is_never_small = low > middle / 4 and zeros < 0.1
        return bool(low > high - low or is_skewed_size or is_never_small)

    @cached_property
    def implausible(self) -> Array:
        """Which rows hold a code for no data, or a value far from all the others."""
        if self.kind not in (*NUMERIC, "date") or self.names_a_code:
            return np.zeros(len(self.values), bool)
        values = self.values.to_numpy(float)
        values = np.where(values == 0, np.nan, values) if self.zero_is_code else values
        known = values[np.isfinite(values)]
        is_size = self.kind != "date" and bool(known.min() > 0 and pd.Series(known).skew() > 1)
        return Range.of(known, is_size, self.kind == "date").fenced(known, is_size).is_far(values)


def readings(table: pd.DataFrame) -> dict[str, Reading]:
    """Of every column but the geometry."""
    layout = table.attrs.get(LAYOUT) or {}
    coordinates = {layout.get("x"), layout.get("y"), *(named_coordinates(table) or ())}
    plain = pd.DataFrame(table).select_dtypes(exclude="geometry")
    plain = plain.loc[:, ~plain.columns.duplicated(keep=False)].reset_index(drop=True)
    with keeping_notes(quietly=True):
        return {
            name: Reading(name, "coordinate", values)
            if name in coordinates or is_coordinate_name(name)
            else _read(name, values)
            for name, values in plain.items()
            if isinstance(name, str)
        }


def _read(name: str, values: pd.Series) -> Reading:
    try:
        distinct = values.nunique()
    except TypeError:  # cells that hold lists
        return Reading(name, "text", values)
    rows = values.count()
    if distinct <= 1:
        return Reading(name, "constant", values)
    if is_id_name(name) and distinct > rows / 2:
        return Reading(name, "id", values)
    is_category = isinstance(values.dtype, pd.CategoricalDtype)
    is_number = not is_category and (not is_text(values) or mostly_numbers(values.dropna().astype(object)))
    try:
        if _may_be_dates(name, values, is_number) and (calendar := Calendar.of(values.rename(name))):
            return Reading(name, "date", pd.Series(days(calendar.read(values.rename(name)))))
        if is_number:
            numbers = Column(name, Kind.NUMBER).read(values).replace([-np.inf, np.inf], np.nan)
            is_whole = not (numbers.dropna() % 1).any()
            counts_rows = is_whole and distinct == rows and np.ptp(numbers.dropna()) < 2 * rows
            return Reading(
                name, "id" if counts_rows else NUMERIC[is_whole] if numbers.nunique() > 1 else "constant", numbers
            )
    except InputError as error:
        return Reading(name, "text", values, str(error))
    return Reading(name, "category" if distinct <= min(rows / 2, _MOST_LEVELS) else "text", values.astype(object))


def _may_be_dates(name: str, values: pd.Series, is_number: bool) -> bool:
    if values.dtype.kind == "M" or isinstance(values.dtype, pd.PeriodDtype):
        return True
    if is_number:
        return bool(_DATE_NAME.search(name))
    return bool(values.dropna().head(50).astype(str).str.strip().str.match(_DATE_TEXT).mean() > 0.8)


def check(data: Any) -> pd.DataFrame:
    """See how each column of a raw file is read, and what may be wrong in it.

    Parameters
    ----------
    data
        A table, a layer or a path.

    Returns
    -------
    DataFrame
        By column: what it is `read_as`, its `gaps`, its zeros that look like `codes`, its `implausible` values with
        their `rows`, and a `note`. Two last lines count the rows that are repeated whole, and those that list one
        dwelling again.

    Examples
    --------
    >>> import geovc
    >>> sales = geovc.datasets.lagoon_town(400).sales
    >>> sales.loc[7, "rooms"] = 47
    >>> check(sales).loc["rooms", ["read_as", "rows"]].tolist()
    ['whole number', [7]]
    """
    with keeping_notes(quietly=True):
        table = located(as_table(data))
    found = readings(table)
    lines = {name: _line(reading, table.index) for name, reading in found.items()}
    keys = {name: reading.codes for name, reading in found.items()}
    place = {" place": table.geometry.to_wkb().to_numpy()} if has_geometry(table) else {}
    is_repeat = pd.DataFrame(keys | place).duplicated().to_numpy()
    ids = {name: keys[name] for name, reading in found.items() if reading.kind == "id" and reading.values.notna().all()}
    ids = {name: values for name, values in ids.items() if len(np.unique(values)) < len(values)}
    attributes = {
        name: keys[name]
        for name, reading in found.items()
        if reading.kind in ("whole number", "category") and reading.values.nunique() <= 20
    }
    same = ids or (place and attributes and place | attributes)
    is_relisted = pd.DataFrame(same).duplicated().to_numpy() & ~is_repeat if same else np.zeros(len(table), bool)
    alike = f"the same {listing(ids)}" if ids else "the same place and kind of dwelling"
    for name, rows, text in (("(repeats)", is_repeat, "every value"), ("(relistings)", is_relisted, alike)):
        remark = f"{count(rows.sum(), 'row')} with {text} of an earlier one." if rows.any() else ""
        lines[name] = {
            "read_as": "",
            "gaps": 0,
            "codes": 0,
            "implausible": 0,
            "rows": table.index[rows].tolist(),
            "note": remark,
        }
    return pd.DataFrame(lines.values(), pd.Index(list(lines), name="column"))


def _line(reading: Reading, index: pd.Index) -> dict[str, Any]:
    far = reading.implausible
    codes = int(np.sum(reading.known == 0)) if reading.zero_is_code else 0
    notes = [reading.problem] if reading.problem else []
    if codes:
        notes.append(
            f"Zero may stand for none or unknown, in rows {listing(index[(reading.values == 0).to_numpy()], 3)}."
        )
    if far.any():
        values = np.unique(reading.values[far])
        shown = dates(values).strftime("%Y-%m-%d") if reading.kind == "date" else [f"{value:.10g}" for value in values]
        notes.append(f"Far from the other values: {listing(shown, 4)}.")
    if reading.kind == "category" and (alike := look_alikes(reading.values.dropna().unique().tolist())):
        notes.append(f"These differ only in spelling: {listing(map(repr, alike), 4)}.")
    gaps = int(reading.values.isna().sum())
    counts = {"gaps": gaps, "codes": codes, "implausible": int(far.sum())}
    return {"read_as": reading.kind, **counts, "rows": index[far].tolist(), "note": " ".join(notes)}


def as_text(checked: pd.DataFrame) -> pd.DataFrame:
    """The table of `check`, for reading."""
    text = checked.assign(rows=[listing(rows, 4) for rows in checked["rows"]])
    for name in ("gaps", "codes", "implausible"):
        text[name] = [f"{number:,}" if number else "" for number in checked[name]]
    return text.rename(columns=lambda name: name.replace("_", " "))


def with_every_row(checked: pd.DataFrame) -> pd.DataFrame:
    """The table of `check`, for a file."""
    return checked.assign(rows=[" ".join(map(str, rows)) for rows in checked["rows"]])
