"""The chart of price indices."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes

from geovc.plot.charts import chart, draw_band
from geovc.plot.colours import INK, SHORE
from geovc.plot.fonts import with_fallback_fonts
from geovc.plot.furniture import literal

_MOST_BANDS = 4


@with_fallback_fonts
def index_chart(times: Any, lines: dict[str, pd.DataFrame], xlabel: str, ylabel: str, ax: Axes | None) -> Axes:
    """Plot price indices, the market's first. It has a 95% band, and so have the others if they are few."""
    ax = chart(ax, xlabel, ylabel)
    colours = [INK, *(colormaps["tab10"](number) for number in (0, 1, 2, 3, 4, 5, 6, 9))]
    for (name, table), colour in zip(lines.items(), colours, strict=False):
        values, errors = table[["index", "index_se"]].to_numpy().T
        if colour != INK and len(lines) > _MOST_BANDS:
            errors = np.zeros_like(errors)
        width = 2.0 if colour == INK else 1.3
        draw_band(ax, times, values, errors, color=colour, linewidth=width, label=literal(name))
    ax.axhline(100, color=SHORE, linewidth=0.8, zorder=0)
    if len(lines) > 1:
        ax.legend(frameon=False, fontsize=9)
    return ax
