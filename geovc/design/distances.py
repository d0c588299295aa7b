"""Columns that a model works out for itself: each row's distance to the nearest of some features."""

from collections.abc import Mapping
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from geovc._messages import InputError, count, keeping_notes, warn
from geovc._types import Array
from geovc.geometry.features import Features, checked_features
from geovc.geometry.region import Region
from geovc.geometry.terrain import Places


def checked_distances(option: Any) -> dict[str, Any] | None:
    if option is None:
        return None
    if not isinstance(option, Mapping) or not all(isinstance(name, str) and name for name in option):
        raise InputError("distance_to names each new column and its features, as in {'station': 'stations.shp'}.")
    return {name: checked_features(features) for name, features in option.items()}


class Distances:
    def __init__(self, region: Region, features: Mapping[str, Any]) -> None:
        self._region = Region(region.plane, region.land, region.terrain, region.snap)
        self.features = {name: Features(self._region, layer) for name, layer in features.items()}

    def at(self, places: Places) -> dict[str, Array]:
        if self not in places.memo:
            places.memo[self] = {name: features.distance(places) for name, features in self.features.items()}
        return places.memo[self]

    def added_to(self, table: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
        with keeping_notes(quietly=True):  # whoever places these rows next reports on them
            columns = self.at(self._region.place(table.geometry, "data", strict=False))
        for name, values in columns.items():
            if name in table and not np.allclose(pd.to_numeric(table[name], errors="coerce"), values, equal_nan=True):
                warn(f"The data's own column {name!r} is not used: distance_to works it out. To keep it, rename one.")
            if cut_off := np.isinf(values).sum():
                warn(f"No path leads to {name} from {count(cut_off, 'row')}. Join their islands to it with links.")
        return table.assign(**columns)
