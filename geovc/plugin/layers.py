"""From whatever QGIS holds to files for geovc, and from its files back into the project."""

from __future__ import annotations

import csv
import re
from pathlib import Path
from typing import Any

from qgis.core import (
    QgsFeature,
    QgsFeatureRequest,
    QgsFields,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingLayerPostProcessorInterface,
    QgsProcessingUtils,
    QgsVectorFileWriter,
    QgsVectorLayer,
    QgsWkbTypes,
)
from qgis.PyQt.QtXml import QDomDocument

from .child import Cancelled
from .compat import UNCHECKED

_NOT_PLAIN = re.compile("list|map|json|binary|blob|bytea|geometry")  # in the name of a field's type
_ESCAPE = re.compile(r"^'(?='*[=+\-@\t\r\n])")  # the apostrophe that keeps a spreadsheet from running a text
_finishers: list[Finisher] = []  # QGIS does not keep them alive
try:
    _BUILDS_GROUPS = QgsProcessingContext.LayerDetails().groupName is not None
except AttributeError:  # before QGIS 3.32, the plug-in must build the group
    _BUILDS_GROUPS = False


def export(source: Any, path: Path, context: Any, feedback: Any) -> list[int]:
    """Write the source's features, as filtered, selected and joined, and give their ids in that order.

    geovc repairs invalid shapes itself.
    """
    kept = [column for column, field in enumerate(source.fields()) if not _NOT_PLAIN.search(field.typeName().lower())]
    fields = selected_fields(source, kept)
    options = QgsVectorFileWriter.SaveVectorOptions()
    options.driverName = "GPKG"
    options.layerOptions = ["FID=geovc_key", "GEOMETRY_NAME=geovc_shape", "SPATIAL_INDEX=NO"]
    kind = QgsWkbTypes.linearType(source.wkbType())
    writer = QgsVectorFileWriter.create(
        str(path), fields, kind, source.sourceCrs(), context.transformContext(), options
    )
    ids = []
    try:
        for feature in source.getFeatures(QgsFeatureRequest(), UNCHECKED):
            if feedback.isCanceled():
                raise Cancelled
            shape = feature.geometry()
            shape.convertToStraightSegment()
            if not writer.addFeature(copied_feature(feature, fields, kept, shape)):
                raise QgsProcessingException(f"{source.sourceName()} could not be read: {writer.errorMessage()}")
            ids.append(feature.id())
    finally:
        del writer  # which closes the file
    return ids


def selected_fields(source: Any, columns: list[int]) -> Any:
    fields = QgsFields()
    for column in columns:
        fields.append(source.fields()[column])
    return fields


def free_name(layer: Any, wanted: str) -> str:
    """A name that none of the layer's fields has, in any letter case."""
    while wanted.lower() in map(str.lower, layer.fields().names()):
        wanted += "_"
    return wanted


def copied_feature(feature: Any, fields: Any, columns: list[int], geometry: Any) -> Any:
    copy = QgsFeature(fields)
    values = feature.attributes()
    copy.setAttributes([values[column] for column in columns])
    copy.setGeometry(geometry)
    return copy


def opened(path: Path) -> Any:
    """One of geovc's layers or tables, with its style."""
    if path.suffix != ".csv":
        return QgsVectorLayer(f"{path}|layername={path.stem}", path.stem, "ogr")
    with path.open(encoding="utf-8-sig", newline="") as file:
        names, *rows = csv.reader(file)
    is_number = [column > 0 and all(_is_number(row[column]) for row in rows) for column in range(len(names))]
    kinds = ["double(0,0)" if numeric else "string(0)" for numeric in is_number]  # with no limit of length or precision
    columns = "&".join(f"field=column{column}:{kind}" for column, kind in enumerate(kinds))
    layer = QgsVectorLayer(f"None?{columns}", path.stem, "memory")
    layer.dataProvider().renameAttributes({column: _ESCAPE.sub("", name) for column, name in enumerate(names)})
    layer.updateFields()
    for row in rows:
        feature = QgsFeature(layer.fields())
        texts = [_ESCAPE.sub("", text) for text in row]
        feature.setAttributes(
            [(float(text) if text else None) if numeric else text for text, numeric in zip(texts, is_number)]
        )
        layer.dataProvider().addFeature(feature)
    return layer


def _is_number(text: str) -> bool:
    try:
        float(text or 0)
    except ValueError:
        return False
    return True


def style_of(layer: Any) -> str:
    document = QDomDocument()
    layer.exportNamedStyle(document)
    return str(document.toString())


def load(context: Any, source: str, name: str, output: str, group: str, is_visible: bool) -> None:
    """Have QGIS add a file to the project when the algorithm ends, in a group and with the file's own style."""
    hint = QgsProcessingUtils.LayerHint  # without which QGIS tries a raster as a vector, and logs its failure
    kind = hint.Raster if source.endswith(".tif") else hint.Vector
    details = QgsProcessingContext.LayerDetails(name, context.project(), output, kind)
    details.forceName = True
    if _BUILDS_GROUPS:
        details.groupName = group
        details.layerSortKey = len(context.layersToLoadOnCompletion())
    context.addLayerToLoadOnCompletion(source, details)
    finish(context, source, Finisher(None, group, is_visible))


def finish(context: Any, source: str, finisher: Finisher) -> None:
    if context.willLoadLayerOnCompletion(source):
        _finishers.append(finisher)
        context.layerToLoadOnCompletionDetails(source).setPostProcessor(finisher)


class Finisher(QgsProcessingLayerPostProcessorInterface):
    """Styles a layer that has joined the project, and moves it to its group."""

    def __init__(self, style: str | None, group: str = "", is_visible: bool = True) -> None:
        super().__init__()
        self._style = style
        self._group = group
        self._is_visible = is_visible

    def postProcessLayer(self, layer: Any, context: Any, feedback: Any) -> None:
        if self._style is None:
            layer.loadDefaultStyle()
        else:
            document = QDomDocument()
            document.setContent(self._style)
            layer.importNamedStyle(document, layer.StyleCategory.Symbology)
        layer.triggerRepaint()
        root = context.project().layerTreeRoot()
        node = root.findLayer(layer.id())
        if node is None or not self._group:
            return
        if not _BUILDS_GROUPS:
            node = _regrouped(node, root.findGroup(self._group) or root.insertGroup(0, self._group))
        node.setItemVisibilityChecked(self._is_visible)
        node.setExpanded(self._is_visible)


def _regrouped(node: Any, group: Any) -> Any:
    """Move a node into a group, with vectors above rasters and each kind sorted by name."""

    def rank(child: Any) -> tuple[bool, str]:
        return not isinstance(child.layer(), QgsVectorLayer), child.name()

    moved = node.clone()
    above = [position for position, child in enumerate(group.children()) if rank(child) < rank(node)]
    group.insertChildNode(max(above, default=-1) + 1, moved)
    node.parent().removeChildNode(node)
    return moved
