"""What the user asked of a report or a folder."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import geopandas as gpd

from geovc._messages import choice, positive, whole
from geovc.maps.zones import Labels, as_zones, zone_labels
from geovc.plot.colours import checked_scheme

MAP_FORMATS = ("png", "svg", "pdf")


@dataclass(frozen=True, eq=False)
class Request:
    zones: gpd.GeoDataFrame | None = None
    scheme: str = "quantiles"
    labels: Labels = False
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
        """Checked now, so that a mistake does not cost the work."""
        attributes = [shadow_price] if isinstance(shadow_price, str) else list(dict.fromkeys(shadow_price or ()))
        others["map_format"] = choice("map_format", others.get("map_format", "png"), MAP_FORMATS)
        request = cls(zones=as_zones(zones), shadow_price=attributes, **others)
        checked_scheme(request.scheme)
        zone_labels(request.zones, request.labels)
        if not isinstance(request.submarkets, bool | None):
            whole("submarkets", request.submarkets, 1)
        if request.max_distance is not None:
            positive("max_distance", request.max_distance, infinite=True)
        return request

    @property
    def asks_for_money(self) -> bool:
        asked = self.reference, self.time, self.base, self.freq
        return bool(self.shadow_price or self.submarkets) or any(one is not None for one in asked)
