"""Whitening of rows that differ in precision or share a site, so that local fits can treat them as i.i.d."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from geovc._types import Array
from geovc.design.spatial import SpatialDesign
from geovc.families.reweighting import Working
from geovc.models.kernel.engine.space import Groups


@dataclass(frozen=True, eq=False)
class Weighting(Working):
    """A working problem in which each site that has several rows has an effect of its own.

    Where all the rows of a site get the same kernel weight, they can be mixed until their errors
    are independent, and a local fit to the mixed rows is generalised least squares. Rows at
    different times cannot be mixed. Their site's effect is left for the standard errors to allow for.
    """

    sites: Groups
    ratio: float = 0.0  # the variance of a site's effect, over that of a row with weight 1
    mixes: bool = True

    @classmethod
    def of(cls, design: SpatialDesign, weights: Array | None = None) -> "Weighting":
        sites = Groups(design.site, len(design.sites))
        return cls(design.y, np.ones(len(design.y)) if weights is None else weights, sites)

    @property
    def unwhitened_ratio(self) -> float:
        """The variance ratio of the site effects that whitening does not remove."""
        return 0.0 if self.mixes else self.ratio

    @cached_property
    def shared(self) -> Array:
        """Which rows share their site."""
        return self.sites.each(self.sites.rows) > 1

    @cached_property
    def site_loads(self) -> Array:
        """What a site's effect adds to each weighted row."""
        return np.sqrt(self.weights) * self.shared

    def whiten(self, columns: Array) -> Array:
        if self._is_plain:
            return columns
        return self._mixed((columns.T * np.sqrt(self.weights)).T, -0.5 if self.mixes else 0.0)

    def colour(self, columns: Array) -> Array:
        """The reverse of `whiten`."""
        return (self._mixed(columns, 0.5 if self.mixes else 0.0).T / np.sqrt(self.weights)).T

    def covary(self, columns: Array) -> Array:
        """The whitened errors' covariance, times the columns."""
        return self._mixed(columns, 0.0 if self.mixes else 1.0)

    @property
    def mean_variance(self) -> float:
        """The mean variance of the whitened errors."""
        return float(1 + self.unwhitened_ratio * np.mean(self.site_loads**2))

    def within(self, residuals: Array) -> Array:
        """The weighted residuals, less each site's fitted effect."""
        loads = self.site_loads
        effects = self.sites.total(loads * residuals) / np.maximum(self.sites.total(loads**2), 1e-300)
        return residuals - loads * self.sites.each(effects)

    def df_resid(self, edf: float) -> float:
        """The residual degrees of freedom, divided by the design effect of any correlation left within sites."""
        rows = len(self.weights)
        return (rows - edf) / (1 + (1 - 1 / self.mean_variance) * (rows / self.sites.size - 1))

    def _mixed(self, columns: Array, power: float) -> Array:
        """A power of the weighted errors' covariance, times the columns."""
        if not (power and self.ratio and columns.size):
            return columns
        loads = self.site_loads
        squares = np.maximum(self.sites.total(loads**2), 1e-300)
        share = ((1 + self.ratio * squares) ** power - 1) / squares
        along = (self.sites.total((columns.T * loads).T).T * share).T
        return columns + (self.sites.each(along).T * loads).T

    @cached_property
    def _is_plain(self) -> bool:
        return bool(np.all(self.weights == 1)) and not (self.mixes and self.ratio)
