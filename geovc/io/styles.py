"""Styles that QGIS applies by itself when it opens a file."""

import sqlite3
from collections.abc import Mapping
from contextlib import closing
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np

from geovc._types import Array
from geovc.plot.colours import class_labels, classes, colour_scale

_DOCTYPE = "<!DOCTYPE qgis PUBLIC 'http://mrcc.com/qgis.dtd' 'SYSTEM'>\n"
_SYMBOLS = {"Point": ("marker", "SimpleMarker"), "Polygon": ("fill", "SimpleFill")}
_STYLE_TABLE = """CREATE TABLE layer_styles (
    id INTEGER PRIMARY KEY AUTOINCREMENT NOT NULL, f_table_catalog TEXT(256), f_table_schema TEXT(256),
    f_table_name TEXT(256), f_geometry_column TEXT(256), styleName TEXT(30), styleQML TEXT, styleSLD TEXT,
    useAsDefault BOOLEAN, description TEXT, owner TEXT(30), ui TEXT(30), update_time DATETIME)"""


def raster_style(sample: Array) -> str:
    """The first band, in the colours of our own maps."""
    from matplotlib.colors import to_hex

    colours, scale, _ = colour_scale(sample)
    low, high = scale.inverse(0.0), scale.inverse(1.0)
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
    ranges, symbols = SubElement(renderer, "ranges"), SubElement(renderer, "symbols")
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


def store_styles(file: Path, styles: Mapping[str, str]) -> None:
    """Put styles in a GeoPackage of one layer; the first is its default. QGIS wants an empty schema, not NULL."""
    try:
        with closing(sqlite3.connect(file)) as database, database:
            table, geometry = database.execute("SELECT table_name, column_name FROM gpkg_geometry_columns").fetchone()
            database.execute(_STYLE_TABLE)
            database.execute(
                "INSERT INTO gpkg_contents (table_name, data_type, identifier) VALUES ('layer_styles', "
                "'attributes', 'layer_styles')"
            )
            database.executemany(
                "INSERT INTO layer_styles (f_table_catalog, f_table_schema, f_table_name, f_geometry_column, "
                "styleName, styleQML, useAsDefault) VALUES ('', '', ?, ?, ?, ?, ?)",
                [(table, geometry, name, style, place == 0) for place, (name, style) in enumerate(styles.items())],
            )
    except sqlite3.Error as error:
        raise OSError(str(error)) from error
