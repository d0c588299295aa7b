"""Further columns beside a fitted spline, by the theorem of Frisch, Waugh and Lovell.

The spline's weights and smoothing parameters are taken as known. Its terms are then controls that are partialled out,
and any set of further columns costs one solve for each.
"""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from geovc._parallel import slices
from geovc._types import Array
from geovc.families.reweighting import Working
from geovc.inference.clustered import Influence
from geovc.smooth import reml
from geovc.smooth.solution import Problem, Setting, Solution
from geovc.smooth.system import Columns, System, Terms
from geovc.smooth.terms.base import Term

_UNPENALISED = 1e-6  # the weight of the penalty of fixed effects, which only settles their sum
_ABSORBED = 1e-5  # the share of a column's sum of squares below which the controls leave nothing of it
_BLOCK = 200  # columns


@dataclass(frozen=True, eq=False)
class Contrasts:
    """Estimates by key, with their joint covariance."""

    keys: list[Any]
    values: Array
    covariance: Array
    influence: Callable[[], Influence] | None = None

    @property
    def errors(self) -> Array:
        return np.sqrt(self.covariance.diagonal().clip(min=0))

    def combined(self, keys: list[Any], matrix: Array) -> "Contrasts":
        return Contrasts(keys, matrix @ self.values, matrix @ self.covariance @ matrix.T)


@dataclass(frozen=True, eq=False)
class Controls:
    solution: Solution

    @property
    def system(self) -> System:
        return self.solution.problem.system

    @property
    def working(self) -> Working:
        return self.solution.problem.working

    def changed(
        self,
        without: Collection[Term] = (),
        fixed: Sequence[Term] = (),
        random: Sequence[Term] = (),
        working: Working | None = None,
    ) -> "Controls":
        """With some terms taken out, and others put in as `fixed` effects or as `random` ones.

        REML chooses the variances of those random effects or, for another `working` problem, all the smoothness.
        """
        old = self.system
        rows = len(old.rows)
        terms = Terms([*(term for term in old.terms if term not in without), *fixed, *random])
        origin = np.zeros(terms.size)
        held = np.zeros(terms.size, bool)
        penalties = []
        log_lambda = []
        for term, own in zip(terms, terms.slices, strict=True):
            if term in fixed or term in random:
                penalties.append(term.penalty())
                weight = _UNPENALISED * self.working.weights.mean()
                log_lambda.append(np.log(weight) if term in fixed else penalties[-1].start(rows))
            else:
                penalties.append(self.solution.setting.penalties[old.terms.index(term)])
                log_lambda.append(self.solution.setting.log_lambda[old.terms.index(term)])
                origin[own] = old.origin[old.terms.slice_of(term)]
                held[own] = old.held[old.terms.slice_of(term)]
        setting = Setting(tuple(penalties), np.array(log_lambda))
        is_free = np.array([term in random for term in terms])
        if working is not None:
            origin[:] = 0
            setting = Setting.starting(penalties, rows)
            is_free = np.array([term not in fixed for term in terms])
        problem = Problem(System(terms, old.rows, origin, held), working or self.working)
        return Controls(reml.newton(problem.solve(setting), is_free, enough=0.2).solution)

    def beside(self, columns: sparse.sparray | Array) -> "Partialled":
        return Partialled(self, sparse.csc_array(columns))

    @cached_property
    def residuals(self) -> Array:
        return self.working.response - self.system.fitted(self.solution.coefficients)

    def left_of(self, columns: Array) -> Array:
        """What the controls leave of some columns."""
        crossed = self.system.cross(self.working.weights[:, None] * columns)
        return columns - self.system.fitted(self.solution.factor.solve(crossed))


@dataclass(frozen=True, eq=False)
class Partialled:
    """The least-squares fit of some columns beside the controls. The columns need not be independent."""

    controls: Controls
    columns: sparse.csc_array

    @cached_property
    def is_estimable(self) -> Array:
        """For each column, whether the data tell its coefficient from all else."""
        return self.tells(np.eye(self.columns.shape[1]))

    def tells(self, loads: Array) -> Array:
        """Whether the data determine each of some weighted sums of the columns' coefficients."""
        scaled = loads / self._lengths[:, None]
        unknown = self._spectrum[1][:, self._spectrum[0] < _ABSORBED].T @ scaled
        return np.sum(unknown**2, axis=0) < _ABSORBED * np.sum(scaled**2, axis=0)

    @cached_property
    def coefficients(self) -> Array:
        return self._inverse @ (self._weighted.T @ self.controls.residuals)

    @cached_property
    def residuals(self) -> Array:
        return self._less_columns(self.controls.residuals[:, None])[:, 0]

    @cached_property
    def edf(self) -> float:
        return float(self.controls.solution.term_edf.sum() + np.sum(self._spectrum[0] >= _ABSORBED))

    @property
    def df_resid(self) -> float:
        return max(np.count_nonzero(self.controls.working.weights) - self.edf, 1)

    @cached_property
    def dispersion(self) -> float:
        """The variance of a row with weight 1."""
        return float(self.controls.working.weights @ self.residuals**2 / self.df_resid)

    def contrasts(self, keys: list[Any], loads: Array) -> Contrasts:
        """Weighted sums of the columns' coefficients. `loads` has a column for each sum."""
        return self._contrasts(keys, loads, np.zeros((self.controls.system.terms.size, len(keys))))

    def constants(self, names: Sequence[str], chosen: Array | slice = slice(None)) -> Contrasts:
        """The coefficients of the controls' constant terms, or of some of them."""
        terms = self.controls.system.terms
        keys = np.array(names, object)[chosen].tolist()
        on_controls = np.zeros((terms.size, len(keys)))
        on_controls[terms.slice_of(terms.constants)] = np.eye(len(names))[:, chosen]
        return self._contrasts(keys, np.zeros((self.columns.shape[1], len(keys))), on_controls)

    def _contrasts(self, keys: list[Any], on_columns: Array, on_controls: Array) -> Contrasts:
        controls = self.controls
        through_controls = controls.solution.factor.solve(on_controls) if on_controls.any() else on_controls
        net = on_columns - self._cross @ through_controls
        through_columns = self._inverse @ net
        values = controls.solution.coefficients @ on_controls + self.coefficients @ net
        covariance = self.dispersion * (on_controls.T @ through_controls + net.T @ through_columns)

        def influence() -> Influence:
            weights = controls.working.weights
            rows = controls.system.fitted(through_controls) + controls.left_of(self.columns @ through_columns)
            variances = np.divide(self.dispersion, weights, out=np.zeros(len(weights)), where=weights > 0)
            return Influence(weights[:, None] * rows, self.residuals, variances, self.edf, None, self._left_of)

        return Contrasts(keys, values, covariance, influence)

    def _left_of(self, responses: Array) -> Array:
        """What the controls and the columns leave of other responses."""
        return self._less_columns(self.controls.left_of(responses))

    def _less_columns(self, left: Array) -> Array:
        """What the columns leave of some residuals of the controls."""
        return left - self.controls.left_of(self.columns @ (self._inverse @ (self._weighted.T @ left)))

    @cached_property
    def _weighted(self) -> sparse.csc_array:
        return sparse.csc_array(self.columns * self.controls.working.weights[:, None])

    @cached_property
    def _cross(self) -> Columns:
        """The weighted products of each column with those of the controls."""
        return self.controls.system.combined(sparse.csc_array(self._weighted.T))

    @cached_property
    def _lengths(self) -> Array:
        squares = (self._weighted * self.columns).sum(axis=0)
        return np.sqrt(np.where(squares > 0, squares, 1))

    @cached_property
    def _spectrum(self) -> tuple[Array, Array]:
        """The eigenvalues and vectors of the products of what the controls leave of the columns, each of length 1."""
        gram = (self._weighted.T @ self.columns).toarray()
        for block in slices(len(gram), _BLOCK):
            some = np.hstack([self._cross.local[block].toarray(), self._cross.dense[block]]).T
            gram[:, block] -= self._cross @ self.controls.solution.factor.solve(some)
        return np.linalg.eigh(gram / np.outer(self._lengths, self._lengths))

    @cached_property
    def _inverse(self) -> Array:
        values, vectors = self._spectrum
        kept = values >= _ABSORBED
        root = vectors[:, kept] / np.sqrt(values[kept]) / self._lengths[:, None]
        return root @ root.T
