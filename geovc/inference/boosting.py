"""Gradient-boosted trees on what a fit leaves. They sharpen values, and have no part in maps or shadow prices."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from geovc._messages import count
from geovc._parallel import for_each, in_place, map_blocks, serial_libraries, slices
from geovc._types import Array
from geovc.inference.errors import ErrorModel
from geovc.inference.features import Features
from geovc.inference.predictor import LinearPredictor

_FOLDS = 5
_ROUNDS = 300
_SETTINGS = {"learning_rate": 0.04, "max_leaf_nodes": 40, "min_samples_leaf": 20, "max_features": 0.3}
_CLIP = 5.0  # robust standard deviations, beyond which a residual is an outlier's
_RESOLUTION = 1e-4  # to which features and residuals are rounded, as a share of their spread
_BLOCK = 1000  # rows


@dataclass(frozen=True, eq=False)
class Trees:
    """The trees of every fold, end to end. A leaf is its own child."""

    roots: Array
    feature: Array
    threshold: Array
    children: Array  # (nodes, 2)
    value: Array
    held_out: Array  # each input row's correction from the trees that did not see it
    narrowing: float  # the factor of a prediction interval's width
    variance: float = 0.0  # of the corrections, which the errors of differences allow for; release 0.3.0 saved none

    def __call__(self, features: Array) -> Array:
        total = np.zeros(len(features))
        features = np.ascontiguousarray(features, float)

        def descend(block: slice) -> None:
            _add_leaves(
                features[block], self.roots, self.feature, self.threshold, self.children, self.value, total[block]
            )

        for_each(descend, slices(len(features), _BLOCK))
        return total


@in_place
def _add_leaves(
    features: Array, roots: Array, feature: Array, threshold: Array, children: Array, value: Array, total: Array
) -> None:
    """Add to each row's total the value of the leaf that it reaches in each tree."""
    for root in roots:
        for row in range(len(features)):
            node = root
            while children[node, 0] != node:
                node = children[node, int(features[row, feature[node]] > threshold[node])]
            total[row] += value[node]


def boosted(errors: ErrorModel, predictor: LinearPredictor, seed: int) -> tuple[Trees | None, str]:
    """Trees on the leave-one-out residuals if they cut the cross-validated error clearly, and a line for the summary.

    Rows at one site stay in one fold. The number of rounds is the one with the least error over all folds.
    """
    from sklearn.ensemble import HistGradientBoostingRegressor

    design = errors.design
    residuals = np.nan_to_num(design.y - errors.left_out)
    limit = _CLIP * np.median(np.abs(residuals)) / 0.6745
    unit = 2 ** np.floor(np.log2(_RESOLUTION * limit or 1))
    target = np.round(residuals.clip(-limit, limit) / unit) * unit
    features = Features(design, predictor).of(design.row_places.xy, design.regressors, design.y - residuals, True)
    features, origins, steps = _in_whole_steps(features)
    fold = (np.random.default_rng(seed).permutation(len(design.sites)) % _FOLDS)[design.site]
    staged = np.zeros((_ROUNDS, len(target)), np.float32)

    def grow(number: int) -> HistGradientBoostingRegressor:
        machine = HistGradientBoostingRegressor(max_iter=_ROUNDS, early_stopping=False, random_state=seed, **_SETTINGS)
        with serial_libraries():
            machine.fit(features[fold != number], target[fold != number])
            staged[:, fold == number] = list(machine.staged_predict(features[fold == number]))
        return machine

    machines = list(map_blocks(grow, np.unique(fold).tolist(), "Trees"))
    rounds = 1 + int(np.argmin([np.mean((target - stage) ** 2) for stage in staged]))
    held_out = staged[rounds - 1].astype(float)
    gains = (target - target.mean()) ** 2 - (target - held_out) ** 2
    if gains.mean() <= 2 * gains.std() / np.sqrt(len(gains)):
        return None, "not used, since they did not cut the held-out error"
    sizes = np.abs(errors.standardised / np.where(residuals == 0, np.nan, residuals))
    narrowing = np.nanquantile(np.abs(residuals - held_out) * sizes, 0.9) / np.nanquantile(
        np.abs(residuals) * sizes, 0.9
    )
    change = 1 - np.sqrt(np.mean((residuals - held_out) ** 2) / np.mean(residuals**2))
    trees = _exported(machines, rounds, design.spread(held_out), float(narrowing))
    thresholds = origins[trees.feature] + steps[trees.feature] * (np.floor(trees.threshold) + 0.5)
    trees = replace(trees, threshold=thresholds, variance=float(held_out.var()))
    return trees, f"{count(rounds, 'round')}, which cut the held-out error by {change:.1%}"


def _in_whole_steps(features: Array) -> tuple[Array, Array, Array]:
    """The features as whole numbers, with the origin and the step of each.

    Rounding errors, as from the order of the rows or their units, would otherwise break ties and give other trees.
    """
    origins = features.mean(axis=0)
    quartiles = np.subtract(*np.quantile(features, [0.75, 0.25], axis=0))
    spreads = np.where(quartiles > 1e-9, quartiles, np.maximum(features.std(axis=0), 1e-9))
    steps = _RESOLUTION * spreads
    return np.round((features - origins) / steps), origins, steps


def _exported(machines: list[Any], rounds: int, held_out: Array, narrowing: float) -> Trees:
    """The mean of the machines as plain arrays, which can be saved. scikit-learn has no public way to its trees."""
    tables = [stage[0].nodes for machine in machines for stage in machine._predictors[:rounds]]
    sizes = list(map(len, tables))
    roots = np.cumsum([0, *sizes[:-1]])
    nodes = np.concatenate(tables)
    children = np.column_stack([nodes["left"], nodes["right"]]).astype(int) + np.repeat(roots, sizes)[:, None]
    children = np.where(nodes["is_leaf"][:, None], np.arange(len(nodes))[:, None], children)
    start = np.mean([machine._baseline_prediction for machine in machines])
    value = nodes["value"] / len(machines) + start / len(roots)
    return Trees(
        roots, nodes["feature_idx"].astype(int), nodes["num_threshold"].copy(), children, value, held_out, narrowing
    )
