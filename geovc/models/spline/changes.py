"""How a spline's level moves over time: a few functions on the mesh, and the dense terms, each times a number."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from geovc._types import Array
from geovc.inference.predictor import History
from geovc.models.spline.uncertainty import Extrapolation, smoothing_uncertainty
from geovc.smooth.posterior import Posterior
from geovc.smooth.terms.base import Rows
from geovc.smooth.terms.field import Field
from geovc.smooth.terms.smooths import Smooth
from geovc.smooth.terms.varying import VaryingSmooth


class Layer(NamedTuple):
    """One function on a mesh."""

    term: Field | VaryingSmooth
    own: slice  # its coefficients


def layers_of(posterior: Posterior, terms: list[Field | VaryingSmooth]) -> list[Layer]:
    layers = []
    for term in terms:
        whole = posterior.terms.slice_of(term)
        size = term.elements.size
        layers += [Layer(term, slice(first, first + size)) for first in range(whole.start, whole.stop, size)]
    return layers


def mean_loads(posterior: Posterior, layers: list[Layer], xy: Array) -> Array:
    """A column for each layer, which turns the coefficients into its mean over some points."""
    rows = Rows.at(xy)
    loads = np.zeros((posterior.terms.size, len(layers)))
    for number, layer in enumerate(layers):
        loads[layer.own, number] = layer.term.basis(rows).mean(axis=0)
    return loads


class Changes:
    """A dwelling's level in each period, and the variance of its changes from the base."""

    def __init__(self, posterior: Posterior, extrapolation: Extrapolation, history: History) -> None:
        moments = history.moments
        periods = history.periods
        self._posterior = posterior
        on_mesh = posterior.terms.on_mesh
        self._layers = layers_of(posterior, on_mesh)
        self._multipliers = periods.mean(np.hstack([term.multipliers(moments) for term in on_mesh]))
        self._dense = periods.mean(posterior.terms.dense_columns(Rows(np.zeros((len(moments), 2)), moments)))
        self._split = len(posterior.terms.xy)
        change = self._multipliers[:-1] - self._multipliers[-1]
        moves = (np.abs(change) > 1e-12).any(axis=0)
        self._moving = [layer for layer, own in zip(self._layers, moves, strict=True) if own]
        self._change = change[:, moves]
        self._dense_change = self._dense[:-1] - self._dense[-1]
        drift = periods.mean(extrapolation.loads(moments.arguments))
        curves = posterior.terms.of(Smooth)
        root = smoothing_uncertainty(
            posterior, [own for own in curves if np.ptp(moments.arguments[:, own.places[0]]) > 0]
        )
        with_dense = self._dense_change @ posterior.border[self._split :]
        self._common_doubt = with_dense @ root
        self._wanted = np.hstack([self._dense_change.T, root])
        spreads = np.hstack([drift[:-1] - drift[-1], self._common_doubt])
        self._common_variance = np.sum(with_dense * self._dense_change, axis=1) + np.sum(spreads**2, axis=1)

    def levels(self, xy: Array) -> Array:
        coefficients = self._posterior.coefficients
        rows = Rows.at(xy)
        values = np.column_stack([layer.term.basis(rows) @ coefficients[layer.own] for layer in self._layers])
        return values @ self._multipliers.T + self._dense @ coefficients[self._split :]

    def variance(self, xy: Array) -> Array:
        if not self._moving:
            return np.tile(self._common_variance, (len(xy), 1))
        rows = Rows.at(xy)
        label = np.zeros(self._split, np.int64)
        local = sparse.csr_array((len(rows), self._split))
        with_dense = []
        for number, layer in enumerate(self._moving):
            basis = layer.term.basis(rows)
            label[layer.own] = number
            local += sparse.csr_array((basis.data, basis.indices + layer.own.start, basis.indptr), local.shape)
            with_dense.append(basis @ (self._posterior.border[layer.own] @ self._wanted))
        return self._variance(self._posterior.forms(local, label), np.stack(with_dense, axis=1))

    def variance_of_mean(self, xy: Array) -> Array:
        if not self._moving:
            return self._common_variance
        loads = mean_loads(self._posterior, self._moving, xy)
        solved = self._posterior.times(loads)
        return self._variance((loads.T @ solved)[None], (solved[self._split :].T @ self._wanted)[None])[0]

    def _variance(self, among_layers: Array, with_dense: Array) -> Array:
        """`with_dense` holds the layers' covariance with the dense columns, times `_wanted`."""
        with_change, doubt = np.split(with_dense, [len(self._change)], axis=2)
        own = (among_layers + doubt @ doubt.mT) @ self._change.T + 2 * (with_change + doubt @ self._common_doubt.T)
        return np.einsum("njt,tj->nt", own, self._change) + self._common_variance
