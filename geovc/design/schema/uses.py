"""How a formula reads each column: as its cells show, unless a term states otherwise, as C() does."""

from dataclasses import replace

import numpy as np
import pandas as pd

from geovc._messages import InputError, keeping_notes, listing, warn
from geovc.design.formula.expressions import Use
from geovc.design.formula.formula import Formula
from geovc.design.schema.column import Column, Kind
from geovc.design.schema.labels import levels_of, spelling
from geovc.io.columns import numeric
from geovc.io.dates import Calendar, is_time_of_day, looks_like_dates, moments
from geovc.io.reading import NONE, Reading
from geovc.io.values import is_text

_OF_LABELS = {Use.CATEGORY, Use.GROUP}
_OF_TIMES = {Use.CURVE, Use.TIME}


def column_for(name: str, values: pd.Series, formula: Formula, uses: set[Use], blank: str | None = None) -> Column:
    """`blank` is what the user says that a blank means: "none" or "unknown"."""
    if isinstance(values.dtype, pd.ArrowDtype) and "dictionary" in str(values.dtype):
        values = values.astype(object).infer_objects().astype("category")
    reading = Reading(name, values)
    calendar = _calendar(reading, formula.is_checked) if uses & _OF_TIMES else None
    kind = _kind(reading, uses, calendar)
    if Use.CURVE in uses and kind != Kind.DATE:
        calendar = None
    column = Column(name, kind, calendar=calendar, unit=reading.unit if kind == Kind.NUMBER else "")
    if blank == NONE and kind in (Kind.DATE, Kind.TIME_OF_DAY):
        raise InputError(f"{name} holds times, so a blank cannot mean none. Leave it out of blank.")
    is_attribute = kind != Kind.GROUP and name != formula.response.columns[0]
    column = replace(column, blank_is_none=blank == NONE if blank else is_attribute and reading.is_tick)
    texts = formula.texts_compared_with(name)
    are_categories = [factor.is_category for factor in formula.factors if name in factor.columns]
    if column.holds_labels:
        levels = _as_text(levels_of(values), texts) if texts else levels_of(values)
    elif any(are_categories) or Use.GROUP in uses:
        levels = levels_of(values if all(are_categories) and _holds_integers(values) else column.read(values))
        levels = list(map(pd.Timestamp, levels)) if kind == Kind.DATE else levels
    else:
        levels = []
    column = replace(column, levels=levels)
    if column.blank_is_none and levels and column.none not in levels:
        column = replace(column, levels=[column.none, *levels])
    if kind != Kind.DATE and (absent := [text for text in texts if text not in levels]):
        known = f"Its values are {listing(map(repr, levels))}" if column.holds_labels else "It is read as numbers"
        warn(f"The formula compares {name} with {listing(map(repr, absent))}, which it never equals. {known}.")
    return column


def _calendar(reading: Reading, is_checked: bool) -> Calendar | None:
    if not is_checked:
        times, day_first = moments(reading.cells)
        return None if times.dtype == float else Calendar(day_first)
    return reading.calendar


def _kind(reading: Reading, uses: set[Use], calendar: Calendar | None) -> Kind:
    name = reading.name
    values = reading.cells
    if calendar and uses <= {*_OF_TIMES, Use.GROUP, Use.COMPARED_WITH_TEXT}:
        return Kind.DATE
    if uses <= _OF_TIMES and is_time_of_day(values):
        return Kind.TIME_OF_DAY
    uses = uses - {Use.TIME} or {Use.NUMBER}
    if uses == {Use.GROUP}:
        return Kind.GROUP
    if uses <= {*_OF_LABELS, Use.COMPARED_WITH_TEXT}:
        return Kind.CATEGORY
    if Use.NUMBER in uses or pd.api.types.is_numeric_dtype(values) or values.dtype.kind == "b":
        return Kind.NUMBER
    if Use.CURVE in uses:
        if not (reading.holds_ranges or Reading(name, values.astype(object)).holds_numbers):
            raise InputError(
                f"s({name}) needs numbers or dates, but another term reads the column as labels. Keep one of the two."
            )
        return Kind.NUMBER
    if isinstance(values.dtype, pd.CategoricalDtype):
        return Kind.CATEGORY
    if not is_text(values):
        raise InputError(f"Column {name!r} holds {values.dtype} values. Turn it into numbers or labels first.")
    if Use.COMPARED_WITH_TEXT not in uses and reading.holds_numbers:
        remedy = f"Correct or empty those cells, or write C({name}) if it is a category."
        with keeping_notes(quietly=True):  # a few unreadable cells are named when the rows are read
            numeric(values.to_frame(name), name, remedy)
        return Kind.NUMBER
    if looks_like_dates(values):
        raise InputError(f"Column {name!r} holds dates. Make a column of days or years, or write s({name}).")
    return Kind.CATEGORY


def _holds_integers(values: pd.Series) -> bool:
    return isinstance(values.dtype, np.dtype) and values.dtype.kind in "iub"


def _as_text(levels: list[object], texts: list[str]) -> list[object]:
    """Codes that were stored as numbers, spelt as the formula spells them."""
    spelt = {spelling(text): text for text in texts}
    return [level if isinstance(level, str) else spelt.get(spelling(level), spelling(level)) for level in levels]
