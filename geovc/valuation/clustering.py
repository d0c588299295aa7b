"""k-means for weighted units of a map, in which every cluster is connected and none is tiny."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, laplacian
from scipy.sparse.linalg import splu

from geovc._parallel import serial_libraries
from geovc._types import Array

_STARTS = 20
_STEPS = 40


def components(pairs: Array, units: int) -> Array:
    graph = sparse.coo_array((np.ones(len(pairs)), tuple(pairs.T.astype(np.int32))), (units, units))
    return connected_components(graph, directed=False)[1]


@dataclass(frozen=True, eq=False)
class Units:
    weights: Array
    pairs: Array  # of neighbours

    def smoothed(self, features: Array, share: float) -> Array:
        """Weighted means over about this share of all the weight, which pass only from neighbour to neighbour."""
        links = sparse.coo_array((np.ones(len(self.pairs)), tuple(self.pairs.T.astype(np.int32))), (len(features),) * 2)
        penalty = share * self.weights.sum() / (4 * np.pi) * laplacian((links + links.T).tocsr())
        return splu(sparse.csc_array(sparse.diags_array(self.weights) + penalty)).solve(
            self.weights[:, None] * features
        )

    def spread(self, labels: Array, features: Array) -> float:
        """The weighted sum of squares about the clusters' means."""
        return float(self.weights @ np.sum((features - self._means(labels, features)[labels]) ** 2, axis=1))

    def kmeans(self, features: Array, k: int) -> Array:
        """The best of several starts of Lloyd's algorithm, each by k-means++."""
        from sklearn.cluster import KMeans

        k = min(k, len(np.unique(features, axis=0)))
        with serial_libraries():
            clustering = KMeans(k, n_init=_STARTS, max_iter=_STEPS, random_state=0)
            return clustering.fit_predict(features, sample_weight=self.weights)

    def connected(self, labels: Array, features: Array, most: int, least_share: float) -> Array:
        """Cut clusters into their connected pieces. Then the lightest joins the neighbour that is most like it, while
        there are more than `most`, or while one has less than this share of the weight. An island stays as it is."""
        labels = components(self.pairs[np.equal(*labels[self.pairs.T])], len(labels))
        while len(touching := labels[self.pairs][np.not_equal(*labels[self.pairs.T])]):
            sizes = np.bincount(labels, self.weights)
            lightest = touching.flat[sizes[touching].argmin()]
            if len(sizes) <= most and sizes[lightest] >= least_share * sizes.sum():
                break
            others = np.setdiff1d(touching[(touching == lightest).any(axis=1)], [lightest])
            means = self._means(labels, features)
            likest = others[np.sum((means[others] - means[lightest]) ** 2, axis=1).argmin()]
            labels = np.unique(np.where(labels == lightest, likest, labels), return_inverse=True)[1]
        return labels

    def _means(self, labels: Array, features: Array) -> Array:
        totals = np.column_stack([np.bincount(labels, self.weights * feature) for feature in features.T])
        return totals / np.maximum(np.bincount(labels, self.weights), 1e-300)[:, None]
