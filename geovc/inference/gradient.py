"""The varying coefficients against the distance from a centre."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from geovc._messages import InputError
from geovc._parallel import serial_libraries
from geovc._types import Array, Layer
from geovc.design.formula.wording import term_title
from geovc.geometry.features import Features, checked_features
from geovc.inference.coefficients import zone_means
from geovc.inference.fitted import FittedModel

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DRAWN = 3000  # sites


@dataclass(frozen=True, eq=False)
class DistanceGradient:
    model: FittedModel
    centre: Layer
    rings: int

    @cached_property
    def distance(self) -> Array:
        """From each site, by land."""
        design = self.model.design
        distance = Features(design.region, checked_features(self.centre)).distance(design.sites.places)
        if not np.isfinite(distance).any():
            raise InputError("No path leads from the data to the centre. Add links, or choose another centre.")
        return distance

    def table(self) -> pd.DataFrame:
        """The mean coefficients in rings of equally many sites."""
        order = np.argsort(self.distance)[: np.isfinite(self.distance).sum()]
        rings = np.array_split(order, min(self.rings, len(order)))
        with serial_libraries():
            values, errors = zone_means(self.model, [self.model.design.sites.places[ring] for ring in rings])
        index = pd.Index([self.distance[ring].mean() for ring in rings], name="distance")
        return pd.DataFrame(self.model.outcome.columns(values, errors), index)

    def plot(self, term: str, ax: "Axes | None") -> "Axes":
        from geovc.plot.charts import gradient_chart

        design = self.model.design
        region = design.region
        some = slice(None, None, len(design.sites) // _DRAWN + 1)
        values = self.model.estimates_at(design.sites.places[some]).shown[:, design.varying.index(term)]
        rings = self.table()
        across = f"Distance from the centre, {region.way} ({region.plane.unit})"
        title = term_title(design.encoder, term, self.model.family.linked)
        return gradient_chart(self.distance[some], values, rings[term], rings[f"{term}_se"], across, title, ax)
