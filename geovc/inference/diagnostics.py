"""What the residuals of a fit over a map show: stray rows, influence, and errors that are not classical."""

from collections.abc import Callable
from functools import cached_property

import geopandas as gpd
import numpy as np
import pandas as pd

from geovc._messages import InputError
from geovc._parallel import serial_blas
from geovc._types import Array
from geovc.design.spatial import SpatialDesign
from geovc.geometry.weights import neighbour_weights
from geovc.inference.assumptions import broken_assumptions
from geovc.inference.estimates import Outcome
from geovc.inference.moran import moran, residual_p
from geovc.inference.summary import Summary, p_text
from geovc.inference.tables import layer_of
from geovc.results.model import SpatialModel

_MORAN_NEIGHBOURS = 8
STRAY = 3.0  # standard deviations
_STRAYEST = 5  # rows that the summary names


class Diagnostics:
    """The part of `MappedFit` that looks at its residuals."""

    _model: SpatialModel
    _design: SpatialDesign
    _outcome: Outcome
    _in_money: Callable[[Array, pd.DataFrame], Array]

    def outliers(self) -> gpd.GeoDataFrame:
        """The rows that miss their prediction from the other rows by more than 3 standard deviations.

        Returns
        -------
        GeoDataFrame
            Strayest first, with the input's index. Each has its `price`, its fitted `value`, its
            `standardised_residual`, and the `weight` that it kept in the fit, which is 1 unless errors are robust.
        """
        design = self._design
        standardised = self._standardised_residuals
        rows = self._stray_rows()
        try:
            value = self._in_money(self._outcome.fitted[rows], design.frame.iloc[rows])
            price = design.frame[design.encoder.formula.response.columns[0]].to_numpy()[rows]
        except InputError:  # a left side that cannot be undone
            value = self._outcome.fitted[rows]
            price = design.y[rows]
        columns = {"price": price, "value": value, "standardised_residual": standardised[rows]}
        return layer_of(columns | {"weight": self._robustness_weights()[rows]}, design.geometry.iloc[design.rows[rows]])

    def influence(self) -> gpd.GeoDataFrame:
        """How much each row pulls on the fit.

        Returns
        -------
        GeoDataFrame
            `leverage`, `standardised_residual` and `cooks_distance`.
        """
        leverage = self._outcome.leverage
        standard = self._standardised_residuals
        cook = standard**2 * leverage / (_rest(leverage) * self._outcome.edf)
        return self._design.table({"leverage": leverage, "standardised_residual": standard, "cooks_distance": cook})

    def _stray_rows(self) -> Array:
        sizes = np.abs(self._standardised_residuals)
        rows = np.flatnonzero(sizes > STRAY)
        return rows[np.argsort(-sizes[rows], kind="stable")]

    def _left_out(self) -> Array:
        """Each row's prediction from all the others, at the fit's own smoothness and weights."""
        response = self._working_response()
        return response - (response - self._outcome.fitted) / _rest(self._outcome.leverage)

    def _working_response(self) -> Array:
        return self._design.y

    def _robustness_weights(self) -> Array:
        return np.ones(len(self._design.y))

    def _error_variance(self) -> Array | float:
        return self._outcome.variance / self._model._precision(self._design)

    @cached_property
    def _standardised_residuals(self) -> Array:
        return (self._design.y - self._outcome.fitted) / np.sqrt(self._error_variance() * _rest(self._outcome.leverage))

    def _facts_of_errors(self) -> dict[str, str]:
        return {}

    def _hat(self) -> Callable[[Array], Array] | None:
        """From columns of responses to their fitted values, at this fit's bandwidths or smoothness."""
        return None

    def _may_need_robust(self) -> bool:
        """Whether the errors are classical, and the model has robust ones."""
        return False

    def _add_diagnostics(self, summary: Summary) -> None:
        summary.facts |= self._facts_of_errors() | {"Moran's I of residuals": self._moran}
        if summary.facts.get("Errors") == "robust":
            stray = pd.DataFrame(self.outliers()).drop(columns="geometry")
            summary.facts["Stray rows"] = f"{len(stray):,} ({len(stray) / len(self._design.y):.1%}); see outliers()"
            summary.tables["Strayest rows"] = stray.head(_STRAYEST)
        if self._may_need_robust() and self._broken_assumptions:
            summary.notes.append(
                f"{'; '.join(self._broken_assumptions).capitalize()}. Classical standard errors and tests mislead "
                "then: use errors='robust'."
            )

    @cached_property
    def _broken_assumptions(self) -> list[str]:
        return broken_assumptions(self._design, self._standardised_residuals, self._outcome.edf)

    @cached_property
    def _moran(self) -> str:
        design = self._design
        if len(design.sites) <= _MORAN_NEIGHBOURS + 2:
            return "too few sites"
        residuals = design.y - self._outcome.fitted
        neighbours = neighbour_weights(design.sites, _MORAN_NEIGHBOURS, None)
        statistic = moran(np.bincount(design.site, residuals) / np.bincount(design.site), neighbours)[0]
        with serial_blas():
            hat = self._hat()
            p = hat and residual_p(self._outcome.fitted, residuals, design.site, neighbours, hat)
        test = "" if p is None else f"p {p_text(p)}; "
        return f"{statistic:.3f} ({test}{_MORAN_NEIGHBOURS} nearest sites)"


def _rest(leverage: Array) -> Array:
    return np.where(leverage < 1 - 1e-9, 1 - leverage, np.nan)
