"""From one of geovc's layers to wherever the user wants it: a file, a database or memory."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from qgis.core import QgsField, QgsFields, QgsProcessingException, QgsProcessingUtils, QgsVectorLayer

from . import layers

_KEY = "fid"  # a GeoPackage takes a field of this name for its key
_GIVEN_KEY = "fid_given"  # the input's, in a file that has a key of its own


def deliver(layer: Any, algorithm: Any, parameters: dict[str, Any], output: str, context: Any) -> str | None:
    """Copy a layer to an output, with its style. The result names the output, if it was asked for."""
    columns, fields = _with_key_first(layer)
    sink, destination = algorithm.parameterAsSink(parameters, output, context, fields, layer.wkbType(), layer.crs())
    if sink is None:
        return None
    for feature in layer.getFeatures():
        copy = layers.copied_feature(feature, fields, columns, feature.geometry())
        if not sink.addFeature(copy):
            raise QgsProcessingException(algorithm.writeFeatureError(sink, parameters, output))
    del sink  # which closes the file
    if layer.isSpatial():
        _style(destination, layer, columns, context)
    return str(destination)


def _with_key_first(layer: Any) -> tuple[list[int], Any]:
    """The columns to copy, and their fields.

    QGIS mixes up a GeoPackage's columns unless its key comes first. The input's `fid` is the key if it can be one.
    """
    columns = [column for column in range(len(layer.fields())) if column not in layer.primaryKeyAttributes()]
    by_name = {layer.fields()[column].name().lower(): column for column in columns}
    given = by_name.get(_KEY, by_name.get(_GIVEN_KEY))
    names = {}
    if given is not None and _can_be_key(layer, given):
        columns.sort(key=lambda column: column != given)
        names[given] = _KEY
    elif _KEY in by_name:
        names[by_name[_KEY]] = layers.free_name(layer, _GIVEN_KEY)
    fields = QgsFields()
    for column in columns:
        field = QgsField(layer.fields()[column])
        field.setName(names.get(column, field.name()))
        fields.append(field)
    return columns, fields


def _can_be_key(layer: Any, column: int) -> bool:
    values = layer.uniqueValues(column)
    return len(values) == layer.featureCount() and all(isinstance(value, int) and value >= 0 for value in values)


def _style(destination: str, original: Any, columns: list[int], context: Any) -> None:
    """Style the copy like the original: in its file, and in the project if it is loaded."""
    renderer = original.renderer().clone()
    if renderer.type() not in ("graduatedSymbol", "categorizedSymbol"):
        return
    file = Path(destination.partition("|")[0])
    is_file = bool(file.suffix) and file.is_file()
    copy = QgsVectorLayer(destination) if is_file else QgsProcessingUtils.mapLayerFromString(destination, context)
    if copy is None or not copy.isValid() or not copy.isSpatial():
        return
    names = [original.fields()[column].name() for column in columns]
    shown = renderer.classAttribute()
    if shown in names and shown not in copy.fields().names():  # a shapefile cuts names short
        renderer.setClassAttribute(copy.fields().names()[names.index(shown) - len(names)])
    copy.setRenderer(renderer)
    if is_file and file.suffix.lower() == ".gpkg":
        _store_style(copy, f"geovc {shown}")
    elif is_file:
        copy.saveNamedStyle(str(file.with_suffix(".qml")))
    layers.finish(context, destination, layers.Finisher(layers.style_of(copy)))


def _store_style(layer: Any, name: str) -> None:
    """Keep a layer's style in its GeoPackage, as the default."""
    try:
        store = layer.saveStyleToDatabaseV2
    except AttributeError:  # before QGIS 3.44
        store = layer.saveStyleToDatabase
    store(name, "", True, "")
