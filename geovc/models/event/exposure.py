"""How near each row is to an event, and whether it sold after it."""

from dataclasses import dataclass, replace
from functools import cached_property

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy import sparse

from geovc._messages import InputError
from geovc._types import Array
from geovc.geometry.features import Features
from geovc.geometry.region import Region
from geovc.geometry.terrain import Places

_NEAR = 0.25  # the share of the sales within the reach of an effect whose decay is estimated
_KNOTS = np.array([0, 1 / 4, 1 / 2, 1])  # of that decay, as shares of its reach


@dataclass(frozen=True, eq=False)
class Events:
    """Features, each with its time and its cohort."""

    region: Region
    features: gpd.GeoSeries
    times: Array
    cohort: Array

    @classmethod
    def by_time(cls, region: Region, features: gpd.GeoSeries, times: Array) -> "Events":
        """Features of one time form a cohort."""
        return cls(region, features, times, np.unique(times, return_inverse=True)[1])

    def within(self, places: Places, reach: float) -> pd.DataFrame:
        """Each `row` and `cohort` that lie within reach by land, with the `distance` and the cohort's `time`."""
        placed = np.flatnonzero(places.part >= 0)
        tree = shapely.STRtree(shapely.points(places.xy[placed]))
        pairs = []
        for cohort, (features, shapes) in self._cohorts.items():
            rows = placed[np.unique(tree.query(shapes, "dwithin", distance=min(reach + self.region.snap, 1e30))[1])]
            time = self.times[self.cohort == cohort][0]
            distance = features.distance(places[rows])
            pairs.append(pd.DataFrame({"row": rows, "cohort": cohort, "time": time, "distance": distance}))
        table = pd.concat(pairs, ignore_index=True)
        return table[table["distance"] <= reach]

    def distance(self, places: Places, reach: float = np.inf) -> Array:
        """To the nearest feature. Beyond the reach it is infinite."""
        nearest = self.within(places, reach).groupby("row")["distance"].min()
        return nearest.reindex(range(len(places)), fill_value=np.inf).to_numpy()

    def moved_to(self, xy: Array) -> "Events":
        """The same events, with a point of each feature at one of these."""
        shapes = self.region.plane.project(self.features, "features")
        shifts = xy - shapely.get_coordinates(shapely.point_on_surface(shapes))
        coordinates, feature = shapely.get_coordinates(shapes, return_index=True)
        moved = shapely.set_coordinates(shapes.copy(), coordinates + shifts[feature])
        return replace(self, features=gpd.GeoSeries(moved, crs=self.region.plane.crs))

    @cached_property
    def _cohorts(self) -> dict[int, tuple[Features, Array]]:
        groups = {cohort: self.features[self.cohort == cohort] for cohort in np.unique(self.cohort)}
        project = self.region.plane.project
        return {cohort: (Features(self.region, some), project(some, "features")) for cohort, some in groups.items()}


@dataclass(frozen=True, eq=False)
class Rings:
    """Functions of distance: a step for each ring or, if it `decays`, a straight line between knots that ends at 0."""

    limits: Array  # from 0 to the reach
    decays: bool
    first: int = 0  # the first knot with sales. Nearer than it, the effect is level

    @classmethod
    def of(cls, radii: tuple[float, ...] | None, events: Events, places: Places) -> "Rings":
        if radii is not None:
            return cls(np.r_[0, radii], False)
        distance = events.distance(places[:: len(places) // 5000 + 1])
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
            held = distance.clip(self.limits[self.first], self.reach)
            return np.column_stack([np.interp(held, self.limits, peak) for peak in peaks])
        return 1.0 * (np.searchsorted(self.limits[1:], distance)[:, None] == np.arange(len(self.labels)))

    def remoteness(self, distance: Array) -> Array:
        """A number that is smaller where the effect of a feature takes the place of another's."""
        return distance if self.decays else np.searchsorted(self.limits[1:], distance)


@dataclass(frozen=True, eq=False)
class Cells:
    """Columns that hold the rows' weights in each ring, split by cohort and by period."""

    matrix: sparse.csc_array
    keys: pd.DataFrame  # of each column: its `cohort`, `period` and `ring`, and its `sales`

    @classmethod
    def of(cls, size: int, rows: Array, weights: Array, cohort: Array, period: Array | int) -> "Cells":
        """`rows` are positions among `size`, and may repeat. The other arguments have a value for each."""
        entry, ring = np.nonzero(weights)
        period = np.broadcast_to(period, len(rows))
        distinct, column = np.unique(np.column_stack([cohort[entry], period[entry], ring]), axis=0, return_inverse=True)
        values = weights[entry, ring]
        keys = pd.DataFrame(distinct.astype(int), columns=["cohort", "period", "ring"])
        keys["sales"] = np.bincount(column.ravel(), values >= 0.5, len(keys)).astype(int)
        return cls(sparse.csc_array((values, (rows[entry], column.ravel())), (size, len(keys))), keys)

    def only(self, is_kept: pd.Series | Array) -> "Cells":
        kept = np.flatnonzero(is_kept)
        return Cells(self.matrix[:, kept], self.keys.iloc[kept].reset_index(drop=True))

    @property
    def sizes(self) -> Array:
        """How many sales each column is worth. With a step for each ring, that is their number."""
        products = (self.matrix.T @ self.matrix).toarray()
        return 1 / np.linalg.inv(products + 1e-9 * np.eye(len(products))).diagonal()


@dataclass(frozen=True, eq=False)
class Exposure:
    """The event that bears on each of some sales.

    That is the nearest that has happened within reach; of several in one ring, the first. Before any has happened, it
    is the first to come.
    """

    weights: Array  # (rows, rings)
    cohort: Array  # or -1
    elapsed: Array  # the time from that event to the sale, or NaN
    levels: Cells  # for every cohort within reach, at any time

    @classmethod
    def of(cls, events: Events, rings: Rings, places: Places, times: Array) -> "Exposure":
        pairs = events.within(places, rings.reach)
        rows, cohorts, distances = (pairs[name].to_numpy() for name in ("row", "cohort", "distance"))
        elapsed = times[rows] - pairs["time"].to_numpy()
        is_to_come = elapsed < 0
        remoteness = np.where(is_to_come, 0, rings.remoteness(distances))
        order = np.lexsort((distances, -elapsed, remoteness, is_to_come, rows))
        chosen = order[np.unique(rows[order], return_index=True)[1]]
        own = pairs.assign(elapsed=elapsed).iloc[chosen].set_index("row").reindex(range(len(places)))
        return cls(
            rings(own["distance"].fillna(np.inf).to_numpy()),
            own["cohort"].fillna(-1).to_numpy(int),
            own["elapsed"].to_numpy(),
            Cells.of(len(places), rows, rings(distances), cohorts, 0),
        )

    @property
    def is_near(self) -> Array:
        return self.cohort >= 0

    @property
    def is_after(self) -> Array:
        return self.elapsed >= 0

    @property
    def sales(self) -> pd.DataFrame:
        """By ring, the numbers of sales `before` and `after`."""
        is_in = self.weights >= 0.5
        return pd.DataFrame({"before": is_in[~self.is_after].sum(axis=0), "after": is_in[self.is_after].sum(axis=0)})

    def cells(self, length: float | None) -> Cells:
        """By periods of a length, counted from the event; or else -1 for all time before it, and 0 for all after."""
        rows = np.flatnonzero(self.is_near)
        period = np.floor(self.elapsed[rows] / length) if length else np.where(self.is_after[rows], 0, -1)
        return Cells.of(len(self.cohort), rows, self.weights[rows], self.cohort[rows], period)
