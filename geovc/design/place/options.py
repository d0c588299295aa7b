"""The options `distance_to`, `value_at` and `count_within`: checked, held in memory, and as they are saved."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import geopandas as gpd

from geovc._messages import InputError, listing, positive
from geovc._types import PathLike
from geovc.geometry.features import SHORE, checked_features
from geovc.io.columns import column_of
from geovc.io.layers import as_layer
from geovc.io.sampling import Raster, rasters_in

_EXAMPLES = {
    "distance_to": "{'station': 'stations.shp'}",
    "value_at": "{'noise': 'noise.tif', 'score': ('schools.gpkg', 'score')}",
    "count_within": "{'shops': ('shops.gpkg', 500)}",
}


@dataclass(frozen=True, eq=False)
class PlaceOptions:
    """Each maps the name of a new column to what it is worked out from."""

    distance_to: dict[str, Any] = field(default_factory=dict)
    value_at: dict[str, Any] = field(default_factory=dict)
    count_within: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, distance_to: Any, value_at: Any, count_within: Any) -> "PlaceOptions":
        options = cls(
            _checked("distance_to", distance_to, checked_features),
            _checked("value_at", value_at, _values),
            _checked("count_within", count_within, _counted),
        )
        if twice := {name for name in options.names if options.names.count(name) > 1}:
            raise InputError(f"{listing(sorted(twice))} would be worked out in two ways. Give each column one name.")
        return options

    @property
    def names(self) -> list[str]:
        return [*self.distance_to, *self.value_at, *self.count_within]

    @property
    def saved(self) -> dict[str, Any]:
        """`value_at` as plain values."""
        plain = dict(self.value_at)
        for name, source in plain.items():
            if isinstance(source, Raster):
                plain[name] = {key: value for key, value in vars(source.in_memory()).items() if key != "corner"}
        return {"value_at": plain or None}


def _checked(option: str, given: Any, check: Callable[[Any], Any]) -> dict[str, Any]:
    if given is None:
        return {}
    if not isinstance(given, Mapping) or not all(isinstance(name, str) and name for name in given):
        raise InputError(f"{option} names each new column and its source, as in {_EXAMPLES[option]}.")
    return {name: check(source) for name, source in given.items()}


def _values(source: Any) -> Raster | tuple[gpd.GeoDataFrame, str]:
    if isinstance(source, Raster):
        return source
    if isinstance(source, Mapping) and "transform" in source:
        return Raster(**source)
    if isinstance(source, str | os.PathLike):
        return Raster.open(source)
    if not isinstance(source, tuple | list) or len(source) != 2:
        raise InputError(f"value_at takes a raster's path, or polygons and a column, as in {_EXAMPLES['value_at']}.")
    if isinstance(source[0], str | os.PathLike) and _names_a_raster(*source):
        return Raster.open(*source)
    layer = as_layer(source[0], "polygons", ("Polygon",))
    values = column_of(layer, source[1]).array
    polygons = gpd.GeoDataFrame({"value": values}, geometry=layer.geometry.array)
    polygons = polygons[polygons.geom_type.str.endswith("Polygon", na=False) & ~polygons.is_empty]
    if not len(polygons):
        raise InputError("The layer of value_at holds no polygons. For points or lines, use distance_to.")
    return polygons.reset_index(drop=True), "value"


def _names_a_raster(path: PathLike, name: Any) -> bool:
    """Whether a file and a name mean one of the file's rasters, and not a column of its polygons."""
    rasters = [raster.lower() for raster in rasters_in(path)]
    return bool(rasters) and (str(name).lower() in rasters or Path(path).suffix.lower() != ".gpkg")


def _counted(source: Any) -> tuple[gpd.GeoSeries, float]:
    if not isinstance(source, tuple | list) or len(source) != 2 or (isinstance(source[0], str) and source[0] == SHORE):
        raise InputError(f"count_within takes features and a distance, as in {_EXAMPLES['count_within']}.")
    return checked_features(source[0]), positive("The distance of count_within", source[1])
