"""The user's weights, matched to rows by id."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import shapely
from scipy import sparse

from geovc._messages import InputError, choice, count, listing, positive, warn
from geovc._types import Array
from geovc.geometry.given import graph_matrix, is_graph, positions_in
from geovc.geometry.weights import MOST_PAIRS, UNPLACED, as_graph
from geovc.io.coordinates import without_misplaced

if TYPE_CHECKING:
    from libpysal.graph import Graph


@dataclass(frozen=True, eq=False)
class Weights:
    ids: pd.Index
    matrix: sparse.csr_array
    unplaced: Sequence[Any] = ()  # the ids that have no neighbours because they have no place

    @classmethod
    def of(cls, weights: Any) -> "Weights":
        if isinstance(weights, Weights):
            return weights
        if is_graph(weights):
            ids, matrix = graph_matrix(weights)
        elif any(kind.__module__.startswith("libpysal.weights") for kind in type(weights).__mro__):
            ids = pd.Index(weights.id_order)
            matrix = sparse.csr_array(weights.sparse, dtype=float, copy=True)
            matrix.setdiag(0)
        else:
            raise InputError(
                f"The weights must be a libpysal Graph or W, not a {type(weights).__name__}. "
                "Make them with Domain.weights or Graph.build_contiguity."
            )
        matrix.eliminate_zeros()
        if not matrix.nnz or not np.isfinite(matrix.data).all() or (matrix.data < 0).any():
            raise InputError("The weights must be finite, never negative, and not all zero. Check how they were built.")
        return cls(ids, matrix, getattr(weights, UNPLACED, ()))

    def unlocated(self, labels: pd.Index, geometry: Any) -> Array:
        """Which rows lack neighbours because they lack a location. Their lag of zero would bias ρ towards zero."""
        positions = self.positions(labels)
        is_lost = self.ids.isin(self.unplaced)[positions]
        if geometry is not None:
            is_lost |= np.isnan(shapely.bounds(without_misplaced(geometry, "data").to_numpy())).any(axis=1)
        return is_lost & (np.diff(self.matrix.indptr)[positions] == 0)

    def check_cover(self, labels: pd.Index, geometry: Any = None) -> None:
        """Refuse rows that cannot be told apart, and units that either side lacks."""
        if labels.has_duplicates:
            raise InputError(
                "Rows are matched to weights by the index, but it repeats "
                f"{listing(labels[labels.duplicated()].unique())}. "
                "Give each row its own label and build the weights on those; for a panel, name unit and time."
            )
        absent = np.setdiff1d(np.arange(len(self.ids)), self.positions(labels))
        if len(absent):
            raise InputError(
                f"The data lack {count(len(absent), 'unit')} of the weights: {listing(self.ids[absent])}. "
                "Build the weights on the same rows, or cut them down with Graph.subgraph."
            )
        if geometry is not None and self._fits_by_position(labels, geometry):
            warn(
                "The weights' ids are matched to the data's index, but they join near neighbours only if read as "
                "row numbers. Build the weights with the index as ids (use_index=True), or use reset_index()."
            )

    def _fits_by_position(self, labels: pd.Index, geometry: Any) -> bool:
        """Whether neighbours lie much closer together if the ids are read as row numbers."""
        xy = shapely.bounds(geometry.to_numpy())[:, :2]
        pairs = sparse.coo_array(self.matrix)

        def gap(xy: Array) -> float:
            return np.nan_to_num(np.hypot(*(xy[pairs.row] - xy[pairs.col]).T)) @ pairs.data

        return gap(xy) < gap(xy[np.argsort(self.positions(labels))]) / 2

    def among(self, labels: pd.Index, standardize: bool) -> sparse.csr_array:
        """The weights among these units, in their order."""
        positions = self.positions(labels)
        matrix = self.matrix[positions][:, positions]
        totals = matrix.sum(axis=1)
        if not totals.all():
            warn(
                f"The weights leave {count((totals == 0).sum(), 'island')} with no neighbour: "
                f"{listing(labels[totals == 0])}. Their spatial lag is zero. "
                "To avoid that, use nearest neighbours or add links."
            )
        return _standardised(matrix) if standardize else matrix

    def positions(self, labels: pd.Index) -> Array:
        if not labels.isin(self.ids).any():  # files of weights keep their ids as text
            return positions_in(self.ids.astype(str), labels.astype(str), "weights")
        return positions_in(self.ids, labels, "weights")


def economic_weights(
    values: pd.Series, geographic: Any = None, *, form: str = "inverse", share: float | None = None
) -> "Graph":
    """Weights that are larger between units whose values are alike (Gharbi 2019, §4.2.2).

    Parameters
    ----------
    values
        A number for each unit, such as its income, indexed by the units' ids.
    geographic
        A Graph or W to combine with. By default the two are multiplied pair by pair, which stays sparse.
    form
        For a difference d: "inverse" is 1/|d| and "squared" 1/d². "ratio" is 1/(1 + |log of the ratio|).
    share
        To mix the two, each row-standardised, with this share for the geographic weights.

    Returns
    -------
    libpysal.graph.Graph
        With the index of `values` as its ids.
    """
    form = choice("form", form, ("inverse", "squared", "ratio"))
    values = pd.Series(values)
    numbers = pd.to_numeric(values, errors="coerce").to_numpy(float)
    if not np.isfinite(numbers).all() or (form == "ratio" and (numbers <= 0).any()) or values.index.has_duplicates:
        raise InputError("Economic weights need one finite value for each unit, above zero for form='ratio'.")
    if share is not None and (geographic is None or positive("share", share, zero=True) > 1):
        raise InputError("share is the geographic weights' part of a mixture. Give those weights, and 0 to 1.")
    if geographic is not None:
        given = Weights.of(geographic)
        given.check_cover(values.index)
        near = given.among(values.index, True)
    if geographic is not None and share is None:
        return as_graph(_standardised(near * _similarity(numbers, sparse.coo_array(near), form)), values.index)
    if len(numbers) ** 2 > MOST_PAIRS / 4:
        raise InputError(f"These weights join all {len(numbers) ** 2:,} pairs. Give geographic weights, and no share.")
    alike = _standardised(_similarity(numbers, sparse.coo_array(1 - np.eye(len(numbers))), form))
    return as_graph(alike if share is None else sparse.csr_array(share * near + (1 - share) * alike), values.index)


def _similarity(values: Array, pairs: sparse.coo_array, form: str) -> sparse.csr_array:
    """The economic weight of each pair. Equal values count as no nearer than the nearest unequal ones."""
    scale = np.log(values) if form == "ratio" else values
    gap = np.abs(scale[pairs.row] - scale[pairs.col])
    gap = 1 + gap if form == "ratio" else np.maximum(gap, gap.min(where=gap > 0, initial=gap.max() or 1))
    return sparse.csr_array((gap ** (-2.0 if form == "squared" else -1.0), (pairs.row, pairs.col)), pairs.shape)


def _standardised(matrix: sparse.csr_array) -> sparse.csr_array:
    totals = matrix.sum(axis=1)
    return sparse.csr_array(sparse.diags_array(1 / np.where(totals > 0, totals, 1)) @ matrix)
