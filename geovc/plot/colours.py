"""Which colours a set of values gets."""

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import Colormap, Normalize, to_rgb

from geovc._types import Array

WATER, LAND, SHORE, INK = "#dce9f2", "#efede8", "#5b6b77", "#222222"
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
        low, high = low - (0.05 * abs(low) or 1), high + (0.05 * abs(high) or 1)
    ends = ("neither", "min", "max", "both")[int(finite.min() < low) + 2 * int(finite.max() > high)]
    return palette(low < 0 < high), Normalize(low, high), ends


def faded(colours: Array, where: Array) -> Array:
    """RGBA colours, paled where asked."""
    colours = np.array(colours)
    colours[where, :3] += _FADE * (np.array(to_rgb("white")) - colours[where, :3])
    return colours
