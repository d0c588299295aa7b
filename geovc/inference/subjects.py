"""New rows, read and completed once. Values, and every difference between values, start from these."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from geovc._messages import InputError, keeping_notes, unknown
from geovc._types import Array
from geovc.design.spatial import SpatialDesign, time_of_sale
from geovc.geometry.terrain import Places
from geovc.inference.fitted import FittedModel
from geovc.io.columns import column_of, has_column
from geovc.io.layers import as_layer, as_table, located


@dataclass(frozen=True, eq=False)
class Subjects:
    """Dwellings that are ready to be valued. A change of date or of an attribute leaves their other values alone."""

    model: FittedModel
    table: gpd.GeoDataFrame  # as they were given, with their place variables and at the date of valuation
    frame: pd.DataFrame  # the columns that the formula reads, with any gaps filled
    as_completed: pd.DataFrame  # the same before any change, which is what trees see
    places: Places
    rows: Array  # that are complete and on land

    @classmethod
    def of(cls, model: FittedModel, data: Any, time: Any = None, role: str = "new data") -> "Subjects":
        design = model.design
        given = design.place_variables.added_to(layer_of_rows(model, data))
        dated_by = design.time.name if design.time and design.time.name in design.attributes else None
        if time is None and dated_by and not has_column(given, dated_by):
            raise InputError(
                f"{unknown('column', dated_by, given.columns)} Or appraise at one date, with time (--as-of)."
            )
        table = design.dated(given, time)
        places, gaps = model.places_of(table, role, needs_time=role == "new data")
        if time is None or design.clock:
            frame = completed = design.encoder.completed(table, places.xy)
        else:
            completed = design.encoder.completed(_at_own_dates(design, given), places.xy)
            in_time = [name for name in time_of_sale(design).columns if name in completed]
            frame = design.encoder.changed(completed, {name: table[name] for name in in_time})
        usable = design.encoder.usable(frame, gaps, table.index)
        return cls(model, table, frame, completed, places, np.flatnonzero(usable & (places.part >= 0)))

    def with_frame(self, frame: pd.DataFrame) -> "Subjects":
        """The same dwellings with changed attributes. Those that had no value before have none now."""
        usable = self.model.design.encoder.usable(frame.iloc[self.rows], {}, self.table.index[self.rows])
        return replace(self, frame=frame, rows=self.rows[usable])

    def with_divisors(self) -> pd.DataFrame:
        """The frame, with the columns of the formula's left side besides the price, as in log(price / area)."""
        encoder = self.model.design.encoder
        lacking = [name for name in encoder.formula.response.columns[1:] if name not in self.frame]
        return self.frame.assign(**encoder.schema.read(self.table, lacking))

    def without_trees(self) -> Array:
        """The prediction of every dwelling, less what any trees add. It is NaN for those not among the `rows`."""
        predicted = np.full(len(self.frame), np.nan)
        if len(self.rows):
            regressors = self.model.design.encoder.regressors(self.frame.iloc[self.rows])
            predicted[self.rows] = self.model.predictor.mean(self.usable_places, regressors)
        return predicted

    @cached_property
    def usable_places(self) -> Places:
        """Those of the `rows`. They keep what a predictor has worked out for them."""
        return self.places[self.rows]

    def from_trees(self) -> Array:
        """What any trees add to the prediction of each of the `rows`."""
        if not self.model.trees:
            return np.zeros(len(self.rows))
        places = self.usable_places
        regressors = self.model.design.encoder.regressors(self.as_completed.iloc[self.rows])
        return self.model.from_trees(places, regressors, self.model.predictor.mean(places, regressors))

    def check_some(self) -> None:
        if not len(self.rows):
            raise InputError("None of these rows can be valued. The warnings say why.")


def layer_of_rows(model: FittedModel, data: Any) -> gpd.GeoDataFrame:
    """New rows as a layer. If they have no geometry, it comes from the same columns as the fitted rows' did."""
    return as_layer(located(as_table(data), model.record.layout), "data")


def own_times(design: SpatialDesign, table: pd.DataFrame) -> Array:
    """Each row's time of sale, or NaN where it has none that can be read."""
    name = time_of_sale(design).name
    if has_column(table, name):
        with keeping_notes(quietly=True), suppress(InputError):
            return design.encoder.schema[name].times(column_of(table, name))
    return np.full(len(table), np.nan)


def _at_own_dates(design: SpatialDesign, table: pd.DataFrame) -> pd.DataFrame:
    """The rows at their own dates, held within those of the fitted sales. A row with none is at the last of them."""
    sale = time_of_sale(design)
    times = np.nan_to_num(own_times(design, table), nan=sale.timeline.last)
    return sale.at(table, times.clip(sale.timeline.first, sale.timeline.last))
