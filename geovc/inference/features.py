"""The columns on which trees are grown."""

import numpy as np
from scipy.spatial import KDTree

from geovc._parallel import slices
from geovc._types import Array
from geovc.design.regressors import Regressors
from geovc.design.spatial import SpatialDesign
from geovc.inference.predictor import LinearPredictor

_NEIGHBOURS = 20
_SAMPLE = 10_000  # rows


class Features:
    """What the trees see of a dwelling: its attributes, its prediction, its place, and the sales around it.

    Those sales are adjusted to the dwelling by the fit's effects at one central place, as an appraiser's comparables
    are. Their residuals would not do, since each holds a part of the dwelling's own price.
    """

    def __init__(self, design: SpatialDesign, predictor: LinearPredictor) -> None:
        self._design = design
        self._predictor = predictor
        xy = design.row_places.xy
        self._tree = KDTree(xy)
        self._centre = self._tree.query(np.median(xy, axis=0))[1]
        self._attributes = _attributes(design.regressors)
        self._levels = design.y - self._at_centre(design.regressors)
        self._ranks = np.arange(1, min(_NEIGHBOURS + 1, len(xy)))
        sample = np.arange(0, len(xy), len(xy) // _SAMPLE + 1)
        nearest = self._tree.query(xy[sample], self._ranks + 1)[1]
        differences = self._attributes[nearest] - self._attributes[sample, None]
        self._usual_difference = np.sqrt(np.mean(differences[:, 0] ** 2, axis=0)) + 1e-9
        self._rarity_of_match = -np.log(np.mean(differences == 0, axis=(0, 1)) + 1e-3)

    def of(self, xy: Array, regressors: Regressors, predicted: Array, are_fitted: bool = False) -> Array:
        """Rows that `are_fitted` must be all of the design's, and are not their own neighbours."""
        attributes = _attributes(regressors)
        levels = predicted - self._at_centre(regressors)
        angles = np.arange(8) * np.pi / 8
        around = []
        for block in slices(len(xy), _SAMPLE):
            distance, nearest = self._tree.query(xy[block], np.arange(1, len(self._ranks) + 1 + are_fitted))
            if are_fitted:  # at a shared site, a row need not come first among its neighbours
                is_itself = nearest == np.arange(len(xy))[block, None]
                others = np.argsort(is_itself, axis=1, kind="stable")[:, :-1]
                distance, nearest = (np.take_along_axis(values, others, axis=1) for values in (distance, nearest))
            over_prices = predicted[block] - self._design.y[nearest].mean(axis=1)
            compared = self._compared(attributes[block], levels[block], nearest)
            around.append(np.column_stack([over_prices, distance[:, [0, len(self._ranks) // 4, -1]], *compared]))
        return np.column_stack([attributes, predicted, xy @ [np.cos(angles), np.sin(angles)], np.vstack(around)])

    def _compared(self, attributes: Array, levels: Array, nearest: Array) -> list[Array]:
        """How the neighbours differ, and by how much the nearest and the likest exceed the prediction."""
        differences = self._attributes[nearest] - attributes[:, None]
        excess = self._levels[nearest] - levels[:, None]
        columns = [differences.mean(axis=1), excess.std(axis=1), *(excess[:, :k].mean(axis=1) for k in (1, 5, None))]
        matches = (differences == 0) @ self._rarity_of_match
        closeness = -np.minimum((differences / self._usual_difference) ** 2, 4).sum(axis=2)
        for likeness in (matches, closeness):
            order = np.argsort(-likeness, axis=1, kind="stable")
            likest = np.take_along_axis(excess, order, axis=1)
            columns += [likest[:, :k].mean(axis=1) for k in (1, 3, 7)]
            columns.append(np.take_along_axis(likeness, order[:, :3], axis=1))
        return columns

    def _at_centre(self, regressors: Regressors) -> Array:
        return self._predictor.mean(self._design.row_places[np.full(len(regressors), self._centre)], regressors)


def _attributes(regressors: Regressors) -> Array:
    is_filled = regressors.gaps[:, : regressors.gaps.shape[1] // 2]
    return np.hstack([regressors.x, regressors.z, regressors.arguments, is_filled])
