"""QGIS's enums, under whichever names this version gives them."""

from operator import attrgetter
from typing import Any

from qgis import core


def _enum(new: str, old: str) -> Any:
    try:
        return attrgetter(new)(core)
    except AttributeError:
        return attrgetter(old)(core)


def _source(kind: str) -> Any:
    return _enum(f"Qgis.ProcessingSourceType.{kind}", f"QgsProcessing.SourceType.Type{kind}")


POINTS = _source("VectorPoint")
LINES = _source("VectorLine")
POLYGONS = _source("VectorPolygon")
ANY_GEOMETRY = _source("VectorAnyGeometry")
ANY_TABLE = _source("Vector")
ADVANCED = _enum("Qgis.ProcessingParameterFlag.Advanced", "QgsProcessingParameterDefinition.Flag.FlagAdvanced")
INTEGER = _enum("Qgis.ProcessingNumberParameterType.Integer", "QgsProcessingParameterNumber.Type.Integer")
DOUBLE = _enum("Qgis.ProcessingNumberParameterType.Double", "QgsProcessingParameterNumber.Type.Double")
DATE = _enum("Qgis.ProcessingDateTimeParameterDataType.Date", "QgsProcessingParameterDateTime.Type.Date")
UNCHECKED = _enum(
    "Qgis.ProcessingFeatureSourceFlag.SkipGeometryValidityChecks",
    "QgsProcessingFeatureSource.Flag.FlagSkipGeometryValidityChecks",
)
