"""What an estimator hands over."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from geovc._types import Array
from geovc.inference.familywise import familywise
from geovc.inference.tables import p_values, term_columns

KNOWN_VARIANCE = 1e12  # residual degrees of freedom at which tests and intervals are normal


@dataclass(frozen=True, eq=False)
class Estimates:
    """Varying coefficients at some places."""

    values: Array  # (places, terms); NaN where there are no data
    covariance: Array  # (places, terms, terms)
    with_constants: Array  # the covariance with the constant terms, (places, terms, constants)
    unidentified: Array  # where a value will do for prediction, but the data there do not identify it

    @classmethod
    def joined(cls, blocks: Iterable["Estimates"]) -> "Estimates":
        return cls(*map(np.concatenate, zip(*(block._arrays for block in blocks), strict=True)))

    def __getitem__(self, rows: Any) -> "Estimates":
        return Estimates(*(array[rows] for array in self._arrays))

    def placed(self, rows: Array, length: int) -> "Estimates":
        """These estimates at the given rows of a longer list, whose other rows are missing."""
        arrays = [np.full((length, *a.shape[1:]), True if a.dtype == bool else np.nan) for a in self._arrays]
        for full, array in zip(arrays, self._arrays, strict=True):
            full[rows] = array
        return Estimates(*arrays)

    def scaled(self, variance: float) -> "Estimates":
        return replace(self, covariance=self.covariance * variance, with_constants=self.with_constants * variance)

    @property
    def shown(self) -> Array:
        """The values that the data identify."""
        return np.where(self.unidentified, np.nan, self.values)

    @property
    def errors(self) -> Array:
        variance = self.covariance.diagonal(axis1=1, axis2=2)
        return np.where(np.isnan(self.shown), np.nan, np.sqrt(np.maximum(variance, 0)))

    def variance(self, x: Array, z: Array, among_constants: Array) -> Array:
        """The variance of x′β + z′a at each place."""
        varying = np.einsum("npq,nq->np", self.covariance, x) + 2 * np.einsum("npq,nq->np", self.with_constants, z)
        return np.einsum("np,np->n", varying, x) + np.einsum("nq,nq->n", z @ among_constants, z)

    @property
    def _arrays(self) -> tuple[Array, ...]:
        return self.values, self.covariance, self.with_constants, self.unidentified


@dataclass(frozen=True, eq=False)
class Outcome:
    """The fit at the design's own rows."""

    fitted: Array
    leverage: Array
    estimates: Estimates
    constants: Array
    covariance: Array  # of the constants
    variance: float  # of the errors
    edf: float
    df_resid: float  # the residual degrees of freedom
    aicc: float
    tests: Array  # for each varying term, how many separate tests its map amounts to
    details: dict[str, str]  # lines for the summary
    remarks: list[str]
    names: Sequence[str]  # the constant terms' names
    terms: Sequence[str]  # the varying terms' names
    is_random_field: bool = False  # whether p-values follow random field theory, and not Bonferroni
    dimensions: int = 2  # the number of dimensions of that random field
    inflation: Array | float = 1.0  # the factor by which bias widens each term's errors

    def p_values(self, values: Array, errors: Array) -> Array:
        """The varying terms' p-values, adjusted for the many tests that a map makes."""
        if not self.is_random_field:
            return p_values(values, errors, self.df_resid, self.tests)
        with np.errstate(divide="ignore", invalid="ignore"):
            return familywise(values / errors / self.inflation, self.df_resid, self.tests, self.dimensions)

    def columns(self, values: Array, errors: Array) -> dict[str, Array]:
        """The columns T, T_se and T_p for each varying term T."""
        return term_columns(self.terms, values, errors, self.p_values(values, errors))

    @classmethod
    def of_constants(cls, *, fitted: Array, edf: float, **given: Any) -> "Outcome":
        none = Estimates(np.zeros((0, 0)), np.zeros((0, 0, 0)), np.zeros((0, 0, 0)), np.zeros((0, 0), bool))
        empty = np.zeros(0)
        rest: dict[str, Any] = {"leverage": empty, "estimates": none, "tests": empty, "remarks": [], "terms": ()}
        return cls(fitted=fitted, edf=edf, df_resid=max(len(fitted) - edf, 1), **(rest | given))

    def varying(self, terms: Sequence[str], estimates: Estimates, tests: float) -> "Outcome":
        return replace(self, terms=terms, estimates=estimates, tests=np.full(len(terms), max(tests, 1)))
