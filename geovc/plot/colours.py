"""Which colours a set of values gets."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import Colormap, LogNorm, Normalize

from geovc._messages import choice, ignoring
from geovc._types import Array
from geovc.plot.numbers import figure

LAND = "#e9e7e2"
WATER = "#cfe3ee"
SHORE = "#5b6b77"
CLUSTERS = {
    "high-high": "#b2182b",
    "hot": "#b2182b",
    "high-low": "#f4a582",
    "low-high": "#92c5de",
    "low-low": "#2166ac",
    "cold": "#2166ac",
    "not significant": "#dddddd",
}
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
_NEUTRAL = (0.82, 0.88, 0.83, 1.0)  # unlike the white of water and the grey of land
_TAILS = 0.01  # the share of the values that lies beyond each end of a ramp
_FLAT = 0.25  # values that span less than this share of their standard error are drawn as one
_SKEWED = 3.0  # the ratio of greatest to least from which right-skewed positive values get a logarithmic ramp


def palette(diverging: bool) -> Colormap:
    return colormaps["PuOr_r" if diverging else "viridis"]


def usual_error(errors: Array | None) -> float:
    """The median of the finite standard errors, or 0."""
    finite = np.zeros(0) if errors is None else errors[np.isfinite(errors)]
    return float(np.median(finite)) if len(finite) else 0.0


def _is_flat(low: float, high: float, error: float) -> bool:
    return high - low <= max(_FLAT * error, 1e-6 * abs(high))


@dataclass(frozen=True)
class Ramp:
    """A continuous colour scale."""

    low: float
    high: float
    ends: str = "both"  # the ends of the colour bar that have values beyond them
    is_logarithmic: bool = False
    is_flat: bool = False

    @classmethod
    def of(cls, values: Array, errors: Array | None = None) -> "Ramp":
        """A ramp over all but the most extreme values, centred on zero only if the sign changes within it.

        It spans at least a standard error either way, so that differences within the noise look slight.
        """
        finite = values[np.isfinite(values)]
        if not len(finite):
            return cls(0.0, 1.0, "neither")
        low, median, high = np.quantile(finite, [_TAILS, 0.5, 1 - _TAILS])
        error = usual_error(errors)
        if _is_flat(low, high, error) and (low < high or _is_flat(finite.min(), finite.max(), error)):
            half = min(max(error, 0.05 * abs(median)), abs(median) / 2) or 1.0
            return cls(median - half, median + half, "neither", is_flat=True)
        padding = max(error - (high - low) / 2, 0) or (np.ptp(finite) / 2 if low == high else 0)
        if low < 0 < high:
            high = max(-low, high) + padding
            low = -high
        else:
            low = max(low - padding, 0) if low >= 0 else low - padding
            high = min(high + padding, 0) if high < 0 else high + padding
        ends = ("neither", "min", "max", "both")[int(finite.min() < low) + 2 * int(finite.max() > high)]
        is_skewed = 0 < _SKEWED * low < high and median < (low + high) / 2 - (high - low) / 8
        return cls(float(low), float(high), ends, bool(is_skewed))

    @property
    def middle(self) -> float:
        return (self.low + self.high) / 2

    @property
    def remark(self) -> str:
        """What a reader must know of the scale: that it is logarithmic, or that it is cut off."""
        if self.is_flat:
            return ""
        remarks = ["The colours follow a logarithmic scale."] if self.is_logarithmic else []
        if self.ends != "neither":
            remarks.append("Values beyond the ends of the scale take the colours of those ends.")
        return " ".join(remarks)

    @property
    def palette(self) -> Colormap:
        return palette(self.low < 0 < self.high)

    @property
    def scale(self) -> Normalize:
        return (LogNorm if self.is_logarithmic else Normalize)(self.low, self.high)

    def colours(self, values: Array) -> Array:
        """The values' colours as RGBA, transparent for NaN."""
        shown = np.where(self.is_flat, self.middle + 0 * values, np.clip(values, self.low, self.high))
        return self.palette(self.scale(np.ma.masked_invalid(shown)))


def distinct_colours(number: int) -> Array:
    colours = np.vstack([colormaps["Set3"]([3, 4, 5, 6, 2, 0, 7, 11, 9]), colormaps["Dark2"](np.arange(7))])
    return colours[np.arange(number) % len(colours)]


def checked_scheme(scheme: str) -> str:
    return choice("scheme", str(scheme).replace("_", "").replace("-", "").replace(" ", ""), SCHEMES)


def classes(values: Array, scheme: str = "quantiles", number: int = 6, error: float = 0.0) -> tuple[Array, Array]:
    """Class limits, and a colour for each class. Zero is a limit if the sign changes."""
    finite = values[np.isfinite(values)]
    scheme = checked_scheme(scheme)
    if _is_flat(finite.min(), finite.max(), error):
        return np.array([finite.min(), finite.max()]), palette(False)(np.array([0.5]))
    number = min(number, len(np.unique(finite)))
    if scheme == "quantiles" or number < 2:
        inner = np.quantile(finite, np.arange(1, number) / number)
    else:
        import mapclassify

        with ignoring(module="mapclassify|sklearn|numpy|geovc.plot"):
            sample = np.quantile(finite, np.linspace(0, 1, min(len(finite), 2000)))
            inner = mapclassify.classify(sample, scheme, k=number).bins[:-1]
    inner = np.unique(inner[(inner > finite.min()) & (inner < finite.max())])
    if not finite.min() < 0 < finite.max():
        return np.r_[finite.min(), inner, finite.max()], palette(False)(np.linspace(0.08, 0.97, len(inner) + 1))
    inner = np.union1d(np.delete(inner, np.abs(inner).argmin()) if len(inner) else inner, 0)
    below = (inner <= 0).sum()
    above = (inner >= 0).sum()
    steps = np.r_[-np.arange(below, 0, -1), np.arange(1, above + 1)] / max(below, above)
    return np.r_[finite.min(), inner, finite.max()], palette(True)(0.5 + 0.42 * steps)


def stepped(values: Array, step: float) -> tuple[Array, Array]:
    """Classes on both sides of a neutral one about zero, whose limits double."""
    limits = np.array([-np.inf, -4, -2, -1, 1, 2, 4, np.inf]) * step
    colours = palette(True)(np.linspace(0.08, 0.92, len(limits) - 1))
    colours[len(colours) // 2] = _NEUTRAL
    return limits, colours


def class_labels(breaks: Array) -> list[str]:
    """A label for each class, with just enough digits to tell the limits apart.

    >>> class_labels(np.array([0.5, 0.6234, 0.71]))
    ['0.500 to 0.623', '0.623 to 0.710']
    """
    if len(breaks) == 2:
        return [f"{figure(breaks.mean())} everywhere"]
    if np.isinf(breaks[0]):
        text = [f"{value:,.10g}".replace("-", "−") for value in breaks[1:-1]]
        return [f"below {text[0]}", *(f"{low} to {high}" for low, high in pairwise(text)), f"above {text[-1]}"]
    step = np.diff(breaks).min() or np.abs(breaks).max() or 1
    digits = 1 - int(np.floor(np.log10(step)))
    decimals = max(digits, 0)
    rounded = np.round(breaks, digits)
    text = [(f"{value:,.{decimals}f}" if decimals < 7 else f"{value:.4g}").replace("-", "−") for value in rounded]
    return [f"{low} to {high}" for low, high in pairwise(text)]
