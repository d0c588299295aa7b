"""Which colours a set of values gets."""

import warnings

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import Colormap, Normalize, to_rgb

from geovc._messages import choice
from geovc._types import Array

WATER = "#dce9f2"
LAND = "#efede8"
SHORE = "#5b6b77"
INK = "#222222"
SCHEMES = (
    "quantiles",
    "equalinterval",
    "fisherjenks",
    "naturalbreaks",
    "jenkscaspall",
    "maximumbreaks",
    "headtailbreaks",
    "prettybreaks",
    "stdmean",
    "boxplot",
    "percentiles",
)
_FADE = 0.62  # the share of white in a faded colour


def changes_sign(values: Array) -> bool:
    finite = values[np.isfinite(values)]
    return bool(len(finite) and finite.min() < 0 < finite.max())


def palette(diverging: bool) -> Colormap:
    return colormaps["PuOr_r" if diverging else "viridis"]


def colour_scale(values: Array) -> tuple[Colormap, Normalize, str]:
    """A scale over all but the most extreme values, centred on zero only if the sign changes within it.

    The third item says which ends have values beyond them.
    """
    finite = values[np.isfinite(values)]
    if not len(finite):
        return palette(False), Normalize(0, 1), "neither"
    low, high = np.quantile(finite, [0.005, 0.995])
    if low < 0 < high:
        high = max(-low, high)
        low = -high
    if high - low <= 1e-9 * abs(high):
        low = low - (0.05 * abs(low) or 1)
        high = high + (0.05 * abs(high) or 1)
    ends = ("neither", "min", "max", "both")[int(finite.min() < low) + 2 * int(finite.max() > high)]
    return palette(low < 0 < high), Normalize(low, high), ends


def faded(colours: Array, where: Array) -> Array:
    """RGBA colours, paled where asked."""
    colours = np.array(colours)
    colours[where, :3] += _FADE * (np.array(to_rgb("white")) - colours[where, :3])
    return colours


def checked_scheme(scheme: str) -> str:
    return choice("scheme", str(scheme).replace("_", "").replace("-", "").replace(" ", ""), SCHEMES)


def classes(values: Array, scheme: str = "quantiles", number: int = 6) -> tuple[Array, Array]:
    """Class limits, and a colour for each class. Zero is a limit if the sign changes."""
    finite = values[np.isfinite(values)]
    scheme = checked_scheme(scheme)
    number = min(number, len(np.unique(finite)))
    if scheme == "quantiles" or number < 2:
        inner = np.quantile(finite, np.arange(1, number) / number)
    else:
        import mapclassify

        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            inner = mapclassify.classify(
                np.quantile(finite, np.linspace(0, 1, min(len(finite), 2000))), scheme, k=number
            ).bins[:-1]
    inner = np.unique(inner[(inner > finite.min()) & (inner < finite.max())])
    if not changes_sign(finite):
        return np.r_[finite.min(), inner, finite.max()], palette(False)(np.linspace(0.08, 0.97, len(inner) + 1))
    inner = np.union1d(np.delete(inner, np.abs(inner).argmin()) if len(inner) else inner, 0)
    below = (inner <= 0).sum()
    above = (inner >= 0).sum()
    steps = np.r_[-np.arange(below, 0, -1), np.arange(1, above + 1)] / max(below, above)
    return np.r_[finite.min(), inner, finite.max()], palette(True)(0.5 + 0.42 * steps)


def class_labels(breaks: Array) -> list[str]:
    """With just enough digits to tell the limits apart.

    >>> class_labels(np.array([0.5, 0.6234, 0.71]))
    ['0.500 to 0.623', '0.623 to 0.710']
    """
    step = np.diff(breaks).min() or np.abs(breaks).max() or 1
    decimals = max(1 - int(np.floor(np.log10(step))), 0)
    text = [f"{value:,.{decimals}f}" if decimals < 7 else f"{value:.4g}" for value in breaks]
    return [f"{low} to {high}" for low, high in zip(text, text[1:], strict=False)]
