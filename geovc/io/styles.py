"""Styles that QGIS applies by itself when it opens a file."""

from collections.abc import Mapping
from xml.etree.ElementTree import Element, SubElement, fromstring, tostring

import numpy as np
import pandas as pd

from geovc._types import Array
from geovc.plot.colours import CLUSTERS, Ramp, class_labels, classes, distinct_colours, palette, stepped
from geovc.plot.numbers import figure

_DOCTYPE = "<!DOCTYPE qgis PUBLIC 'http://mrcc.com/qgis.dtd' 'SYSTEM'>\n"
_RATIO_STEP = 0.025  # so that the outer classes lie beyond the IAAO's 0.90 and 1.10
_SYMBOLS = {
    "Point": ("marker", "SimpleMarker"),
    "Polygon": ("fill", "SimpleFill"),
    "LineString": ("line", "SimpleLine"),
}


def raster_style(ramp: Ramp) -> str:
    """A QML style for the first band, in the colours of geovc's maps."""
    from matplotlib.colors import to_hex

    low = ramp.low
    high = ramp.high
    root = Element("qgis", version="3.22", styleCategories="Symbology")
    limits = {"classificationMin": f"{low:.9g}", "classificationMax": f"{high:.9g}"}
    rendering = {"type": "singlebandpseudocolor", "band": "1", "opacity": "1", "alphaBand": "-1"}
    renderer = SubElement(SubElement(root, "pipe"), "rasterrenderer", limits | rendering)
    shading = {
        "colorRampType": "INTERPOLATED",
        "clip": "0",
        "minimumValue": f"{low:.9g}",
        "maximumValue": f"{high:.9g}",
    }
    shader = SubElement(SubElement(renderer, "rastershader"), "colorrampshader", shading)
    SubElement(shader, "rampLegendSettings", minimumLabel=figure(low), maximumLabel=figure(high), orientation="2")
    values = (np.geomspace if ramp.is_logarithmic else np.linspace)(low, high, 9)
    for value, colour in zip(values, ramp.colours(values), strict=True):
        SubElement(shader, "item", value=f"{value:.9g}", label=figure(value), color=to_hex(colour), alpha="255")
    return _DOCTYPE + tostring(root, "unicode")


def graduated_style(column: str, values: Array, error: float, shape: str, scheme: str) -> str:
    """A QML style of classes, for "Point", "LineString" or "Polygon" features. `error` is the median standard error."""
    breaks, colours = classes(values, scheme, error=error)
    return _classed_style(column, breaks, class_labels(breaks), colours, shape)


def ratio_style(column: str, ratios: Array, shape: str) -> str:
    """A QML style of classes on both sides of 1."""
    steps, colours = stepped(ratios, _RATIO_STEP)
    limits = 1 + steps
    return _classed_style(column, limits.clip(-1e9, 1e9), class_labels(limits), colours, shape)


def ring_style(rings: pd.DataFrame) -> str:
    """A QML style with a line for each ring of an event. Those whose effect is not significant are grey."""
    from matplotlib.colors import to_rgba

    effect = rings["effect"].to_numpy(float)
    is_significant = np.abs(effect) > 1.96 * rings["effect_se"].to_numpy(float)
    colours = np.tile(to_rgba(CLUSTERS["not significant"]), (len(rings), 1))
    if is_significant.any():
        clear = effect[is_significant]
        colours[is_significant] = palette(True)(0.5 + 0.12 * np.sign(clear) + 0.3 * clear / np.abs(clear).max())
    sizes = rings["in_words"] if "in_words" in rings else rings["effect"].map(figure)
    verdicts = np.where(is_significant, "significant", "not significant")
    labels = {
        ring: f"{ring}: {size}, {verdict}" if is_known else f"{ring}: no estimate"
        for ring, size, verdict, is_known in zip(rings["ring"], sizes, verdicts, np.isfinite(effect), strict=True)
    }
    return _style_of_categories("ring", labels, colours, "Polygon")


def with_fields_renamed(style: str, fields: Mapping[str, str]) -> str:
    """The style for a copy of its layer whose fields have other names."""
    root = fromstring(style)
    for renderer in root.iter("renderer-v2"):
        column = renderer.attrib["attr"]
        renderer.set("attr", fields.get(column, column))
    return _DOCTYPE + tostring(root, "unicode")


def roll_styles(roll: pd.DataFrame, shape: str, scheme: str) -> dict[str, str]:
    """Styles of a roll by value, by any change in percent, and by priority."""
    from matplotlib import colormaps

    styles = {}
    if roll["value"].notna().any():
        styles["value"] = graduated_style("value", roll["value"].to_numpy(float), 0.0, shape, scheme)
    if "previous_value" in roll and roll["change"].notna().any():
        percent = (100 * roll["change"] / roll["previous_value"]).to_numpy(float)
        styles["change"] = graduated_style('100 * "change" / "previous_value"', percent, 0.0, shape, scheme)
    limits = np.array([0, 0.01, 0.05, 0.1, 1]) * roll["priority"].max()
    labels = ["the first 1%", "to 5%", "to 10%", "the rest"]
    colours = np.vstack([colormaps["YlOrRd"]([0.9, 0.55, 0.25]), [0.85, 0.85, 0.85, 1]])
    return styles | {"priority": _classed_style("priority", limits, labels, colours, shape)}


def _classed_style(column: str, breaks: Array, labels: list[str], colours: Array, shape: str) -> str:
    root = Element("qgis", version="3.22", styleCategories="Symbology")
    renderer = SubElement(root, "renderer-v2", type="graduatedSymbol", attr=column, graduatedMethod="GraduatedColor")
    ranges = SubElement(renderer, "ranges")
    for i, label in enumerate(labels):
        limits = {"lower": repr(float(breaks[i])), "upper": repr(float(breaks[i + 1]))}
        SubElement(ranges, "range", limits, symbol=str(i), label=label, render="true")
    _add_symbols(renderer, colours, shape)
    return _DOCTYPE + tostring(root, "unicode")


def categorised_style(column: str, labels: Array, shape: str) -> str:
    """A QML style with a colour for each value of a column."""
    from matplotlib.colors import to_rgba_array

    are_clusters = set(labels) <= set(CLUSTERS)
    colours = to_rgba_array([CLUSTERS[label] for label in labels]) if are_clusters else distinct_colours(len(labels))
    return _style_of_categories(column, {str(label): str(label) for label in labels}, colours, shape)


def _style_of_categories(column: str, labels: Mapping[str, str], colours: Array, shape: str) -> str:
    root = Element("qgis", version="3.22", styleCategories="Symbology")
    renderer = SubElement(root, "renderer-v2", type="categorizedSymbol", attr=column)
    categories = SubElement(renderer, "categories")
    for i, (value, label) in enumerate(labels.items()):
        SubElement(categories, "category", value=value, symbol=str(i), label=label, render="true")
    _add_symbols(renderer, colours, shape)
    return _DOCTYPE + tostring(root, "unicode")


def _add_symbols(renderer: Element, colours: Array, shape: str) -> None:
    symbols = SubElement(renderer, "symbols")
    kind, layer_class = _SYMBOLS[shape]
    for i, colour in enumerate(colours):
        symbol = SubElement(symbols, "symbol", type=kind, name=str(i), alpha="1")
        look = {"color": ",".join(str(round(255 * part)) for part in colour), "outline_color": "255,255,255,255"}
        look |= {"size": "1.6", "outline_style": "no"} if shape == "Point" else {"outline_width": "0.1"}
        if shape == "LineString":
            look = {"line_color": look["color"], "line_width": "0.9", "capstyle": "round"}
        options = SubElement(SubElement(symbol, "layer", {"class": layer_class}), "Option", type="Map")
        for name, value in look.items():
            SubElement(options, "Option", type="QString", name=name, value=value)
