"""A monotone curve that takes the price-related bias out of values."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from geovc._messages import InputError, keeping_notes
from geovc._types import Array
from geovc.valuation.ratios import ratio_study

_POWERS = (0.2, 5.0)  # between which the curve's is sought


@dataclass(frozen=True)
class Equaliser:
    """A power of the value about the median one, at the level that keeps the median ratio."""

    middle: float
    power: float
    level: float = 1.0

    @classmethod
    def of(cls, sales: pd.DataFrame) -> "Equaliser":
        """From the held-out `value` and the `price` of each sale."""
        sales = sales[(sales > 0).all(axis=1)]
        value = sales["value"].to_numpy()
        plain = cls(float(np.median(value)), 1.0)

        def study(power: float) -> pd.Series:
            with keeping_notes(quietly=True):
                return ratio_study(replace(plain, power=power)(value), sales["price"].to_numpy()).iloc[0]

        if not study(_POWERS[0])["prb"] < 0 < study(_POWERS[1])["prb"]:
            raise InputError("No curve takes the bias out of these values. Improve the model, or leave equalise off.")
        power = brentq(lambda power: study(power)["prb"], *_POWERS, xtol=1e-4)
        return cls(plain.middle, power, study(1.0)["median_ratio"] / study(power)["median_ratio"])

    def __call__(self, values: Array) -> Array:
        return self.level * self.middle * np.sign(values) * np.abs(values / self.middle) ** self.power
