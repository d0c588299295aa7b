"""Styles that QGIS applies by itself when it opens a file."""

from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np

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
    root = Element("qgis", version="3.22", styleCategories="Symbology")
    renderer = SubElement(root, "renderer-v2", type="graduatedSymbol", attr=column, graduatedMethod="GraduatedColor")
    ranges = SubElement(renderer, "ranges")
    for i, label in enumerate(class_labels(breaks)):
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
