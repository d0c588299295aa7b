"""One attribute's shadow prices from one fit: at sales, points and zones, as a raster and as a map."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geovc._messages import count, keeping_notes, warn
from geovc._parallel import map_blocks, serial_blas
from geovc._types import Array, Layer, PathLike
from geovc.design.formula.wording import response_name
from geovc.geometry.terrain import Places
from geovc.inference.predictor import Predictor
from geovc.inference.tables import layer_of
from geovc.io.columns import has_column
from geovc.io.layers import as_layer
from geovc.maps.canvas import Sheet
from geovc.maps.themes import Theme
from geovc.maps.zones import members, on_land, zone_points
from geovc.results.mapped import MappedFit
from geovc.valuation.reference import Reference
from geovc.valuation.shadow import COLUMNS, Attribute, Priced


@dataclass(frozen=True, eq=False)
class Pricing:
    fit: MappedFit
    attribute: Attribute
    asked: str  # its name as the user wrote it
    given: Mapping[str, Any] | None  # what describes the one dwelling to price, if that is wanted
    time: Any  # at which every dwelling is priced, whatever its own

    def table(self, at: Layer) -> gpd.GeoDataFrame:
        design = self.fit._design
        layer = None if at is None else as_layer(at, "places")
        with keeping_notes(), serial_blas():
            if layer is None:
                return design.table(self.of_sales.columns())
            supplied = {*self.fit._dated(pd.DataFrame(index=[0]), self.time), *self.fit._distances.features}
            described = [has_column(layer, name) for name in design.attributes if name not in supplied]
            has_areas = (shapely.get_dimensions(layer.geometry.to_numpy()) == 2).any()
            if has_areas and not (all(described) and self.given is None and self._are_parcels(layer.geometry)):
                return layer_of(self._price_zones(layer.geometry), layer.geometry)
            if self.given is not None or not any(described):
                places = self.fit._new_places(self.fit._dated(layer, self.time), "places", whole=False)[0]
                return layer_of(self._price_reference(places), layer.geometry)
            places, gaps = self.fit._new_places(self.fit._dated(layer, self.time), "places", whole=False)
            layer = layer.assign(**self.fit._distances.at(places))
            frame, usable = design.encoder.new_rows(self.fit._dated(layer, self.time), gaps)
            frame = frame.assign(**design.encoder.schema.read(layer, design.encoder.formula.response.columns[1:]))
            return layer_of(self._price_places(frame, places, usable), layer.geometry)

    @cached_property
    def at_own_attributes(self) -> "Pricing":
        return self if self.given is None else replace(self, given=None)

    def write_raster(self, path: PathLike, resolution: float | None, max_distance: float | None) -> None:
        tags = {"REFERENCE_DWELLING": self._reference.stated}
        self.fit._canvas.write({path: COLUMNS}, [[self._sheet]], resolution, max_distance, tags)

    def theme(self, by_zone: gpd.GeoDataFrame | None, currency: str, as_surface: bool = False) -> Theme:
        name = self.attribute.name
        money = currency or response_name(self.fit._design.encoder)
        words = (
            f"Shadow price of {name}" + f": {self.attribute.change}" * bool(self.attribute.step),
            money + f" per unit of {name}" * (self.attribute.step is None),
        )
        if by_zone is None and not (as_surface or self.fit._has_surfaces):
            by_zone = self.table(None)
        if by_zone is None:
            values, errors = (self._sheet.picture[column] for column in COLUMNS[:2])
            at_data = values[self.fit._canvas.grid().cells_of(self.fit._design.row_places.xy)]
            return Theme(*words, values, errors, float(np.nanmean(at_data)), self._reference.note)
        values, errors = (by_zone[column].to_numpy() for column in COLUMNS[:2])
        average = float(np.nanmean(self.of_sales.values if self.fit._design.has_rows else values))
        note = "The mean over the sales in each zone." * ("sales" in by_zone)
        return Theme(
            *words, values, errors, average, note if self.given is None else self._reference.note, by_zone.geometry
        )

    @cached_property
    def of_sales(self) -> Priced:
        design = self.fit._design
        frame = self.fit._dated(design.frame, self.time)
        if self.given is not None:
            frame = self._reference.frame(design.row_places)
        return self._price(frame, self.fit._predictor_at_rows())

    @cached_property
    def _reference(self) -> Reference:
        return Reference(self.fit, self.given, self.time)

    @cached_property
    def _sheet(self) -> Sheet:
        return Sheet(self.fit._canvas, self._price_reference)

    def _price(self, frame: pd.DataFrame, predictor: Predictor) -> Priced:
        return self.attribute.price(frame, predictor, self.fit._curve_steps)

    def _are_parcels(self, polygons: gpd.GeoSeries) -> bool:
        """Whether nearly all of them hold one site or none."""
        design = self.fit._design
        alone = [len(rows) <= 1 or np.ptp(design.site[rows]) == 0 for rows in members(design, polygons)[1]]
        return bool(np.mean(alone) > 0.9)

    def _price_reference(self, places: Places) -> dict[str, Array]:
        return self._price_places(self._reference.frame(places), places)

    def _price_places(self, frame: pd.DataFrame, places: Places, usable: Array | bool = True) -> dict[str, Array]:
        rows = np.flatnonzero((places.part >= 0) & usable)
        found = np.full((3, len(places)), np.nan)
        if len(rows):
            priced = self._price(frame.iloc[rows], self.fit._predictor(places.only(rows)))
            found[:, rows] = list(priced.columns().values())
        return dict(zip(COLUMNS, found, strict=True))

    def _price_zones(self, zones: gpd.GeoSeries) -> dict[str, Array]:
        region = self.fit._design.region
        shapes, inside = members(self.fit._design, zones)
        if self.given is None:
            priced = self.of_sales
            inside = [rows[np.isfinite(priced.values[rows])] for rows in inside]
            means = list(map_blocks(priced.mean, inside, "Zones"))
        else:

            def over_land(places: Places) -> list[float]:
                if not len(places):
                    return [np.nan] * 3
                found = self._price(self._reference.frame(places), self.fit._predictor(places))
                return found.mean(np.arange(len(places)))

            means = list(
                map_blocks(over_land, [zone_points(shape, region) for shape in on_land(shapes, region)], "Zones")
            )
        empty = np.isnan(means)[:, 0].sum()
        if empty:
            warn(
                f"No shadow price for {count(empty, 'zone')}, with no sale that has one. To price land, give "
                "a reference."
            )
        return dict(zip(COLUMNS, np.transpose(means), strict=True)) | {"sales": np.array(list(map(len, inside)))}
