"""The checked arrays of a model that needs no geometry."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from geovc._messages import warn
from geovc._types import Array
from geovc.design.checks import check_columns, check_size
from geovc.design.encoding import Encoder, arguments_of
from geovc.design.fixed_curves import is_among
from geovc.design.formula.formula import Formula
from geovc.design.gaps import complete_rows, gaps
from geovc.design.regressors import Regressors
from geovc.design.schema.column import Column
from geovc.design.schema.plausible import Range
from geovc.design.schema.schema import Schema
from geovc.design.schema.screening import warn_of_far_values
from geovc.io.dates import digit_dates, warn_of_seconds
from geovc.io.layers import as_table, has_geometry


@dataclass(frozen=True, eq=False)
class Design:
    """The response and the model matrices of the usable rows."""

    encoder: Encoder
    index: pd.Index  # of the whole input
    geometry: Any  # of the whole input, or None
    rows: Array  # each usable row's position in the input
    frame: pd.DataFrame  # the columns that the formula reads
    y: Array
    x: Array  # terms that vary
    z: Array  # terms that are constant
    extra: Mapping[str, Array]  # further values for each row, such as its time

    _resident = True
    has_rows = True

    @property
    def varying(self) -> tuple[str, ...]:
        return self.encoder.varying

    @property
    def constant(self) -> tuple[str, ...]:
        return self.encoder.constant

    @cached_property
    def regressors(self) -> Regressors:
        arguments = arguments_of(self.encoder.formula, self.frame)
        return Regressors(
            self.x, self.z, arguments, self.encoder.groups_of(self.frame), self.encoder.gaps_of(self.frame)
        )

    @property
    def linear_columns(self) -> Array:
        """What ordinary least squares would be given. A penalised curve stands in as its argument."""
        plain = np.hstack([self.x, self.z])
        arguments = self.regressors.arguments.T if self.encoder.formula.is_penalised else ()
        return np.column_stack([plain, *(argument for argument in arguments if not is_among(argument, plain))])

    @property
    def attributes(self) -> dict[str, Column]:
        return self.encoder.attributes

    @cached_property
    def response_sd(self) -> float:
        return float(self.y.std())

    def usual_weight(self, name: str | None) -> tuple[float, float]:
        """The median and the mean of a column of weights."""
        return (1.0, 1.0) if name is None else (float(np.median(self.extra[name])), float(self.extra[name].mean()))

    def spread(self, values: Array) -> Array:
        """Values of the usable rows, in the input's order, with NaN in the rows that were left out."""
        full = np.full((len(self.index), *values.shape[1:]), np.nan)
        full[self.rows] = values
        return full

    def table(self, columns: Mapping[str, Array]) -> pd.DataFrame:
        """Columns of the usable rows, with the input's index and any geometry that it had."""
        table = pd.DataFrame({name: self.spread(values) for name, values in columns.items()}, self.index)
        return table if self.geometry is None else gpd.GeoDataFrame(table, geometry=self.geometry.array.copy())


def model_frame(
    formula: Formula, schema: Schema, table: pd.DataFrame, extra: Mapping[str, Array]
) -> tuple[pd.DataFrame, dict[str, Array]]:
    """The columns as the schema reads them, and masks of the missing values in the formula's and the extra ones."""
    frame = schema.read(table)
    found = gaps(frame[list(formula.uses)], [formula.response, *formula.factors, *formula.arguments])
    return frame, found | extra_gaps(extra)


def screen(encoder: Encoder, frame: pd.DataFrame, extra: Mapping[str, Array], labels: pd.Index) -> None:
    """Warn of values in the usable rows that look like codes for no data, or like dates."""
    encoder.schema.warn_of_implausible(frame, labels)
    for name in (name for name in extra if name not in frame):
        warn_of_far_values(name, extra[name], Range.of(extra[name], codes_only=True), labels)
    for name, column in encoder.attributes.items():
        if column.holds_numbers and (written := digit_dates(frame[name])):
            warn(
                f"{name} looks like dates written as {written}, but is used as a plain number, which jumps at each new "
                f"month and year. Make a column of days, or write s({name})."
            )
    for argument in encoder.formula.arguments:
        if argument.is_column and encoder.schema[argument.text].holds_numbers:
            warn_of_seconds(frame[argument.text], argument.text, ["milliseconds"])


def extra_gaps(extra: Mapping[str, Array]) -> dict[str, Array]:
    """For each extra array, a mask of the rows with a missing or infinite value."""
    return {name: ~np.isfinite(values.reshape(len(values), -1).sum(axis=1)) for name, values in extra.items()}


def tabular_design(formula: Formula, data: Any, extra: Mapping[str, Array] | None = None, spare: int = 3) -> Design:
    """Build and check the design. `spare` is how many rows the model needs beyond one for each column."""
    table = as_table(data)
    extra = extra or {}
    formula = formula.unpenalised("This model")
    formula.refuse_varying_curves("This model")
    schema = Schema.infer(formula, table)
    frame, missing = model_frame(formula, schema, table, extra)
    rows = np.flatnonzero(complete_rows(missing, "Left out"))
    check_size(len(rows), 3)
    encoder, x, z = Encoder.learn(formula, schema.screened(formula, frame.iloc[rows]), frame.iloc[rows])
    check_size(len(rows), x.shape[1] + z.shape[1] + spare)
    y = np.asarray(formula.response.evaluate(frame.iloc[rows]), float)
    check_columns(y, formula.response.text, np.hstack([x, z]), encoder.varying + encoder.constant)
    geometry = table.geometry.copy() if has_geometry(table) else None
    is_complete = len(rows) == len(table)
    extra = {name: values if is_complete else values[rows] for name, values in extra.items()}
    screen(encoder, frame.iloc[rows], extra, table.index[rows])
    return Design(encoder, table.index.copy(), geometry, rows, frame.iloc[rows], y, x, z, extra)


def new_design(design: Design, table: pd.DataFrame, extra: Mapping[str, Array]) -> tuple[Array, Array, Array]:
    """Which rows of new data can be predicted, and their varying and constant columns."""
    frame = design.encoder.completed(table)
    rows = np.flatnonzero(design.encoder.usable(frame, extra_gaps(extra), table.index))
    return rows, *(design.encoder.encode(frame.iloc[rows]) if len(rows) else (design.x[:0], design.z[:0]))
