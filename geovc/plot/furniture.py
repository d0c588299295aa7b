"""What surrounds a map's subject: land, shoreline, links, scale bar and captions."""

import textwrap

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.font_manager import FontProperties
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from matplotlib.patheffects import withStroke
from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar

from geovc._types import Array
from geovc.plot import Backdrop
from geovc.plot.colours import INK, LAND, SHORE, WATER
from geovc.plot.fonts import with_fallback_fonts
from geovc.plot.numbers import round_length

_LETTERS_PER_INCH = 18  # of a caption


def axes(ax: Axes | None, size: tuple[float, float] = (6.5, 4.2)) -> Axes:
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(figsize=size, layout="compressed")[1]


def literal(text: str, width: int | None = None) -> str:
    """Text that matplotlib will not take for mathematics, without a formula's backticks, in lines of some width."""
    text = text.replace("`", "")
    return (textwrap.fill(text, width) if width else text).replace("$", r"\$")


def outline(shape: shapely.Geometry) -> Path:
    """The polygons of a shape as one path, holes included."""
    parts = shapely.get_parts(shapely.get_parts(shapely.orient_polygons(shape)))
    xy, ring = shapely.get_coordinates(shapely.get_rings(parts), return_index=True)
    codes = np.full(len(xy), Path.LINETO)
    codes[np.diff(ring, prepend=-1) != 0] = Path.MOVETO
    codes[np.diff(ring, append=-1) != 0] = Path.CLOSEPOLY
    return Path(xy, codes)


def base_map(backdrop: Backdrop, title: str, ax: Axes | None) -> Axes:
    """Draw the land, links, title and scale bar. Beyond the land is white, as it may be water or more land."""
    west, south, east, north = backdrop.bounds
    margin = 0.03 * max(east - west, north - south)
    ax = axes(ax, (8, float(np.clip(6.3 * (north - south) / (east - west) + 0.7, 3, 9))))
    ax.set(xlim=(west - margin, east + margin), ylim=(south - 2.5 * margin, north + margin), xticks=[], yticks=[])
    ax.set_aspect("equal")
    ax.set_title(literal(title, 64), loc="left", fontsize=12)
    frame = shapely.box(west, south, east, north).buffer(margin, join_style="mitre")
    cuts_land = backdrop.land is not None and frame.exterior.intersects(backdrop.land)
    ax.spines[:].set(color=SHORE, linewidth=0.6, visible=cuts_land)
    if backdrop.streets:
        ax.imshow(backdrop.streets.image, extent=backdrop.streets.extent, zorder=0.5)
        _credit(ax, backdrop.streets.credit)
    elif backdrop.water is not None and frame.intersects(backdrop.water):
        water = outline(shapely.clip_by_rect(backdrop.water, *frame.buffer(3 * margin).bounds))
        ax.add_artist(PathPatch(water, facecolor=WATER, edgecolor=SHORE, linewidth=0.3, zorder=3))
        ax.set_facecolor(LAND)
        _credit(ax, "Coast: GSHHG")
    if backdrop.land is not None:
        shore = outline(backdrop.land)
        ax.add_artist(PathPatch(shore, facecolor=LAND, linewidth=0, zorder=0))
        ax.add_artist(PathPatch(shore, fill=False, edgecolor=SHORE, linewidth=0.4, zorder=3))
    links = [shapely.get_coordinates(line) for line in backdrop.links]
    ax.add_collection(LineCollection(links, colors=INK, linewidths=1.2, zorder=4), autolim=False)
    _scale_bar(ax, east - west, backdrop.unit)
    return ax


def _credit(ax: Axes, text: str) -> None:
    box = {"facecolor": "white", "alpha": 0.7, "linewidth": 0, "pad": 1}
    ax.text(
        0.995, 0.005, literal(text, 90), transform=ax.transAxes, ha="right", va="bottom", size=6, bbox=box, zorder=7
    )


def caption(ax: Axes, sentences: list[str]) -> None:
    (west, east), (south, north) = ax.get_xlim(), ax.get_ylim()
    assert ax.figure
    room = _LETTERS_PER_INCH * ax.get_position(original=True).width * ax.figure.bbox.width / ax.figure.dpi
    width = int(min(np.clip(130 * (east - west) / (north - south), 75, 115), max(room, 30)))
    ax.set_xlabel(literal(" ".join(filter(None, sentences)), width), loc="left", fontsize=8, color=SHORE)


@with_fallback_fonts
def write_names(ax: Axes, shapes: Array, names: Array, points: float = 7, most: int | None = None) -> Axes:
    """Name each point, and each zone at the centre of its largest part. Of two that collide, the larger zone wins.

    If only the `most` may be written, they also keep well apart.
    """
    size = max(np.ptp(ax.get_xlim()), np.ptp(ax.get_ylim()))
    letter = size * points / 665
    taken: list[shapely.Geometry] = []
    halo = [withStroke(linewidth=2, foreground="white", alpha=0.85)]
    for zone in np.argsort(-shapely.area(shapes), kind="stable"):
        if len(taken) == most:
            break
        largest = max(shapely.get_parts(shapely.get_parts(shapes[zone])), key=shapely.area)
        x, y = shapely.get_coordinates(
            shapely.maximum_inscribed_circle(largest, size / 300) if largest.area else largest
        )[0]
        half = letter * len(names[zone]) / 2
        room = shapely.box(x - half, y - letter, x + half, y + letter)
        if not shapely.intersects(room, taken).any():
            taken.append(room.buffer(size / 12) if most else room)
            ax.text(
                x,
                y,
                literal(names[zone]),
                ha="center",
                va="center",
                fontsize=points,
                path_effects=halo,
                zorder=5,
                clip_on=True,
            )
    return ax


def _scale_bar(ax: Axes, width: float, unit: str) -> None:
    larger, factor = {"m": ("km", 1000), "ft": ("mi", 5280)}.get(unit, (unit, 1))
    unit, factor = (larger, factor) if width / 8 > factor / 2 else (unit, 1)
    length = round_length(width / 8 / factor)
    font = FontProperties(size=8)
    bar = AnchoredSizeBar(
        ax.transData, length * factor, f"{length:,.10g} {unit}", "lower left", pad=0.3, sep=2, fontproperties=font
    )
    bar.patch.set(alpha=0.7, linewidth=0)
    ax.add_artist(bar)
