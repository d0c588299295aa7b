"""The fitted coefficients and their covariance.

That is σ²A⁻¹, the Bayesian one, whose intervals allow for the bias of smoothing on average over
the map (Nychka 1988).
"""

from functools import cached_property

import numpy as np
from scipy import sparse

from geovc._parallel import slices
from geovc._types import Array
from geovc.spline.solution import Solution
from geovc.spline.system import Columns

_MOST_SOLVED = 5_000_000  # entries of the right sides of one solve


class Posterior:
    _resident = True

    def __init__(self, solution: Solution, coefficients: Array | None = None) -> None:
        self.terms = solution.terms
        self.setting = solution.setting
        self.coefficients = solution.coefficients if coefficients is None else coefficients
        self.term_edf = solution.term_edf
        self.penalised_edf = solution.penalised_edf
        self.dispersion = solution.variance  # the variance of a row with weight 1
        self._pattern = solution.normal.pattern
        self._factor = solution.factor
        self._inverse = solution.inverse

    @cached_property
    def border(self) -> Array:
        """The covariance of every coefficient with those of the dense columns."""
        return self._pattern.border(self._inverse) * self.dispersion

    def with_dense(self, own: Array) -> Array:
        """The covariance of every coefficient with some of those of the dense columns."""
        return self.border[:, own - len(self.terms.xy)]

    def times(self, loads: Array) -> Array:
        """The covariance, times some columns."""
        return self._factor.solve(loads) * self.dispersion

    def variance(self, columns: Columns, solve: bool = True) -> Array:
        """Of each row's linear predictor. Without `solve`, NaN where the factor does not select what it needs."""
        split = columns.local.shape[1]
        local = self.forms(columns.local, np.zeros(split, np.int64), solve)[:, 0, 0]
        with_dense = 2 * (columns.local @ self.border[:split]) + columns.dense @ self.border[split:]
        return np.maximum(local + np.einsum("nq,nq->n", with_dense, columns.dense), 0)

    def covariance_with(self, columns: Columns, own: slice) -> Array:
        """Of each row's linear predictor with the part of it that comes from one sparse term."""
        label = np.zeros(columns.local.shape[1], np.int64)
        label[own] = 1
        with_dense = columns.local[:, own] @ self.border[own]
        return self.forms(columns.local, label)[:, 1].sum(axis=1) + np.einsum("nq,nq->n", with_dense, columns.dense)

    def forms(self, local: sparse.csr_array, label: Array, solve: bool = True) -> Array:
        """For each row, the covariance of the parts of its linear predictor that have each label.

        Nearly every row needs only entries that the factor selects. The others, such as a known
        group in a new place, are solved for.
        """
        forms = self._pattern.quadratic_forms(self._inverse, local, label) * self.dispersion
        lacking = np.flatnonzero(np.isnan(forms).any(axis=(1, 2)) & np.isfinite(local.sum(axis=1)) & solve)
        labels = forms.shape[1]
        for block in slices(len(lacking), _MOST_SOLVED // (self.terms.size * labels)):
            entries = sparse.coo_array(local[lacking[block]])
            loads = np.zeros((self.terms.size, entries.shape[0], labels))
            loads[entries.col, entries.row, label[entries.col]] = entries.data
            solved = self.times(loads.reshape(len(loads), -1)).reshape(loads.shape)
            used = np.unique(entries.col)
            forms[lacking[block]] = np.einsum("unp,unq->npq", loads[used], solved[used])
        return forms
