"""Styles that QGIS applies by itself when it opens a file."""

from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np
import pandas as pd

from geovc._types import Array
from geovc.plot.colours import CLUSTERS, Ramp, class_labels, classes, distinct_colours
from geovc.plot.numbers import figure

_DOCTYPE = "<!DOCTYPE qgis PUBLIC 'http://mrcc.com/qgis.dtd' 'SYSTEM'>\n"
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

    root = Element("qgis", version="3.22", styleCategories="Symbology")
    renderer = SubElement(root, "renderer-v2", type="categorizedSymbol", attr=column)
    categories = SubElement(renderer, "categories")
    for i, label in enumerate(labels):
        SubElement(categories, "category", value=str(label), symbol=str(i), label=str(label), render="true")
    are_clusters = set(labels) <= set(CLUSTERS)
    colours = to_rgba_array([CLUSTERS[label] for label in labels]) if are_clusters else distinct_colours(len(labels))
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
