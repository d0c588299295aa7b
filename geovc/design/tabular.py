"""The checked arrays of a model that needs no geometry."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from geovc._types import Array
from geovc.design.checks import check_columns, check_size
from geovc.design.encoding import Encoder, complete_rows, gaps, typed_columns
from geovc.design.formula import Formula
from geovc.design.penalised import with_penalised_columns
from geovc.design.regressors import Regressors
from geovc.io.dates import Calendar
from geovc.io.layers import as_table, numeric


@dataclass(frozen=True, eq=False)
class Design:
    """The usable rows."""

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

    @property
    def varying(self) -> tuple[str, ...]:
        return self.encoder.varying

    @property
    def constant(self) -> tuple[str, ...]:
        return self.encoder.constant

    @cached_property
    def regressors(self) -> Regressors:
        return Regressors(self.x, self.z, *self.encoder.penalised.encode(self.frame))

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
    formula: Formula, table: pd.DataFrame, extra: Mapping[str, Array], calendars: Mapping[str, Calendar]
) -> tuple[pd.DataFrame, dict[str, Array]]:
    """The typed columns that a formula reads, and the gaps in them and in the extra values."""
    frame, response = typed_columns(table, formula.factors), formula.response
    for name in response.columns:
        is_number = response.needs_numbers or response.text == name
        frame[name] = (numeric(table, name) if is_number else typed_columns(table, [response])[name]).to_numpy()
    frame = with_penalised_columns(frame, formula, table, calendars)
    return frame, gaps(frame, [response, *formula.factors, *formula.arguments]) | extra_gaps(extra)


def extra_gaps(extra: Mapping[str, Array]) -> dict[str, Array]:
    return {name: ~np.isfinite(values.reshape(len(values), -1).sum(axis=1)) for name, values in extra.items()}


def tabular_design(formula: Formula, data: Any, extra: Mapping[str, Array] | None = None, spare: int = 3) -> Design:
    """`spare` is how many rows the model needs beyond one for each column."""
    table, extra = as_table(data), extra or {}
    frame, found = model_frame(formula.without_penalised("This model"), table, extra, {})
    rows = np.flatnonzero(complete_rows(found, "Left out"))
    check_size(len(rows), 3)
    encoder, x, z = Encoder.learn(formula, frame.iloc[rows], {})
    check_size(len(rows), x.shape[1] + z.shape[1] + spare)
    y = np.asarray(formula.response.evaluate(frame.iloc[rows]), float)
    check_columns(y, formula.response.text, np.hstack([x, z]), encoder.varying + encoder.constant)
    has_geometry = isinstance(table, gpd.GeoDataFrame) and table.active_geometry_name in table
    geometry, whole = table.geometry.copy() if has_geometry else None, len(rows) == len(table)
    extra = {name: values if whole else values[rows] for name, values in extra.items()}
    return Design(encoder, table.index.copy(), geometry, rows, frame.iloc[rows], y, x, z, extra)


def new_design(design: Design, table: pd.DataFrame, extra: Mapping[str, Array]) -> tuple[Array, Array, Array]:
    """Which rows of new data can be predicted, and their varying and constant columns."""
    frame, usable = design.encoder.new_rows(table, extra_gaps(extra))
    rows = np.flatnonzero(usable)
    return rows, *(design.encoder.encode(frame.iloc[rows]) if len(rows) else (design.x[:0], design.z[:0]))
