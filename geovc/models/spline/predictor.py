"""The spline's linear predictor at some places, with its curves and random effects."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from geovc._parallel import map_blocks, slices
from geovc._types import Array
from geovc.design.regressors import Regressors
from geovc.geometry.terrain import Places
from geovc.inference.predictor import Contrast
from geovc.models.spline.fields import Fields
from geovc.smooth.system import BLOCK, Columns
from geovc.smooth.terms.base import Rows


@dataclass(frozen=True, eq=False)
class SplinePredictor:
    fields: Fields
    places: Places

    @property
    def unidentified(self) -> Array:
        unidentified = np.ones((len(self.places), len(self.fields.posterior.terms.fields)), bool)
        covered = self.fields.covers(self.places)
        unidentified[covered] = self.fields.unidentified(self.places.xy[covered])
        return unidentified

    def mean(self, regressors: Regressors) -> Array:
        contrast = [(np.ones(len(regressors)), regressors)]
        return self._by_block(lambda rows: self._columns(rows, contrast) @ self.fields.posterior.coefficients)

    def variance(self, contrast: Contrast) -> Array:
        fitted = self._by_block(lambda rows: self.fields.posterior.variance(self._columns(rows, contrast)))
        return fitted + np.sum(self._drift(contrast) ** 2, axis=1)

    def variance_of_mean(self, rows: Array, contrast: Contrast) -> float:
        blocks = (self._columns(rows[block], contrast) for block in slices(len(rows), BLOCK))
        loads = sum(columns.cross(np.full(len(columns), 1 / len(rows))) for columns in blocks)
        drift = self._drift(contrast)[rows].mean(axis=0)
        return float(loads @ self.fields.posterior.times(np.asarray(loads)) + drift @ drift)

    def _drift(self, contrast: Contrast) -> Array:
        return np.sum([load[:, None] * self.fields.drift.loads(own.arguments) for load, own in contrast], axis=0)

    @cached_property
    def _located(self) -> Rows:
        """The places on every mesh, found once for all the dwellings and maps that are asked for there."""
        if (self.fields, "located") not in self.places.memo:
            rows = Rows.at(self.places.xy)
            for term in self.fields.posterior.terms.on_mesh:
                term.basis(rows)
            self.places.memo[self.fields, "located"] = rows
        return self.places.memo[self.fields, "located"]

    def _by_block(self, work: Callable[[Array], Array]) -> Array:
        """NaN on land that has no mesh."""
        rows = np.flatnonzero(self.fields.covers(self.places))
        blocks = [rows[block] for block in slices(len(rows), BLOCK)]
        values = np.full(len(self.places), np.nan)
        _ = self._located  # once, and not by each thread
        for block, found in zip(blocks, map_blocks(work, blocks), strict=True):
            values[block] = found
        return values

    def _columns(self, rows: Array, contrast: Contrast) -> Columns:
        here = self._located.part(rows, contrast[0][1][rows])
        terms = self.fields.posterior.terms
        parts = (terms.columns(here.holding(regressors[rows])).times(load[rows]) for load, regressors in contrast)
        return reduce(Columns.__add__, parts)
