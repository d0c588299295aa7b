"""What the result of every study offers."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from geovc._messages import keeping_notes
from geovc._parallel import serial_libraries
from geovc._record import Record
from geovc._types import Array
from geovc.models.study.estimate import StudyEstimate
from geovc.report.regression_table import Estimates
from geovc.results.fit import Saveable
from geovc.results.model import Model


@dataclass(frozen=True, eq=False, repr=False)
class StudyFit(Saveable):
    _model: Model
    _record: Record

    def __repr__(self) -> str:
        rows = len(self._study.first.design.y)
        return f"<{type(self._model).__name__} fit of {self._model.formula!r} to {rows:,} rows>"

    @property
    def constants(self) -> pd.DataFrame:
        """The formula's own constant terms: `estimate`, `se` and `p`."""
        with serial_libraries():
            return self._study.table(self._study.constants)

    def clustered(self, by: Any = None, distance: float | None = None) -> pd.DataFrame:
        """The effects and the constant terms, with standard errors that allow for correlated errors.

        Groups must be many on each side of the comparison, and a warning tells if they are not. Within a distance, the
        effects' errors and p-values allow for resting on few places.

        Parameters
        ----------
        by
            The clusters: a column of the data, a label for each row, or polygons.
        distance
            Or the distance by land within which errors may be correlated, for Conley's standard errors.

        Returns
        -------
        DataFrame
            `estimate`, `se` and `p`.
        """
        with keeping_notes(), serial_libraries():
            return self._study.clustered(by, distance, self._effect_names())

    def _clustered_table(self, by: Any, distance: Any) -> pd.DataFrame:
        return self.clustered(by, distance)

    def _tabulated(self) -> dict[str, Estimates]:
        study = self._study
        spline = study.first.fit._estimates
        table = pd.concat([study.table(study.effects).set_axis(self._effect_names()), self.constants])
        labels = {term: spline.labels.get(term, term) for term in table.index}
        own = {"table": table, "labels": labels, "statistics": study.statistics, "facts": self._facts()}
        varying = spline.varying if self._model._formula.varying else []
        return {"": replace(spline, model=type(self._model).__name__, varying=varying, **own)}

    def _results(self) -> dict[str, Array]:
        effects = self._study.effects
        return {"effects": effects.values, "standard errors": effects.errors}

    @property
    @abstractmethod
    def _study(self) -> StudyEstimate: ...

    @abstractmethod
    def _effect_names(self) -> list[str]: ...

    @abstractmethod
    def _facts(self) -> dict[str, str]:
        """Further lines of a table of regressions."""
