"""The penalised least-squares fit, for given weights and penalties."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy import sparse

from geovc._parallel import side_by_side
from geovc._types import Array
from geovc.families.reweighting import Working
from geovc.linalg.bordered import Factor
from geovc.linalg.pattern import Pattern
from geovc.linalg.products import trace_of_form
from geovc.smooth.system import NormalEquations, System
from geovc.smooth.terms.base import Penalty

#: Where the map separates ones from zeros, likelihood would loosen a field without end. This much below its starting
#: log λ, a field may still range over several units of the link.
_MOST_LOOSENING = 5.0


@dataclass(frozen=True, eq=False)
class Setting:
    """A penalty and its log λ for each term."""

    penalties: tuple[Penalty, ...]
    log_lambda: Array

    @classmethod
    def starting(cls, penalties: Sequence[Penalty], rows: int) -> "Setting":
        return cls(tuple(penalties), np.array([penalty.start(rows) for penalty in penalties]))


class Problem:
    """A system with a response and weights, ready to be solved for any setting.

    `ridge` holds every free coefficient a little, for rows that may leave further ones open.
    With a `caution` above 1, REML takes each row for that many times less evidence than it seems.
    If the problem `is_scaled`, its weights are the rows' true precisions, and no variance is estimated.
    """

    def __init__(
        self,
        system: System,
        working: Working,
        ridge: Array | float = 0.0,
        caution: float = 1.0,
        is_scaled: bool = False,
    ) -> None:
        self.system = system
        self.working = working
        self.ridge = ridge
        self.caution = caution
        self.is_scaled = is_scaled
        self.stiffest = np.log(len(system.rows) or 1) + 12
        self._normals: dict[Pattern, NormalEquations] = {}
        self._placed: dict[tuple[Pattern, int, Penalty], tuple[Array, Array]] = {}

    def solve(self, setting: Setting) -> "Solution":
        return Solution(self, setting)

    def loosest(self, setting: Setting) -> Array:
        """The least log λ of each term."""
        rows = len(self.system.rows) or 1
        least = np.maximum([penalty.least for penalty in setting.penalties], np.log(rows) - 32)
        if self.is_scaled:
            on_map = np.array([term.xy is not None for term in self.system.terms])
            least[on_map] = Setting.starting(setting.penalties, rows).log_lambda[on_map] - _MOST_LOOSENING
        return least

    def with_response(self, response: Array) -> "Problem":
        """The same weights, and so the same X′WX."""
        other = Problem(self.system, replace(self.working, response=response), self.ridge, self.caution)
        centred = response - self.system.offset
        cross = self.system.cross(self.working.weights * centred)
        square = float(self.working.weights @ centred**2)
        other._normals = {key: replace(normal, cross=cross, square=square) for key, normal in self._normals.items()}
        other._placed = self._placed
        return other

    def normal(self, penalties: Sequence[Penalty]) -> NormalEquations:
        pattern = self.system.pattern(penalties)
        if pattern not in self._normals:
            self._normals[pattern] = self.system.normal(pattern, self.working.response, self.working.weights)
        return self._normals[pattern]

    def placed(self, pattern: Pattern, term: int, penalty: Penalty) -> tuple[Array, Array]:
        """Where a term's penalty stands among the pattern's values, and its own values."""
        key = pattern, term, penalty
        if key not in self._placed:
            upper = sparse.coo_array(sparse.triu(penalty.matrix))
            first = self.system.terms.slices[term].start
            self._placed[key] = pattern.find(upper.row + first, upper.col + first), upper.data
        return self._placed[key]


class Solution:
    def __init__(self, problem: Problem, setting: Setting) -> None:
        system = problem.system
        self.setting = setting
        self.terms = system.terms
        self.normal = problem.normal(setting.penalties)
        self.problem = problem
        self.factor = Factor(self.normal.pattern, *self.matrix())
        self._departures = self.factor.solve(self.normal.cross)
        self.coefficients = system.origin + self._departures
        self.free_edf = self._by_term(self.terms.null_space & ~system.held)
        self._df_resid = max(self.normal.rows - problem.working.uncounted - self.free_edf.sum(), 1) / problem.caution
        explained = float(self._departures @ self.normal.cross)
        self._penalised_square = max(
            self.normal.square - problem.working.excess - explained, 1e-12 * self.normal.square, 1e-300
        )
        #: Of a row with weight 1.
        self.variance = 1.0 if problem.is_scaled else float(self._penalised_square / self._df_resid)

    def matrix(self) -> tuple[Array, Array]:
        """X′WX plus the penalties: its sparse part on the pattern, and its dense columns."""
        ridge = np.zeros(self.terms.size)
        ridge[self.terms.null_space] = self.problem.system.held[self.terms.null_space] + self.problem.ridge
        of_sparse, of_dense = np.split(ridge, [self.normal.pattern.size])
        values, border = side_by_side(partial(self._sparse_part, of_sparse), partial(self._border, of_dense))
        return values, border

    def _sparse_part(self, ridge: Array) -> Array:
        pattern = self.normal.pattern
        values = self.normal.gram.copy()
        for term, (own, penalty) in enumerate(zip(self.terms.slices, self.setting.penalties, strict=True)):
            if own.start < pattern.size:
                places, entries = self.problem.placed(pattern, term, penalty)
                values[places] += np.exp(self.setting.log_lambda[term]) * entries
        free = np.flatnonzero(ridge)
        values[pattern.find(free, free)] += ridge[free]
        return values

    def _border(self, ridge: Array) -> Array:
        split = self.normal.pattern.size
        border = self.normal.border.copy()
        for term, (own, penalty) in enumerate(zip(self.terms.slices, self.setting.penalties, strict=True)):
            if own.start >= split:
                weight = np.exp(self.setting.log_lambda[term])
                border[own, own.start - split : own.stop - split] += weight * penalty.matrix.toarray()
        border[split:] += np.diag(ridge)
        return border

    @property
    def reml_criterion(self) -> float:
        """Minus twice the restricted log-likelihood, with the variance profiled out (Wood 2011, eq. 4).

        It leaves out a constant that depends on the penalties, and not on their weights.
        """
        prior = self._by_term(~self.terms.null_space) @ self.setting.log_lambda
        misfit = self._df_resid * (1 + np.log(2 * np.pi * self.variance))
        return float(
            (self._penalised_square if self.problem.is_scaled else misfit) + self.factor.log_determinant - prior
        )

    @cached_property
    def penalised_edf(self) -> Array:
        """Each term's effective degrees of freedom beyond its null space, from the diagonal of A⁻¹X′WX.

        In the factor's notation, that is the diagonal of S⁻¹X′WX for a sparse coefficient and 1 for a dense one, less
        the diagonal of the penalty times the root times its transpose.
        """
        pattern = self.normal.pattern
        shares = np.ones(self.terms.size)
        shares[: pattern.size] = pattern.product_diagonal(self.factor.selected, self.normal.gram)
        terms = zip(self.setting.penalties, self.terms.slices, strict=True)
        roughness = [trace_of_form(penalty.matrix, self.factor.root[own]) for penalty, own in terms]
        edf = self._by_term(shares * ~self.terms.null_space) - np.exp(self.setting.log_lambda) * roughness
        return np.maximum(edf, 0)

    @property
    def term_edf(self) -> Array:
        return self.penalised_edf + self.free_edf

    @property
    def gradient(self) -> Array:
        """The criterion's gradient in log λ."""
        return self._roughness / self.variance - self.penalised_edf

    def information(self) -> Array:
        """The average information of log λ (Gilmour et al. 1995), which stands in for the criterion's curvature."""
        pulls = np.zeros((self.terms.size, len(self.terms)))
        for term, own in enumerate(self.terms.slices):
            pulls[own, term] = self._pulls[own]
        information = np.diag(self._roughness) - self.factor.inverse_form(pulls)
        if not self.problem.is_scaled:
            information -= np.outer(self._roughness, self._roughness) / self._penalised_square
        return information / self.variance

    @cached_property
    def _pulls(self) -> Array:
        """λPb, for each term's weight λ, penalty P and coefficients b."""
        parts = zip(self.terms.slices, self.setting.penalties, np.exp(self.setting.log_lambda), strict=True)
        return np.concatenate([weight * (penalty.matrix @ self._departures[own]) for own, penalty, weight in parts])

    @property
    def _roughness(self) -> Array:
        """λb′Pb, for each term."""
        return self._by_term(self._departures * self._pulls)

    def _by_term(self, values: Array) -> Array:
        return np.array([values[own].sum() for own in self.terms.slices], float)
