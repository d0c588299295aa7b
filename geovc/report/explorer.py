"""The report's interactive map: some surfaces and outlines, packed for explorer.js."""

import base64
import json
from collections.abc import Sequence
from dataclasses import dataclass
from html import escape
from importlib.resources import files
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from pyproj import Transformer

from geovc._types import Array
from geovc.design.formula.wording import is_money, response_name
from geovc.io.raster import Grid
from geovc.maps.basemap import Basemap
from geovc.maps.canvas import Canvas
from geovc.maps.themes import Theme, in_city, ramp_of
from geovc.maps.zones import zone_names
from geovc.plot.colours import LAND, WATER
from geovc.plot.numbers import ticks
from geovc.report.contents import Marker, Markup

_MOST_VALUES = 700_000  # cells times layers; each takes 5 bytes
_MOST_ZONES = 3000
_MOST_SALES = 40_000
_KNOTS = 17  # along each side of the lattice by which tiles are placed
_DETAIL = 0.15  # of a cell, to which outlines are simplified
_NONE = 65535


def explorer(
    canvas: Canvas,
    themes: Sequence[Theme],
    zones: gpd.GeoDataFrame | None,
    basemap: Basemap | None = None,
    with_sales: bool = False,
    markers: Sequence[Marker] = (),
) -> Markup:
    stride = int(np.ceil(np.sqrt(canvas.cells.shown.sum() * len(themes) / _MOST_VALUES))) or 1
    sheet = _Sheet(canvas.grid(), stride)
    shown = canvas.cells.shown[sheet.kept] & ~_in_cities(canvas)[sheet.kept]
    region = canvas.design.region
    west, south, east, north = canvas.frame(canvas.bounds)
    surroundings = shapely.box(west, south, east, north).buffer(max(east - west, north - south)).bounds
    outlines, names = _zones_and_names(canvas, zones, sheet)
    data = {
        "grids": [
            _grid(shown, np.zeros(2), 1.0),
            *(
                _grid(cells.shown, sheet.place(np.array([grid.west, grid.north])), grid.size / sheet.cell)
                for grid, cells in canvas.city_cells
            ),
        ],
        "frame": sheet.place(np.array([[west, north], [east, south]])).ravel().tolist(),
        "cell": sheet.cell,
        "unit": region.unit,
        "land": sheet.path(shapely.clip_by_rect(canvas.outline, *surroundings)),
        "water": None if canvas.water is None else sheet.path(canvas.water),
        "colours": {"land": LAND, "water": WATER},
        "links": sheet.path(region.backdrop(canvas.bounds).links),
        "zones": outlines,
        "names": names,
        "sales": _sales(canvas, sheet) if with_sales else None,
        "markers": [[*sheet.place(np.array([one.x, one.y])).round(2), one.text] for one in markers],
        "tiles": _tiles(basemap, region.plane.crs, sheet) if basemap and region.plane.crs else None,
        "layers": [_layer(canvas, theme, sheet, shown) for theme in themes],
    }
    packed = json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")
    return Markup(
        f'<div id="explorer"><script type="application/json">{packed}</script>{_controls(themes, data)}'
        "<output>Point at the map, or tap it, to read a value.</output>"
        '<canvas class="view" tabindex="0" aria-label="Map"></canvas>'
        '<div class="ramp"></div><div class="ticks"></div><p class="unit"></p><p class="credit"></p>'
        '<p class="hint">Drag to move. To zoom, use Ctrl and the wheel, or two fingers. Arrows, + and − work too.'
        f"{' Red rings mark the most outlying rows.' if markers else ''}</p></div>"
        f"<script>{files(__package__).joinpath('explorer.js').read_text('utf-8')}</script>"
    )


@dataclass(frozen=True)
class _Sheet:
    """The page's coordinates: cells from the grid's north-west corner, of which it keeps one in each `stride`."""

    grid: Grid
    stride: int

    @property
    def kept(self) -> tuple[slice, ...]:
        return (slice(self.stride // 2, None, self.stride),) * 2

    @property
    def cell(self) -> float:
        return self.grid.size * self.stride

    def place(self, xy: Array) -> Array:
        return (xy - [self.grid.west, self.grid.north]) * [1, -1] / self.cell

    def path(self, shapes: Any) -> str:
        return _path(shapely.simplify(shapely.transform(shapes, self.place), _DETAIL))


def _in_cities(canvas: Canvas) -> Array:
    """Which cells of the whole map lie in or about a distant city, which has finer cells of its own."""
    x, y = np.moveaxis(canvas.grid().centres(canvas.grid().whole), -1, 0)
    is_inside = np.zeros(x.shape, bool)
    for box in canvas.cities:
        west, south, east, north = shapely.box(*box).buffer(canvas.usual_reach).bounds
        is_inside |= (west < x) & (x < east) & (south < y) & (y < north)
    return is_inside


def _grid(shown: Array, corner: Array, side: float) -> dict[str, Any]:
    """Where a grid lies on the sheet, and the runs of its hidden and its shown cells."""
    changes = np.flatnonzero(np.diff(shown.ravel(), prepend=False))
    runs = np.diff(np.r_[0, changes, shown.size]).tolist()
    return {"rows": shown.shape[0], "columns": shown.shape[1], "corner": corner.tolist(), "side": side, "runs": runs}


def _controls(themes: Sequence[Theme], data: dict[str, Any]) -> str:
    options = "".join(f"<option>{escape(theme.title)}</option>" for theme in themes)
    parts = [f'<select aria-label="Layer">{options}</select>']
    if data["names"]:
        parts.append(
            '<input class="search" type="search" list="places" placeholder="Find a place" aria-label="Find a place">'
        )
        parts.append('<datalist id="places"></datalist>')
    parts.append(
        '<button class="in" aria-label="Zoom in">+</button><button class="out" aria-label="Zoom out">−</button>'
    )
    parts.append('<button class="reset">Reset</button>')
    if data["sales"]:
        parts.append(f'<label><input class="sales" type="checkbox"> {data["sales"]["noun"]}s</label>')
    if data["tiles"]:
        parts.append('<label><input class="streets" type="checkbox" autocomplete="off"> Streets (online)</label>')
    return f'<div class="controls">{"".join(parts)}</div>'


def _zones_and_names(canvas: Canvas, zones: gpd.GeoDataFrame | None, sheet: _Sheet) -> tuple[list[Any], list[Any]]:
    """Each zone's name and outline; and each name to write and to search, with its place, the largest first."""
    outlines = []
    places = canvas.place_names[["x", "y"]].head(_MOST_ZONES)
    if zones is not None and len(zones) <= _MOST_ZONES:
        shapes = shapely.make_valid(canvas.design.region.plane.project(zones.geometry, "zones"))
        outlines = list(zip(zone_names(zones), map(sheet.path, shapes), strict=True))
        middles = pd.DataFrame(shapely.bounds(shapely.point_on_surface(shapes))[:, :2], zone_names(zones), ["x", "y"])
        places = pd.concat([middles.iloc[np.argsort(-shapely.area(shapes), kind="stable")].dropna(), places])
    places = places[~places.index.duplicated()]
    return outlines, [
        [name, *xy]
        for name, xy in zip(places.index, sheet.place(places.to_numpy(float)).round(2).tolist(), strict=True)
    ]


def _sales(canvas: Canvas, sheet: _Sheet) -> dict[str, Any]:
    """The places and the prices of the rows or, if they are very many, of an even sample."""
    design = canvas.design
    rows = slice(None, None, len(design.y) // _MOST_SALES + 1)
    x, y = sheet.place(design.row_places.xy[rows]).T
    prices = design.frame[response_name(design.encoder)].to_numpy(float)[rows]
    columns = base64.b64encode(np.array([x, y, prices], "<f4").tobytes()).decode()
    return {"noun": "Sale" if is_money(design.encoder) else "Observation", "columns": columns}


def _tiles(basemap: Basemap, crs: Any, sheet: _Sheet) -> dict[str, Any]:
    """The provider, and where a lattice over the sheet lies on its world map, whose sides run from 0 to 1."""
    west, south, east, north = sheet.grid.bounds
    x, y = np.meshgrid(np.linspace(west, east, _KNOTS), np.linspace(north, south, _KNOTS))
    longitude, latitude = np.radians(Transformer.from_crs(crs, 4326, always_xy=True).transform(x, y))
    across = np.unwrap(np.unwrap(longitude, axis=1), axis=0) / (2 * np.pi) + 0.5
    down = 0.5 - np.arcsinh(np.tan(latitude)) / (2 * np.pi)
    corner = sheet.place(np.array([east, south])).tolist()
    lattice = {"knots": _KNOTS, "corner": corner, "world": np.dstack([across, down]).reshape(-1, 2).tolist()}
    return {"url": basemap.url, "credit": basemap.credit, "deepest": basemap.deepest} | lattice


def _layer(canvas: Canvas, theme: Theme, sheet: _Sheet, shown: Array) -> dict[str, Any]:
    """A theme's scale of colours, and its values in the cells that are shown, one grid after another."""
    ramp = ramp_of(canvas, theme)
    parts = [(theme, sheet.kept, shown)]
    parts += [(in_city(canvas, theme, cells), (slice(None),), cells.shown) for _, cells in canvas.city_cells]
    values = np.concatenate([part.values[kept][cells] for part, kept, cells in parts])
    errors = [part.errors[kept][cells] for part, kept, cells in parts if part.errors is not None]
    marks = {ramp.middle: "the same everywhere"} if ramp.is_flat else ticks(ramp.low, ramp.high, ramp.is_logarithmic)
    return {
        "unit": theme.unit,
        "remark": ramp.remark,
        "averageOf": theme.average_of or ("the market's average" if is_money(canvas.design.encoder) else "the average"),
        "low": ramp.low,
        "high": ramp.high,
        "logarithmic": ramp.is_logarithmic,
        "flat": ramp.is_flat,
        "ticks": list(marks.items()),
        "colours": ramp.palette(np.linspace(0, 1, 65), bytes=True)[:, :3].tolist(),
        "average": theme.average if theme.average is not None and np.isfinite(theme.average) else None,
        "values": _packed(values),
        "errors": _packed(np.concatenate(errors)) if errors else None,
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
