"""Line charts."""

from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import ConciseDateFormatter

from geovc.plot.colours import INK, SHORE
from geovc.plot.furniture import axes, literal

BLUE = "#2a6f97"


def chart(ax: Axes | None, across: str, up: str) -> Axes:
    ax = axes(ax)
    ax.set(xlabel=literal(across), ylabel=literal(up))
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def variogram_chart(table: pd.DataFrame, unit: str, ax: Axes | None) -> Axes:
    ax = chart(ax, f"Distance ({unit})", "Semivariance")
    ax.plot(table["residual"], ":", color=SHORE, label="residuals")
    ax.plot(table["corrected"], "o", color=BLUE, markersize=3.5, label="residuals, corrected for the fit")
    ax.plot(table["model"], color=INK, label="model")
    ax.set(xlim=(0, None), ylim=(0, None))
    ax.legend(frameon=False, loc="lower right")
    return ax


def band_chart(at: Any, values: Any, errors: Any, across: str, up: str, ax: Axes | None, **style: Any) -> Axes:
    """A curve with its pointwise 95% band."""
    ax = chart(ax, across, up)
    (line,) = ax.plot(at, values, **style)
    if isinstance(at, pd.DatetimeIndex):
        ax.xaxis.set_major_formatter(ConciseDateFormatter(ax.xaxis.get_major_locator()))
    ax.fill_between(at, values - 1.96 * errors, values + 1.96 * errors, color=line.get_color(), alpha=0.2, linewidth=0)
    return ax
