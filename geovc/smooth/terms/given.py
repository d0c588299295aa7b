"""Columns that a study works out for the fitted rows, and hands to the spline."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from geovc._types import Array
from geovc.smooth.terms.base import Penalty, Ridge, Rows, Term


@dataclass(eq=False)
class GivenColumns(Term):
    """Sparse columns with random coefficients. They are zero for any dwelling but the fitted rows themselves."""

    name: str
    matrix: sparse.csr_array
    centres: Array
    precisions: Array  # of the coefficients, relative to one another

    kind = "given"
    is_in_formula = False

    @classmethod
    def of(cls, name: str, matrix: sparse.sparray, xy: Array | None, precisions: Array | None = None) -> "GivenColumns":
        """`xy` holds the rows' places, or is None if each column reaches all over the map."""
        matrix = sparse.csr_array(matrix)
        centres = np.full((matrix.shape[1], 2), np.nan)
        if xy is not None:
            sizes = abs(matrix).T
            centres = sizes @ xy / sizes.sum(axis=1)[:, None]
        return cls(name, matrix, centres, np.ones(matrix.shape[1]) if precisions is None else precisions)

    @classmethod
    def of_groups(cls, name: str, labels: Array, xy: Array | None) -> "GivenColumns":
        return cls.of(name, dummies(labels), xy)

    @property
    def xy(self) -> Array:
        return self.centres

    @property
    def null_space(self) -> Array:
        return np.zeros(len(self.centres), bool)

    def columns(self, rows: Rows) -> sparse.csr_array:
        if rows.positions is None:
            return sparse.csr_array((len(rows), len(self.centres)))
        return self.matrix[rows.positions]

    def penalty(self) -> Penalty:
        return Ridge(self.precisions, usual=0.3)


def dummies(labels: Array) -> sparse.csr_array:
    """A column for each distinct label, in their order."""
    column = np.unique(labels, return_inverse=True)[1]
    return sparse.csr_array((np.ones(len(column)), column, np.arange(len(column) + 1)))
