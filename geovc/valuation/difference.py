"""What a change adds to the values of some dwellings. Shadow prices and scenarios are both such differences.

Their standard errors follow by the delta method, plus what filled gaps leave unknown of each dwelling. Trees have no
part in a difference, so what they find in dwellings' levels counts as unknown too.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from geovc._types import Array
from geovc.geometry.terrain import Places
from geovc.inference.fitted import FittedModel
from geovc.inference.gaps import variances_by_gap
from geovc.inference.predictor import Contrast


class Ends(NamedTuple):
    """Some dwellings before a change and after it."""

    before: pd.DataFrame
    after: pd.DataFrame
    units: Array | float = 1.0  # of each one's change, by which its difference is divided


#: From some completed rows, and their positions among all, the ends of a change.
Change = Callable[[pd.DataFrame, Array], Ends]


@dataclass(frozen=True, eq=False)
class Difference:
    model: FittedModel
    frame: pd.DataFrame
    places: Places
    change: Change
    ends: Ends
    before: Array  # the values in money
    values: Array  # what the change adds to them, for each unit of the change
    contrast: Contrast  # of predictions, which those differences follow to first order

    @classmethod
    def of(cls, model: FittedModel, frame: pd.DataFrame, places: Places, change: Change) -> "Difference":
        """`frame` holds a completed dwelling for each of the places."""
        ends = change(frame, np.arange(len(frame)))
        nudge = 1e-5 * model.design.response_sd
        values = []
        contrast = []
        for sign, dwellings in ((-1, ends.before), (1, ends.after)):
            regressors = model.design.encoder.regressors(dwellings)
            linear = model.predictor.mean(places, regressors)
            lower, value, higher = (model.in_money(linear + step, dwellings) for step in (-nudge, 0, nudge))
            values.append(value)
            contrast.append((sign * (higher - lower) / (2 * nudge) / ends.units, regressors))
        before, after = values
        is_changed = contrast[1][1].x != contrast[0][1].x
        is_unknown = (model.predictor.unidentified(places) & is_changed).any(axis=1)
        differences = np.where(is_unknown, np.nan, (after - before) / ends.units)
        return cls(model, frame, places, change, ends, before, differences, contrast)

    def errors(self) -> Array:
        variance = self.model.predictor.variance(self.places, self.contrast)
        return np.sqrt(np.maximum(variance, 0) + self.own_variance)

    def error_of_mean(self, rows: Array) -> float:
        """That of the mean difference over some rows. What is unknown of each is independent between them."""
        variance = self.model.predictor.variance_of_mean(self.places, rows, self.contrast)
        return float(np.sqrt(max(variance, 0) + self.own_variance[rows].sum() / len(rows) ** 2))

    def error_of_market_mean(self, sample: Array) -> float:
        """That of the mean over very many rows, from a sample of them. Their gaps average out."""
        return float(np.sqrt(max(self.model.predictor.variance_of_mean(self.places, sample, self.contrast), 0)))

    @cached_property
    def own_variance(self) -> Array:
        """The variance of each difference that comes from the dwelling itself, and not from the estimates."""
        if not self.model.trees:
            return self._variance_of_gaps()
        change_with_level = sum(weights for weights, _ in self.contrast)
        return self._variance_of_gaps() + change_with_level**2 * self.model.trees.variance

    def _variance_of_gaps(self) -> Array:
        def differences(some: pd.DataFrame, rows: Array) -> Array:
            return Difference.of(self.model, some, self.places[rows], lambda frame, _: self.change(frame, rows)).values

        total = np.zeros(len(self.frame))
        for _, variance in variances_by_gap(self.model.design.encoder, self.frame, differences):
            total += variance
        return total
