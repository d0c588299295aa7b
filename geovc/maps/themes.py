"""What a map shows, and the one rule by which it marks doubt."""

from dataclasses import dataclass

import geopandas as gpd
import numpy as np

from geovc._types import Array
from geovc.plot import Legend

_Z = 1.96


@dataclass(frozen=True, eq=False)
class Theme:
    """Values on the canvas's default grid or, with `zones`, one for each."""

    title: str
    unit: str
    values: Array
    errors: Array | None = None
    average: float | None = None  # of the market; where a value is not clearly another, the map is hatched
    note: str = ""
    zones: gpd.GeoSeries | None = None
    step: float = 0.0  # of classes about zero, where a scheme would make much of nothing

    @property
    def doubtful(self) -> Array:
        if self.errors is None or self.average is None:
            return np.zeros(self.values.shape, bool)
        return np.abs(self.values - self.average) < _Z * self.errors

    @property
    def legend(self) -> Legend:
        from geovc.plot.numbers import figure

        average = figure(self.average or 0.0)
        doubt = (
            f"not clearly different from the market's average of {average}, which lies within the 95% interval there."
        )
        return Legend(self.title, self.unit, self.note, doubt)
