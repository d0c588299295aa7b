"""Random effects: for the groups that a formula names, and for sites that several rows share."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from geovc._types import Array
from geovc.design.spatial import SpatialDesign
from geovc.geometry.straight import on_lattice
from geovc.smooth.terms.base import Penalty, Ridge, Rows, Term

_SAME_SITE = 1e-7  # as a share of the data's width: what a round trip through another CRS may move a point


class RandomEffect(Term):
    """A coefficient for each group, all drawn from one normal distribution. A new group has no column."""

    centres: Array

    @property
    def xy(self) -> Array:
        return self.centres

    @property
    def null_space(self) -> Array:
        return np.zeros(len(self.centres), bool)

    @property
    def group_count(self) -> int:
        return len(self.centres)

    @abstractmethod
    def membership(self, rows: Rows) -> Array:
        """Each row's group, or -1."""

    def columns(self, rows: Rows) -> sparse.csr_array:
        return self._dummies(self.membership(rows))

    def _dummies(self, group: Array) -> sparse.csr_array:
        known = group >= 0
        starts = np.r_[0, np.cumsum(known)]
        return sparse.csr_array((np.ones(starts[-1]), group[known], starts), (len(group), len(self.centres)))

    def penalty(self, precisions: Array | None = None) -> Penalty:
        """`precisions` are the effects' relative ones, which are equal by default."""
        return Ridge(np.ones(len(self.null_space)) if precisions is None else precisions, usual=0.1)


@dataclass(eq=False)
class GroupEffect(RandomEffect):
    """The formula's random effect number `place`."""

    name: str
    place: int
    centres: Array

    kind = "group"

    @classmethod
    def of(cls, name: str, place: int, rows: Rows) -> "GroupEffect":
        """A row whose label is blank is in no group."""
        has_group = rows.regressors.groups[:, place] >= 0
        group = rows.regressors.groups[has_group, place]
        sums = np.column_stack([np.bincount(group, axis) for axis in rows.xy[has_group].T])
        return cls(name, place, sums / np.bincount(group)[:, None])

    def membership(self, rows: Rows) -> Array:
        return rows.regressors.groups[:, self.place]

    def has_new_group(self, rows: Rows) -> Array:
        return self.membership(rows) < 0

    def shareable(self, pitch: float) -> "GroupEffect":
        return replace(self, centres=on_lattice(self.centres, pitch))


class PlaceEffect(RandomEffect):
    """A random effect whose groups follow from the place alone."""

    @abstractmethod
    def groups_at(self, xy: Array) -> Array:
        """Each point's group, or -1."""

    def membership(self, rows: Rows) -> Array:
        dummies = self.columns(rows)
        group = np.full(len(rows), -1)
        group[np.diff(dummies.indptr) > 0] = dummies.indices
        return group

    def locate(self, rows: Rows) -> None:
        self.columns(rows)

    def columns(self, rows: Rows) -> sparse.csr_array:
        return rows.located(self, lambda xy: self._dummies(self.groups_at(xy)))


@dataclass(eq=False)
class SiteEffect(PlaceEffect):
    """The effects of the sites that have several rows. A site with one row cannot tell its effect from its noise."""

    centres: Array
    width: float  # of the data

    kind = "site"
    name = "the site effect"
    is_in_formula = False

    @property
    def group_count(self) -> int:
        """The summary gives it among the facts of the errors."""
        return 0

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.centres)

    @classmethod
    def of(cls, design: SpatialDesign, counted: Array | None = None) -> "SiteEffect | None":
        """None if no site has several rows that are `counted`, as by default all are."""
        shared = np.bincount(design.site, counted) > 1
        return cls(design.sites.places.xy[shared], design.sites.span) if shared.any() else None

    def groups_at(self, xy: Array) -> Array:
        distance, site = self._tree.query(xy, distance_upper_bound=_SAME_SITE * self.width + 1e-300)
        return np.where(np.isfinite(distance), site, -1)

    def shareable(self, pitch: float) -> "SiteEffect":
        return replace(self, centres=np.zeros((0, 2)))


@dataclass(eq=False)
class ZoneEffect(PlaceEffect):
    """What else differs between the zones of a regressor that is the same throughout each, such as a school's score.

    Without it, every sale would count as fresh evidence on that regressor. A place is in the zone of its nearest site.
    """

    name: str
    centres: Array
    sites: Array
    zone: Array  # of each site

    kind = "zone"
    allows_for_zones = True
    is_in_formula = False

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.sites)

    @classmethod
    def of(cls, column: str, sites: Array, zone: Array) -> "ZoneEffect":
        zone = np.unique(zone, return_inverse=True)[1]
        sums = np.column_stack([np.bincount(zone, axis) for axis in sites.T])
        return cls(f"the zones of {column}", sums / np.bincount(zone)[:, None], sites, zone)

    def groups_at(self, xy: Array) -> Array:
        return self.zone[self._tree.query(xy)[1]]

    def shareable(self, pitch: float) -> "ZoneEffect":
        squares, site = np.unique(on_lattice(self.sites, pitch), axis=0, return_index=True)
        return replace(self, centres=on_lattice(self.centres, pitch), sites=squares, zone=self.zone[site])
