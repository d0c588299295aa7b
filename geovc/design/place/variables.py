"""Columns that a model works out for itself from each row's place."""

from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from geovc._messages import keeping_notes, warn
from geovc._types import Array
from geovc.design.place.options import PlaceOptions
from geovc.design.place.sources import Count, Distance, PolygonValue, RasterValue, in_crs_of
from geovc.geometry.region import Region
from geovc.geometry.terrain import Places
from geovc.io.sampling import Raster

_MOST_KEPT = 16_000_000  # cells; a larger part stays in its file until the fit is saved
_MARGIN = 0.5  # of the data's extent, by which the part of a raster that a fit keeps goes beyond them


class PlaceVariables:
    def __init__(self, region: Region, options: PlaceOptions) -> None:
        self._region = region = Region(
            region.plane, region.land, region.terrain, region.snap, has_frame=region.has_frame
        )
        self.sources: dict[str, Distance | RasterValue | PolygonValue | Count] = {}
        for name, features in options.distance_to.items():
            self.sources[name] = Distance(name, region, features)
        for name, one in options.value_at.items():
            is_raster = isinstance(one, Raster)
            self.sources[name] = RasterValue(name, region, one) if is_raster else PolygonValue(name, region, one[0])
        for name, (features, radius) in options.count_within.items():
            self.sources[name] = Count(name, region, features, radius)

    def at(self, places: Places) -> dict[str, Array]:
        """Each column at some places of a map, with no warning of those that have no value."""
        if self not in places.memo:
            with keeping_notes(quietly=True):
                places.memo[self] = {name: source.at(places) for name, source in self.sources.items()}
        return places.memo[self]

    def added_to(self, table: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
        if not self.sources:
            return table
        places = _placed(self._region, table)
        columns = {name: source.at(places) for name, source in self.sources.items()}
        for name, values in columns.items():
            if name in table and not _are_equal(table[name], values):
                warn(f"The data's own column {name!r} is not used: the model works it out. To keep it, rename one.")
        return table.assign(**columns)


def kept_rasters(region: Region, options: PlaceOptions, table: gpd.GeoDataFrame) -> dict[str, Any]:
    """`value_at` with only the part of each raster around the data. Unless that is large, a fit then needs no file."""
    xy = _placed(region, table).xy
    kept = dict(options.value_at)
    for name, source in kept.items():
        if isinstance(source, Raster):
            part = source.around(in_crs_of(source, region.plane, xy), _MARGIN)
            kept[name] = part.in_memory() if np.prod(part.shape) <= _MOST_KEPT else part
    return kept


def _placed(region: Region, table: gpd.GeoDataFrame) -> Places:
    with keeping_notes(quietly=True):  # whoever places these rows next reports on them
        return region.place(table.geometry, "data", strict=False)


def _are_equal(given: pd.Series, computed: Array) -> bool:
    if computed.dtype == object:
        return given.astype(object).fillna("").tolist() == pd.Series(computed).fillna("").tolist()
    numbers = pd.to_numeric(given, errors="coerce").to_numpy(float, na_value=np.nan)
    return np.allclose(numbers, computed, equal_nan=True)
