"""Formatting of numbers for labels and ticks."""

import math

import numpy as np


def figure(value: float, digits: int = 3) -> str:
    """Format a number to some significant digits, with no exponent unless it is tiny.

    >>> figure(452_318.2), figure(0.087812), figure(-12.345), figure(0.0), figure(99.97)
    ('452,000', '0.0878', '−12.3', '0', '100')
    """
    if not math.isfinite(value):
        return "–"
    value = float(f"{value:.{digits}g}") or 0.0  # zero has no sign
    decimals = digits - 1 - math.floor(math.log10(abs(value))) if value else 0
    text = f"{value:.{digits}g}" if decimals > 8 else f"{value:,.{max(decimals, 0)}f}"
    return text.replace("-", "−", 1) if value < 0 else text


def ticks(low: float, high: float, is_logarithmic: bool) -> dict[float, str]:
    """Round values in a range, with their labels."""
    from matplotlib.ticker import MaxNLocator

    marks = np.asarray(MaxNLocator(6, steps=[1, 2, 2.5, 5, 10]).tick_values(low, high))
    if is_logarithmic:
        steps = (1, 1.5, 2, 3, 4, 6, 8) if high < 8 * low else (1, 2, 3, 5) if high < 60 * low else (1, 3)
        marks = np.outer(10.0 ** np.arange(math.floor(math.log10(low)), math.log10(high)), steps).ravel()
    marks = np.array([float(f"{mark:.10g}") for mark in np.where(abs(marks) < 1e-9 * (high - low), 0, marks)])
    marks = marks[(marks >= low) & (marks <= high)]
    decimals = next((digits for digits in range(9) if np.allclose(marks.round(digits), marks, rtol=1e-9, atol=0)), None)
    return {mark: (f"{mark:.4g}" if decimals is None else f"{mark:,.{decimals}f}").replace("-", "−") for mark in marks}


def round_length(length: float) -> float:
    """The least of 1, 2, 2.5 and 5 times a power of ten that reaches `length`.

    >>> round_length(73), round_length(0.21)
    (100.0, 0.25)
    """
    power = 10.0 ** math.floor(math.log10(length))
    return next(step * power for step in (1, 2, 2.5, 5, 10) if step * power >= length * (1 - 1e-9))
