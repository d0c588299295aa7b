"""The kind of each column, from its cells and from what the formula does with it. Nothing else guesses a type."""

import numpy as np
import pandas as pd

from geovc._messages import InputError, listing, warn
from geovc.design.formula.expressions import Use
from geovc.design.formula.formula import Formula
from geovc.design.schema.column import Column, Kind
from geovc.design.schema.labels import levels_of, spelling
from geovc.io.columns import numeric
from geovc.io.dates import Calendar, is_time_of_day, looks_like_dates, moments
from geovc.io.values import is_text, mostly_numbers

_OF_LABELS = {Use.CATEGORY, Use.GROUP}
_OF_TIMES = {Use.CURVE, Use.TIME}


def inferred_column(name: str, values: pd.Series, formula: Formula, uses: set[Use]) -> Column:
    if isinstance(values.dtype, pd.ArrowDtype) and "dictionary" in str(values.dtype):
        values = values.astype(object).infer_objects().astype("category")
    calendar = _calendar(values, formula.is_checked) if uses & _OF_TIMES else None
    kind = _kind(name, values, uses, calendar)
    if Use.CURVE in uses and kind != Kind.DATE:
        calendar = None
    column = Column(name, kind, calendar=calendar)
    texts = formula.texts_compared_with(name)
    are_categories = [factor.is_category for factor in formula.factors if name in factor.columns]
    if column.holds_labels:
        levels = _as_text(levels_of(values), texts) if texts else levels_of(values)
    elif any(are_categories) or Use.GROUP in uses:
        levels = levels_of(values if all(are_categories) and _holds_integers(values) else column.read(values))
        levels = list(map(pd.Timestamp, levels)) if kind == Kind.DATE else levels
    else:
        levels = []
    if kind != Kind.DATE and (absent := [text for text in texts if text not in levels]):
        known = f"Its values are {listing(map(repr, levels))}" if column.holds_labels else "It is read as numbers"
        warn(f"The formula compares {name} with {listing(map(repr, absent))}, which it never equals. {known}.")
    return Column(name, kind, levels, calendar)


def _calendar(values: pd.Series, is_checked: bool) -> Calendar | None:
    if not is_checked:
        times, day_first = moments(values)
        return None if times.dtype == float else Calendar(day_first)
    return Calendar.of(values)


def _kind(name: str, values: pd.Series, uses: set[Use], calendar: Calendar | None) -> Kind:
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
        if not mostly_numbers(values.astype(object)):
            raise InputError(
                f"s({name}) needs numbers or dates, but another term reads the column as labels. Keep one of the two."
            )
        return Kind.NUMBER
    if isinstance(values.dtype, pd.CategoricalDtype):
        return Kind.CATEGORY
    if not is_text(values):
        raise InputError(f"Column {name!r} holds {values.dtype} values. Turn it into numbers or labels first.")
    if Use.COMPARED_WITH_TEXT not in uses and mostly_numbers(values):
        numeric(values.to_frame(name), name, f"Correct or empty those cells, or write C({name}) if it is a category.")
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
