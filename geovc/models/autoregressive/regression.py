"""Spatial lag, error and Durbin models, for a cross-section or a balanced panel."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from geovc._messages import InputError, choice, count, listing, warn
from geovc._record import Record
from geovc.design.tabular import Design, tabular_design
from geovc.io.columns import column_of
from geovc.models.autoregressive.base import LagModel, term_columns, term_list
from geovc.models.autoregressive.likelihood import SpatialLikelihood
from geovc.models.autoregressive.multiplier import SpatialFilter
from geovc.models.autoregressive.panel import EFFECTS, Panel
from geovc.models.autoregressive.regression_fit import RegressionFit, lag_outcome
from geovc.models.autoregressive.residuals import Sandwich, clusters_of

_FEW_CLUSTERS = 20  # below which the scatter of their scores is a poor guide to its variance


@dataclass(frozen=True)
class SpatialRegression(LagModel):
    """Constant coefficients, with spillovers between neighbours.

    Parameters
    ----------
    formula
        Every term is constant.
    weights
        A libpysal Graph or W, whose ids are the data's index or, in a panel, its `unit` column.
    kind
        "lag" (y = ρWy + Xβ + e), "error" (y = Xβ + u, u = ρWu + e) or "durbin" (lag, plus WXθ).
    lagged
        For "durbin": the terms that get a spatial lag, as a list. By default, all.
    errors
        "classical", or "robust" to allow for unequal variance, for rows that share a site, and for a
        unit's rows over time. The estimates are the same.
    unit, time, effects
        For a balanced panel: two columns, and the fixed effects: "unit", "time", "both" or "none".
    row_standardize
        Whether each unit's weights are scaled to sum to one.
    names
        Words and units for titles, legends and sentences, as in ``{"area": "floor area [m²]"}``.
    """

    formula: str
    weights: Any = field(repr=False)
    _: KW_ONLY
    kind: str = "lag"
    lagged: Sequence[str] | None = None
    errors: str = "classical"
    unit: str | None = None
    time: str | None = None
    effects: str = "unit"
    row_standardize: bool = True
    names: Mapping[str, str] | None = None

    def _checked(self) -> dict[str, Any]:
        if (self.unit is None) != (self.time is None):
            raise InputError("A panel needs both unit and time, the columns that say whose row it is and when.")
        kind = choice("kind", self.kind, ("lag", "error", "durbin"))
        effects = choice("effects", self.effects, EFFECTS)
        if self.unit is None and effects in ("time", "both"):
            raise InputError("Fixed effects belong to a panel. Name its unit and time columns, or leave out effects.")
        if self.lagged is not None and kind != "durbin":
            raise InputError("lagged chooses the Durbin model's lags. Use kind='durbin' (--model durbin) with it.")
        return super()._checked() | {
            "kind": kind,
            "effects": effects,
            "errors": choice("errors", self.errors, ("classical", "robust")),
            "lagged": None if self.lagged is None else term_list(self.lagged, "lagged"),
        }

    def _reads(self) -> list[Any]:
        return [self.unit, self.time]

    def fit(self, data: Any) -> RegressionFit:
        """Fit the model.

        Parameters
        ----------
        data
            A DataFrame or GeoDataFrame with the formula's columns, or the path of one.

        Returns
        -------
        RegressionFit
            The estimates, with their tables, pictures and files.
        """
        with self._fitting(data) as record:
            table = record.table
            keys = {name: column_of(table, name) for name in (self.unit, self.time) if name}
            present = {name: np.where(column.isna(), np.nan, 0) for name, column in keys.items()}
            extra = present | self._location_flags(record, keys.get(self.unit or ""))
            design = tabular_design(self._formula.all_constant(), table, extra)
            if not keys:
                return self._fit(design, Panel.cross_section(design.index[design.rows]), self._filter(design), record)
            unit, time = (column.iloc[design.rows] for column in keys.values())
            panel = Panel.balanced(unit, time, self.effects)
            self._given.check_cover(pd.Index(keys[str(self.unit)].dropna().unique()))
            return self._fit(design, panel, SpatialFilter(self._given.among(panel.units, self.row_standardize)), record)

    def _fit(self, design: Design, panel: Panel, source: SpatialFilter, record: Record) -> RegressionFit:
        unlagged = np.array([not (name == "Intercept" and panel.absorbed) for name in design.constant])
        z = design.z[panel.order]
        names = np.array(design.constant)
        lagged = np.full(len(names), self.kind == "durbin")
        shared = lagged & (np.ptp(z.reshape(len(panel.periods), len(panel.units), -1), axis=1) == 0).all(axis=0)
        if source.is_uneven and record.methods.corrected:
            shared &= (names == "Intercept") & panel.has_unit_effects
        lagged &= ~shared
        shared &= names != "Intercept"
        nests_error = True
        if self.lagged is not None:
            asked = np.isin(np.arange(len(names)), term_columns(self.lagged, design.constant, design.encoder, "term"))
            if not (asked & lagged).any():
                raise InputError(
                    f"{listing(self.lagged)}: the same in all units, so there is no lag. Name other terms."
                )
            asked |= names == "Intercept"
            nests_error = bool(asked[lagged].all())
            lagged &= asked
            shared &= asked
        x = np.hstack([z[:, unlagged], panel.lag(source.weights, z)[:, lagged]])
        terms = [*names[unlagged].tolist(), *(f"W_{name}" for name in names[lagged])]
        needed = len(terms) + panel.absorbed + 3
        if not terms or len(design.y) < needed:
            raise InputError(f"This model needs a regressor and at least {needed} complete rows.")
        likelihood = SpatialLikelihood(
            source, panel, design.y[panel.order], x, terms, corrected=record.methods.corrected
        )
        estimate = likelihood.error() if self.kind == "error" else likelihood.lag()
        details = {"Model": f"spatial {self.kind}, by maximum likelihood"}
        if self.unit:
            shape = f"{count(len(panel.units), 'unit')}, {count(len(panel.periods), 'period')}"
            details["Panel"] = f"{shape}; effects: {self.effects}"
        if shared.any():
            details["Without a lag"] = f"{listing(names[shared])}: the same in all units"
        sandwich = Sandwich(estimate, clusters_of(design, panel))
        clusters = int(sandwich.clusters.max()) + 1
        df = np.inf
        if self.errors == "robust":
            kind = "unit" if self.unit else "site"
            if clusters < 3:
                raise InputError(f"Robust errors compare {kind}s, and there are only {clusters}. Use classical errors.")
            if clusters < _FEW_CLUSTERS:
                warn(f"Robust errors from only {clusters} {kind}s are rough, and may be too small.")
            estimate = replace(estimate, covariance=sandwich.covariance)
            df = clusters - 1
            grouped = f", clustered in {count(clusters, kind)}" if clusters < len(design.y) else ""
            details["Standard errors"] = f"robust{grouped}"
        outcome = lag_outcome(design, estimate, np.argsort(panel.order), terms, panel.absorbed, details, df)
        options = self.kind, self.unit, self.time, self.errors == "robust"
        return RegressionFit(
            self, design, outcome, record, *options, estimate, likelihood, unlagged, lagged, nests_error, sandwich
        )
