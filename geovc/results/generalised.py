"""What differs in a fit of counts or binary outcomes."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from geovc._types import Array
from geovc.design.gaps import complete_rows
from geovc.design.precision import log_exposure
from geovc.families.distributions import FAMILIES, Family
from geovc.families.glm import global_fit
from geovc.results.mapped import MappedFit, Subjects


@dataclass(frozen=True, eq=False, repr=False)
class FamilyFit(MappedFit):
    """Coefficients are on the scale of the log or the logit. The model has a `family` and an `exposure`."""

    _model: Any

    _has_index = False

    @property
    def deviance(self) -> float:
        """Twice the log-likelihood by which the fit falls short of a perfect one."""
        return self._family.deviance(self._design.y, self._outcome.fitted)

    def _predicted(self, subjects: Subjects, level: float | None) -> pd.DataFrame:
        exposure = self._model.exposure
        offset = 0.0 if exposure is None else log_exposure(subjects.table, exposure)[:, None]
        if exposure is not None:
            complete_rows({exposure: ~np.isfinite(offset).ravel()}, "No result for")
        return (super()._predicted(subjects, level) + offset).apply(self._family.mean)

    @property
    def _family(self) -> Family:
        return FAMILIES[self._model.family]

    def _in_money(self, values: Array, frame: pd.DataFrame) -> Array:
        return values

    def _error_variance(self) -> Array:
        return self._family.variance(self._outcome.fitted)

    def _hat(self) -> Callable[[Array], Array] | None:
        return None

    def _may_need_robust(self) -> bool:
        return False

    def _global_coefficients(self, columns: Array) -> Array:
        return global_fit(self._family, self._design.y, columns, self._model._offset(self._design))[0]

    def _money_chapters(self, request: Any) -> None:
        if request.asks_for_money:
            self._refuse_money()

    def _priced(self) -> NoReturn:
        self._refuse_money()

    def _refuse_money(self) -> NoReturn:
        self._model._check_explains_a_price()
        raise AssertionError
