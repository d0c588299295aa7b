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
from geovc.inference.predictor import Contrast
from geovc.inference.tables import layer_of
from geovc.io.layers import as_layer
from geovc.maps.canvas import Sheet
from geovc.maps.themes import Theme
from geovc.maps.zones import on_land, zone_points
from geovc.results.mapped import MappedFit
from geovc.valuation.reference import Reference

COLUMNS = ("value", "value_lower", "value_upper")
_Z = 1.96


@dataclass(frozen=True, eq=False)
class LocationValue:
    """Its intervals are for the typical price of such a dwelling, and not for one sale."""

    fit: MappedFit
    given: Mapping[str, Any] | None
    time: Any

    @cached_property
    def reference(self) -> Reference:
        return Reference(self.fit, self.given, self.time)

    def table(self, at: Layer) -> gpd.GeoDataFrame:
        design = self.fit._design
        with keeping_notes(), serial_blas():
            if at is None:
                return design.table(self._columns(*self.levels(design.row_places)))
            layer = as_layer(at, "places")
            found = np.full((2, len(layer)), np.nan)
            is_zone = shapely.get_dimensions(layer.geometry.to_numpy()) == 2
            if is_zone.any():
                shapes = on_land(design.region.plane.project(layer.geometry[is_zone], "zones"), design.region)
                found[:, is_zone] = np.transpose(list(map_blocks(self._over, list(shapes), "Zones")))
            if not is_zone.all():
                places = self.fit._new_places(self.fit._dated(layer[~is_zone], self.time), "places", whole=False)[0]
                if (dry := places.part >= 0).any():
                    found[:, np.flatnonzero(~is_zone)[dry]] = self.levels(places[dry])
                self.fit._warn_of_remote(places)
            if blank := np.isnan(found[0]).sum():
                warn(f"No value for {count(blank, 'place')}, with no land near the data or no value of some term.")
            return layer_of(self._columns(*found), layer.geometry)

    def write_raster(self, path: PathLike, resolution: float | None, max_distance: float | None) -> None:
        tags = {"REFERENCE_DWELLING": self.reference.stated}
        self.fit._canvas.write({path: COLUMNS}, [[self._sheet]], resolution, max_distance, tags)

    def theme(self, by_zone: gpd.GeoDataFrame | None, currency: str, as_surface: bool = False) -> Theme:
        encoder = self.fit._design.encoder
        name = response_name(encoder)
        title = "The value of place: " + (
            "what the same dwelling costs" if is_money(encoder) else f"{name}, with all else held the same"
        )
        if by_zone is None and not (as_surface or self.fit._has_surfaces):
            by_zone = self.table(None)
        value, lower, upper = (
            np.asarray((self._sheet.picture if by_zone is None else by_zone)[one]) for one in COLUMNS
        )
        zones = None if by_zone is None else by_zone.geometry
        return Theme(title, currency or name, value, (upper - lower) / (2 * _Z), None, self.reference.note, zones)

    def levels(self, places: Places) -> tuple[Array, Array]:
        """On the scale of the formula's left side, with their errors."""
        predictor = self.fit._predictor(places)
        contrast = self._contrast(places)
        return predictor.mean(contrast[0][1]), np.sqrt(np.maximum(predictor.variance(contrast), 0))

    def money(self, levels: Array) -> Array:
        return money(self.fit._design.encoder.formula.response, levels, self.reference.dwelling)

    @cached_property
    def _sheet(self) -> Sheet:
        return Sheet(self.fit._canvas, self._at)

    def _at(self, places: Places) -> dict[str, Array]:
        return self._columns(*self.levels(places))

    def _contrast(self, places: Places) -> Contrast:
        return [(np.ones(len(places)), self.reference.regressors(places))]

    def _over(self, zone: shapely.Geometry) -> tuple[float, float]:
        """Over its land near the data."""
        canvas = self.fit._canvas
        places = zone_points(zone, canvas.design.region)
        places = places[~canvas.remote(places.xy, canvas.usual_reach)]
        if not len(places):
            return np.nan, np.nan
        predictor = self.fit._predictor(places)
        contrast = self._contrast(places)
        levels = predictor.mean(contrast[0][1])
        rows = np.flatnonzero(np.isfinite(levels))
        if not len(rows):
            return np.nan, np.nan
        return float(levels[rows].mean()), float(np.sqrt(max(predictor.variance_of_mean(rows, contrast), 0)))

    def _columns(self, levels: Array, errors: Array) -> dict[str, Array]:
        ends = np.sort([self.money(levels - _Z * errors), self.money(levels + _Z * errors)], axis=0)
        return dict(zip(COLUMNS, (self.money(levels), *ends), strict=True))
