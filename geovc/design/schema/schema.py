"""The columns that a model reads."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import pandas as pd

from geovc.design.expressions import Use
from geovc.design.formula import Formula
from geovc.design.schema.column import Column, Kind
from geovc.design.schema.inference import inferred_column
from geovc.design.schema.screening import Range, warn_of_far_values
from geovc.io.columns import column_of
from geovc.io.dates import Calendar


@dataclass(frozen=True, eq=False)
class Schema:
    """The fitted rows, new rows and reference dwellings are all read through it."""

    columns: Mapping[str, Column]

    @classmethod
    def infer(cls, formula: Formula, table: pd.DataFrame, time: str | None = None) -> "Schema":
        """`time` is a column that dates the rows. The formula need not read it."""
        uses = formula.uses
        if time is not None:
            uses.setdefault(time, set()).add(Use.TIME)
        return cls({name: inferred_column(name, column_of(table, name), formula, used) for name, used in uses.items()})

    def __getitem__(self, name: str) -> Column:
        return self.columns[name]

    @property
    def calendars(self) -> dict[str, Calendar]:
        """Of the columns of dates."""
        dated = (column for column in self.columns.values() if column.kind == Kind.DATE)
        return {column.name: column.calendar for column in dated if column.calendar}

    def read(self, table: pd.DataFrame, names: Iterable[str] | None = None) -> pd.DataFrame:
        """These columns of a table, or all of the schema's, with rows numbered from 0."""
        names = self.columns if names is None else names
        return pd.DataFrame({name: self[name].read(column_of(table, name)) for name in names}, range(len(table)))

    def described(self, frame: pd.DataFrame) -> "Schema":
        """With what the rows of a fit hold."""
        return replace(self, columns={name: column.described(frame[name]) for name, column in self.columns.items()})

    def screened(self, formula: Formula, frame: pd.DataFrame) -> "Schema":
        """With the plausible range of each column of numbers."""
        columns = dict(self.columns)
        for name, column in self.columns.items():
            if column.holds_numbers:
                columns[name] = replace(column, plausible=Range.of(frame[name].to_numpy(), formula.is_logged(name)))
        return replace(self, columns=columns)

    def warn_of_implausible(self, frame: pd.DataFrame, labels: pd.Index) -> None:
        for name in (name for name in frame if self[name].holds_numbers):
            warn_of_far_values(name, frame[name].to_numpy(), self[name].plausible, labels)
