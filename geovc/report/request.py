"""What the user asked of a report or a folder."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from geovc._messages import InputError, choice, keeping_notes, positive, whole
from geovc._types import Array
from geovc.design.formula.money import money
from geovc.design.spatial import SpatialDesign, time_of_sale
from geovc.families.distributions import Family
from geovc.io.columns import has_column
from geovc.maps.canvas import Canvas
from geovc.maps.view import Labels, View
from geovc.maps.zones import as_zones, named_by, near_the_data, zone_names
from geovc.plot.colours import checked_scheme
from geovc.valuation.reference import Reference
from geovc.valuation.shadow import Attribute

MAP_FORMATS = ("png", "svg", "pdf")


@dataclass(frozen=True, eq=False)
class Request:
    zones: gpd.GeoDataFrame | None = None
    scheme: str = "quantiles"
    labels: Labels = False
    extent: Any = None
    basemap: Any = None
    shadow_price: Sequence[str] = ()
    reference: Mapping[str, Any] | None = None
    level: Any = None
    currency: str = ""
    time: Any = None
    base: Any = None
    freq: Any = None
    submarkets: int | bool | None = None
    test_constancy: bool = False
    resolution: float | None = None
    max_distance: float | None = None
    rasters: bool = True
    map_format: str = "png"
    data: bool = True  # in the saved fit

    @classmethod
    def of(cls, zones: Any, shadow_price: str | Sequence[str] | None, **others: Any) -> "Request":
        """Validate the options at once, so that a mistake does not cost a fit."""
        attributes = [shadow_price] if isinstance(shadow_price, str) else list(dict.fromkeys(shadow_price or ()))
        others["map_format"] = choice("map_format", others.get("map_format", "png"), MAP_FORMATS)
        zones = as_zones(zones)
        if zones is not None and isinstance(column := others.get("labels"), str) and has_column(zones, column):
            zones = named_by(zones, column)
        request = cls(zones=zones, shadow_price=attributes, **others)
        checked_scheme(request.scheme)
        _ = request.view
        if not isinstance(request.submarkets, bool | None):
            whole("submarkets", request.submarkets, 1)
        if request.max_distance is not None:
            positive("max_distance", request.max_distance, infinite=True)
        return request

    @cached_property
    def view(self) -> View:
        return View.of(self.zones, self.scheme, self.labels, self.extent, self.basemap)

    def cut_to(self, canvas: Canvas) -> tuple["Request", Array]:
        """This request with only the zones near the data, and their positions."""
        if self.zones is None:
            return self, np.zeros(0, int)
        near = near_the_data(canvas, self.zones)
        if not len(near):
            raise InputError("No zone lies near the data. Check the zones' CRS.")
        names = pd.Series(zone_names(self.zones), self.zones.index)
        zones = named_by(self.zones.assign(**{" name": names}), " name").iloc[near]
        return replace(self, zones=zones), near

    @property
    def asks_for_money(self) -> bool:
        asked = self.reference, self.time, self.base, self.freq
        return bool(self.shadow_price or self.submarkets) or any(one is not None for one in asked)

    def check(self, design: SpatialDesign, family: Family) -> None:
        """Refuse what a fit will not be able to answer. The design alone shows that, so a mistake costs no fit."""
        with keeping_notes(quietly=True):  # the answers will give the warnings
            canvas = Canvas(design)
            canvas.grid(self.resolution)
            self.view.frame(canvas, canvas.bounds)
            self.cut_to(canvas)
            if not self.asks_for_money:
                return
            family.check_explains_a_price()
            dwelling = Reference(Canvas(design), self.reference, self.time).dwelling
            money(design.encoder.formula.response, np.zeros(1), dwelling)
            for name in self.shadow_price:
                Attribute.of(design, name, self.level)
            if self.base is not None or self.freq is not None:
                time_of_sale(design).periods(self.freq, self.base)
            if self.submarkets and self.submarkets > max(len(design.sites) // 2, 1):
                raise InputError(f"{self.submarkets:,} submarkets are more than these data can show. Ask for fewer.")
