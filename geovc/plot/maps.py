"""Maps of a surface, of zones and of a mesh."""

from typing import Any

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PathCollection
from matplotlib.colors import Normalize, to_rgba
from matplotlib.patches import Patch
from scipy import ndimage

from geovc._messages import InputError
from geovc._types import Array
from geovc.io.raster import Bounds
from geovc.plot import Backdrop
from geovc.plot.colours import LAND, SHORE, class_labels, classes, colour_scale, faded, palette
from geovc.plot.furniture import base_map, caption, literal, outline

_CLUSTERS = {
    "high-high": "#b2182b",
    "hot": "#b2182b",
    "high-low": "#f4a582",
    "low-high": "#92c5de",
    "low-low": "#2166ac",
    "cold": "#2166ac",
    "not significant": "#dddddd",
}
_FADED = "Faded: not significant at 5%."


def surface_map(
    backdrop: Backdrop,
    extent: Bounds,
    values: Array,
    weak: Array,
    shape: shapely.Geometry,
    title: str,
    ax: Axes | None = None,
    limits: tuple[float, float] | None = None,
    unit: str = "",
) -> Axes:
    """A grid of values, cut to a shape, and faded where `weak`."""
    ax = base_map(backdrop, title, ax)
    colours, scale, ends = colour_scale(values)
    if limits:
        colours = palette(limits[0] < 0 < limits[1])
        scale = Normalize(*limits)
        ends = "both"
    image = faded(colours(scale(values)), weak)
    if np.isfinite(values).any():  # carry the colours into the cells that the shore cuts through
        gap, nearest = ndimage.distance_transform_edt(np.isnan(values), return_indices=True)
        image = np.where((gap < 2)[..., None], image[tuple(nearest)], image)
    west, south, east, north = extent
    drawn = ax.imshow(image, extent=(west, east, south, north), interpolation="nearest", zorder=1)
    drawn.set_clip_path(outline(shape), ax.transData)
    bar = ax.inset_axes((1.02, 0.15, 0.03, 0.7))
    ax.figure.colorbar(ScalarMappable(scale, colours), cax=bar, extend=ends, label=literal(unit)).ax.tick_params(
        labelsize=9
    )
    caption(ax, [_FADED] * bool((weak & np.isfinite(values)).any()))
    return ax


def choropleth(
    backdrop: Backdrop,
    shapes: Array,
    values: Array,
    weak: Array,
    title: str,
    ax: Axes | None = None,
    scheme: str = "quantiles",
    unit: str = "",
) -> Axes:
    """Zones coloured by class, and faded where `weak`."""
    drawn = shapely.area(shapes) > 0
    if not np.isfinite(values[drawn]).any():
        raise InputError(f"No zone has a value of {title}. Zones must be polygons, on land and near the data.")
    ax = base_map(backdrop, title, ax)
    shapes = shapes[drawn]
    values = values[drawn]
    weak = weak[drawn]
    breaks, colours = classes(values, scheme)
    fill = faded(colours[np.searchsorted(breaks[1:-1], values)], weak)
    fill[np.isnan(values)] = to_rgba(LAND)
    paths = [outline(shape) for shape in shapes]
    width = 0.5 if len(shapes) < 300 else 0.15
    ax.add_collection(PathCollection(paths, facecolors=fill, edgecolors="white", linewidths=width), autolim=False)
    keys = [Patch(facecolor=c, label=text) for c, text in zip(colours, class_labels(breaks), strict=True)][::-1]
    keys += [Patch(facecolor=LAND, edgecolor=SHORE, label="no estimate")] * bool(np.isnan(values).any())
    place: dict[str, Any] = {"loc": "center left", "bbox_to_anchor": (1.01, 0.5), "alignment": "left"}
    ax.legend(handles=keys, title=literal(unit), frameon=False, fontsize=9, title_fontsize=9, **place)
    caption(ax, [_FADED] if weak.any() else [])
    return ax


def mesh_map(backdrop: Backdrop, xy: Array, triangles: Array, ax: Axes | None = None) -> Axes:
    ax = base_map(backdrop, f"{len(triangles):,} triangles", ax)
    ax.triplot(*xy.T, triangles, color=SHORE, linewidth=0.25)
    return ax


def as_areas(shapes: Array) -> Array:
    """Polygons as they are, and points as dots."""
    west, south, east, north = shapely.total_bounds(shapes)
    radius = max(east - west, north - south) / np.clip(6 * np.sqrt(len(shapes)), 80, 400) or 1.0
    return np.where(shapely.get_dimensions(shapes) == 0, shapely.buffer(shapes, radius, quad_segs=3), shapes)


def cluster_map(shapes: Array, labels: Array, unit: str, title: str, ax: Axes | None = None) -> Axes:
    shapes = as_areas(shapes)
    present = [label for label in _CLUSTERS if label in labels]
    ax = base_map(Backdrop(tuple(shapely.total_bounds(shapes)), None, np.array([]), unit), title, ax)
    drawn = shapely.area(shapes) > 0
    fill = [_CLUSTERS[label] for label in labels[drawn]]
    ax.add_collection(
        PathCollection(list(map(outline, shapes[drawn])), facecolors=fill, edgecolors="white", linewidths=0.3),
        autolim=False,
    )
    keys = [Patch(facecolor=_CLUSTERS[label], label=label) for label in present]
    ax.legend(handles=keys, frameon=False, fontsize=9, loc="center left", bbox_to_anchor=(1.01, 0.5))
    return ax
