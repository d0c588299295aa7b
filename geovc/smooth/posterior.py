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

from geovc._types import Array
from geovc.linalg.bordered import Factor
from geovc.linalg.pattern import Pattern
from geovc.smooth.solution import Setting, Solution
from geovc.smooth.system import Columns, Combination, Terms
from geovc.smooth.terms.base import Term

#: A function at some points, as a sum of parts: each one's basis there, and where its coefficients stand.
Function = Sequence[tuple[Any, slice]]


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

    def factored(self, terms: Terms) -> Factor:
        entries = sparse.coo_array(self.upper)
        graph = sparse.csr_array(abs(self.upper) + abs(self.upper).T + terms.overlaps())
        pattern = Pattern(graph, terms.xy)
        values = np.zeros(pattern.length)
        values[pattern.find(entries.row, entries.col)] = entries.data
        return Factor(pattern, values, np.array(self.border, float, order="C"))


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
        values, border = self.source.matrix()
        return Precision(self.source.normal.pattern.upper(values), border)

    @cached_property
    def factor(self) -> Factor:
        if isinstance(self.source, Precision):
            return self.source.factored(self.terms)
        return self.source.factor

    def with_dense(self, own: Array | slice, rows: Array | slice = slice(None)) -> Array:
        """The covariance of every coefficient, or of those at `rows`, with some of those of the dense columns."""
        root = self.factor.root
        return root[rows] @ root[own].T * self.dispersion

    def times(self, loads: Array) -> Array:
        """The covariance, times some columns."""
        return self.factor.solve(loads) * self.dispersion

    def of_sums(self, loads: Array) -> Array:
        """The covariance of the sums of the coefficients that some columns of loads give."""
        return self.factor.inverse_form(loads) * self.dispersion

    def variance(self, columns: Columns, solve: bool = True) -> Array:
        """Of each row's linear predictor. Without `solve`, NaN where the factor does not select what it needs."""
        return self._variance(columns.local, self.factor.times_root(columns.dense), solve)

    def variance_of(self, combination: Combination) -> Array:
        """Of each row's combination of linear predictors."""
        local, loads, patterns = combination
        if len(patterns) < local.shape[0]:
            return self._variance(local, loads @ self.factor.times_root(patterns), True)
        return self.variance(Columns(local, loads @ patterns))

    def _variance(self, local: sparse.csr_array, offsets: Array, solve: bool) -> Array:
        forms = self.factor.forms(local, np.zeros(local.shape[1], np.int64), offsets, solve)
        return np.maximum(forms[:, 0, 0], 0) * self.dispersion

    def covariance_with(self, columns: Columns, chosen: Array) -> Array:
        """The covariance of each row's linear predictor with its part that has the `chosen` sparse coefficients."""
        forms = self.factor.forms(columns.local, chosen.astype(np.int64), self.factor.times_root(columns.dense))
        return forms[:, 1].sum(axis=1) * self.dispersion

    def among(self, functions: Sequence[Function]) -> Array:
        """At each point, the covariance of some functions."""
        label = np.zeros(self.terms.size, np.int64)
        rows = sparse.csr_array((functions[0][0][0].shape[0], self.terms.size))
        for number, function in enumerate(functions):
            for basis, coefficients in function:
                label[coefficients] = number
                own = sparse.csr_array(basis)
                rows += sparse.csr_array((own.data, own.indices + coefficients.start, own.indptr), rows.shape)
        return self.factor.forms(rows, label) * self.dispersion
