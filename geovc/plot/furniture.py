"""What surrounds a map's subject: water, shoreline, links, scale bar and captions."""

import io
from collections.abc import Callable

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar

from geovc.io.raster import round_length
from geovc.plot import Backdrop
from geovc.plot.colours import INK, LAND, SHORE, WATER


def axes(ax: Axes | None, size: tuple[float, float] = (6.5, 4.2)) -> Axes:
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(figsize=size, layout="compressed")[1]


def png(draw: Callable[[Axes], object], size: tuple[float, float]) -> bytes:
    """A picture as the bytes of a file. No window opens."""
    figure = Figure(figsize=size)
    stream = io.BytesIO()
    draw(figure.subplots())
    figure.savefig(stream, format="png", dpi=160, bbox_inches="tight", pil_kwargs={"compress_level": 3})
    return stream.getvalue()


def literal(text: str) -> str:
    """Text that matplotlib will not take for mathematics."""
    return text.replace("$", r"\$")


def outline(shape: shapely.Geometry) -> Path:
    """The polygons of a shape as one path, holes included."""
    parts = shapely.get_parts(shapely.get_parts(shapely.orient_polygons(shape)))
    rings = [Path(shapely.get_coordinates(ring), closed=True) for ring in shapely.get_rings(parts)]
    return Path.make_compound_path(*rings)


def base_map(backdrop: Backdrop, title: str, ax: Axes | None) -> Axes:
    west, south, east, north = backdrop.bounds
    margin = 0.03 * max(east - west, north - south)
    ax = axes(ax, (8, float(np.clip(6.3 * (north - south) / (east - west) + 0.7, 3, 9))))
    ax.set(xlim=(west - margin, east + margin), ylim=(south - 2.5 * margin, north + margin), xticks=[], yticks=[])
    ax.set_aspect("equal")
    ax.set_title(literal(title), loc="left", fontsize=12)
    ax.spines[:].set(color=SHORE, linewidth=0.6)
    if backdrop.land is not None:
        shore = outline(backdrop.land)
        ax.set_facecolor(WATER)
        ax.add_artist(PathPatch(shore, facecolor=LAND, linewidth=0, zorder=0))
        ax.add_artist(PathPatch(shore, fill=False, edgecolor=SHORE, linewidth=0.5, zorder=3))
    links = [shapely.get_coordinates(line) for line in backdrop.links]
    ax.add_collection(LineCollection(links, colors=INK, linewidths=1.2, zorder=4), autolim=False)
    _scale_bar(ax, east - west, backdrop.unit)
    return ax


def caption(ax: Axes, lines: list[str]) -> None:
    ax.set_xlabel(" ".join(lines), loc="left", fontsize=8, color=SHORE)


def _scale_bar(ax: Axes, width: float, unit: str) -> None:
    larger, factor = {"m": ("km", 1000), "ft": ("mi", 5280)}.get(unit, (unit, 1))
    unit, factor = (larger, factor) if width / 8 > factor / 2 else (unit, 1)
    length = round_length(width / 8 / factor)
    font = FontProperties(size=8)
    bar = AnchoredSizeBar(
        ax.transData, length * factor, f"{length:g} {unit}", "lower left", pad=0.3, sep=2, fontproperties=font
    )
    bar.patch.set(alpha=0.7, linewidth=0)
    ax.add_artist(bar)
