"""Styles that QGIS applies by itself when it opens a file."""

from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np

from geovc._types import Array
from geovc.plot.colours import class_labels, classes, colour_scale

_DOCTYPE = "<!DOCTYPE qgis PUBLIC 'http://mrcc.com/qgis.dtd' 'SYSTEM'>\n"
_SYMBOLS = {"Point": ("marker", "SimpleMarker"), "Polygon": ("fill", "SimpleFill")}


def raster_style(sample: Array) -> str:
    """The first band, in the colours of our own maps."""
    from matplotlib.colors import to_hex

    colours, scale, _ = colour_scale(sample)
    low = scale.inverse(0.0)
    high = scale.inverse(1.0)
    root = Element("qgis", version="3.22", styleCategories="Symbology")
    limits = {"classificationMin": f"{low:.9g}", "classificationMax": f"{high:.9g}"}
    renderer = SubElement(
        SubElement(root, "pipe"),
        "rasterrenderer",
        limits,
        type="singlebandpseudocolor",
        band="1",
        opacity="1",
        alphaBand="-1",
    )
    shader = SubElement(SubElement(renderer, "rastershader"), "colorrampshader", colorRampType="INTERPOLATED", clip="0")
    shader.attrib |= {"minimumValue": f"{low:.9g}", "maximumValue": f"{high:.9g}"}
    for share in np.linspace(0, 1, 9):
        value = low + share * (high - low)
        SubElement(
            shader, "item", value=f"{value:.9g}", label=f"{value:.4g}", color=to_hex(colours(share)), alpha="255"
        )
    return _DOCTYPE + tostring(root, "unicode")


def graduated_style(column: str, values: Array, shape: str, scheme: str) -> str:
    """Classes of a column, for "Point" or "Polygon" features."""
    breaks, colours = classes(values, scheme)
    root = Element("qgis", version="3.22", styleCategories="Symbology")
    renderer = SubElement(root, "renderer-v2", type="graduatedSymbol", attr=column, graduatedMethod="GraduatedColor")
    ranges = SubElement(renderer, "ranges")
    symbols = SubElement(renderer, "symbols")
    kind, layer_class = _SYMBOLS[shape]
    for i, (colour, label) in enumerate(zip(colours, class_labels(breaks), strict=True)):
        SubElement(
            ranges,
            "range",
            lower=repr(float(breaks[i])),
            upper=repr(float(breaks[i + 1])),
            symbol=str(i),
            label=label,
            render="true",
        )
        layer = SubElement(
            SubElement(symbols, "symbol", type=kind, name=str(i), alpha="1"), "layer", {"class": layer_class}
        )
        look = {"color": ",".join(str(round(255 * part)) for part in colour), "outline_color": "255,255,255,255"}
        look |= {"size": "1.6", "outline_style": "no"} if shape == "Point" else {"outline_width": "0.1"}
        options = SubElement(layer, "Option", type="Map")
        for name, value in look.items():
            SubElement(options, "Option", type="QString", name=name, value=value)
    return _DOCTYPE + tostring(root, "unicode")
