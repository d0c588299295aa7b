"""The value of place: what one and the same dwelling costs anywhere on the map."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import geopandas as gpd
import numpy as np

from geovc._messages import count, keeping_notes, warn
from geovc._parallel import map_blocks, serial_libraries
from geovc._types import Array, Layer, PathLike
from geovc.design.formula.wording import currency_of, is_money, response_words, words
from geovc.geometry.terrain import Places
from geovc.inference.fitted import FittedModel
from geovc.inference.predictor import alone
from geovc.inference.tables import layer_of
from geovc.io.layers import as_layer
from geovc.maps.canvas import GridLayer
from geovc.maps.themes import Theme
from geovc.maps.zones import are_zones, zone_places
from geovc.valuation.reference import Reference

COLUMNS = ("value", "value_lower", "value_upper")
_Z = 1.96


@dataclass(frozen=True, eq=False)
class LocationValue:
    """The value of the reference dwelling. Its intervals are for the typical price, and not for one sale."""

    model: FittedModel
    given: Mapping[str, Any] | None
    time: Any

    @classmethod
    def of(cls, model: FittedModel, given: Mapping[str, Any] | None, time: Any) -> "LocationValue":
        return cls(model.during(time), given, time)

    @cached_property
    def reference(self) -> Reference:
        return Reference(self.model.canvas, self.given, self.time)

    @property
    def subject(self) -> str:
        """What is mapped, in words."""
        design = self.model.design
        per = f" per unit of {words(design.encoder, design.roles.exposure)}" if design.roles.exposure else ""
        return self.model.family.expected.format(response_words(design.encoder)) + per

    def table(self, at: Layer) -> gpd.GeoDataFrame:
        design = self.model.design
        with keeping_notes(), serial_libraries():
            if at is None:
                return design.table(self._columns(*self.levels(self.model.market)))
            layer = as_layer(at, "places")
            found = np.full((2, len(layer)), np.nan)
            is_zone = are_zones(layer)
            if is_zone.any():
                zones = zone_places(self.model.canvas, design.region.plane.project(layer.geometry[is_zone], "zones"))
                found[:, is_zone] = np.transpose(list(map_blocks(self._over, zones, "Zones")))
            if not is_zone.all():
                places = self.model.places_of(self.model.design.dated(layer[~is_zone], self.time), "places")[0]
                if (dry := places.part >= 0).any():
                    found[:, np.flatnonzero(~is_zone)[dry]] = self.levels(places[dry])
                self.model.warn_of_remote(places)
            if blank := np.isnan(found[0]).sum():
                warn(f"No value for {count(blank, 'place')}, with no land near the data or no value of some term.")
            return layer_of(self._columns(*found), layer.geometry)

    def write_raster(self, path: PathLike, resolution: float | None, max_distance: float | None) -> None:
        tags = {"REFERENCE_DWELLING": self.reference.stated}
        self.model.canvas.write({path: COLUMNS}, [[self._grid_layer]], resolution, max_distance, tags)

    def theme(self, by_zone: gpd.GeoDataFrame | None, currency: str, as_surface: bool = False) -> Theme:
        encoder = self.model.design.encoder
        name = self.subject
        title = "The value of place: what the same dwelling costs"
        if not (is_money(encoder) and self.model.family.explains_a_price):
            title = f"The effect of place: {name}, with all else held the same"
        if by_zone is None and not (as_surface or self.model.canvas.has_surfaces):
            by_zone = self.table(None)
        columns = self._grid_layer.values if by_zone is None else by_zone
        value, lower, upper = (np.asarray(columns[column]) for column in COLUMNS)
        zones = None if by_zone is None else by_zone.geometry
        return Theme(
            title,
            currency_of(encoder, currency) or name,
            value,
            (upper - lower) / (2 * _Z),
            None,
            self.reference.note,
            zones,
            at=self._with_errors,
        )

    def levels(self, places: Places) -> tuple[Array, Array]:
        """The reference dwelling's predictions on the scale of the formula's left side, with their errors."""
        regressors = self.reference.regressors(places)
        variance = self.model.predictor.variance(places, alone(regressors))
        return self.model.predictor.mean(places, regressors), np.sqrt(np.maximum(variance, 0))

    def values(self, places: Places) -> Array:
        """The reference dwelling's values alone."""
        return self.money(self.model.predictor.mean(places, self.reference.regressors(places)))

    def money(self, levels: Array) -> Array:
        return self.model.in_money(self.model.family.mean(levels), self.reference.dwelling)

    @cached_property
    def _grid_layer(self) -> GridLayer:
        return GridLayer(self.model.canvas, self._at)

    def _at(self, places: Places) -> dict[str, Array]:
        return self._columns(*self.levels(places))

    def _with_errors(self, places: Places) -> tuple[Array, Array]:
        value, lower, upper = self._at(places).values()
        return value, (upper - lower) / (2 * _Z)

    def _over(self, places: Places) -> tuple[float, float]:
        """The mean over some places, and its error."""
        if not len(places):
            return np.nan, np.nan
        regressors = self.reference.regressors(places)
        levels = self.model.predictor.mean(places, regressors)
        rows = np.flatnonzero(np.isfinite(levels))
        if not len(rows):
            return np.nan, np.nan
        variance = self.model.predictor.variance_of_mean(places, rows, alone(regressors))
        return float(levels[rows].mean()), float(np.sqrt(max(variance, 0)))

    def _columns(self, levels: Array, errors: Array) -> dict[str, Array]:
        ends = np.sort([self.money(levels - _Z * errors), self.money(levels + _Z * errors)], axis=0)
        return dict(zip(COLUMNS, (self.money(levels), *ends), strict=True))
