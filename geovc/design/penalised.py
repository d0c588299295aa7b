"""The columns of curves and random effects, read the same way for fitting and for prediction."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from geovc._messages import InputError, count, warn
from geovc._types import Array
from geovc.design.formula import Formula
from geovc.design.schema.labels import as_labels, spelt_like
from geovc.design.schema.screening import warn_of_blank_words
from geovc.design.smooths import argument_values
from geovc.design.time.clock import dates
from geovc.io.columns import column_of, numeric
from geovc.io.dates import Calendar, warn_of_serials

_SLACK = 1e-9  # of a curve's range: what rounding may add to it


def calendars_of(formula: Formula, table: pd.DataFrame) -> dict[str, Calendar]:
    """How each column of dates inside `s()` is written."""
    bare = [argument.columns[0] for argument in formula.arguments if argument.is_column]
    found = {name: Calendar.of(column_of(table, name)) for name in bare}
    for name in (name for name in bare if not found[name] and "date" in name.lower()):
        warn_of_serials(numeric(table, name), name)
    return {name: calendar for name, calendar in found.items() if calendar}


def with_penalised_columns(
    frame: pd.DataFrame, formula: Formula, table: pd.DataFrame, calendars: Mapping[str, Calendar]
) -> pd.DataFrame:
    """`frame` with the columns that only curves and random effects read."""
    columns = {}
    for name in (name for argument in formula.arguments for name in argument.columns if name not in frame):
        columns[name] = calendars[name].read(column_of(table, name)) if name in calendars else numeric(table, name)
    for name in (group.column for group in formula.groups if group.column not in {*frame, *columns}):
        columns[name] = as_labels(column_of(table, name))
    return frame.assign(**{name: column.set_axis(frame.index) for name, column in columns.items()})


@dataclass(frozen=True, eq=False)
class PenalisedCoding:
    """What curves and random effects learnt from the data."""

    formula: Formula
    calendars: Mapping[str, Calendar]
    ranges: Array  # the least and the greatest value of each argument
    labels: tuple[pd.Index, ...]  # of each random effect's groups

    @classmethod
    def learn(cls, formula: Formula, frame: pd.DataFrame, calendars: Mapping[str, Calendar]) -> "PenalisedCoding":
        values = arguments_of(formula, frame)
        labels = tuple(pd.Index(sorted(frame[group.column].unique())) for group in formula.groups)
        for group, own in zip(formula.groups, labels, strict=True):
            if len(own) in (1, len(frame)):
                fact = "one group" if len(own) == 1 else "a group for every row"
                raise InputError(f"{group.text} has {fact}, so its effect cannot be estimated. Take it out.")
            warn_of_blank_words(group.text, frame[group.column])
        return cls(formula, calendars, np.column_stack([values.min(axis=0), values.max(axis=0)]), labels)

    def encode(self, frame: pd.DataFrame) -> tuple[Array, Array]:
        """The curves' arguments, and each row's group in each random effect."""
        groups = np.empty((len(frame), len(self.labels)), np.int64)
        for i, (group, labels) in enumerate(zip(self.formula.groups, self.labels, strict=True)):
            groups[:, i] = labels.get_indexer(spelt_like(frame[group.column], list(labels)))
        return arguments_of(self.formula, frame), groups

    def warn_of_range(self, values: Array, places: Sequence[int]) -> None:
        """`values` has a column for each of the arguments at these places."""
        for place, own in zip(places, values.T, strict=True):
            argument = self.formula.arguments[place]
            low, high = self.ranges[place]
            beyond = np.abs(own - (low + high) / 2) > (0.5 + _SLACK) * (high - low)
            if beyond.any() and not self.formula.wraps(argument):
                is_date = argument.text in self.calendars
                ends = [f"{dates([end])[0]:%Y-%m-%d}" if is_date else f"{end:.5g}" for end in (low, high)]
                warn(
                    f"In {count(beyond.sum(), 'row')}, {argument.text} lies beyond the fitted data, which run from "
                    f"{ends[0]} to {ends[1]}. Its curve levels off there, so trust those results less."
                )


def arguments_of(formula: Formula, frame: pd.DataFrame) -> Array:
    values = np.empty((len(frame), len(formula.arguments)))
    for i, argument in enumerate(formula.arguments):
        values[:, i] = argument_values(argument, frame)
    return values
