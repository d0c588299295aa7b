"""The report's interactive map: some surfaces and outlines, packed for explorer.js."""

import base64
import json
from collections.abc import Sequence
from html import escape
from importlib.resources import files
from typing import Any

import geopandas as gpd
import numpy as np
import shapely

from geovc._types import Array
from geovc.maps.canvas import Canvas
from geovc.maps.themes import Theme, ramp_of
from geovc.maps.zones import zone_names
from geovc.plot.colours import LAND
from geovc.plot.numbers import ticks
from geovc.report.contents import Markup

_MOST_VALUES = 700_000  # cells times layers; each takes 5 bytes
_MOST_ZONES = 3000
_DETAIL = 0.15  # of a cell, to which outlines are simplified
_NONE = 65535


def explorer(canvas: Canvas, themes: Sequence[Theme], zones: gpd.GeoDataFrame | None) -> Markup:
    grid = canvas.grid()
    stride = int(np.ceil(np.sqrt(canvas.cells.shown.sum() * len(themes) / _MOST_VALUES))) or 1
    kept = (slice(stride // 2, None, stride),) * 2
    shown = canvas.cells.shown[kept]

    def on_grid(xy: Array) -> Array:
        return (xy - [grid.west, grid.north]) * [1, -1] / (grid.size * stride)

    def path(shapes: Any) -> str:
        return _path(shapely.simplify(shapely.transform(shapes, on_grid), _DETAIL))

    region = canvas.design.region
    outlines = []
    if zones is not None and len(zones) <= _MOST_ZONES:
        outlines = list(zip(zone_names(zones), map(path, region.plane.project(zones.geometry, "zones")), strict=True))
    west, south, east, north = canvas.frame(canvas.bounds)
    surroundings = shapely.box(west, south, east, north).buffer(max(east - west, north - south))
    changes = np.flatnonzero(np.diff(shown.ravel(), prepend=False))
    data = {
        "rows": shown.shape[0],
        "columns": shown.shape[1],
        "runs": np.diff(np.r_[0, changes, shown.size]).tolist(),
        "frame": on_grid(np.array([[west, north], [east, south]])).ravel().tolist(),
        "land": path(shapely.clip_by_rect(canvas.outline, *surroundings.bounds)),
        "landColour": LAND,
        "links": path(region.backdrop(canvas.bounds).links),
        "zones": outlines,
        "layers": [_layer(canvas, theme, kept, shown) for theme in themes],
    }
    packed = json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")
    options = "".join(f"<option>{escape(theme.title)}</option>" for theme in themes)
    return Markup(
        f'<div id="explorer"><script type="application/json">{packed}</script>'
        f'<div class="controls"><select aria-label="Layer">{options}</select>'
        '<button class="in" aria-label="Zoom in">+</button><button class="out" aria-label="Zoom out">−</button>'
        '<button class="reset">Reset</button></div>'
        '<canvas class="view" tabindex="0" aria-label="Map"></canvas>'
        '<div class="ramp"></div><div class="ticks"></div><p class="unit"></p>'
        "<output>Point at the map, or tap it, to read a value.</output></div>"
        f"<script>{files(__package__).joinpath('explorer.js').read_text('utf-8')}</script>"
    )


def _layer(canvas: Canvas, theme: Theme, kept: tuple[slice, ...], shown: Array) -> dict[str, Any]:
    ramp = ramp_of(canvas, theme)
    marks = {ramp.middle: "the same everywhere"} if ramp.is_flat else ticks(ramp.low, ramp.high, ramp.is_logarithmic)
    return {
        "unit": theme.unit,
        "low": ramp.low,
        "high": ramp.high,
        "logarithmic": ramp.is_logarithmic,
        "flat": ramp.is_flat,
        "ticks": list(marks.items()),
        "colours": ramp.palette(np.linspace(0, 1, 65), bytes=True)[:, :3].tolist(),
        "average": theme.average if theme.average is not None and np.isfinite(theme.average) else None,
        "values": _packed(theme.values[kept][shown]),
        "errors": None if theme.errors is None else _packed(theme.errors[kept][shown]),
    }


def _packed(values: Array) -> dict[str, Any]:
    """Quantise values to 16 bits. An extreme value would cost the others their precision, and is left out."""
    known = np.isfinite(values)
    if known.any():
        first, last = np.quantile(values[known], [0.01, 0.99])
        known &= np.abs(values - (first + last) / 2) <= 20 * (last - first) + 1e-6 * abs(last)
    low = float(values[known].min()) if known.any() else 0.0
    step = float(np.ptp(values[known]) / (_NONE - 1)) if known.any() else 0.0
    codes = np.where(known, np.round((values - low) / (step or 1)), _NONE).astype("<u2")
    return {"low": low, "step": step, "codes": base64.b64encode(codes.tobytes()).decode()}


def _path(shapes: Any) -> str:
    """Lines and the rings of polygons, as SVG writes them."""
    parts = shapely.get_parts(shapely.get_parts(shapes))
    lines = [*shapely.get_rings(parts), *parts[shapely.get_dimensions(parts) == 1]]
    return "".join(
        "M" + " ".join(f"{value:g}" for value in shapely.get_coordinates(line).round(1).ravel()) for line in lines
    )
