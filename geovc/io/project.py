"""A QGIS project that opens some of geovc's files, styled and grouped."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, SubElement, fromstring, indent, tostring

import pyogrio
import pyproj

from geovc.io import geopackage

_DOCTYPE = "<!DOCTYPE qgis PUBLIC 'http://mrcc.com/qgis.dtd' 'SYSTEM'>\n"
_SIDES = ("xmin", "ymin", "xmax", "ymax")


@dataclass(frozen=True)
class Layer:
    path: str  # of a GeoTIFF or a GeoPackage that geovc wrote, from the project's folder
    name: str
    is_visible: bool = False


@dataclass(frozen=True)
class _Stored:
    """What a layer's file says of itself."""

    kind: str
    provider: str
    source: str
    crs: Any
    bounds: Sequence[float] | None
    style: str | None

    @classmethod
    def of(cls, folder: Path, layer: Layer) -> "_Stored":
        import rasterio

        file = folder / layer.path
        if file.suffix == ".tif":
            style = file.with_suffix(".qml").read_text("utf-8")
            with rasterio.open(file) as raster:
                return cls("raster", "gdal", f"./{layer.path}", raster.crs, raster.bounds, style)
        table = geopackage.free_name(file, file.stem)
        found = pyogrio.read_info(file, layer=table, force_total_bounds=True)
        source = f"./{layer.path}|layername={table}"
        return cls("vector", "ogr", source, found["crs"], found["total_bounds"], geopackage.default_style(file, table))


def write_project(file: Path, title: str, groups: Mapping[str, Sequence[Layer]]) -> None:
    """Write a .qgs file, with the first layer on top. It opens on the visible layer, and moves with its folder."""
    root = Element("qgis", version="3.22.0", projectname=title)
    SubElement(root, "title").text = title
    tree = SubElement(root, "layer-tree-group")
    definitions = SubElement(root, "projectlayers")
    for name, layers in groups.items():
        group = SubElement(tree, "layer-tree-group", name=name, checked="Qt::Checked", expanded="1")
        for layer in layers:
            stored = _Stored.of(file.parent, layer)
            key = f"geovc_layer_{len(definitions) + 1:04}"
            state = {"checked": "Qt::Checked" if layer.is_visible else "Qt::Unchecked"}
            state["expanded"] = str(int(layer.is_visible))
            SubElement(group, "layer-tree-layer", state, id=key, name=layer.name, source=stored.source)
            definitions.append(_definition(key, layer.name, stored))
            if layer.is_visible:
                _add_view(root, stored)
    properties = SubElement(root, "properties")
    SubElement(SubElement(properties, "Paths"), "Absolute", type="bool").text = "false"
    SubElement(SubElement(properties, "SpatialRefSys"), "ProjectionsEnabled", type="int").text = "1"
    indent(root)
    file.write_text(_DOCTYPE + tostring(root, "unicode"), encoding="utf-8")


def _definition(key: str, name: str, stored: _Stored) -> Element:
    layer = Element("maplayer", type=stored.kind)
    for tag, text in (("id", key), ("datasource", stored.source), ("layername", name), ("provider", stored.provider)):
        SubElement(layer, tag).text = text
    _add_crs(SubElement(layer, "srs"), stored.crs)
    if stored.style:
        layer.extend(fromstring(stored.style))
    return layer


def _add_view(root: Element, stored: _Stored) -> None:
    _add_crs(SubElement(root, "projectCrs"), stored.crs)
    if stored.bounds is None:
        return
    canvas = SubElement(root, "mapcanvas", name="theMapCanvas")
    extent = SubElement(canvas, "extent")
    for side, value in zip(_SIDES, stored.bounds, strict=True):
        SubElement(extent, side).text = repr(float(value))
    _add_crs(SubElement(canvas, "destinationsrs"), stored.crs)


def _add_crs(parent: Element, crs: Any) -> None:
    if not crs:
        return
    known = pyproj.CRS(crs)
    system = SubElement(parent, "spatialrefsys")
    SubElement(system, "wkt").text = known.to_wkt()
    if own := known.to_json_dict().get("id"):  # a search of the registry for one that has none takes 0.1 s
        SubElement(system, "authid").text = f"{own['authority']}:{own['code']}"
