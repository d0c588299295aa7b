"""An estimate over a map, as the plain value that tables, valuation and the report are functions of."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from geovc._messages import count, listing, warn
from geovc._record import Record
from geovc._types import Array
from geovc.design.formula.money import money
from geovc.design.regressors import Regressors
from geovc.design.spatial import SpatialDesign, missing_geometry, time_of_sale
from geovc.families.distributions import Family
from geovc.geometry.given import GivenRegion
from geovc.geometry.terrain import Places
from geovc.inference.boosting import Trees
from geovc.inference.confounding import Confounding, confounding
from geovc.inference.errors import ErrorModel
from geovc.inference.estimates import Estimates, Outcome
from geovc.inference.features import Features
from geovc.inference.predictor import LinearPredictor
from geovc.io.columns import column_of, has_column
from geovc.io.coordinates import without_misplaced
from geovc.maps.canvas import Canvas, GridLayer


@dataclass(frozen=True, eq=False)
class FittedModel:
    design: SpatialDesign
    predictor: LinearPredictor
    outcome: Outcome
    errors: ErrorModel
    family: Family
    record: Record
    trees: Trees | None = None

    _resident = True

    @cached_property
    def rows(self) -> Places:
        """The fitted rows' places. Where coefficients vary over time, and none was asked for, each has its own time."""
        places = self.design.row_places
        steps = self.predictor.steps
        if (steps and steps.is_given) or not self.design.has_rows:
            return places
        if steps:
            places = replace(places, time=self.design.extra[steps.clock.column.name][:, None])
        places.memo[self.predictor] = self.outcome.estimates
        return places

    @property
    def market(self) -> Places:
        """The fitted rows' places, at no time of their own."""
        return self.design.row_places if self.predictor.steps else self.rows

    @property
    def held_out(self) -> Array:
        """Each row's prediction from the others, with any trees."""
        return self.errors.left_out + (self.trees.held_out[self.design.rows] if self.trees else 0)

    def from_trees(self, places: Places, regressors: Regressors, predicted: Array) -> Array:
        """What any trees add to the predictions of new rows."""
        return self.trees(self._features.of(places.xy, regressors, predicted)) if self.trees else np.zeros(len(places))

    @cached_property
    def _features(self) -> Features:
        return Features(self.design, self.predictor)

    @cached_property
    def confounding(self) -> list[Confounding]:
        return confounding(self.design, self.outcome, self.family.explains_a_price) if self.design.has_rows else []

    @cached_property
    def canvas(self) -> Canvas:
        return Canvas(self.design, self.record)

    @cached_property
    def grid_layer(self) -> GridLayer:
        """The varying coefficients and their standard errors, on the map's grid."""
        return GridLayer(self.canvas, self._columns_at)

    def during(self, time: Any) -> "FittedModel":
        """This model with its coefficients at a time, or averaged over several, if they vary with time."""
        if time is None:
            return self
        if self.predictor.steps:
            return replace(self, predictor=self.predictor.during(self.predictor.steps.chosen(time)))
        sale = time_of_sale(self.design)
        sale.warn_of_range(np.array([sale.timeline.moment(time)]))
        return self

    def in_money(self, values: Array, frame: pd.DataFrame) -> Array:
        """Back-transform from the scale of the formula's left side to the price."""
        return money(self.design.encoder.formula.response, values, frame) if self.family.explains_a_price else values

    def places_of(
        self, table: gpd.GeoDataFrame, role: str, needs_time: bool = False
    ) -> tuple[Places, dict[str, Array]]:
        """Where new rows are and, by cause, which of them are nowhere."""
        places = self.design.region.place(without_misplaced(table.geometry, role), role, strict=False)
        steps = self.predictor.steps
        if steps is None or not (needs_time or has_column(table, steps.clock.column.name)):
            return places, missing_geometry(places)
        name = steps.clock.column.name
        time = steps.clock.read(column_of(table, name))
        steps.warn_of_limits(time)
        return replace(places, time=time[:, None]), missing_geometry(places) | {name: np.isnan(time)}

    def estimates_at(self, places: Places) -> Estimates:
        """The varying coefficients, which are NaN at places that are not on land."""
        rows = np.flatnonzero(places.part >= 0)
        found = self.predictor.estimates(places.only(rows)) if len(rows) else self.outcome.estimates[:0]
        return found.placed(rows, len(places))

    def is_remote(self, places: Places) -> Array:
        """Which places a map would leave blank, since no sale is near."""
        remote = np.zeros(len(places), bool)
        if not isinstance(self.design.region, GivenRegion):
            remote[places.part >= 0] = self.canvas.remote(places.xy[places.part >= 0], self.canvas.usual_reach)
        return remote

    def warn_of_remote(self, places: Places, labels: pd.Index | None = None) -> None:
        remote = self.is_remote(places)
        if remote.any():
            reach = self.canvas.usual_reach
            which = "" if labels is None else f" ({listing(labels[remote])})"
            warn(
                f"{count(remote.sum(), 'place')}{which} far from every sale: more than {reach:,.4g} "
                f"{self.design.region.unit}. No sale nearby supports their values, so they are less reliable."
            )

    def warn_of_reach(self, places: Places, blank: Array) -> None:
        """Warn of places with no observation in reach, or very far from the data."""
        if blank.any():
            when = "" if places.time is None else " Their times may lie in a gap in the data's."
            warn(
                f"No result for {count(blank.sum(), 'point')} with no observation in reach.{when} "
                "If they are on an island, join it to other land with links; otherwise widen the bandwidth."
            )
        region = self.design.region
        if region.land is None and not isinstance(region, GivenRegion):
            remote = self.canvas.remote(places.xy[~blank], self.design.sites.span or np.inf).sum()
            if remote:
                warn(
                    f"The results at {count(remote, 'point')} mean little: they lie farther from the data than the "
                    "data are wide. Check their CRS, and that x and y are not swapped."
                )

    def _columns_at(self, places: Places) -> dict[str, Array]:
        estimates = self.estimates_at(places)
        terms = self.design.varying
        names = [*terms, *(f"{term}_se" for term in terms)]
        return dict(zip(names, [*estimates.shown.T, *estimates.errors.T], strict=True))


def warn_of_unidentified(design: SpatialDesign, outcome: Outcome) -> None:
    for term, rows in zip(design.varying, outcome.estimates.unidentified.sum(axis=0), strict=True):
        if rows:
            warn(
                f"{term} cannot be estimated at {count(rows, 'row')} of {len(design.y):,}, where the "
                "neighbourhood has too little variation, and is NaN there. Widen the bandwidth, or move "
                "terms that rarely change right of '|'."
            )
