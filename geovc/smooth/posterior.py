"""The fitted coefficients and their covariance.

That is σ²A⁻¹, the Bayesian one, whose intervals allow for the bias of smoothing on average over
the map (Nychka 1988).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from geovc._parallel import slices
from geovc._types import Array
from geovc.linalg.cholesky import Cholesky
from geovc.linalg.pattern import Pattern
from geovc.smooth.solution import Setting, Solution
from geovc.smooth.system import Columns, Terms
from geovc.smooth.terms.base import Term

#: A function at some points, as a sum of parts: each one's basis there, and where its coefficients stand.
Function = Sequence[tuple[Any, slice]]

_MOST_SOLVED = 5_000_000  # entries of the right sides of one solve


@dataclass(frozen=True, eq=False)
class Precision:
    """The matrix A, in no order of elimination: its sparse part's upper triangle, and its last, dense columns."""

    upper: sparse.csr_array
    border: Array

    def without(self, dropped: Array) -> "Precision":
        """With some sparse coefficients integrated out. None of them is tied to another."""
        split = self.upper.shape[0]
        whole = sparse.csr_array(self.upper + sparse.triu(self.upper, 1).T)
        gone = np.flatnonzero(dropped)
        kept = np.flatnonzero(~dropped[:split])
        inverse = 1 / whole.diagonal()[gone]
        ties = whole[kept][:, gone]
        upper = sparse.triu(whole[kept][:, kept] - ties @ sparse.diags_array(inverse) @ ties.T)
        through = self.border[gone] * inverse[:, None]
        border = self.border[~dropped] - np.vstack([ties @ through, self.border[gone].T @ through])
        return Precision(sparse.csr_array(upper), border)

    def factored(self, terms: Terms) -> tuple[Pattern, Cholesky, Array]:
        entries = sparse.coo_array(self.upper)
        graph = sparse.csr_array(abs(self.upper) + abs(self.upper).T + terms.overlaps())
        pattern = Pattern(graph, terms.xy, self.border.shape[1])
        values = np.zeros(pattern.length)
        values[pattern.find(entries.row, entries.col)] = entries.data
        pattern.add_border(values, self.border)
        factor = Cholesky(pattern, values)
        return pattern, factor, factor.selected_inverse()


@dataclass(frozen=True, eq=False)
class Posterior:
    terms: Terms
    setting: Setting
    coefficients: Array
    term_edf: Array
    penalised_edf: Array
    dispersion: float  # the variance of a row with weight 1
    source: Solution | Precision  # a saved fit's is factored when a standard error is first asked for

    _resident = True

    @classmethod
    def of(cls, solution: Solution, coefficients: Array | None = None) -> "Posterior":
        coefficients = solution.coefficients if coefficients is None else coefficients
        edf = solution.term_edf, solution.penalised_edf
        return cls(solution.terms, solution.setting, coefficients, *edf, solution.variance, solution)

    def prior_variance(self, term: Term) -> float:
        """σ²/λ, which for a random effect is the variance of each coefficient."""
        return float(self.dispersion / np.exp(self.setting.log_lambda[self.terms.index(term)]))

    def precision(self) -> Precision:
        if isinstance(self.source, Precision):
            return self.source
        values = self.source.matrix()
        pattern = self.source.normal.pattern
        return Precision(pattern.upper(values), pattern.border(values))

    @cached_property
    def _factored(self) -> tuple[Pattern, Cholesky, Array]:
        """The pattern, the factor, and the selected inverse."""
        if isinstance(self.source, Precision):
            return self.source.factored(self.terms)
        return self.source.normal.pattern, self.source.factor, self.source.inverse

    @cached_property
    def border(self) -> Array:
        """The covariance of every coefficient with those of the dense columns."""
        pattern, _, inverse = self._factored
        return pattern.border(inverse) * self.dispersion

    def with_dense(self, own: Array) -> Array:
        """The covariance of every coefficient with some of those of the dense columns."""
        return self.border[:, own - len(self.terms.xy)]

    def times(self, loads: Array) -> Array:
        """The covariance, times some columns."""
        return self._factored[1].solve(loads) * self.dispersion

    def variance(self, columns: Columns, solve: bool = True) -> Array:
        """Of each row's linear predictor. Without `solve`, NaN where the factor does not select what it needs."""
        split = columns.local.shape[1]
        local = self.forms(columns.local, np.zeros(split, np.int64), solve)[:, 0, 0]
        with_dense = 2 * (columns.local @ self.border[:split]) + columns.dense @ self.border[split:]
        return np.maximum(local + np.einsum("nq,nq->n", with_dense, columns.dense), 0)

    def covariance_with(self, columns: Columns, chosen: Array) -> Array:
        """The covariance of each row's linear predictor with its part that has the `chosen` sparse coefficients."""
        with_dense = columns.local @ (self.border[: len(chosen)] * chosen[:, None])
        among_sparse = self.forms(columns.local, chosen.astype(np.int64))[:, -1].sum(axis=1)
        return among_sparse + np.einsum("nq,nq->n", with_dense, columns.dense)

    def among(self, functions: Sequence[Function]) -> Array:
        """At each point, the covariance of some functions."""
        split = len(self.terms.xy)
        points = functions[0][0][0].shape[0]
        label = np.full(split, len(functions) - 1)
        local = sparse.csr_array((points, split))
        dense = []
        for number, function in enumerate(functions):
            for basis, coefficients in function:
                if coefficients.start >= split:
                    dense.append((number, basis, coefficients))
                    continue
                label[coefficients] = number
                local += sparse.csr_array((basis.data, basis.indices + coefficients.start, basis.indptr), local.shape)
        covariance = np.zeros((points, len(functions), len(functions)))
        of_sparse = self.forms(local, label)
        covariance[:, : of_sparse.shape[1], : of_sparse.shape[1]] = of_sparse
        for number, basis, coefficients in dense:
            with_it = self.with_dense(np.r_[coefficients])
            for other, function in enumerate(functions):
                for theirs, chosen in function:
                    product = np.sum(theirs @ with_it[chosen] * basis, axis=1)
                    covariance[:, number, other] += product
                    covariance[:, other, number] += product * (chosen.start < split)
        return covariance

    def forms(self, local: sparse.csr_array, label: Array, solve: bool = True) -> Array:
        """For each row, the covariance of the parts of its linear predictor that have each label.

        Nearly every row needs only entries that the factor selects. The others, such as a known
        group in a new place, are solved for.
        """
        pattern, _, inverse = self._factored
        forms = pattern.quadratic_forms(inverse, local, label) * self.dispersion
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
