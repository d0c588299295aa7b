"""The parcels of a roll, read so that no bad row stops the others."""

import re
from dataclasses import dataclass
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geovc._messages import InputError, keeping_notes, warn
from geovc._types import Array
from geovc.design.schema.column import Column
from geovc.design.spatial import SpatialDesign
from geovc.inference.fitted import FittedModel
from geovc.io.columns import column_of, has_column, numeric
from geovc.io.coordinates import misplaced
from geovc.io.values import as_numbers

_MOST_FAULTS = 0.5  # the share of a column's cells that may be wrong, beyond which the column itself is


@dataclass(frozen=True, eq=False)
class Parcels:
    """The columns that one fit reads, and the geometry. Rows are numbered from 0, and blocks of them read alike."""

    table: gpd.GeoDataFrame

    @classmethod
    def of(cls, model: FittedModel, layer: gpd.GeoDataFrame) -> "Parcels":
        design = model.design
        schema = design.encoder.schema
        columns = {}
        for name in described_by(design):
            cells = _cells(layer, name)
            if cells is None:
                schema.read(layer.iloc[:0], [name])  # refuses the parcels, unless this is a fact of the sale
            else:
                columns[name] = _readable(schema[name], cells)
        if design.roles.weight and has_column(layer, design.roles.weight):
            columns[design.roles.weight] = as_numbers(column_of(layer, design.roles.weight)).values.clip(lower=0)
        table = pd.DataFrame({name: cells.array for name, cells in columns.items()}, range(len(layer)))
        return cls(gpd.GeoDataFrame(table, geometry=_placeable(layer.geometry).array))

    def __len__(self) -> int:
        return len(self.table)


def described_by(design: SpatialDesign) -> list[str]:
    """The columns that a parcel must bring. The time is the roll's, and place variables are worked out."""
    formula = design.encoder.formula
    supplied = [*design.roles.of_place.names, *(design.time.columns if design.time else [])]
    names = dict.fromkeys([*formula.attributes, *formula.group_columns])
    return [name for name in names if name not in supplied]


def amounts(layer: pd.DataFrame, name: str) -> Array:
    """A column of money, with NaN where it is not above zero."""
    values = numeric(layer, name, tolerance=_MOST_FAULTS).to_numpy()
    return np.where(values > 0, values, np.nan)


def _cells(layer: pd.DataFrame, name: str) -> pd.Series | None:
    """The column of that name or, with a warning, the one whose name differs only in spaces and marks."""
    if has_column(layer, name):
        return column_of(layer, name)
    alike = [other for other in layer.columns if _letters(other) == _letters(name)]
    if len(alike) != 1:
        return None
    warn(f"The parcels have no {name}, so their {alike[0]} stands for it.")
    return layer[alike[0]]


def _letters(name: Any) -> str:
    return re.sub(r"[\W_]", "", str(name).casefold())


def _readable(column: Column, cells: pd.Series) -> pd.Series:
    """Text that stands for numbers, as numbers. A cell that cannot be read is infinite, and so unlike a blank."""
    if not column.holds_numbers or pd.api.types.is_numeric_dtype(cells):
        return cells
    cells = cells.reset_index(drop=True)
    with keeping_notes(quietly=True):  # each parcel's review will say so
        try:
            values = column.read(cells)
        except InputError:
            unreadable = as_numbers(cells).unreadable.index
            if not 0 < len(unreadable) <= _MOST_FAULTS * cells.count():
                raise
            values = column.read(cells.drop(unreadable)).set_axis(cells.index.drop(unreadable)).reindex(cells.index)
    return values.mask(values.isna() & cells.notna() & (cells.astype(str).str.strip() != ""), np.inf)


def _placeable(shapes: gpd.GeoSeries) -> gpd.GeoSeries:
    """The shapes, without those that cannot be right. A line or a group of points stands at its centroid."""
    shapes = shapes.reset_index(drop=True)
    for rows in misplaced(shapes, _MOST_FAULTS).values():
        shapes = shapes.mask(rows, None)
    array = shapes.to_numpy().copy()
    is_other = (shapely.get_dimensions(array) < 2) & (shapely.get_type_id(array) != shapely.GeometryType.POINT)
    array[is_other] = shapely.centroid(array[is_other])
    return gpd.GeoSeries(array, crs=shapes.crs)
