"""SVCR's errors: an effect at each site, correlated with its neighbours', plus noise in each row."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from geovc._parallel import map_blocks, slices
from geovc._record import Record
from geovc._types import Array
from geovc.geometry.neighbours import Sites, block_size
from geovc.geometry.terrain import Places
from geovc.models.kernel.engine.space import Groups, Space
from geovc.models.kernel.engine.sums import gather
from geovc.models.kernel.engine.windows import Bandwidth
from geovc.models.kernel.svcr.correlation import Correlation

_SMALL = 1500  # sites whose distances are all kept
_PAIRS = 6_000_000  # the most pairs of sites in a sum
_KEPT_SITES = 50_000  # sites up to which those pairs are cached
_MIN_SHARE = 0.8  # of the sites, that a sum must touch to use the cached pairs


@dataclass(frozen=True, eq=False)
class Replicates:
    """Rows grouped by site, each with the precision of its noise.

    A site's weighted mean carries all that its rows say about the site's effect, and the
    deviations from it are free of that effect. So nothing larger than sites × sites is inverted.
    """

    sites: Groups
    precision: Array

    @cached_property
    def noise(self) -> Array:
        """The variance of the noise in each site's mean."""
        return 1 / np.maximum(self.sites.total(self.precision[:, None])[:, 0], 1e-30 * self.precision.max())

    @cached_property
    def share(self) -> Array:
        """Each row's share in its site's mean."""
        return self.precision * self.sites.each(self.noise)

    def split(self, columns: Array) -> tuple[Array, Array]:
        """The sites' means, and the rows' deviations times the root of their precision."""
        means = self.sites.total(self.share[:, None] * columns)
        deviations = (columns - self.sites.each(means)) * self.sites.each(self.sites.rows > 1)[:, None]
        return means, deviations * np.sqrt(self.precision)[:, None]


class Pairs:
    """Distances among the data's sites."""

    def __init__(self, sites: Sites) -> None:
        self.sites = sites
        self._all = sites.among(np.arange(len(sites))) if len(sites) <= _SMALL else None

    @property
    def are_kept(self) -> bool:
        return self._all is not None

    def among(self, members: Array, radius: float = np.inf) -> Array:
        return self.sites.among(members, radius) if self._all is None else self._all[np.ix_(members, members)]


@dataclass(frozen=True, eq=False)
class Spread:
    """How the errors' variance changes over the map, as a factor around 1."""

    space: Space
    bandwidth: Bandwidth | None  # None if it does not change
    squares: Array

    @classmethod
    def of(cls, space: Space, squares: Array, narrowest: float, record: Record) -> "Spread":
        """Smooth the squared residuals, as widely as leave-one-out likelihood asks.

        Squared residuals have heavy tails and are correlated, so each step away from a constant
        variance must earn much more than it would for independent normal data.
        """
        squares = squares / squares.mean() if squares.any() else np.ones(len(squares))

        def choose() -> float | None:
            best = None
            least = len(squares) - 10 * squares.var()
            for size in np.array([8, 4, 2, 1]) * max(narrowest, 50, 3 * space.targets.rows.mean()):
                if size < len(squares) / 2:
                    score = cls(space, Bandwidth(0, True, size), squares)._left_out_deviance()
                    if score < least:
                        best = size
                        least = score - 2 * squares.var()
            return best

        size = record.chosen("variance bandwidth", choose)
        return cls(space, None if size is None else Bandwidth(0, True, size), squares)

    def _left_out_deviance(self) -> float:
        """The normal deviance of each squared residual under the variance smoothed from the others."""
        weight, total = self.space.targets.each(self._sums(None)).T
        variance = self._shrunk(np.maximum(weight - 1, 0), np.maximum(total - self.squares, 0))
        return float(np.sum(np.log(variance) + self.squares / variance))

    def at(self, places: Places) -> Array:
        return np.ones(len(places)) if self.bandwidth is None else self._shrunk(*self._sums(places).T)

    @cached_property
    def at_sites(self) -> Array:
        return self.at(self.space.sites.places) if self.bandwidth is None else self._shrunk(*self._sums(None).T)

    def _sums(self, places: Places | None) -> Array:
        assert self.bandwidth is not None
        view = self.space.view(self.bandwidth, places, pool=self.space.coarse(self.bandwidth, 48))
        cells = view.cells.total(np.column_stack([np.ones(len(self.squares)), self.squares]))
        return np.concatenate(list(view.map(lambda _, window: gather(window, cells, 0)[:, 0])))

    @staticmethod
    def _shrunk(weight: Array, total: Array) -> Array:
        return (total + 5) / (weight + 5)  # as if five more rows had the overall variance


@dataclass(frozen=True, eq=False)
class Errors:
    """The fitted covariance. The sill, and the nugget unless the user gave it, follow the spread."""

    correlation: Correlation
    sill: float
    nugget: float
    given: Array | None  # each row's measurement variance, if the user knows it
    spread: Spread
    pairs: Pairs
    reach: float  # in ranges: paths between sites are traced no farther

    @cached_property
    def deviation(self) -> Array:
        """The standard deviation of each site's effect."""
        return np.sqrt(self.sill * self.spread.at_sites)

    @cached_property
    def replicates(self) -> Replicates:
        sites = self.spread.space.targets
        variance = self.nugget * sites.each(self.spread.at_sites) if self.given is None else self.given
        return Replicates(sites, 1 / variance)

    def among(self, members: Array, radius: float) -> Array:
        """The covariance of some sites' effects. It may be 0 between those more than `radius` apart."""
        distance = self.pairs.among(members, min(radius, self.reach * self.correlation.range))
        covariance = self.correlation(distance)
        covariance *= self.deviation[members]
        covariance *= self.deviation[members, None]
        return covariance

    def times(self, columns: Array) -> Array:
        """The covariance of the rows' errors times some columns, at the rows of the sites that these touch.

        Among many sites, each is paired only with its nearest few hundred.
        """
        groups = self.replicates.sites
        everywhere = self.pairs.sites
        members = np.unique(groups.label[columns.any(axis=1)])
        loads = groups.total(columns) * self.deviation[:, None]
        effects = np.zeros(loads.shape)
        if self.pairs.are_kept:
            effects[members] = self.correlation(self.pairs.among(members)) @ loads[members]
        elif len(members) > _MIN_SHARE * len(everywhere) and len(everywhere) <= _KEPT_SITES:
            effects = self._near @ loads
        elif len(members):
            touched = loads[members]
            effects[members] = np.concatenate([near @ touched for near in self._near_among(everywhere.some(members))])
        return groups.each(effects * self.deviation[:, None]) + columns / self.replicates.precision[:, None]

    @cached_property
    def _near(self) -> sparse.csr_array:
        return sparse.vstack(list(self._near_among(self.pairs.sites)), "csr")

    def _near_among(self, sites: Sites) -> Iterator[sparse.csr_array]:
        """The correlation of every site with its partners, in blocks of rows."""
        width = min(len(sites), max(300, _PAIRS // max(len(sites), 1)))

        def block(rows: slice) -> sparse.csr_array:
            near = sites.nearest(sites.places[rows], width)
            starts = np.arange(0, near.site.size + 1, width, dtype=np.int32)
            entries = self.correlation(near.distance).ravel(), near.site.ravel(), starts
            return sparse.csr_array(entries, (len(near.site), len(sites)))

        return map_blocks(block, slices(len(sites), block_size(width)), "Standard errors")

    def simulate(self, noise: Array, rng: np.random.Generator) -> Array:
        """Draws of the errors, given standardised noise. Among many sites, far groups of them are independent."""
        groups = self.replicates.sites
        effects = rng.normal(size=(groups.size, noise.shape[1]))
        for block in slices(groups.size, _SMALL):
            values, vectors = np.linalg.eigh(self.among(np.arange(groups.size)[block], np.inf))
            effects[block] = vectors @ (np.sqrt(np.maximum(values, 0))[:, None] * (vectors.T @ effects[block]))
        return groups.each(effects) + noise / np.sqrt(self.replicates.precision)[:, None]
