"""The columns that describe a dwelling, in brief: enough to price them, and to build a typical dwelling."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from geovc.design.encoding import Encoder


@dataclass(frozen=True)
class Profile:
    kind: str  # "number", "dummy", "date" or "label"
    typical: Any  # the median, or the commonest label
    labels: list[Any]  # in the order of their coding, if some term takes the column as a category
    low: float = np.nan
    high: float = np.nan
    sd: float = np.nan


def profiles(encoder: Encoder, frame: pd.DataFrame) -> dict[str, Profile]:
    """Of all the columns that the formula reads, but the price and the groups."""
    formula = encoder.formula
    names = [name for name in frame if name in formula.response.columns[1:] or formula.factors_of(name)]
    return {name: _profile(encoder, name, frame[name]) for name in names}


def _profile(encoder: Encoder, name: str, column: pd.Series) -> Profile:
    if name in encoder.penalised.calendars:
        return Profile("date", column.quantile(0.5, "lower"), [])
    is_coded = any(factor.text in encoder.levels and not factor.jumps for factor in encoder.formula.factors_of(name))
    is_numeric = pd.api.types.is_numeric_dtype(column)
    labels = pd.Categorical(column).remove_unused_categories().categories.tolist() if is_coded or not is_numeric else []
    if not is_numeric or (is_coded and column.dtype != float):
        return Profile("label", column.mode().tolist()[0], labels)
    values = column.astype(float)
    kind = "dummy" if values.isin((0, 1)).all() else "number"
    return Profile(kind, values.quantile(0.5, "lower"), labels, values.min(), values.max(), values.std())
