"""What every result offers."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from geovc._types import Array
from geovc.design.spatial import Design
from geovc.results.model import Model
from geovc.results.summary import Summary
from geovc.results.surface import Outcome
from geovc.results.tables import constants_table, p_values, term_columns


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """A fitted model. It never changes: every table that it gives is a new one."""

    _model: Model
    _design: Design
    _outcome: Outcome

    def __repr__(self) -> str:
        return f"<{type(self._model).__name__} fit of {self._model.formula!r} to {len(self._design.y):,} rows>"

    @property
    def constants(self) -> pd.DataFrame:
        """The constant terms: `estimate`, `se` and `p`."""
        outcome = self._outcome
        return constants_table(self._design.constant, outcome.constants, outcome.covariance, outcome.freedom)

    @property
    def fitted(self) -> pd.Series:
        """With the input's index, and NaN in rows that were left out."""
        return self._series(self._outcome.fitted, "fitted")

    @property
    def residuals(self) -> pd.Series:
        """With the input's index, and NaN in rows that were left out."""
        return self._series(self._design.y - self._outcome.fitted, "residual")

    @property
    def r2(self) -> float:
        return float(1 - np.mean((self._design.y - self._outcome.fitted) ** 2) / np.var(self._design.y))

    @property
    def edf(self) -> float:
        """The effective number of parameters: the trace of the hat matrix."""
        return float(self._outcome.edf)

    @property
    def aicc(self) -> float:
        """The corrected Akaike criterion, on GWR4's scale."""
        return float(self._outcome.aicc)

    def summary(self) -> str:
        """The fit in words and tables."""
        return self._summary().text()

    def _summary(self) -> Summary:
        design, outcome = self._design, self._outcome
        used = f"{len(design.y):,}" + (f" of {len(design.index):,}" if len(design.y) < len(design.index) else "")
        quality = {
            "R²": f"{self.r2:.4f}",
            "AICc": f"{self.aicc:,.2f}",
            "Effective parameters": f"{self.edf:,.1f}",
            "Error s.d.": f"{np.sqrt(outcome.variance):.4g}",
        }
        title = f"{type(self._model).__name__}: {self._model.formula}"
        tables = {"Varying terms": self._spread_of_terms(), "Constant terms": self.constants}
        return Summary(title, {"Rows": used} | outcome.details | quality, tables, list(outcome.remarks))

    def _charts(self) -> dict[str, Callable[[Any], object]]:
        """By title, what draws each of the fit's pictures, other than maps, on given axes."""
        return {}

    def _spread_of_terms(self) -> pd.DataFrame:
        estimates = self._outcome.estimates
        columns = pd.DataFrame(self._columns(estimates.shown, estimates.errors))
        terms = list(self._design.varying)
        table = (
            columns[terms].quantile([0, 0.25, 0.5, 0.75, 1]).T.set_axis(["min", "25%", "median", "75%", "max"], axis=1)
        )
        table["significant"] = [f"{(columns[f'{term}_p'] < 0.05).mean():.0%}" for term in terms]
        return table

    def _columns(self, values: Array, errors: Array) -> dict[str, Array]:
        p = p_values(values, errors, self._outcome.freedom, self._outcome.tests)
        return term_columns(self._design.varying, values, errors, p)

    def _series(self, values: Array, name: str) -> pd.Series:
        return pd.Series(self._design.spread(values), self._design.index, name=name)
