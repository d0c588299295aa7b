"""Maps of a surface, of zones and of a mesh. Colours are always the estimate's; uncertain areas are hatched."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import shapely
from contourpy import contour_generator
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.colors import LinearSegmentedColormap, Normalize, to_rgba
from matplotlib.patches import Patch
from matplotlib.path import Path
from scipy import ndimage

from geovc._types import Array, Bounds
from geovc.plot import Backdrop, Legend
from geovc.plot.colours import CLUSTERS, INK, LAND, SHORE, Ramp, class_labels, distinct_colours
from geovc.plot.fonts import with_fallback_fonts
from geovc.plot.furniture import axes, base_map, caption, literal, outline, write_names
from geovc.plot.numbers import figure, ticks

_HATCHES = 110  # lines across a map's diagonal


@with_fallback_fonts
def surface_map(
    backdrop: Backdrop,
    extent: Bounds,
    values: Array,
    hatched: Array,
    shape: shapely.Geometry,
    ramp: Ramp,
    legend: Legend,
    ax: Axes | None = None,
) -> Axes:
    """A grid of values, cut to a shape."""
    ax = base_map(backdrop, legend.title, ax)
    is_hatched = _paint(ax, backdrop, extent, values, hatched, shape, ramp)
    west, south, east, north = extent
    coloured = np.isfinite(values).mean() * (east - west) * (north - south)
    is_blank = backdrop.land is not None and shapely.clip_by_rect(shape, *backdrop.bounds).area > 1.01 * coloured
    has_grey_ground = backdrop.water is not None and backdrop.water.intersects(shapely.box(*backdrop.bounds))
    _explain(ax, ramp, legend, is_hatched, is_blank or has_grey_ground)
    return ax


class Panel(NamedTuple):
    """One city of several."""

    title: str
    backdrop: Backdrop
    extent: Bounds
    values: Array
    hatched: Array


@with_fallback_fonts
def panel_map(panels: Sequence[Panel], shape: shapely.Geometry, ramp: Ramp, legend: Legend, ax: Axes | None) -> Axes:
    """A small map for each city, with one scale of colours."""
    columns = int(np.ceil(np.sqrt(len(panels))))
    rows = int(np.ceil(len(panels) / columns))
    ax = axes(ax, (8, 7 * rows / columns + 1))
    ax.set(xlim=(0, columns), ylim=(0, 1.15 * rows), xticks=[], yticks=[], aspect="equal")
    ax.spines[:].set_visible(False)
    ax.set_title(literal(legend.title, 64), loc="left", fontsize=12)
    is_hatched = False
    for number, panel in enumerate(panels):
        row, column = divmod(number, columns)
        inset = ax.inset_axes((column / columns, 1 - (row + 1) / rows, 0.96 / columns, 0.87 / rows))
        base_map(panel.backdrop, "", inset).set_title(literal(panel.title, 30), loc="left", fontsize=9, pad=3)
        is_hatched |= _paint(
            inset, panel.backdrop, panel.extent, panel.values, panel.hatched, shape, ramp, _HATCHES // columns
        )
    _explain(ax, ramp, legend, is_hatched, is_blank=False)
    return ax


def _paint(
    ax: Axes,
    backdrop: Backdrop,
    extent: Bounds,
    values: Array,
    hatched: Array,
    shape: shapely.Geometry,
    ramp: Ramp,
    hatches: int = _HATCHES,
) -> bool:
    """Colour a grid of values within a shape. The result says whether any of it is hatched."""
    image = np.round(255 * ramp.colours(values)).astype(np.uint8)
    known = np.isfinite(values)
    if known.any():  # carry the colours into the cells that the shore cuts through
        gap, nearest = ndimage.distance_transform_edt(~known, return_indices=True)
        image = np.where((gap < 2)[..., None], image[tuple(nearest)], image)
    west, south, east, north = extent
    drawn = ax.imshow(
        image, extent=(west, east, south, north), interpolation="bilinear", zorder=1, alpha=_opacity(backdrop)
    )
    drawn.set_clip_path(outline(shape), ax.transData)
    is_hatched = bool((hatched & known).any()) and not ramp.is_flat
    if is_hatched:
        _hatch(ax, _outline_of_cells(hatched & known, extent), hatches)
    return is_hatched


def _opacity(backdrop: Backdrop) -> float | None:
    return 0.7 if backdrop.streets else None


def _explain(ax: Axes, ramp: Ramp, legend: Legend, is_hatched: bool, is_blank: bool) -> None:
    """Add the key to a surface's colours, and its caption."""
    if ramp.is_flat:
        _keys(ax, [Patch(facecolor=ramp.palette(0.5), label=f"{figure(ramp.middle)} everywhere")], legend.unit)
    else:
        _colour_bar(ax, ramp, legend.unit)
    remarks = {f"Hatched: {legend.hatching}": is_hatched, "Grey: no data nearby.": is_blank}
    caption(ax, [legend.note, *(text for text, applies in remarks.items() if applies), ramp.remark])


@with_fallback_fonts
def choropleth(
    backdrop: Backdrop,
    shapes: Array,
    values: Array,
    hatched: Array,
    classing: tuple[Array, Array],
    legend: Legend,
    ax: Axes | None = None,
) -> Axes:
    """Zones coloured by class. `classing` holds the classes' limits and their colours."""
    drawn = shapely.area(shapes) > 0
    ax = base_map(backdrop, legend.title, ax)
    breaks, colours = classing
    fill = colours[np.searchsorted(breaks[1:-1], values)]
    fill[np.isnan(values)] = to_rgba(LAND)
    _fill(ax, shapes[drawn], fill[drawn], _opacity(backdrop))
    keys = [Patch(facecolor=c, label=text) for c, text in zip(colours, class_labels(breaks), strict=True)][::-1]
    if np.isnan(values[drawn]).any():
        keys.append(Patch(facecolor=LAND, edgecolor=SHORE, label="no estimate"))
    _keys(ax, keys, legend.unit)
    is_hatched = bool((hatched & drawn).any()) and len(colours) > 1
    if is_hatched:
        _hatch(ax, Path.make_compound_path(*map(outline, shapes[hatched & drawn])))
    caption(ax, [legend.note, f"Hatched: {legend.hatching}" if is_hatched else ""])
    return ax


@with_fallback_fonts
def region_map(backdrop: Backdrop, shapes: Array, names: Sequence[str], legend: Legend, ax: Axes | None) -> Axes:
    """Each shape in its own colour, with its number on it and its name in the key."""
    ax = base_map(backdrop, legend.title, ax)
    colours = distinct_colours(len(shapes))
    _fill(ax, shapes, colours)
    write_names(ax, shapes, np.arange(1, len(shapes) + 1).astype(str), points=11)
    keys = [Patch(facecolor=colour, label=literal(name)) for colour, name in zip(colours, names, strict=True)]
    _keys(ax, keys[:24], legend.unit)
    caption(ax, [legend.note])
    return ax


def ring_map(
    backdrop: Backdrop,
    shapes: Array,
    names: Sequence[str],
    effects: Array,
    hatched: Array,
    xy: Array,
    legend: Legend,
    ax: Axes | None,
) -> Axes:
    """Rings in red for a gain and blue for a loss, under dots at some points."""
    ax = base_map(backdrop, legend.title, ax)
    colours = signed_colours(effects)
    _fill(ax, shapes, colours)
    if hatched.any():
        _hatch(ax, Path.make_compound_path(*map(outline, shapes[hatched])))
    _dots(ax, xy)
    _keys(ax, [Patch(facecolor=colour, label=name) for colour, name in zip(colours, names, strict=True)], legend.unit)
    caption(ax, [legend.note, f"Hatched: {legend.hatching}" if hatched.any() else ""])
    return ax


@with_fallback_fonts
def line_map(
    backdrop: Backdrop, lines: Array, values: Array, is_unclear: Array, xy: Array, legend: Legend, ax: Axes | None
) -> Axes:
    """Lines in red above zero and blue below, thin and dashed where their values are unclear, over dots."""
    ax = base_map(backdrop, legend.title, ax)
    _dots(ax, xy, alpha=0.15)
    limit = np.quantile(np.abs(values[np.isfinite(values)]), 0.95) if np.isfinite(values).any() else 1.0
    scale = Normalize(-limit, limit)
    palette = LinearSegmentedColormap.from_list("", ["#2166ac", "#b0b0b0", "#b2182b"]).with_extremes(bad="#dddddd")
    parts, line = shapely.get_parts(lines, return_index=True)
    drawn = LineCollection(
        [shapely.get_coordinates(part) for part in parts],
        colors=palette(scale(np.ma.masked_invalid(values[line]))),
        linewidths=np.where(is_unclear[line], 1.0, 2.4),
        linestyles=["--" if unclear else "-" for unclear in is_unclear[line]],
        zorder=4,
    )
    ax.add_collection(drawn, autolim=False)
    bar = ax.figure.colorbar(ScalarMappable(scale, palette), cax=ax.inset_axes((1.02, 0.2, 0.03, 0.6)), extend="both")
    bar.set_label(literal(legend.unit, 50), fontsize=9)
    caption(ax, [legend.note, f"Dashed: {legend.hatching}" if is_unclear.any() else ""])
    return ax


def mark_features(ax: Axes, shapes: Array) -> Axes:
    """Points as triangles, and lines and outlines in black."""
    parts = shapely.get_parts(shapely.get_parts(shapes))
    dimension = shapely.get_dimensions(parts)
    x, y = shapely.get_coordinates(parts[dimension == 0]).T
    ax.scatter(x, y, s=45 if len(x) < 10 else 22, marker="^", color=INK, edgecolors="white", linewidths=0.6, zorder=6)
    lines = shapely.get_parts(np.r_[parts[dimension == 1], shapely.boundary(parts[dimension == 2])])
    ax.add_collection(LineCollection(list(map(shapely.get_coordinates, lines)), colors=INK, zorder=6), autolim=False)
    return ax


def signed_colours(values: Array) -> Array:
    """Red above zero and blue below, and the darker the farther from it."""
    return colormaps["RdBu_r"](0.5 + 0.08 * np.sign(values) + 0.3 * values / (np.abs(values).max() or 1))


def _dots(ax: Axes, xy: Array, alpha: float = 0.4) -> None:
    size = min(3000 / len(xy), 3)
    ax.scatter(xy[:, 0], xy[:, 1], s=size, color=INK, alpha=alpha, linewidths=0, zorder=2, rasterized=True)


def comparables_map(backdrop: Backdrop, subject: Array, sales: Array, others: Array, ax: Axes | None) -> Axes:
    """The subject as a star, its comparables by number, and other sales as dots."""
    ax = base_map(backdrop, "", ax)
    ax.spines[:].set_visible(True)
    seen = others[((others >= backdrop.bounds[:2]) & (others <= backdrop.bounds[2:])).all(axis=1)]
    ax.scatter(seen[:, 0], seen[:, 1], s=6, color=SHORE, alpha=0.5, linewidths=0, zorder=2)
    ax.scatter(subject[0], subject[1], s=220, marker="*", color="#b2182b", edgecolors="white", zorder=6)
    places, place = np.unique(sales, axis=0, return_inverse=True)
    box = {"boxstyle": "round,pad=0.25", "facecolor": "white", "edgecolor": INK}
    for number, (x, y) in enumerate(places):
        ranks = ", ".join(map(str, np.flatnonzero(place.ravel() == number) + 1))
        ax.text(x, y, ranks, ha="center", va="center", fontsize=9, bbox=box, zorder=5)
    caption(ax, ["The star is the subject. Dots are other sales."])
    return ax


def mesh_map(backdrop: Backdrop, xy: Array, triangles: Array, ax: Axes | None = None) -> Axes:
    ax = base_map(backdrop, f"{len(triangles):,} triangles", ax)
    ax.triplot(*xy.T, triangles, color=SHORE, linewidth=0.25)
    return ax


def as_areas(shapes: Array) -> Array:
    """The shapes as polygons: points become small discs."""
    west, south, east, north = shapely.total_bounds(shapes)
    radius = max(east - west, north - south) / np.clip(6 * np.sqrt(len(shapes)), 80, 400) or 1.0
    return np.where(shapely.get_dimensions(shapes) == 0, shapely.buffer(shapes, radius, quad_segs=3), shapes)


@with_fallback_fonts
def cluster_map(shapes: Array, labels: Array, unit: str, title: str, ax: Axes | None = None) -> Axes:
    shapes = as_areas(shapes)
    ax = base_map(Backdrop(tuple(shapely.total_bounds(shapes)), None, np.array([]), unit), title, ax)
    drawn = shapely.area(shapes) > 0
    _fill(ax, shapes[drawn], [CLUSTERS[label] for label in labels[drawn]])
    _keys(ax, [Patch(facecolor=colour, label=label) for label, colour in CLUSTERS.items() if label in labels], "")
    return ax


def _fill(ax: Axes, shapes: Array, colours: Any, opacity: float | None = None) -> None:
    width = 0.5 if len(shapes) < 300 else 0.15
    paths = list(map(outline, shapes))
    ax.add_collection(
        PathCollection(paths, facecolors=colours, edgecolors="white", linewidths=width, alpha=opacity), autolim=False
    )


def _keys(ax: Axes, keys: list[Patch], unit: str) -> None:
    position: dict[str, Any] = {"loc": "center left", "bbox_to_anchor": (1.01, 0.5), "alignment": "left"}
    ax.legend(handles=keys, title=literal(unit, 26), frameon=False, fontsize=9, title_fontsize=9, **position)


def _colour_bar(ax: Axes, ramp: Ramp, unit: str) -> None:
    mappable = ScalarMappable(ramp.scale, ramp.palette)
    bar = ax.figure.colorbar(mappable, cax=ax.inset_axes((1.02, 0.2, 0.03, 0.6)), extend=ramp.ends)
    marks = ticks(ramp.low, ramp.high, ramp.is_logarithmic)
    bar.set_ticks(list(marks), labels=list(marks.values()), fontsize=9)
    bar.minorticks_off()
    if len(unit) <= 4:  # a currency's sign or code reads better upright
        bar.ax.set_title(literal(unit), fontsize=9, pad=14, loc="left")
    else:
        bar.set_label(literal(unit, 50), fontsize=9)
    bar.outline.set_visible(False)  # type: ignore[operator]


def _hatch(ax: Axes, where: Path, hatches: int = _HATCHES) -> None:
    """Hatch an area with a dark line on a light one, which shows on any colour."""
    (west, east), (south, north) = ax.get_xlim(), ax.get_ylim()
    height = north - south
    starts = np.linspace(west - height, east, hatches)
    lines = [[(start, south), (start + height, north)] for start in starts]
    for colour, width, alpha in (("white", 1.0, 0.55), (INK, 0.3, 0.55)):
        hatching = LineCollection(lines, colors=colour, linewidths=width, alpha=alpha, zorder=2)
        ax.add_collection(hatching, autolim=False)
        hatching.set_clip_path(where, ax.transData)


def _outline_of_cells(cells: Array, extent: Bounds) -> Path:
    west, south, east, north = extent
    size = (east - west) / cells.shape[1]
    x = west + (np.arange(cells.shape[1] + 2) - 0.5) * size
    y = south + (np.arange(cells.shape[0] + 2) - 0.5) * size
    filled: Any = contour_generator(x, y, np.pad(cells[::-1] * 1.0, 1), fill_type="OuterCode").filled(0.5, 2)
    return Path(np.concatenate(filled[0]), np.concatenate(filled[1]))
