"""What a map shows, where it is hatched, and how it is drawn."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import geopandas as gpd
import numpy as np
import shapely

from geovc._messages import InputError, count, keeping_notes
from geovc._parallel import serial_libraries
from geovc._types import Array, Bounds
from geovc.design.formula.wording import is_money
from geovc.geometry.terrain import Places
from geovc.maps.canvas import Canvas, Cells
from geovc.maps.view import View
from geovc.maps.zones import on_land
from geovc.plot import Legend

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from geovc.plot.colours import Ramp

_Z = 1.96
_MOST_PANELS = 16
NOT_CLEARLY_ZERO = "not clearly different from zero, which lies within the 95% interval."


@dataclass(frozen=True, eq=False)
class Theme:
    """Values on the canvas's default grid or, with `zones`, one for each."""

    title: str
    unit: str
    values: Array
    errors: Array | None = None
    average: float | None = None  # of the market; where a value is not clearly another, the map is hatched
    note: str = ""
    zones: gpd.GeoSeries | None = None
    step: float = 0.0  # of classes about zero, where a scheme would make much of nothing
    marked: gpd.GeoSeries | None = None  # features to draw on top
    at: Callable[[Places], tuple[Array, Array]] | None = None  # a surface's values and errors at other places
    average_of: str = ""  # in words, if it is not simply the market's

    @property
    def hatched(self) -> Array:
        if self.errors is None or self.average is None:
            return np.zeros(self.values.shape, bool)
        return np.abs(self.values - self.average) < _Z * self.errors

    def legend(self, is_market: bool) -> Legend:
        from geovc.plot.numbers import figure

        if self.average == 0:
            return Legend(self.title, self.unit, self.note, NOT_CLEARLY_ZERO)
        average = self.average_of or ("the market's average" if is_market else "the average")
        hatching = f"not clearly different from {average} of {figure(self.average or 0.0)}"
        return Legend(self.title, self.unit, self.note, f"{hatching}, which lies within the 95% interval there.")


def ramp_of(canvas: Canvas, theme: Theme) -> "Ramp":
    """The colour ramp. A surface's spans its values at the data, so that no empty or tiny place sets the scale."""
    from geovc.plot.colours import Ramp

    cells = canvas.grid().cells_of(canvas.design.row_places.xy) if theme.zones is None else slice(None)
    return Ramp.of(theme.values[cells], None if theme.errors is None else theme.errors[cells])


def draw(canvas: Canvas, theme: Theme, ax: "Axes | None", view: View) -> "Axes":
    """Draw a theme as a map. Zones are cut to the land, and points among them are dots."""
    from geovc.plot.colours import classes, stepped, usual_error
    from geovc.plot.furniture import write_names
    from geovc.plot.maps import as_areas, choropleth, mark_features, surface_map

    region = canvas.design.region
    legend = theme.legend(is_money(canvas.design.encoder))
    if theme.zones is None and theme.at and view.extent is None and canvas.cities:
        return _draw_cities(canvas, theme, legend, ax, view)
    if theme.zones is None:
        backdrop = view.backdrop(canvas, view.frame(canvas, canvas.bounds))
        legend = _with_unseen(legend, canvas, backdrop.bounds)
        ramp = ramp_of(canvas, theme)
        ax = surface_map(backdrop, canvas.grid().bounds, theme.values, theme.hatched, canvas.outline, ramp, legend, ax)
        shown = canvas.outline
    else:
        shapes = on_land(as_areas(region.plane.project(theme.zones, "zones")), region)
        known = shapes[np.isfinite(theme.values) & (shapely.area(shapes) > 0)]
        if not len(known):
            raise InputError(
                f"No zone has a value for {theme.title!r}. Zones must be polygons, on land and near the data."
            )
        backdrop = view.backdrop(canvas, view.frame(canvas, tuple(shapely.total_bounds(known))))
        error = usual_error(theme.errors)
        classing = stepped(theme.values, theme.step) if theme.step else classes(theme.values, view.scheme, error=error)
        ax = choropleth(backdrop, shapes, theme.values, theme.hatched, classing, legend, ax)
        shown = known
    if theme.marked is not None:
        mark_features(ax, region.plane.project(theme.marked, "features"))
    named, names, most = view.names(canvas, theme.zones is None)
    named = on_land(shapely.intersection(named, shapely.box(*backdrop.bounds)), region)
    is_shown = np.unique(shapely.STRtree(np.atleast_1d(shown)).query(shapely.point_on_surface(named), "intersects")[0])
    return write_names(ax, named[is_shown], names[is_shown], most=most)


def in_city(canvas: Canvas, theme: Theme, cells: Cells) -> Theme:
    """A surface on a city's own grid. One that cannot be worked out there takes the whole map's values."""
    if theme.at is None:
        coarse = canvas.grid().cells_of(cells.places.xy)
        errors = None if theme.errors is None else cells.filled(theme.errors[coarse])
        return replace(theme, values=cells.filled(theme.values[coarse]), errors=errors)
    with keeping_notes(quietly=True), serial_libraries():  # the whole map has given the warnings
        values, errors = map(cells.filled, theme.at(cells.places))
    return replace(theme, values=values, errors=errors)


def _draw_cities(canvas: Canvas, theme: Theme, legend: Legend, ax: "Axes | None", view: View) -> "Axes":
    from geovc.plot.maps import Panel, panel_map

    panels = []
    for number, (box, (grid, cells)) in enumerate(
        zip(canvas.cities[:_MOST_PANELS], canvas.city_cells, strict=False), 1
    ):
        own = in_city(canvas, theme, cells)
        title = canvas.name_of(box) or f"Area {number}"
        panels.append(Panel(title, view.backdrop(canvas, box), grid.bounds, own.values, own.hatched))
    if more := len(canvas.cities) - len(panels):
        legend = legend._replace(note=f"{legend.note} Not shown: {count(more, 'smaller area')}.")
    return panel_map(panels, canvas.outline, ramp_of(canvas, theme), legend, ax)


def _with_unseen(legend: Legend, canvas: Canvas, frame: Bounds) -> Legend:
    xy = canvas.design.sites.places.xy
    beyond = np.mean(((xy < frame[:2]) | (xy > frame[2:])).any(axis=1))
    return (
        legend._replace(note=f"{legend.note} {beyond:.1%} of the sites lie beyond the frame.".strip())
        if beyond > 5e-4
        else legend
    )
