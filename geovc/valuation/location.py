"""The value of place: what one and the same dwelling costs anywhere on the map."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import geopandas as gpd
import numpy as np
import shapely

from geovc._messages import count, keeping_notes, warn
from geovc._parallel import map_blocks, serial_blas
from geovc._types import Array, Layer, PathLike
from geovc.design.formula.money import money
from geovc.design.formula.wording import is_money, response_name
from geovc.geometry.terrain import Places
from geovc.inference.fitted import FittedModel
from geovc.inference.predictor import alone
from geovc.inference.tables import layer_of
from geovc.io.layers import as_layer
from geovc.maps.canvas import GridLayer
from geovc.maps.themes import Theme
from geovc.maps.zones import are_zones, on_land, zone_points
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
        return Reference(self.model.design, self.given, self.time)

    def table(self, at: Layer) -> gpd.GeoDataFrame:
        design = self.model.design
        with keeping_notes(), serial_blas():
            if at is None:
                return design.table(self._columns(*self.levels(self.model.market)))
            layer = as_layer(at, "places")
            found = np.full((2, len(layer)), np.nan)
            is_zone = are_zones(layer)
            if is_zone.any():
                shapes = on_land(design.region.plane.project(layer.geometry[is_zone], "zones"), design.region)
                found[:, is_zone] = np.transpose(list(map_blocks(self._over, list(shapes), "Zones")))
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
        name = response_name(encoder)
        title = "The value of place: " + (
            "what the same dwelling costs" if is_money(encoder) else f"{name}, with all else held the same"
        )
        if by_zone is None and not (as_surface or self.model.canvas.has_surfaces):
            by_zone = self.table(None)
        columns = self._grid_layer.values if by_zone is None else by_zone
        value, lower, upper = (np.asarray(columns[column]) for column in COLUMNS)
        zones = None if by_zone is None else by_zone.geometry
        return Theme(title, currency or name, value, (upper - lower) / (2 * _Z), None, self.reference.note, zones)

    def levels(self, places: Places) -> tuple[Array, Array]:
        """The reference dwelling's predictions on the scale of the formula's left side, with their errors."""
        regressors = self.reference.regressors(places)
        variance = self.model.predictor.variance(places, alone(regressors))
        return self.model.predictor.mean(places, regressors), np.sqrt(np.maximum(variance, 0))

    def money(self, levels: Array) -> Array:
        return money(self.model.design.encoder.formula.response, levels, self.reference.dwelling)

    @cached_property
    def _grid_layer(self) -> GridLayer:
        return GridLayer(self.model.canvas, self._at)

    def _at(self, places: Places) -> dict[str, Array]:
        return self._columns(*self.levels(places))

    def _over(self, zone: shapely.Geometry) -> tuple[float, float]:
        """The mean over a zone's land near the data."""
        canvas = self.model.canvas
        places = zone_points(zone, canvas.design.region)
        places = places[~canvas.remote(places.xy, canvas.usual_reach)]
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
