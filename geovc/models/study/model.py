"""The options that a study passes on to its spline."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from geovc._messages import keeping_notes
from geovc._record import Record
from geovc._types import Array
from geovc.design.formula.formula import Formula
from geovc.design.spatial import SpatialDesign
from geovc.models.spline.model import SplineVC
from geovc.results.model import Model

FLAT = 1e12  # a smoothing parameter that leaves a field constant
_PASSED_ON = (
    "time",
    "names",
    "sample_weight",
    "penalty",
    "missing",
    "valid",
    "blank",
    "distance_to",
    "value_at",
    "count_within",
)


class Study(Model):
    domain: Any
    errors: str | None
    smoothing: Any

    _takes_penalised_terms = True

    @cached_property
    def _spline(self) -> SplineVC:
        options = {name: getattr(self, name) for name in _PASSED_ON}
        if not self._formula.varying:
            formula = _with_varying_intercept(self._formula)
            return SplineVC(formula, self.domain, errors=self.errors or "classical", smoothing=FLAT, **options)
        is_flat = isinstance(self.smoothing, int | float) and self.smoothing >= FLAT
        smoothing = FLAT if is_flat else self.smoothing
        return SplineVC(self.formula, self.domain, errors=self.errors, smoothing=smoothing, **options)

    def _checked(self) -> dict[str, Any]:
        return {name: getattr(self._spline, name) for name in ("domain", *_PASSED_ON)}

    def _needs_places(self) -> bool:
        return True

    def _reads(self) -> list[Any]:
        return self._spline._reads()

    def _completed(self, table: pd.DataFrame) -> pd.DataFrame:
        return self._spline._completed(table)

    def _portable(self) -> dict[str, Any]:
        return self._spline._portable()


def sample_of(spline: SplineVC, record: Record, rows: Array) -> tuple[SpatialDesign, Record]:
    """The design and the record of some of the input's rows, whose warnings have been given."""
    rows = np.sort(rows)
    unread = None if record.unread is None else record.unread.iloc[rows]
    sample = replace(record, table=record.table.iloc[rows], choices={}, unread=unread)
    with keeping_notes(quietly=True):
        return spline._design(sample), sample


def _with_varying_intercept(formula: Formula) -> str:
    """A formula in which nothing varies, as a spline needs it. `FLAT` then holds its intercept constant."""
    constant = [term for term in formula.constant if term != "1"]
    return replace(formula, varying=(Formula.parse("y ~ 1").varying[0],), constant=tuple(constant)).holding(())
