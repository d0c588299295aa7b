"""Shadow prices from a fit: at sales, points and zones, as rasters and maps, and averaged over the market."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from geovc._messages import count, keeping_notes, warn
from geovc._parallel import map_blocks, serial_libraries
from geovc._types import Array, Layer, PathLike
from geovc.design.formula.wording import currency_of, response_words, unit, words
from geovc.design.schema.column import Kind
from geovc.design.spatial import time_of_sale
from geovc.geometry.terrain import Places
from geovc.inference.fitted import FittedModel
from geovc.inference.subjects import Subjects
from geovc.inference.tables import layer_of
from geovc.io.columns import has_column
from geovc.io.layers import as_layer
from geovc.maps.canvas import GridLayer
from geovc.maps.themes import Theme
from geovc.maps.zones import are_zones, members, zone_places
from geovc.plot.numbers import figure
from geovc.valuation.reference import Reference
from geovc.valuation.shadow import COLUMNS, Attribute, Priced

MOST_STEPS = 30  # a category with more is a control, such as the street, and not an attribute
_DRIVING = 0.4  # of the sum
_SAMPLED = 2000  # rows, whose mean has nearly the error of that of all


@dataclass(frozen=True, eq=False)
class Pricing:
    model: FittedModel
    attribute: Attribute
    asked: str  # its name as the user wrote it
    given: Mapping[str, Any] | None  # what describes the one dwelling to price, if that is wanted
    time: Any  # at which every dwelling is priced, whatever its own

    @classmethod
    def of(cls, model: FittedModel, name: str, level: Any, given: Mapping[str, Any] | None, time: Any) -> "Pricing":
        return cls(model.during(time), Attribute.of(model.design, name, level), name, given, time)

    def table(self, at: Layer) -> gpd.GeoDataFrame:
        design = self.model.design
        layer = None if at is None else as_layer(at, "places")
        with keeping_notes(), serial_libraries():
            if layer is None:
                return design.table(self.of_sales.columns())
            supplied = {*design.dated(pd.DataFrame(index=[0]), self.time), *design.roles.of_place.names}
            described = [has_column(layer, name) for name in design.attributes if name not in supplied]
            has_areas = are_zones(layer).any()
            if has_areas and not (all(described) and self.given is None and self._are_parcels(layer.geometry)):
                return layer_of(self._price_zones(layer.geometry), layer.geometry)
            if self.given is not None or not any(described):
                places = self.model.places_of(design.dated(layer, self.time), "places")[0]
                return layer_of(self._price_reference(places), layer.geometry)
            subjects = Subjects.of(self.model, layer, self.time, role="places")
            return layer_of(self._price_rows(subjects.with_divisors(), subjects.places, subjects.rows), layer.geometry)

    @cached_property
    def at_own_attributes(self) -> "Pricing":
        return self if self.given is None else replace(self, given=None)

    def write_raster(self, path: PathLike, resolution: float | None, max_distance: float | None) -> None:
        tags = {"REFERENCE_DWELLING": self._reference.stated}
        self.model.canvas.write({path: COLUMNS}, [[self._grid_layer]], resolution, max_distance, tags)

    def theme(self, by_zone: gpd.GeoDataFrame | None, currency: str, as_surface: bool = False) -> Theme:
        encoder = self.model.design.encoder
        name = words(encoder, self.attribute.name)
        money = currency_of(encoder, currency) or response_words(encoder)
        titles = (
            f"Shadow price of {name}: {self.attribute.change}" if self.attribute.step else f"Shadow price of {name}",
            f"{money} per {unit(encoder, self.attribute.name) or 'unit'} of {name}"
            if self.attribute.step is None
            else money,
        )
        if by_zone is None and not (as_surface or self.model.canvas.has_surfaces):
            by_zone = self.table(None)
        if by_zone is None:
            values, errors = (self._grid_layer.values[column] for column in COLUMNS[:2])
            at_data = values[self.model.canvas.grid().cells_of(self.model.design.row_places.xy)]
            theme = Theme(*titles, values, errors, float(np.nanmean(at_data)), self._reference.note)
            return replace(theme, at=self._grid_layer.pair(*COLUMNS[:2]), average_of="that one dwelling's average")
        values, errors = (by_zone[column].to_numpy() for column in COLUMNS[:2])
        average = float(np.nanmean(self.of_sales.values if self.model.design.has_rows else values))
        note = "The mean over the sales in each zone." if "sales" in by_zone else ""
        return Theme(
            *titles, values, errors, average, note if self.given is None else self._reference.note, by_zone.geometry
        )

    @cached_property
    def of_sales(self) -> Priced:
        design = self.model.design
        frame = self.model.design.dated(design.frame, self.time)
        if self.given is not None:
            frame = self._reference.frame(design.row_places)
        return self._price(frame, self.model.rows)

    @cached_property
    def _reference(self) -> Reference:
        return Reference(self.model.canvas, self.given, self.time)

    @cached_property
    def _grid_layer(self) -> GridLayer:
        return GridLayer(self.model.canvas, self._price_reference)

    def _price(self, frame: pd.DataFrame, places: Places) -> Priced:
        return self.attribute.price(self.model, frame, places)

    def _are_parcels(self, polygons: gpd.GeoSeries) -> bool:
        """Whether nearly all of them hold one site or none."""
        design = self.model.design
        alone = [len(rows) <= 1 or np.ptp(design.site[rows]) == 0 for rows in members(design, polygons)[1]]
        return bool(np.mean(alone) > 0.9)

    def _price_reference(self, places: Places) -> dict[str, Array]:
        return self._price_rows(self._reference.frame(places), places, np.flatnonzero(places.part >= 0))

    def _price_rows(self, frame: pd.DataFrame, places: Places, rows: Array) -> dict[str, Array]:
        found = np.full((3, len(places)), np.nan)
        if len(rows):
            priced = self._price(frame.iloc[rows], places.only(rows))
            found[:, rows] = list(priced.columns().values())
        return dict(zip(COLUMNS, found, strict=True))

    def _price_zones(self, zones: gpd.GeoSeries) -> dict[str, Array]:
        shapes, inside = members(self.model.design, zones)
        if self.given is None:
            priced = self.of_sales
            inside = [rows[np.isfinite(priced.values[rows])] for rows in inside]
            _warn_if_few_drive_mean(words(self.model.design.encoder, self.attribute.name), priced.values)
            _ = priced.difference.own_variance  # once, and not by each thread
            means = list(map_blocks(priced.mean, inside, "Zones"))
        else:

            def over_land(places: Places) -> list[float]:
                if not len(places):
                    return [np.nan] * 3
                found = self._price(self._reference.frame(places), places)
                return found.mean(np.arange(len(places)))

            means = list(map_blocks(over_land, zone_places(self.model.canvas, shapes), "Zones"))
        empty = np.isnan(means)[:, 0].sum()
        if empty:
            warn(
                f"No shadow price for {count(empty, 'zone')}, with no sale that has one. To price land, give "
                "a reference."
            )
        return dict(zip(COLUMNS, np.transpose(means), strict=True)) | {"sales": np.array(list(map(len, inside)))}


def mean_shadow_prices(
    model: FittedModel, time: Any, zones: Sequence[Array]
) -> tuple[pd.DataFrame, pd.DataFrame, set[str]]:
    """Mean shadow prices over the sales: a row for each way to change an attribute, and a row for each zone.

    `zones` holds the rows of each. The last result names the attributes whose means are not typical:
    a few rows drive them, or the median has the other sign.
    """
    design = model.design
    frame = model.design.dated(design.frame, time)
    in_time = time_of_sale(design).columns if design.has_index else []
    names = [name for name, column in design.attributes.items() if column.kind != Kind.DATE and name not in in_time]
    overall = []
    by_zone = {}
    atypical = set()
    for steps in (Attribute.steps_from_commonest(design, name) for name in names):
        for attribute in steps if len(steps) <= MOST_STEPS else ():
            priced = attribute.price(model, frame, model.rows)
            known = np.flatnonzero(np.isfinite(priced.values))
            if not len(known):
                continue
            mean = priced.values[known].mean()
            error = priced.difference.error_of_market_mean(known[:: len(known) // _SAMPLED + 1])
            percent = 100 * mean / priced.difference.before[known].mean()
            median = np.median(priced.values[known])
            overall.append((attribute.name, attribute.change, mean, error, percent, median))
            is_driven = _warn_if_few_drive_mean(words(design.encoder, attribute.name), priced.values[known])
            if is_driven or mean * median < 0:
                atypical.add(attribute.name)
            label = (
                attribute.name
                if len(steps) == 1 and not attribute.is_category
                else f"{attribute.name}: {attribute.change}"
            )
            by_zone[label] = [pd.Series(priced.values[rows]).mean() for rows in zones]
    columns = ["attribute", "change", "shadow_price", "shadow_price_se", "percent", "median"]
    table = pd.DataFrame(overall, columns=columns)
    return table.set_index("attribute"), pd.DataFrame(by_zone, range(len(zones))), atypical


def _warn_if_few_drive_mean(name: str, values: Array) -> bool:
    """Warn if the largest hundredth of some shadow prices make up much of their sum, as near a distance of zero."""
    values = values[np.isfinite(values)]
    sizes = np.sort(np.abs(values))
    few = len(sizes) // 100
    is_driven = bool(few and sizes[-few:].sum() > _DRIVING * sizes.sum())
    if is_driven:
        warn(
            f"A few rows drive the mean shadow price of {name}: the largest {few:,} of {len(sizes):,} make up "
            f"{sizes[-few:].sum() / sizes.sum():.0%} of it. The median, {figure(np.median(values))}, is more typical."
        )
    return is_driven
