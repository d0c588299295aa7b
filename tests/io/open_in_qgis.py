"""Run by QGIS's own Python: open each file as a user would, draw it to a PNG, and print what QGIS made of it."""

import json
import sys

from qgis.core import QgsApplication, QgsMapRendererSequentialJob, QgsMapSettings, QgsRasterLayer, QgsVectorLayer
from qgis.PyQt.QtCore import QSize


def opened(path):
    is_raster = path.endswith(".tif")
    layer = QgsRasterLayer(path) if is_raster else QgsVectorLayer(path)
    settings = QgsMapSettings()
    settings.setLayers([layer])
    settings.setExtent(layer.extent())
    settings.setOutputSize(QSize(500, 460))
    job = QgsMapRendererSequentialJob(settings)
    job.start()
    job.waitForFinished()
    job.renderedImage().save(f"{path}.png")
    renderer = layer.renderer()
    column = None if is_raster or renderer.type() != "graduatedSymbol" else renderer.classAttribute()
    return {"renderer": renderer.type(), "crs": layer.crs().authid(), "column": column}


if __name__ == "__main__":
    application = QgsApplication([], False)
    application.initQgis()
    print(json.dumps([opened(path) for path in sys.argv[1:]]))
