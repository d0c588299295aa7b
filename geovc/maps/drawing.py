"""Themes, drawn on a fit's canvas."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import shapely

from geovc._messages import InputError
from geovc.maps.canvas import Canvas
from geovc.maps.themes import Theme
from geovc.maps.zones import on_land

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from geovc.plot.colours import Ramp


def ramp_of(canvas: Canvas, theme: Theme) -> "Ramp":
    """A surface's colours span its values at the data, so that no empty or tiny place takes over the scale."""
    from geovc.plot.colours import Ramp

    cells = canvas.grid().cells_of(canvas.design.row_places.xy) if theme.zones is None else slice(None)
    return Ramp.of(theme.values[cells], None if theme.errors is None else theme.errors[cells])


def draw(
    canvas: Canvas, theme: Theme, ax: "Axes | None", scheme: str = "quantiles", labels: Sequence[str] | None = None
) -> "Axes":
    """Zones are cut to the land, and points among them are dots."""
    from geovc.plot.colours import classes, stepped, usual_error
    from geovc.plot.maps import as_areas, choropleth, surface_map

    region = canvas.design.region
    if theme.zones is None:
        backdrop = region.backdrop(canvas.frame(canvas.bounds))
        ramp = ramp_of(canvas, theme)
        extent = canvas.grid().bounds
        return surface_map(backdrop, extent, theme.values, theme.doubtful, canvas.outline, ramp, theme.legend, ax)
    shapes = on_land(as_areas(region.plane.project(theme.zones, "zones")), region)
    known = shapes[np.isfinite(theme.values) & (shapely.area(shapes) > 0)]
    if not len(known):
        raise InputError(f"No zone has a value for {theme.title!r}. Zones must be polygons, on land and near the data.")
    backdrop = region.backdrop(canvas.frame(tuple(shapely.total_bounds(known))))
    classing = (
        stepped(theme.values, theme.step)
        if theme.step
        else classes(theme.values, scheme, error=usual_error(theme.errors))
    )
    return choropleth(backdrop, shapes, theme.values, theme.doubtful, classing, theme.legend, ax, labels)
