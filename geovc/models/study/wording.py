"""A study's effect in words."""

import numpy as np

from geovc.design.encoding import Encoder
from geovc.design.formula.wording import is_logged
from geovc.plot.numbers import figure


def effect_in_words(encoder: Encoder, value: float, se: float) -> str:
    """With its 95% interval. An effect on a logarithm is given in percent."""
    numbers = value + se * np.array([0, -1.96, 1.96])
    if not np.isfinite(numbers).all():
        return "–"
    if is_logged(encoder.formula.response):
        decimals = int(np.clip(-np.floor(np.log10(200 * se or 1)), 1, 6))
        middle, low, high = (f"{np.expm1(number):+.{decimals}%}".replace("-", "−") for number in numbers)
    else:
        middle, low, high = map(figure, numbers)
    return f"{middle} ({low} to {high})"
