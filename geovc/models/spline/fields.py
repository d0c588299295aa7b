"""Fitted fields, as a surface that results can read."""

from functools import cached_property

import numpy as np
from scipy import sparse

from geovc._parallel import map_blocks, slices
from geovc._types import Array
from geovc.geometry.terrain import Places
from geovc.inference.estimates import Estimates
from geovc.models.spline.drift import Drift
from geovc.models.spline.regression import Regression
from geovc.smooth.mesh.elements import Elements
from geovc.smooth.posterior import Posterior
from geovc.smooth.system import BLOCK
from geovc.smooth.terms.base import Constants


class Fields:
    """`back` leads from the fields to the coefficients of the data's own columns."""

    def __init__(self, posterior: Posterior, back: Array, unidentified_by_piece: Array) -> None:
        terms = posterior.terms
        self.posterior = posterior
        self.back = back
        self.unidentified_by_piece = unidentified_by_piece
        self.elements = _finest(posterior)
        self._label = np.repeat(np.arange(len(terms.fields)), [field.elements.size for field in terms.fields])
        self._own_constants = np.r_[terms.slice_of(next(term for term in terms if isinstance(term, Constants)))]
        self.constants = posterior.coefficients[self._own_constants]

    @classmethod
    def of(cls, regression: Regression, posterior: Posterior) -> "Fields":
        return cls(posterior, regression.scaling.matrix, regression.unidentified(_finest(posterior)))

    @property
    def covariance(self) -> Array:
        """Of the constants."""
        return self._with_constants[self._own_constants]

    @cached_property
    def _with_constants(self) -> Array:
        return self.posterior.with_dense(self._own_constants)

    @cached_property
    def drift(self) -> Drift:
        return Drift.of(self.posterior)

    def covers(self, places: Places) -> Array:
        return self.elements.mesh.covers(places.part)

    def unidentified(self, xy: Array) -> Array:
        """Which terms the data do not identify at each point."""
        if not self.unidentified_by_piece.any():
            return np.zeros((len(xy), len(self.back)), bool)
        return self.unidentified_by_piece[self.elements.piece_at(xy)]

    def at(self, places: Places) -> Estimates:
        rows = np.flatnonzero(self.covers(places))
        blocks = [places.xy[rows[block]] for block in slices(len(rows), BLOCK)] or [places.xy[rows]]
        return Estimates.joined(map_blocks(self._at, blocks)).placed(rows, len(places))

    def combined(self, places: Places, loads: Array) -> tuple[Array, Array]:
        covered = self.covers(places)
        scaled = self.back.T @ loads[covered]
        columns = np.zeros((self.posterior.terms.size, loads.shape[2]))
        for place, basis in enumerate(self._bases(places.xy[covered])):
            columns[self.posterior.terms.slices[place]] = basis.T @ scaled[:, place]
        solved = self.posterior.times(columns)
        return columns.T @ solved, solved[self._own_constants].T

    def _at(self, xy: Array) -> Estimates:
        posterior = self.posterior
        bases = self._bases(xy)
        parts = list(zip(bases, posterior.terms.slices, strict=False))
        values = np.column_stack([basis @ posterior.coefficients[own] for basis, own in parts])
        with_constants = np.stack([basis @ self._with_constants[own] for basis, own in parts], axis=1)
        covariance = posterior.forms(sparse.hstack(bases, "csr"), self._label)
        back = self.back
        return Estimates(values @ back.T, back @ covariance @ back.T, back @ with_constants, self.unidentified(xy))

    def _bases(self, xy: Array) -> list[sparse.csr_array]:
        meshes = [field.elements for field in self.posterior.terms.fields]
        found = {elements: elements.basis(xy) for elements in set(meshes)}
        return [found[elements] for elements in meshes]


def _finest(posterior: Posterior) -> Elements:
    return max((field.elements for field in posterior.terms.fields), key=lambda elements: elements.size)
