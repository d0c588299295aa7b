"""Regressors on a common scale inside, and coefficients in the data's units outside."""

from dataclasses import dataclass

import numpy as np

from geovc._types import Array
from geovc.design.tabular import Design


@dataclass(frozen=True, eq=False)
class Scaling:
    """Scaled columns are ``x @ matrix``, and their coefficients b give ``matrix @ b`` for x itself."""

    matrix: Array

    @classmethod
    def of(cls, design: Design, centre: bool = True) -> "Scaling":
        """Columns of unit size, and centred if a varying intercept can take up the shift."""
        return cls.around(design.x, 0 if centre and design.varying[0] == "Intercept" else None)

    @classmethod
    def around(cls, x: Array, intercept: int | None) -> "Scaling":
        """Scale any columns to unit size, and centre them if one of them is the intercept."""
        shift = np.zeros(x.shape[1]) if intercept is None else x.mean(axis=0) * (np.arange(x.shape[1]) != intercept)
        size = np.sqrt(np.mean((x - shift) ** 2, axis=0))
        matrix = np.diag(1 / size)
        matrix[intercept or 0] -= shift / size
        return cls(matrix)

    def affected(self, directions: Array) -> Array:
        """Which of the data's coefficients change along any of the scaled directions (targets, terms, any)."""
        return (np.abs(self.matrix @ directions) > 1e-4 * np.abs(self.matrix).max(axis=1)[:, None]).any(axis=2)


def least_squares(columns: Array, y: Array) -> Array:
    """The global coefficients, whatever the sizes of the columns."""
    size = np.linalg.norm(columns, axis=0)
    return np.linalg.lstsq(columns / size, y)[0] / size
