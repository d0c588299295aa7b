"""Which rows a cross-validation holds out together."""

from dataclasses import dataclass

import numpy as np

from geovc._messages import InputError, warn
from geovc._types import Array
from geovc.design.spatial import SpatialDesign

SPLITS = ("random", "site", "spatial", "time")
_BLOCKS_PER_FOLD = 8
_PAST = 0.5  # the share of the rows that a split by time only trains on
_MUCH_SHARING = 0.25  # of the rows, at sites that have others


@dataclass(frozen=True, eq=False)
class Folds:
    """Each row's fold, or -1 for a row that is never held out."""

    fold: Array
    is_forward: bool  # whether a fold is predicted only from the earlier ones

    @classmethod
    def of(cls, design: SpatialDesign, folds: int, split: str, seed: int, time: Array | None) -> "Folds":
        rng = np.random.default_rng(seed)
        if time is not None:
            return cls(_by_time(time, folds), is_forward=True)
        if split == "random":
            _warn_of_sharing(design.site)
            return cls(rng.permutation(len(design.y)) % folds, is_forward=False)
        sites = len(design.sites)
        if sites < 2:
            raise InputError(f"split={split!r} needs more than one site. Use split='random'.")
        of_site = rng.permutation(sites) % folds if split == "site" else _by_block(design.sites.places.xy, folds, rng)
        return cls(of_site[design.site], is_forward=False)

    @property
    def numbers(self) -> Array:
        return np.unique(self.fold[self.fold >= 0])

    def training(self, number: int) -> Array:
        return self.fold < number if self.is_forward else self.fold != number


def _warn_of_sharing(site: Array) -> None:
    sharing = np.mean(np.bincount(site)[site] > 1)
    if sharing > _MUCH_SHARING:
        warn(
            f"{sharing:.0%} of the rows share a site with others, so a random split tests mostly on buildings that "
            "the models have seen. For new ones, use split='site'."
        )


def _by_time(time: Array, folds: int) -> Array:
    """Cut the later half of the rows into consecutive periods. Rows of one time stay together."""
    starts = np.unique(np.quantile(time, _PAST + (1 - _PAST) * np.arange(folds) / folds, method="higher"))
    starts = starts[starts > time.min()]
    if not len(starts):
        starts = np.unique(time)[1:2]
    if not len(starts):
        raise InputError("Every row has the same time, so there is no past to train on. Use another split.")
    return np.searchsorted(starts, time, side="right") - 1


def _by_block(xy: Array, folds: int, rng: np.random.Generator) -> Array:
    blocks = [np.arange(len(xy))]
    while len(blocks) < _BLOCKS_PER_FOLD * folds and len(blocks[0]) > 1:  # halve along the longer side
        rows = blocks.pop(0)
        axis = np.ptp(xy[rows], axis=0).argmax()
        blocks += np.array_split(rows[np.argsort(xy[rows, axis], kind="stable")], 2)
    of_site = np.empty(len(xy), int)
    for block, fold in zip(blocks, rng.permutation(len(blocks)) % folds, strict=True):
        of_site[block] = fold
    return of_site


def irreplaceable(design: SpatialDesign, fold: Array) -> Array:
    """The rows of the input that no fit without their fold could predict, such as the only ones with some dummy.

    They stay in every fit, which would otherwise have a column with nothing in it.
    """
    columns = design.linear_columns
    columns = np.linalg.svd(columns / np.linalg.norm(columns, axis=0), full_matrices=False)[0]
    alone = np.zeros(len(fold), bool)
    for left in np.unique(fold[fold >= 0]):
        held = columns[fold == left]
        shares, directions = np.linalg.eigh(held.T @ held)
        alone[fold == left] = (np.abs(held @ directions[:, shares > 1 - 1e-9]) > 1e-6).any(axis=1)
    return design.rows[alone]
