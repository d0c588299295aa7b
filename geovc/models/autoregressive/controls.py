"""Control functions for weights that were made from endogenous variables (Gharbi 2019, chapter 4)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from geovc._messages import InputError, keeping_notes
from geovc._types import Array
from geovc.design.formula.formula import Formula
from geovc.design.scaling import least_squares
from geovc.design.tabular import Design, new_design, tabular_design
from geovc.models.autoregressive.likelihood import LikelihoodEstimate


def control_formulas(endogenous: Any) -> dict[str, Formula]:
    """The first-stage formulas by term: ``control`` for one, and ``control_income`` and so on for several."""
    texts = [] if endogenous is None else endogenous if isinstance(endogenous, list | tuple) else [endogenous]
    formulas = [Formula.parse(text) for text in texts]
    responses = [formula.response.text for formula in formulas]
    for name in responses:
        if responses.count(name) > 1:
            raise InputError(f"endogenous has two formulas for {name}. Give one for each variable.")
    names = ["control"] if len(formulas) == 1 else [f"control_{name}" for name in responses]
    return dict(zip(names, formulas, strict=True))


@dataclass(frozen=True, eq=False)
class Control:
    """The least-squares fit of a variable behind the weights."""

    design: Design
    coefficients: Array

    @classmethod
    def of(cls, formula: Formula, table: pd.DataFrame) -> "Control":
        design = tabular_design(formula.all_constant(), table)
        return cls(design, least_squares(design.z, design.y))

    def residuals(self, table: pd.DataFrame) -> Array:
        formula = self.design.encoder.formula
        residuals = np.full(len(table), np.nan)
        with keeping_notes(quietly=True):  # the model's own warning counts these rows
            rows, _, z = new_design(self.design, table, {})
        frame = self.design.encoder.schema.read(table, formula.response.columns)
        response = formula.response.evaluate(frame.iloc[rows])
        residuals[rows] = np.asarray(response, float) - z @ self.coefficients
        return residuals

    @property
    def errors(self) -> Array:
        """The residual of each input row, scaled so that the squares sum to the error variance."""
        design = self.design
        residuals = design.y - design.z @ self.coefficients
        return np.nan_to_num(design.spread(residuals)) / np.sqrt(len(design.y) - design.z.shape[1])

    @property
    def span(self) -> Array:
        """An orthonormal basis of the regressors, for each row of the input."""
        return np.nan_to_num(self.design.spread(np.linalg.qr(self.design.z)[0]))


def added_covariance(controls: Sequence[Control], estimate: LikelihoodEstimate, x: Array, rows: Array) -> Array:
    """The covariance added by estimating the controls, the last columns of x (Murphy & Topel 1985)."""
    slopes = np.column_stack([x, estimate.multiplier.spill(x @ estimate.coefficients)])
    influence = slopes @ estimate.covariance / estimate.variance
    effects = estimate.coefficients[-len(controls) :]
    spans = (control.span for control in controls)
    responses = np.array([span @ (span[rows].T @ influence) for span in spans])
    errors = effects[:, None] * np.array([control.errors for control in controls])
    return np.einsum("jk,jnp,knq->pq", errors @ errors.T, responses, responses, optimize=True)
