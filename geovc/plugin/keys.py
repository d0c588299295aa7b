"""What lets a result join back to the layer that it came from.

geovc numbers the rows that it was given from 0. After a selection or a filter, those numbers mean nothing to QGIS.
"""

from __future__ import annotations

from pathlib import Path
from typing import Any

from qgis.core import QgsField, QgsProcessingException

from . import layers

FEATURE_ID = "input_fid"
_ROW_NUMBERS = ("row", "subject")  # what geovc calls them; it adds underscores if the name is taken


def add_feature_ids(result: Path, exported: Path, ids: list[int], with_fields: bool = False) -> None:
    """Give each row of a result the id of its feature in QGIS and, if asked, that feature's fields.

    `exported` is the file that geovc read, and `ids` has the id of each of its rows.
    """
    layer = layers.opened(result)
    given = layers.opened(exported)
    numbers = layer.fields()[1].name()  # after the file's own key
    if numbers.rstrip("_") not in _ROW_NUMBERS:  # the rows are named by an id of the user's
        return
    fields = [QgsField(given.fields()[0])]
    fields[0].setName(layers.free_name(layer, FEATURE_ID))
    rows: list[list[Any]] = [[feature_id] for feature_id in ids]
    if with_fields:
        for field in list(given.fields())[1:]:
            if field.name().lower() in map(str.lower, layer.fields().names()):
                field.setName(layers.free_name(layer, f"{field.name()}_given"))
            fields.append(field)
        for row, feature in zip(rows, given.getFeatures()):
            row += feature.attributes()[1:]
    first = len(layer.fields())
    values = {feature.id(): dict(enumerate(rows[feature[numbers]], first)) for feature in layer.getFeatures()}
    provider = layer.dataProvider()
    if not (provider.addAttributes(fields) and provider.changeAttributeValues(values)):
        raise QgsProcessingException(f"Cannot write to {result}: {provider.lastError()}. Check the free space.")
