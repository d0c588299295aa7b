"""An event study in words and pictures."""

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geovc._messages import count, keeping_notes
from geovc._types import Array
from geovc.design.formula.wording import plain, response_words, scale_of
from geovc.inference.summary import Summary, p_text
from geovc.io.raster import Grid
from geovc.maps.themes import NOT_CLEARLY_ZERO
from geovc.models.event.estimate import EventEstimate
from geovc.models.study.model import FLAT
from geovc.models.study.wording import effect_in_words
from geovc.plot import Legend
from geovc.plot.numbers import figure
from geovc.report.contents import Contents, intervals
from geovc.report.page import summary_blocks

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CELLS = 150  # along the reach, in the grid on which rings are traced
_MOST_CELLS = 1000  # along its longer side


def summary_of(estimate: EventEstimate, formula: str, constants: pd.DataFrame, notes: Sequence[str]) -> Summary:
    design = estimate.design.sales
    times = np.unique(estimate.design.events.times)
    when = estimate.design.timeline.text(times[0]) + (
        f" to {estimate.design.timeline.text(times[-1])}" if len(times) > 1 else ""
    )
    facts = {
        "Rows": f"{len(design.y):,}, at {count(len(design.sites), 'site')}",
        "Distance": f"{design.region.way}, in {design.region.unit}",
        "Time": str(design.time),
        "Errors": str(estimate.study.first.fit._model.errors),
    }
    facts["Events"] = f"{count(len(estimate.design.events.times), 'feature')}, {when}"
    facts["Control for time"] = _control(estimate)
    if estimate.study.dwelling is not None:
        facts["Resales"] = f"{count(len(np.unique(estimate.study.dwelling)), 'dwelling')}, each with its own effect"
    facts["No effect in any ring"] = f"p {p_text(estimate.any_effect().p)}"
    test = estimate.pretrend()
    facts["Earlier trend"] = (
        "cannot be tested" if test is None else f"p {p_text(test.p)}, by {estimate.design.period.name}"
    )
    notes = list(notes)
    if test is not None and test.p < 0.05:
        notes.insert(0, _verdict(estimate))
    effects = estimate.by_ring().set_axis(estimate.design.names)
    return Summary(f"EventStudy: {formula}", facts, {"Effects": effects, "Constant terms": constants}, notes)


def contents_of(estimate: EventEstimate, summary: Summary) -> Contents:
    name = response_words(estimate.design.sales.encoder)
    contents = Contents(f"What the event did to {name}", f"{summary.facts['Events']}. {plain(summary.title)}")
    effects = estimate.by_ring().set_axis(estimate.design.names).dropna()
    words = [_in_words(estimate, value, se) for value, se in effects[["estimate", "se"]].to_numpy()]
    contents.headlines += [
        f"{ring.capitalize()} from it, {name} changed by {text}."
        for ring, text in zip(effects.index, words, strict=True)
    ]
    contents.headlines.append(_verdict(estimate))
    text = {"Effect": words, "p": effects["p"].map(p_text)}
    text |= {"Sales": effects["sales"].map("{:,}".format), "After": effects["sales_after"].map("{:,}".format)}
    contents.add(
        "The effect",
        "Each effect is the change in prices near the features after the event, beyond the change in the places around "
        "them. It holds if nothing else changed there at that time. In brackets is its 95% interval.",
        pd.DataFrame(text).rename_axis("Distance"),
        *contents.drawn("charts", {"effect by distance": partial(draw_distances, estimate)}),
        *contents.drawn("maps", {"rings": partial(draw_rings, estimate)}),
    )
    contents.add(
        "Before and after",
        f"Before the event, the effects should lie around zero. {_verdict(estimate)}",
        *contents.drawn("charts", {"effect by period": partial(draw_periods, estimate)}),
    )
    if len(estimate.design.events.times) > 1:
        with keeping_notes(quietly=True):
            own = estimate.by_event().dropna()
        words = [_in_words(estimate, value, se) for value, se in own[["estimate", "se"]].to_numpy()]
        names = dict(zip(estimate.design.rings.labels, estimate.design.names, strict=True))
        table = pd.DataFrame({"Effect": words, "Sales": own["sales"].map("{:,}".format)}).rename(names, level=1)
        contents.add("Each event", table.rename_axis(["Event", "Distance"]))
    with keeping_notes(quietly=True):  # the fit has given the warnings
        total = contents.tables["total"] = estimate.total(None)
    text = {"Gain": total["change"].map(figure), "95% interval": intervals(total["change"], total["change_se"])}
    contents.add(
        "In money",
        "The gain of the dwellings that sold, at the last date of sale. For the whole gain, give total() every parcel.",
        pd.DataFrame(text | {"Dwellings": total["dwellings"].map("{:,}".format)}).set_axis(
            [*estimate.design.names, "All"]
        ),
    )
    contents.add("Technical details", *summary_blocks(summary))
    return contents


def ring_layer(estimate: EventEstimate) -> gpd.GeoDataFrame:
    from rasterio.features import shapes
    from rasterio.transform import Affine

    region = estimate.design.sales.region
    limits = estimate.design.rings.limits
    around = shapely.total_bounds(region.plane.project(estimate.design.events.features, "features"))
    bounds = around + 1.05 * limits[-1] * np.array([-1, -1, 1, 1])
    grid = Grid.over(tuple(bounds), max(limits[-1] / _CELLS, np.max(bounds[2:] - bounds[:2]) / _MOST_CELLS))
    with keeping_notes(quietly=True):
        distance = estimate.design.events.distance(region.on_land(grid.centres(grid.whole).reshape(-1, 2)), limits[-1])
    ring = np.searchsorted(limits[1:], distance).reshape(grid.rows, grid.columns).astype(np.int16)
    pieces: list[list[shapely.Geometry]] = [[] for _ in limits[1:]]
    transform = Affine(grid.size, 0, grid.west, 0, -grid.size, grid.north)
    for shape, number in shapes(ring, ring < len(pieces), transform=transform):
        pieces[int(number)].append(shapely.geometry.shape(shape))
    effect, error = _at(estimate, (limits[:-1] + limits[1:]) / 2)
    names = [f"{low:,g} to {high:,g} {region.unit}" for low, high in zip(limits, limits[1:], strict=False)]
    polygons = [shapely.MultiPolygon(some) for some in pieces]
    columns = {"effect": effect, "effect_se": error}
    return gpd.GeoDataFrame(columns, pd.Index(names, name="ring"), geometry=polygons, crs=region.plane.crs)


def with_words(estimate: EventEstimate, rings: gpd.GeoDataFrame) -> gpd.GeoDataFrame:
    """The rings, with each effect as a legend gives it."""
    return rings.assign(in_words=[_in_words(estimate, *row) for row in rings[["effect", "effect_se"]].to_numpy()])


def draw_rings(estimate: EventEstimate, ax: "Axes | None") -> "Axes":
    from geovc.plot.maps import mark_features, ring_map

    layer = ring_layer(estimate).dropna()
    effect, error = layer["effect"].to_numpy(), layer["effect_se"].to_numpy()
    keys = [f"{name}: {_in_words(estimate, *row)}" for name, row in layer[["effect", "effect_se"]].iterrows()]
    canvas = estimate.study.first.fit._fitted.canvas
    region = canvas.design.region
    note = "Triangles or lines are the features, and dots are sales."
    legend = Legend("The effect of the event", "Effect, with its 95% interval", note, NOT_CLEARLY_ZERO)
    backdrop = canvas.backdrop(canvas.frame(canvas.bounds))
    shapes = layer.geometry.to_numpy()
    ax = ring_map(
        backdrop, shapes, keys, effect, np.abs(effect) < 1.96 * error, canvas.design.sites.places.xy, legend, ax
    )
    return mark_features(ax, region.plane.project(estimate.design.events.features, "features"))


def draw_distances(estimate: EventEstimate, ax: "Axes | None") -> "Axes":
    from geovc.plot.charts import curve_chart

    limits = estimate.design.rings.limits
    distance = np.sort(np.r_[np.linspace(0, limits[-1], 100), limits[1:-1], limits[1:-1] * (1 + 1e-9)])
    label = f"Distance {estimate.design.sales.region.way} ({estimate.design.sales.region.unit})"
    return curve_chart(distance, *_at(estimate, distance), [], label, _axis(estimate), ax)


def draw_periods(estimate: EventEstimate, ax: "Axes | None") -> "Axes":
    from geovc.plot.charts import event_chart

    names = dict(zip(estimate.design.rings.labels, estimate.design.names, strict=True))
    lines = {names[label]: rows.droplevel(0) for label, rows in estimate.by_period().groupby(level=0)}
    return event_chart(lines, f"Time since the event (by {estimate.design.period.name})", _axis(estimate), ax)


def _at(estimate: EventEstimate, distance: Array) -> tuple[Array, Array]:
    """The effect and its error at some distances; NaN where a ring has no estimate, or nearer than any sale."""
    rings = estimate.design.rings
    weights = rings(distance)
    effects = estimate.effects.combined([], weights[:, estimate.effects.keys])
    is_unknown = np.delete(weights, estimate.effects.keys, axis=1).any(axis=1)
    if rings.first:
        is_unknown |= distance < rings.limits[rings.first - 1 : rings.first + 1].mean()
    return np.where(is_unknown, np.nan, effects.values), np.where(is_unknown, np.nan, effects.errors)


def _axis(estimate: EventEstimate) -> str:
    return f"Effect on {scale_of(estimate.design.sales.encoder)}"


def _in_words(estimate: EventEstimate, value: float, se: float) -> str:
    return effect_in_words(estimate.design.sales.encoder, value, se)


def _control(estimate: EventEstimate) -> str:
    formula = estimate.design.sales.encoder.formula
    controls = ["an effect for each period"]
    if formula.varies_in(estimate.design.timeline.column):
        controls.append("a local price index")
    if estimate.study.first.fit._model.smoothing != FLAT:
        controls.append("the courses of neighbourhoods")
    return ", ".join(controls)


def _verdict(estimate: EventEstimate) -> str:
    test = estimate.pretrend()
    if test is None:
        return "There are too few periods before the event to test for an earlier trend."
    if test.p < 0.05:
        return (
            f"Prices near the features were on their own course before the event (p {p_text(test.p)}), so the effects "
            "may only continue it. If prices moved on an announcement, give that date."
        )
    return f"Before the event, prices near the features show no clear trend of their own (p {p_text(test.p)})."
