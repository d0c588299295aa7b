"""How a spline's level moves over time: a few functions on the mesh, and the dense terms, each times a number."""

from collections.abc import Sequence
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from geovc._types import Array
from geovc.inference.predictor import History
from geovc.models.spline.uncertainty import Extrapolation, smoothing_uncertainty
from geovc.smooth.posterior import Posterior
from geovc.smooth.terms.base import Rows
from geovc.smooth.terms.field import Field, Share
from geovc.smooth.terms.varying import VaryingSmooth


class Layer(NamedTuple):
    """One function on a mesh."""

    term: Field | VaryingSmooth | Share
    coefficients: slice


def layers_of(posterior: Posterior, terms: Sequence[Any]) -> list[Layer]:
    layers = []
    for term in terms:
        whole = posterior.terms.slice_of(term)
        size = (whole.stop - whole.start) // max(len(term.supports), 1)
        layers += [Layer(term, slice(first, first + size)) for first in range(whole.start, whole.stop, size)]
    return layers


def mean_loads(posterior: Posterior, layers: list[Layer], xy: Array) -> Array:
    """A column for each layer, which turns the coefficients into its mean over some points."""
    rows = Rows.at(xy)
    loads = np.zeros((posterior.terms.size, len(layers)))
    for number, layer in enumerate(layers):
        loads[layer.coefficients, number] = layer.term.basis(rows).mean(axis=0)
    return loads


class Changes:
    """A dwelling's level in each period, and the variance of its changes from the base."""

    def __init__(self, posterior: Posterior, extrapolation: Extrapolation, history: History) -> None:
        terms = posterior.terms
        moments = history.moments
        mean = history.periods.mean
        self._posterior = posterior
        self._split = len(terms.xy)
        self._of_dense = slice(self._split, None)
        on_map: list[Any] = [term for term in terms if term.is_on_map]
        self._layers = layers_of(posterior, on_map)
        self._multipliers = mean(np.hstack([term.multipliers(moments) for term in on_map]))
        rows = Rows(np.zeros((len(moments), 2)), moments)
        dense = [term for term in terms if term.xy is None]
        blocks = [
            np.zeros((len(rows), len(term.null_space))) if term in on_map else term.columns(rows) for term in dense
        ]
        self._dense = mean(np.hstack(blocks))
        change = self._multipliers[:-1] - self._multipliers[-1]
        moves = (np.abs(change) > 1e-12).any(axis=0)
        self._moving = list(compress(self._layers, moves))
        self._change = change[:, moves]
        dense_change = self._dense[:-1] - self._dense[-1]
        beyond = mean(extrapolation.loads(moments.arguments))
        is_moving = np.ptp(moments.arguments, axis=0) > 0
        curves = [term for term in terms if term.bends_in is not None and is_moving[term.bends_in]]
        root = smoothing_uncertainty(posterior, curves)
        with_dense = dense_change @ posterior.with_dense(self._of_dense, self._of_dense)
        self._of_smoothness = with_dense @ root
        self._wanted = np.hstack([dense_change.T, root])
        spreads = np.hstack([beyond[:-1] - beyond[-1], self._of_smoothness])
        self._common_variance = np.sum(with_dense * dense_change, axis=1) + np.sum(spreads**2, axis=1)

    def levels(self, xy: Array) -> Array:
        coefficients = self._posterior.coefficients
        rows = Rows.at(xy)
        values = np.column_stack([term.basis(rows) @ coefficients[chosen] for term, chosen in self._layers])
        return values @ self._multipliers.T + self._dense @ coefficients[self._split :]

    def variance(self, xy: Array) -> Array:
        if not self._moving:
            return np.tile(self._common_variance, (len(xy), 1))
        rows = Rows.at(xy)
        parts = [(term.basis(rows), chosen) for term, chosen in self._moving]
        with_dense = [
            basis @ (self._posterior.with_dense(self._of_dense, chosen) @ self._wanted) for basis, chosen in parts
        ]
        return self._variance(self._posterior.among([[part] for part in parts]), np.stack(with_dense, axis=1))

    def variance_of_mean(self, xy: Array) -> Array:
        if not self._moving:
            return self._common_variance
        loads = mean_loads(self._posterior, self._moving, xy)
        solved = self._posterior.times(loads)
        return self._variance((loads.T @ solved)[None], (solved[self._split :].T @ self._wanted)[None])[0]

    def _variance(self, among_layers: Array, with_dense: Array) -> Array:
        """`with_dense` holds the layers' covariance with the dense columns, times `_wanted`."""
        with_change, of_smoothness = np.split(with_dense, [len(self._change)], axis=2)
        among = (among_layers + of_smoothness @ of_smoothness.mT) @ self._change.T
        cross = with_change + of_smoothness @ self._of_smoothness.T
        return np.einsum("njt,tj->nt", among + 2 * cross, self._change) + self._common_variance
