"""Ward's clustering of weighted units, in which only neighbours may join.

scikit-learn's has no weights, and joins units that no chain of neighbours connects.
"""

import heapq
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from geovc._types import Array

_SWEEPS = 30


@dataclass(frozen=True, eq=False)
class Merges:
    """The merges of an agglomerative clustering, in order, until only separate components are left."""

    units: int
    pairs: Array
    costs: Array  # the rise in the weighted sum of squares

    @classmethod
    def of(cls, features: Array, weights: Array, neighbours: Array) -> "Merges":
        means = features.copy()
        sizes = weights.copy()
        beside: list[set[int]] = [set() for _ in features]
        for one, other in neighbours[neighbours[:, 0] != neighbours[:, 1]].tolist():
            beside[one].add(other)
            beside[other].add(one)
        changes = [0] * len(features)

        def offer(one: int, other: int) -> tuple[float, int, int, int]:
            gap = means[one] - means[other]
            cost = sizes[one] * sizes[other] / (sizes[one] + sizes[other]) * (gap @ gap)
            return cost, one, other, changes[one] + changes[other]

        queue = [offer(one, other) for one, others in enumerate(beside) for other in others if one < other]
        heapq.heapify(queue)
        merges = []
        while queue:
            cost, one, other, seen = heapq.heappop(queue)
            if other in beside[one] and seen == changes[one] + changes[other]:
                merges.append((one, other, cost))
                means[one] = np.average(means[[one, other]], axis=0, weights=sizes[[one, other]])
                sizes[one] += sizes[other]
                changes[one] += 1
                for third in beside[other]:
                    beside[third] = (beside[third] - {other}) | {one}
                beside[one] = (beside[one] | beside[other]) - {one, other}
                beside[other] = set()
                for third in beside[one]:
                    heapq.heappush(queue, offer(one, third))
        table = np.reshape(merges, (-1, 3))
        return cls(len(features), table[:, :2].astype(int), table[:, 2])

    @property
    def components(self) -> int:
        return self.units - len(self.costs)

    def labels(self, clusters: int) -> Array:
        return components(self.pairs[: self.units - clusters], self.units)


def components(pairs: Array, units: int) -> Array:
    graph = sparse.coo_array((np.ones(len(pairs)), tuple(pairs.T.astype(np.int32))), (units, units))
    return connected_components(graph, directed=False)[1]


def refined(labels: Array, features: Array, weights: Array, neighbours: Array) -> Array:
    """Move border units to the cluster with a nearer mean, as long as clusters stay connected."""
    clusters = labels.max() + 1
    unit, other = np.vstack([neighbours, neighbours[:, ::-1]]).T
    for sweep in range(_SWEEPS):
        totals = np.column_stack([np.bincount(labels, weights * feature, clusters) for feature in features.T])
        means = totals / np.bincount(labels, weights, clusters)[:, None]
        gain = np.sum(
            (features[unit] - means[labels[unit]]) ** 2 - (features[unit] - means[labels[other]]) ** 2, axis=1
        )
        moved = False
        for target in np.roll(np.arange(clusters), sweep):
            trial = labels.copy()
            trial[unit[(gain > 0) & (labels[other] == target)]] = target
            trial = _reconnected(trial, labels, weights, neighbours)
            if len(np.unique(trial)) == clusters and _spread(trial, features, weights) < _spread(
                labels, features, weights
            ):
                labels = trial
                moved = True
        if not moved:
            break
    return labels


def _reconnected(trial: Array, before: Array, weights: Array, neighbours: Array) -> Array:
    """Reassign, with the moved units, whatever they have cut off from their cluster's heaviest piece."""
    if np.array_equal(trial, before):
        return trial
    piece = components(neighbours[trial[neighbours[:, 0]] == trial[neighbours[:, 1]]], len(trial))
    piece_weight = np.bincount(piece, weights)[piece]
    heaviest = np.zeros(trial.max() + 1)
    np.maximum.at(heaviest, trial, piece_weight)
    return np.where(piece_weight < heaviest[trial], trial[trial != before][0], trial)


def _spread(labels: Array, features: Array, weights: Array) -> float:
    """The weighted sum of squares, less a constant."""
    totals = np.column_stack([np.bincount(labels, weights * feature) for feature in features.T])
    return -float(np.sum(totals**2 / np.bincount(labels, weights)[:, None])) * (1 - 1e-12)
