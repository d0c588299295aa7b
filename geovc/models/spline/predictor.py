"""The spline's linear predictor: its fields, curves and random effects."""

from collections.abc import Callable
from functools import cached_property, reduce

import numpy as np
from scipy import sparse

from geovc._parallel import map_blocks, slices
from geovc._types import Array
from geovc.design.natural_spline import NaturalSpline
from geovc.design.regressors import Regressors
from geovc.geometry.terrain import Places
from geovc.inference.estimates import Estimates
from geovc.inference.predictor import Contrast, History, LinearPredictor, alone
from geovc.models.spline.changes import Changes
from geovc.models.spline.regression import Regression
from geovc.models.spline.uncertainty import Extrapolation
from geovc.smooth.mesh.elements import Elements
from geovc.smooth.posterior import Posterior
from geovc.smooth.system import BLOCK, Columns
from geovc.smooth.terms.base import Constants, Rows
from geovc.smooth.terms.field import Field
from geovc.smooth.terms.smooths import Smooth


class SplinePredictor(LinearPredictor):
    """`back` leads from the fields to the coefficients of the data's own columns."""

    def __init__(self, posterior: Posterior, back: Array, unidentified_by_piece: Array) -> None:
        terms = posterior.terms
        self.posterior = posterior
        self.back = back
        self.unidentified_by_piece = unidentified_by_piece
        self.elements = _finest(posterior)
        self._label = np.repeat(np.arange(len(terms.of(Field))), [field.elements.size for field in terms.of(Field)])
        self._own_constants = np.r_[terms.slice_of(terms.of(Constants)[0])]
        self.constants = posterior.coefficients[self._own_constants]

    @classmethod
    def of(cls, regression: Regression, posterior: Posterior) -> "SplinePredictor":
        return cls(posterior, regression.scaling.matrix, regression.unidentified(_finest(posterior)))

    @cached_property
    def covariance(self) -> Array:  # type: ignore[override]
        return self._with_constants[self._own_constants]

    @property
    def jumps(self) -> dict[int, Array]:
        curves = self.posterior.terms.of(Smooth)
        return {curve.place: curve.spline.steps for curve in curves if isinstance(curve.spline, NaturalSpline)}

    def covers(self, places: Places) -> Array:
        return self.elements.mesh.covers(places.part)

    def unidentified(self, places: Places) -> Array:
        unidentified = np.ones((len(places), len(self.back)), bool)
        covered = self.covers(places)
        unidentified[covered] = self._unidentified(places.xy[covered])
        return unidentified

    def at(self, places: Places) -> Estimates:
        rows = np.flatnonzero(self.covers(places))
        blocks = [places.xy[rows[block]] for block in slices(len(rows), BLOCK)] or [places.xy[rows]]
        return Estimates.joined(map_blocks(self._at, blocks)).placed(rows, len(places))

    def covariance_of_sums(self, places: Places, loads: Array) -> tuple[Array, Array]:
        covered = self.covers(places)
        scaled = self.back.T @ loads[covered]
        columns = np.zeros((self.posterior.terms.size, loads.shape[2]))
        for place, basis in enumerate(self._bases(places.xy[covered])):
            columns[self.posterior.terms.slices[place]] = basis.T @ scaled[:, place]
        solved = self.posterior.times(columns)
        return columns.T @ solved, solved[self._own_constants].T

    def mean(self, places: Places, regressors: Regressors) -> Array:
        return self._by_block(places, alone(regressors), lambda columns: columns @ self.posterior.coefficients)

    def variance(self, places: Places, contrast: Contrast) -> Array:
        fitted = self._by_block(places, contrast, self.posterior.variance)
        return fitted + np.sum(self._beyond_the_data(contrast) ** 2, axis=1)

    def variance_of_mean(self, places: Places, rows: Array, contrast: Contrast) -> float:
        blocks = (self._columns(places, rows[block], contrast) for block in slices(len(rows), BLOCK))
        loads = np.sum([columns.cross(np.full(len(columns), 1 / len(rows))) for columns in blocks], axis=0)
        beyond = self._beyond_the_data(contrast)[rows].mean(axis=0)
        return float(loads @ self.posterior.times(loads) + beyond @ beyond)

    def levels(self, places: Places, history: History) -> Array:
        covered = self.covers(places)
        return _on_rows(self._changes(history).levels(places.xy[covered]), covered)

    def variance_of_changes(self, places: Places, history: History) -> Array:
        return self._changes(history).variance(places.xy)

    def variance_of_mean_changes(self, places: Places, history: History) -> Array:
        return self._changes(history).variance_of_mean(places.xy)

    def _changes(self, history: History) -> Changes:
        if self not in history.memo:
            history.memo[self] = Changes(self.posterior, self._extrapolation, history)
        return history.memo[self]

    @cached_property
    def _with_constants(self) -> Array:
        return self.posterior.with_dense(self._own_constants)

    @cached_property
    def _extrapolation(self) -> Extrapolation:
        return Extrapolation.of(self.posterior)

    def _beyond_the_data(self, contrast: Contrast) -> Array:
        loads = [weight[:, None] * self._extrapolation.loads(regressors.arguments) for weight, regressors in contrast]
        return np.sum(loads, axis=0)

    def _located(self, places: Places) -> Rows:
        """The places on every mesh, found once for all the dwellings and maps that are asked for there."""
        if (self, "located") not in places.memo:
            rows = Rows.at(places.xy)
            for term in self.posterior.terms.on_mesh:
                term.basis(rows)
            places.memo[self, "located"] = rows
        return places.memo[self, "located"]

    def _by_block(self, places: Places, contrast: Contrast, work: Callable[[Columns], Array]) -> Array:
        """A value from the contrast's columns at each place, which is NaN on land that has no mesh."""
        covered = self.covers(places)
        rows = np.flatnonzero(covered)
        self._located(places)  # once, and not by each thread
        found = map_blocks(lambda block: work(self._columns(places, rows[block], contrast)), slices(len(rows), BLOCK))
        return _on_rows(np.concatenate([np.zeros(0), *found]), covered)

    def _columns(self, places: Places, rows: Array, contrast: Contrast) -> Columns:
        here = self._located(places).part(rows, contrast[0][1][rows])
        terms = self.posterior.terms
        parts = (terms.columns(here.holding(regressors[rows])).times(load[rows]) for load, regressors in contrast)
        return reduce(Columns.__add__, parts)

    def _unidentified(self, xy: Array) -> Array:
        """Which terms the data do not identify at each point."""
        if not self.unidentified_by_piece.any():
            return np.zeros((len(xy), len(self.back)), bool)
        return self.unidentified_by_piece[self.elements.piece_at(xy)]

    def _at(self, xy: Array) -> Estimates:
        posterior = self.posterior
        bases = self._bases(xy)
        parts = list(zip(bases, posterior.terms.slices, strict=False))
        values = np.column_stack([basis @ posterior.coefficients[own] for basis, own in parts])
        with_constants = np.stack([basis @ self._with_constants[own] for basis, own in parts], axis=1)
        covariance = posterior.forms(sparse.hstack(bases, "csr"), self._label)
        back = self.back
        return Estimates(values @ back.T, back @ covariance @ back.T, back @ with_constants, self._unidentified(xy))

    def _bases(self, xy: Array) -> list[sparse.csr_array]:
        meshes = [field.elements for field in self.posterior.terms.of(Field)]
        found = {elements: elements.basis(xy) for elements in set(meshes)}
        return [found[elements] for elements in meshes]


def _finest(posterior: Posterior) -> Elements:
    return max((field.elements for field in posterior.terms.of(Field)), key=lambda elements: elements.size)


def _on_rows(values: Array, chosen: Array) -> Array:
    """The values at the chosen rows, and NaN at the others."""
    full = np.full((len(chosen), *values.shape[1:]), np.nan)
    full[chosen] = values
    return full
