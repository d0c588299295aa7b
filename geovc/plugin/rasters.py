"""From a raster as QGIS shows it to a file for geovc."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from qgis.analysis import QgsRasterCalculator, QgsRasterCalculatorEntry
from qgis.core import QgsProcessingException

from .child import Cancelled


def is_its_file(layer: Any) -> bool:
    """Whether the layer shows a file as it is. geovc then reads only the part that it needs."""
    provider = layer.dataProvider()
    overrules_no_data = provider.sourceHasNoDataValue(1) and not provider.useSourceNoDataValue(1)
    is_changed = overrules_no_data or provider.userNoDataValues(1) or layer.crs() != provider.crs()
    return layer.providerType() == "gdal" and Path(layer.source()).is_file() and not is_changed


def export(layer: Any, path: Path, context: Any, feedback: Any) -> None:
    """Write the first band as a GeoTIFF, with the layer's own CRS and no-data."""
    if not layer.width():
        raise QgsProcessingException(f"{layer.name()} has no cells, as a web map has none. Save it as a GeoTIFF first.")
    band = QgsRasterCalculatorEntry()
    band.ref = "given@1"
    band.raster = layer
    band.bandNumber = 1
    grid = layer.extent(), layer.crs(), layer.width(), layer.height()
    calculator = QgsRasterCalculator('"given@1"', str(path), "GTiff", *grid, [band], context.transformContext())
    outcome = calculator.processCalculation()
    if feedback.isCanceled():
        raise Cancelled
    if outcome != QgsRasterCalculator.Result.Success:
        raise QgsProcessingException(
            f"{layer.name()} could not be copied for geovc: {calculator.lastError()}. Check it, and the free space."
        )
