"""Standard errors that let the errors of rows be correlated: within groups, or within a distance (Conley 1999)."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from geovc._messages import InputError, count, listing, positive, warn
from geovc._parallel import map_blocks, slices
from geovc._record import Record
from geovc._types import Array
from geovc.design.spatial import SpatialDesign
from geovc.geometry.neighbours import block_size
from geovc.inference.groups import groups_of_rows

_FEW_CLUSTERS = 20
_FEW_THAT_COUNT = 8  # clusters, by the weight that each has in an estimate
_DRAWS = 200


@dataclass(frozen=True, eq=False)
class Influence:
    """Some estimates as weighted sums of the rows' responses."""

    weights: Array  # (rows, estimates)
    residuals: Array
    variances: Array  # of the rows' errors, by the model; zero for a row that does not count
    edf: float
    fixed_groups: Array | None = None  # the group of each row, if every group has an effect among those `edf`
    residuals_of: Callable[[Array], Array] | None = None  # what the fit would leave of other responses


@dataclass(frozen=True, eq=False)
class Clusters:
    design: SpatialDesign
    group: Array | None  # of each row
    distance: float
    description: str

    @classmethod
    def of(cls, design: SpatialDesign, record: Record, by: Any, distance: Any) -> "Clusters":
        if (by is None) == (distance is None):
            raise InputError("Errors are clustered either by a column or zones, or within a distance. Give one.")
        if by is None:
            reach = positive("distance", distance)
            return cls(design, None, reach, f"clustered within {reach:,g} {design.region.unit}")
        labels = groups_of_rows(design, record, by)
        group = pd.factorize(labels, use_na_sentinel=False)[0]
        if blank := labels.isna().sum():
            warn(f"Found {count(blank, 'row')} with no {labels.name}. They form one cluster.")
        if not group.any():
            raise InputError(f"All the rows have one {labels.name}. Clustering needs many groups.")
        if group.max() + 1 < _FEW_CLUSTERS:
            warn(f"There are only {group.max() + 1} clusters, so their standard errors are rough. Use smaller ones.")
        return cls(design, group, 0.0, f"clustered by {labels.name}")

    @property
    def df(self) -> float:
        """The degrees of freedom of t."""
        return len(self.design.y) - 1 if self.group is None else int(self.group.max())

    def covariance(self, influence: Influence, by_model: Array) -> Array:
        """The sandwich, plus the part of the model's own covariance that stands for the bias of smoothing."""
        from_errors = influence.weights.T * influence.variances @ influence.weights
        scores = influence.weights * influence.residuals[:, None]
        rows = np.count_nonzero(influence.variances)
        correction = (rows - 1) / max(rows - influence.edf + self._nested_effects(influence), 1)
        if self.group is None:
            sandwich = self._within_distance(scores)
        else:
            sums = _sums(self.group, scores)
            sandwich = sums.T @ sums * len(sums) / (len(sums) - 1)
        return correction * sandwich + by_model - from_errors

    def small_sample(self, influence: Influence, by_model: Array) -> tuple[Array, Array]:
        """The variances within a distance, and their degrees of freedom, for estimates that rest on a few places.

        There the fit takes up most of the errors, and the sandwich is too small and unsteady. Errors are drawn from
        the model to find its scale, and the degrees of freedom of Satterthwaite's t. Where the model's own variance is
        the larger, that is taken (Angrist & Pischke 2009, section 8.1).
        """
        assert influence.residuals_of
        draws = np.random.default_rng(0).normal(size=(len(influence.variances), _DRAWS))
        residuals = influence.residuals_of(np.sqrt(influence.variances)[:, None] * draws)
        drawn = np.array([self._within_distance(one[:, None] * residuals).diagonal() for one in influence.weights.T])
        drawn = drawn.reshape(-1, _DRAWS) + 1e-300
        from_errors = influence.variances @ influence.weights**2
        sandwich = self._within_distance(influence.weights * influence.residuals[:, None]).diagonal()

        def variance(sums: Array) -> Array:
            return by_model.diagonal() + from_errors * np.maximum(sums / drawn.mean(axis=1) - 1, 0)

        by_draw = variance(drawn.T)
        return variance(sandwich), np.maximum(2 * by_draw.mean(axis=0) ** 2 / (by_draw.var(axis=0) + 1e-300), 1)

    def warn_of_few(self, influence: Influence, names: Sequence[str]) -> None:
        """Warn of estimates that rest on a few of the groups, by the effective number of those."""
        if self.group is None or self.df + 1 < _FEW_CLUSTERS:  # that has had its warning
            return
        shares = _sums(self.group, influence.weights**2 * influence.variances[:, None])
        is_few = shares.sum(axis=0) ** 2 < _FEW_THAT_COUNT * np.sum(shares**2, axis=0)
        if is_few.any():
            warn(
                f"A few clusters decide the estimate of {listing(np.array(names)[is_few])}, so its clustered standard "
                "error may be far too small. Use the fit's own error or, in a study, placebo()."
            )

    def _nested_effects(self, influence: Influence) -> int:
        """Fixed effects that each lie within one cluster cost no degrees of freedom, beyond one."""
        if influence.fixed_groups is None:
            return 0
        cluster = pd.Series(self.design.site if self.group is None else self.group)
        clusters_of_each = cluster.groupby(influence.fixed_groups).nunique()
        return len(clusters_of_each) - 1 if (clusters_of_each == 1).all() else 0

    def _within_distance(self, scores: Array) -> Array:
        """The sum of the products of the scores of all pairs of rows, with Bartlett's weights by distance over land."""
        sites = self.design.sites
        sums = _sums(self.design.site, scores)
        most = sites.most_within(sites.places, self.distance)

        def products(block: slice) -> Array:
            near = sites.nearest(sites.places[block], int(most[block].max()), self.distance)
            closeness = np.maximum(1 - near.distance / self.distance, 0)
            matrix = sparse.csr_array(
                (closeness.ravel(), near.site.ravel(), np.arange(0, closeness.size + 1, closeness.shape[1])),
                (len(closeness), len(sums)),
            )
            return sums[block].T @ (matrix @ sums)

        total = sum(map_blocks(products, slices(len(sums), block_size(int(most.max()))), "Neighbours"))
        values, vectors = np.linalg.eigh((total + np.transpose(total)) / 2)
        return vectors * values.clip(min=0) @ vectors.T  # in the plane, these weights can give a negative variance


def _sums(group: Array, values: Array) -> Array:
    return pd.DataFrame(values).groupby(group).sum().to_numpy()
