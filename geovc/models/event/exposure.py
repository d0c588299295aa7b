"""How near each row is to an event, and whether it sold after it."""

from dataclasses import dataclass
from functools import cached_property

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geovc._messages import InputError
from geovc._types import Array
from geovc.geometry.features import Features
from geovc.geometry.region import Region
from geovc.geometry.terrain import Places

_MOST_COHORTS = 6
_NEAR = 0.25  # the share of the sales within the reach of an effect whose decay is estimated
_KNOTS = np.array([0, 1 / 4, 1 / 2, 1])  # of that decay, as shares of its reach


@dataclass(frozen=True, eq=False)
class Events:
    """Features, each with its time."""

    region: Region
    features: gpd.GeoSeries
    times: Array

    def nearest(self, places: Places, reach: float = np.inf) -> tuple[Array, Array]:
        """The distance by land to the nearest feature, and its time. Beyond the reach they may be infinite."""
        distance, time = np.full((2, len(places)), np.inf)
        placed = np.flatnonzero(places.part >= 0)
        tree = shapely.STRtree(shapely.points(places.xy[placed]))
        for moment, (features, shapes) in self._by_time.items():
            within = min(reach + self.region.snap, 1e30)
            rows = placed[np.unique(tree.query(shapes, "dwithin", distance=within)[1])]
            found = features.distance(places[rows])
            is_nearer = found < distance[rows]
            distance[rows[is_nearer]] = found[is_nearer]
            time[rows[is_nearer]] = moment
        return distance, time

    def cohort(self, time: Array) -> Array:
        """Events of one time, or of many times that lie close together, share a number."""
        distinct = np.unique(self.times)
        return np.searchsorted(distinct, time) * min(len(distinct), _MOST_COHORTS) // len(distinct)

    @cached_property
    def _by_time(self) -> dict[float, tuple[Features, Array]]:
        groups = self.features.groupby(pd.Series(self.times, self.features.index))
        project = self.region.plane.project
        return {time: (Features(self.region, some), project(some, "features")) for time, some in groups}


@dataclass(frozen=True, eq=False)
class Rings:
    """Functions of distance: a step for each ring or, if it `decays`, a straight line between knots that ends at 0."""

    limits: Array  # from 0 to the reach
    decays: bool

    @classmethod
    def of(cls, radii: tuple[float, ...] | None, events: Events, places: Places) -> "Rings":
        if radii is not None:
            return cls(np.r_[0, radii], False)
        distance = events.nearest(places[:: len(places) // 5000 + 1])[0]
        reach = np.quantile(distance, _NEAR, method="higher")
        if not 0 < reach < np.inf:
            raise InputError("The distances to the features give no scale for their effect. Give rings.")
        return cls(float(f"{reach:.2g}") * _KNOTS, True)

    @property
    def reach(self) -> float:
        return float(self.limits[-1])

    @property
    def labels(self) -> pd.Index:
        """The distances at which a decay is estimated, or the rings' outer radii."""
        return pd.Index(self.limits[:-1], name="distance") if self.decays else pd.Index(self.limits[1:], name="ring")

    def names(self, unit: str) -> list[str]:
        if self.decays:
            return [f"at {limit:,g} {unit}" for limit in self.limits[:-1]]
        return [f"{low:,g} to {high:,g} {unit}" for low, high in zip(self.limits, self.limits[1:], strict=False)]

    def __call__(self, distance: Array) -> Array:
        """A column for each label."""
        if self.decays:
            peaks = np.eye(len(self.limits))[:-1]
            return np.column_stack([np.interp(np.minimum(distance, self.reach), self.limits, peak) for peak in peaks])
        return 1.0 * (np.searchsorted(self.limits[1:], distance)[:, None] == np.arange(len(self.labels)))


@dataclass(frozen=True, eq=False)
class Exposure:
    """Of some rows."""

    weights: Array  # (rows, rings)
    cohort: Array
    elapsed: Array  # the time from the nearest event to the sale

    @classmethod
    def of(cls, events: Events, rings: Rings, places: Places, times: Array) -> "Exposure":
        distance, time = events.nearest(places, rings.reach)
        return cls(rings(distance), events.cohort(time), times - time)

    @property
    def is_after(self) -> Array:
        return self.elapsed >= 0

    def by_cohort(self) -> dict[tuple[int, int], Array]:
        """The weights, by ring and cohort."""
        cohorts = np.unique(self.cohort[self.weights.any(axis=1)])
        return {
            (ring, int(cohort)): weights * (self.cohort == cohort)
            for ring, weights in enumerate(self.weights.T)
            for cohort in cohorts
        }
