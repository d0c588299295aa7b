"""Distances to the nearest hot spot."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from geovc._messages import count, listing, warn
from geovc._types import Array, Layer
from geovc.geometry.domain import Domain, region_for
from geovc.geometry.neighbours import Sites
from geovc.geometry.region import Region
from geovc.io.layers import as_layer


@dataclass(frozen=True, eq=False)
class Hotspots:
    region: Region
    sites: Sites

    @classmethod
    def of(cls, layer: Layer, domain: Domain | None, table: pd.DataFrame) -> "Hotspots":
        region = region_for(domain, as_layer(table, "data").geometry)[0]
        spots = as_layer(layer, "hot spots").geometry.explode()
        areas = (spots.geom_type == "Polygon").sum()
        if areas:
            warn(f"The hot spots hold {count(areas, 'polygon')}. Distances go to a point inside each, not to its edge.")
        return cls(region, region.sites(region.place(spots, "hot spots", strict=True)))

    def distances(self, table: pd.DataFrame, strict: bool) -> Array:
        places = self.region.place(as_layer(table, "data").geometry, "data", strict=strict)
        distance = self.sites.all_nearest(places, 1).distance[:, 0]
        cut_off = np.isinf(distance) & (places.part >= 0)
        if cut_off.any():
            warn(
                f"No path leads to a hot spot from {count(cut_off.sum(), 'row')} "
                f"({listing(table.index[cut_off])}). Add links."
            )
        return distance
