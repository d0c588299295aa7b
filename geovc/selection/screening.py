"""A quick stand-in for the spline, by which candidate terms are compared.

The response and every column are taken less their means among the nearest sales. That removes the level, so ordinary
least squares on what is left says which columns matter.
"""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.linalg import orth
from scipy.spatial import KDTree
from scipy.special import chdtrc

from geovc._types import Array
from geovc.geometry.straight import halvings
from geovc.inference.hypotheses import Test

_NEIGHBOURS = 12
_CELL_ROWS = 30  # in the smallest cells between which a slope is compared


class Screen:
    def __init__(self, xy: Array, y: Array) -> None:
        self._xy = xy
        ranks = np.arange(2, min(_NEIGHBOURS, len(y) - 1) + 2)
        self.nearest = KDTree(xy).query(xy, ranks)[1]
        share = np.full(self.nearest.size, 1 / len(ranks))
        self._mean = sparse.csr_array((share, self.nearest.ravel(), len(ranks) * np.arange(len(y) + 1)), (len(y),) * 2)
        self._y = self.local(y)
        self._basis = np.zeros((len(y), 0))
        self.residuals = self._y

    def local(self, columns: Array) -> Array:
        """Less the mean among each row's neighbours."""
        return columns - self._mean @ columns

    def slope(self, values: pd.Series) -> float:
        """The size of the response's slope on one number alone, from the pairs of neighbours that both have it."""
        steps = values.to_numpy() - values.to_numpy()[self.nearest[:, 0]]
        return float(abs(np.nansum(steps * self._y) / (np.nansum(steps**2) + 1e-300)))

    def fit(self, blocks: Mapping[Any, Array]) -> dict[Any, Test]:
        """Regress on some blocks of columns, and test each given all the others. Outliers are then cut back."""
        columns = self.local(np.hstack([np.zeros((len(self._y), 0)), *blocks.values()]))
        columns /= np.linalg.norm(columns, axis=0) + 1e-300
        gram = columns.T @ columns
        inverse = np.linalg.inv(gram + 1e-8 * np.eye(len(gram)))
        fitted = columns @ (inverse @ (self._y @ columns))
        limit = 4 * np.median(np.abs(self._y - fitted)) / 0.6745
        y = fitted + (self._y - fitted).clip(-limit, limit)
        coefficients = inverse @ (y @ columns)
        self.residuals = y - columns @ coefficients
        self._basis = columns @ np.linalg.cholesky((inverse + inverse.T) / 2)
        variance = self.residuals @ self.residuals / max(len(y) - len(gram), 1) + 1e-300
        ends = np.cumsum([0, *(block.shape[1] for block in blocks.values())])
        tests = {}
        for key, first, last in zip(blocks, ends, ends[1:], strict=False):
            some = coefficients[first:last]
            statistic = some @ np.linalg.solve(inverse[first:last, first:last], some) / variance
            tests[key] = Test(float(statistic), float(chdtrc(last - first, statistic)))
        return tests

    def best_additions(self, candidates: Mapping[Any, Array], most: int, least_gain: float) -> list[Any]:
        """By forward selection, the blocks that clearly explain at least this share of the residual variance."""
        if not candidates:
            return []
        columns = self.local(np.hstack(list(candidates.values())))
        sizes = np.sum(columns**2, axis=0)
        columns -= self._basis @ (self._basis.T @ columns)
        ends = np.cumsum([0, *(block.shape[1] for block in candidates.values())])
        spans = {key: slice(first, last) for key, first, last in zip(candidates, ends, ends[1:], strict=False)}
        chosen: list[Any] = []
        while len(chosen) < most and spans:
            pulls = self.residuals @ columns
            variances = self.residuals**2 @ columns**2 + 1e-4 * sizes * self.residuals.var() + 1e-300
            scores = {key: np.max(pulls[span] ** 2 / variances[span]) for key, span in spans.items()}
            key = max(scores, key=scores.__getitem__)
            if scores[key] < least_gain * len(columns) or chdtrc(1, scores[key]) * columns.shape[1] > 0.01:
                break
            chosen.append(key)
            directions = orth(columns[:, spans.pop(key)], 1e-6)
            self.residuals = self.residuals - directions @ (directions.T @ self.residuals)
            columns -= directions @ (directions.T @ columns)
        return chosen

    def variation(self, columns: Array) -> tuple[float, float]:
        """How far some columns' slopes differ between cells of the map: a p-value, and a share of the variance."""
        columns = self.local(columns)
        residuals = self.residuals - columns @ np.linalg.lstsq(columns, self.residuals, rcond=None)[0]
        scores = columns * residuals[:, None]
        found = []
        for cell in self._cells:
            totals, squares = (pd.DataFrame(values).groupby(cell).sum().to_numpy() for values in (scores, scores**2))
            cells = max(np.count_nonzero(squares), 1)
            statistic = np.sum(totals**2 / (squares + 1e-300))
            found.append((chdtrc(cells, statistic) * len(self._cells), (statistic - cells) / len(scores)))
        return min(p for p, _ in found), max(share for _, share in found)

    def let_vary(self, columns: Array) -> None:
        """Take out of the residuals what these columns' slopes in each cell explain."""
        for column in self.local(columns).T:
            for cell in self._cells[:1]:
                slopes = np.bincount(cell, column * self.residuals) / (np.bincount(cell, column**2) + 1e-300)
                self.residuals = self.residuals - slopes[cell] * column

    @cached_property
    def _cells(self) -> list[Array]:
        """Each row's cell, for three sizes of cell, the smallest first."""
        return halvings(self._xy, _CELL_ROWS)[::-2][:3]
