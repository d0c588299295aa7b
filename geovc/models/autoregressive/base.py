"""What the models with spatial weights share: options, impacts, forecasts and the look-up of terms."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import splu

from geovc._messages import InputError, choice, count, keeping_notes, listing, unknown
from geovc._record import Record
from geovc._types import Array
from geovc.design.encoding import Encoder
from geovc.design.tabular import Design
from geovc.geometry.weights import as_graph
from geovc.io.layers import has_geometry
from geovc.models.autoregressive.autocorrelation import Autocorrelation
from geovc.models.autoregressive.multiplier import Multiplier, SpatialFilter
from geovc.models.autoregressive.weights import Weights
from geovc.results.model import Model

#: From the weights among some units, and the units' columns, to their mean before spillovers and its gradient.
Trend = Callable[[sparse.csr_array, Array], tuple[Array, Array]]


class LagModel(Model):
    weights: Any
    row_standardize: bool

    @cached_property
    def _given(self) -> Weights:
        return Weights.of(self.weights)

    def _checked(self) -> dict[str, Any]:
        _ = self._given  # refuses bad weights at once
        return {"row_standardize": choice("row_standardize", self.row_standardize, (True, False))}

    def _portable(self) -> dict[str, Any]:
        return {"weights": as_graph(self._given.matrix, self._given.ids)}

    def _location_flags(self, record: Record, units: pd.Series | None = None) -> dict[str, Array]:
        """An extra column that is NaN where a row's unit has no location, so that the row is left out."""
        table = record.table
        labels = table.index if units is None else pd.Index(units)

        def lost_rows() -> Array:
            known = np.flatnonzero(~labels.to_flat_index().isna())
            geometry = table.geometry.iloc[known] if has_geometry(table) else None
            return known[self._given.unlocated(labels[known], geometry)]

        lost = record.chosen("unplaced", lost_rows)
        return {"place": np.where(np.isin(np.arange(len(table)), lost), np.nan, 0)} if len(lost) else {}

    def _filter(self, design: Design) -> SpatialFilter:
        """I − ρW among the complete rows of a cross-section."""
        self._given.check_cover(design.index, design.geometry)
        return SpatialFilter(self._given.among(design.index[design.rows], self.row_standardize))


def impacts_table(
    multiplier: Multiplier, terms: Mapping[str, Array], coefficients: Array, covariance: Array, encoder: Encoder
) -> pd.DataFrame:
    """The impacts of each term but the intercept and the curves.

    `terms` holds the two rows that select a term's β and its lag's θ from the coefficients.
    """
    rows = {}
    for term, selector in terms.items():
        if term in ("Intercept", *encoder.basis_columns):
            continue
        jacobian = np.block([[selector, np.zeros((2, 1))], [np.zeros((1, len(coefficients))), np.ones((1, 1))]])
        rows[term] = multiplier.impacts(selector @ coefficients, jacobian @ covariance @ jacobian.T).ravel()
    columns = [kind + end for kind in ("direct", "indirect", "total") for end in ("", "_se")]
    return pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="term"), columns)


def residual_autocorrelation(
    design: Design, weights: sparse.csr_array, rows: Array, residuals: Array, p: float = np.nan
) -> Autocorrelation:
    """The autocorrelation of some rows' residuals. `p` is for Moran's I, from a test that allows for the fit."""
    geometry = None if design.geometry is None else design.geometry.iloc[design.rows[rows]]
    values = pd.Series(residuals[rows], design.index[design.rows[rows]], name="residual")
    return Autocorrelation(values, weights, geometry, 999, 0, p)


@dataclass(frozen=True, eq=False)
class Forecast:
    """Predictions from y = A⁻¹(trend + e) or, for an error model, y = trend + A⁻¹e.

    Units of the fit get the model's mean, with the given values in place of their own: a
    scenario. New units are also told what their neighbours were observed to be.
    """

    model: LagModel
    units: pd.Index
    columns: Array  # of those units
    y: Array | None
    trend: Trend
    rho: float
    variance: float
    covariance: Array  # of the coefficients and ρ
    lagged: bool = True

    def __call__(self, labels: pd.Index, columns: Array, weights: Any) -> tuple[Array, Array]:
        repeated = labels[labels.duplicated()]
        if len(repeated):
            raise InputError(f"Each unit can be predicted once, but {listing(repeated)} is repeated.")
        is_new = ~labels.isin(self.units)
        absent = labels[is_new & ~labels.astype(str).isin(self.model._given.ids.astype(str))]
        if len(absent) and weights is None:
            raise InputError(
                f"The fit's weights lack {count(len(absent), 'row')} of these data: {listing(absent)}. "
                "To predict new units, give weights that join them to the fitted ones."
            )
        units = self.units.append(labels[is_new])
        positions = units.get_indexer(labels)
        regressors = np.vstack([self.columns, columns[is_new]])
        regressors[positions] = columns
        given = self.model._given if weights is None else Weights.of(weights)
        with keeping_notes():
            matrix = given.among(units, self.model.row_standardize)
        multiplier = Multiplier(SpatialFilter(matrix), self.rho)
        mean, gradient = self.trend(matrix, regressors)
        gradient = np.column_stack([gradient, np.zeros(len(mean))])
        if self.lagged:
            mean = multiplier.solve(mean)
            gradient[:, -1] = matrix @ mean
            gradient = multiplier.solve(gradient)
        noise = multiplier.solve(multiplier.probes())
        if is_new.any() and self.y is not None:
            old = len(self.units)
            precision = sparse.csc_array(multiplier.matrix.T @ multiplier.matrix)
            factor = splu(precision[old:, old:])
            cross_precision = precision[old:, :old]
            mean[old:] -= factor.solve(cross_precision @ (self.y - mean[:old]))
            for spread in (gradient, noise):
                spread[old:] += factor.solve(cross_precision @ spread[:old])
        variance = self.variance * np.sum(noise**2, axis=1) + np.sum(gradient @ self.covariance * gradient, axis=1)
        return mean[positions], variance[positions]


def neighbours_mean(model: LagModel, design: Design, labels: pd.Index, weights: Any) -> Array:
    """Wy for some units, over the responses that were observed."""
    units = design.index[design.rows]
    given = model._given if weights is None else Weights.of(weights)
    matrix = given.matrix[given.positions(labels)][:, given.positions(units)]
    totals = matrix.sum(axis=1)
    return matrix @ design.y / (np.where(totals > 0, totals, 1) if model.row_standardize else 1)


def term_list(terms: Any, option: str) -> tuple[str, ...]:
    """One term's name or several, as a tuple without repeats."""
    names = tuple(terms) if isinstance(terms, Iterable) and not isinstance(terms, str) else (terms,)
    if not names or not all(isinstance(name, str) for name in names):
        raise InputError(f"{option} must name a term, or be a list of such names, not {terms!r}.")
    return tuple(dict.fromkeys(names))


def term_columns(terms: Sequence[str], columns: Sequence[str], encoder: Encoder, kind: str) -> list[int]:
    """The positions of terms among `columns`, whatever their spacing or case. A category stands for all its dummies."""
    formula = encoder.formula
    known = {str(term): encoder.names_of(term) for term in (*formula.varying, *formula.constant)}
    known |= {curve.name: tuple(curve.names) for curve in encoder.curves}
    known = {term: names for term, names in known.items() if set(names) <= set(columns)}
    known |= {name: (name,) for name in columns}
    squeezed = {_squeezed(term): names for term, names in known.items()}
    positions = set()
    for term in terms:
        names = known.get(term) or squeezed.get(_squeezed(term))
        if not names:
            raise unknown(kind, term, columns)
        positions |= {columns.index(name) for name in names}
    return sorted(positions)


def _squeezed(term: str) -> str:
    return term.replace(" ", "").lower()
