"""A difference in differences, as a spline with further constant terms.

Each ring has its own level and its own change, for each cohort of events. So a place is compared only with places
that no event has reached, and with its own past.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from geovc._types import Array
from geovc.design.formula.expressions import Expression
from geovc.design.formula.formula import Formula
from geovc.design.spatial import SpatialDesign
from geovc.models.spline.fit import SplineFit
from geovc.models.spline.model import SplineVC

FLAT = 1e12  # a smoothing parameter that leaves a field constant
_FEW_TIMES = 12  # distinct ones, that each get a level of their own


@dataclass(frozen=True, eq=False)
class Contrasts:
    """Estimates by key, with their joint covariance."""

    keys: list[Any]
    values: Array
    covariance: Array

    @property
    def errors(self) -> Array:
        return np.sqrt(self.covariance.diagonal())

    def combined(self, keys: list[Any], matrix: Array) -> "Contrasts":
        return Contrasts(keys, matrix @ self.values, matrix @ self.covariance @ matrix.T)


@dataclass(frozen=True, eq=False)
class Baseline:
    """The user's spline with a control for time, to which the terms of the events are added."""

    spline: SplineVC
    design: SpatialDesign  # of the user's own formula
    table: pd.DataFrame
    controls: Mapping[str, Array]  # columns that the formula does not have yet, for each of the design's rows

    @classmethod
    def of(
        cls, spline: SplineVC, design: SpatialDesign, table: pd.DataFrame, times: Array, events: Array
    ) -> "Baseline":
        """Unless the formula has a term in time, the market gets a step at each event, and a local price index."""
        if design.has_index:
            return cls(spline, design, table, {})
        distinct = np.unique(times)
        has_fields = spline.smoothing != FLAT
        steps = distinct[1:] if len(distinct) <= _FEW_TIMES and has_fields else np.unique(events)[:_FEW_TIMES]
        if has_fields and len(distinct) > _FEW_TIMES:
            spline = replace(
                spline, formula=_varying(design.encoder.formula, f"s({Expression.column(str(spline.time)).written})")
            )
        return cls(
            spline,
            design,
            table,
            {f"market step {number}": 1.0 * (times >= step) for number, step in enumerate(steps, 1)},
        )

    def fit(self, levels: Mapping[str, Array], changes: Mapping[Any, Array]) -> tuple[SplineFit, Contrasts]:
        """The fit, and the estimates of those changes that the data can tell from everything else."""
        keys = {f"event change {number}": key for number, key in enumerate(changes, 1)}
        columns = {**self.controls, **levels, **{name: changes[key] for name, key in keys.items()}}
        kept = _independent(np.hstack([self.design.x, self.design.z]), columns)
        terms = " + ".join(Expression.column(name).written for name in kept)
        table = self.table.assign(**{name: np.nan_to_num(self.design.spread(columns[name])) for name in kept})
        is_used = np.isfinite(self.design.spread(self.design.y))
        fit = replace(self.spline, formula=Formula.parse(self.spline.formula).adding(terms)).fit(table[is_used])
        names = [name for name in kept if name in keys]
        positions = [list(fit._outcome.names).index(name) for name in names]
        covariance = fit._outcome.covariance[np.ix_(positions, positions)]
        return fit, Contrasts([keys[name] for name in names], fit._outcome.constants[positions], covariance)


def without_fields(formula: Formula) -> str:
    """A formula in which nothing varies, written with an intercept that does. `FLAT` then holds that constant."""
    constant = [term for term in formula.constant if term != "1"]
    return replace(formula, varying=(Formula.parse("y ~ 1").varying[0],), constant=tuple(constant)).holding(())


def _varying(formula: Formula, term: str) -> str:
    """The text of a formula with one more term left of the bar."""
    local = tuple(smooth for smooth in formula.smooths if smooth.varies)
    left = replace(formula, constant=(), groups=(), smooths=local).holding(())
    return f"{left} + {term}{formula.holding(()).removeprefix(left)}"


def _independent(known: Array, columns: Mapping[str, Array]) -> list[str]:
    """Those that add something to the known columns and to the ones before them."""
    basis = np.linalg.qr(known)[0]
    kept = []
    for name, column in columns.items():
        rest = column - basis @ (column @ basis)
        if rest @ rest > 1e-9 * (column @ column):
            basis = np.column_stack([basis, rest / np.linalg.norm(rest)])
            kept.append(name)
    return kept
