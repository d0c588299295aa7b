"""Run by QGIS's Python: what only an open project holds.

Arguments: the profile, the town's folder, a scratch one, and the folder of a fit.
"""

import json
import os
import shutil
import sys
import tempfile
from pathlib import Path
from unittest import mock

from qgis import core
from qgis.PyQt.QtCore import QVariant
from qgis.PyQt.QtWidgets import QLabel, QMainWindow

profile, town, scratch, fitted = map(Path, sys.argv[1:])
application = core.QgsApplication([], True, str(profile))
application.initQgis()
sys.path[:0] = [str(profile / "python" / "plugins"), f"{application.pkgDataPath()}/python/plugins"]
misleading = dict.fromkeys(("PYTHONHOME", "PYTHONPATH", "PROJ_DATA", "GDAL_DATA"), "/nowhere")
mock.patch("os.environ", os.environ | misleading).start()  # for geovc to inherit; QGIS's own libraries do not see it
tempfile.tempdir = str(scratch / "temporary")
Path(tempfile.tempdir).mkdir()
project = core.QgsProject.instance()
LAND = {"LAND": str(town / "land.shp"), "LINKS": str(town / "links.shp")}
ODD = {"price": "preço de venda", "area": "área útil; m²", "rooms": "--rooms $(touch x)"}


class Log(core.QgsProcessingFeedback):
    def __init__(self):
        super().__init__()
        self.warnings = []
        self.steps = []
        self.commands = []
        self.progressChanged.connect(self.steps.append)

    def pushCommandInfo(self, text):
        self.commands.append(text)

    def pushWarning(self, text):
        self.warnings.append(text)


def run(name, parameters, log=None, load=False):
    runner = processing.runAndLoadResults if load else processing.run
    return runner(f"geovc:{name}", parameters, feedback=log or Log())


def complaint(name, parameters):
    try:
        run(name, parameters)
    except core.QgsProcessingException as error:
        return str(error)


def sales():
    layer = core.QgsVectorLayer(str(town / "sales.shp"), "sales")
    project.addMapLayer(layer)
    return layer


def column(layer, name):
    return [feature[name] for feature in layer.getFeatures()]


def awkward():
    """In memory, in degrees, filtered, with odd names, a missing price and a joined field."""
    request = core.QgsFeatureRequest()
    request.setDestinationCrs(core.QgsCoordinateReferenceSystem("EPSG:4326"), project.transformContext())
    layer = sales().materialize(request)
    fields = layer.fields()
    layer.dataProvider().renameAttributes({fields.indexOf(old): new for old, new in ODD.items()})
    layer.updateFields()
    first = next(own for own in layer.getFeatures() if own["age"] < 30)
    layer.dataProvider().changeAttributeValues({first.id(): {fields.indexOf("price"): QVariant()}})
    layer.setSubsetString("age < 30")
    kinds = core.QgsVectorLayer("None?field=kind:string&field=is_house:integer", "kinds", "memory")
    for kind in set(column(layer, "kind")):
        row = core.QgsFeature(kinds.fields())
        row.setAttributes([kind, int(kind == "house")])
        kinds.dataProvider().addFeature(row)
    project.addMapLayers([layer, kinds])
    join = core.QgsVectorLayerJoinInfo()
    join.setJoinLayer(kinds)
    join.setJoinFieldName("kind")
    join.setTargetFieldName("kind")
    layer.addJoin(join)
    return layer


def fitted_twice():
    parameters = {"INPUT": awkward(), "PRICE": ODD["price"], "VARYING": [ODD["area"]], "LOG": [ODD["area"]]}
    parameters |= {"CONSTANT": [ODD["rooms"], "kinds_is_house"], "RESOLUTION": 200, "OUTPUT": str(scratch / "twice")}
    log = Log()
    logged = []
    application.messageLog().messageReceived.connect(lambda text, *_: logged.append(text))
    results = [run("fit", parameters | LAND, log, load=True) for _ in range(2)]
    groups = {
        group.name(): {
            node.name(): [node.layer().renderer().type(), node.itemVisibilityChecked(), node.layer().isValid()]
            for node in group.findLayers()
        }
        for group in project.layerTreeRoot().findGroups()
    }
    return {"results": results, "groups": groups, "warnings": log.warnings, "steps": log.steps, "logged": list(logged)}


def selected():
    layer = sales()
    layer.selectByExpression("rooms = 3")
    source = core.QgsProcessingFeatureSourceDefinition(layer.id(), True)
    found = run("distance", {"INPUT": source, "OUTPUT": "memory:"} | LAND)["OUTPUT"]
    return {"price": column(found, "price"), "distance": column(found, "distance")}


def cancelled():
    log = Log()
    log.progressChanged.connect(lambda percent: log.cancel() if percent > 15 else None)
    parameters = {"INPUT": sales(), "FORMULA": "log(price) ~ log(area) + age", "MODEL": 2, "RESOLUTION": 10}
    run("fit", parameters | LAND | {"OUTPUT": str(scratch / "cancelled" / "results")}, log)
    left = [
        str(path) for folder in ("cancelled", "temporary") for path in (scratch / folder).rglob("*") if path.is_file()
    ]
    children = Path(f"/proc/self/task/{os.getpid()}/children")
    alive = children.read_text().split() if children.exists() else []
    return {"files": left, "children": alive}


def modelled():
    """A fit feeds a valuation, as the Model Designer joins them."""
    source = core.QgsProcessingModelChildParameterSource
    model = core.QgsProcessingModelAlgorithm("chain", "tests")
    path = str(town / "sales.shp")
    steps = {
        "fit": {"INPUT": path, "FORMULA": "log(price) ~ log(area)", "RESOLUTION": 200, "LOAD": False},
        "value": {"INPUT": path},
    }
    for name, values in steps.items():
        step = core.QgsProcessingModelChildAlgorithm(f"geovc:{name}")
        step.setChildId(name)
        for key, value in values.items():
            step.addParameterSources(key, [source.fromStaticValue(value)])
        if name == "value":
            step.addParameterSources("FIT", [source.fromChildOutput("fit", "FIT")])
            output = core.QgsProcessingModelOutput("values")
            output.setChildId(name)
            output.setChildOutputName("OUTPUT")
            step.setModelOutputs({"values": output})
        model.addChildAlgorithm(step)
    model.updateDestinationParameters()
    return column(processing.run(model, {"value:values": "memory:"})["value:values"], "value")


def without_geovc():
    old = scratch / "old"
    old.write_text("#!/bin/sh\necho 'No such command' >&2\nexit 2\n")
    old.chmod(0o755)
    messages = []
    for program in (scratch / "absent", old):
        core.QgsSettings().setValue("Processing/Configuration/GEOVC_PROGRAM", str(program))
        messages.append(complaint("distance", {"INPUT": sales(), "OUTPUT": "memory:"} | LAND))
    core.QgsSettings().remove("Processing/Configuration/GEOVC_PROGRAM")
    return messages


def keyed():
    """From a selection of a GeoPackage whose keys have gaps, to a GeoPackage and a shapefile that are opened afresh."""
    path = str(scratch / "parcels.gpkg")
    processing.run("native:savefeatures", {"INPUT": sales(), "OUTPUT": path})
    layer = core.QgsVectorLayer(path)
    project.addMapLayer(layer)
    layer.selectByExpression("fid % 97 = 5")
    given = {"INPUT": core.QgsProcessingFeatureSourceDefinition(layer.id(), True), "FIT": str(fitted / "fit.geovc")}
    files = {name: str(scratch / name) for name in ("values.gpkg", "like.shp", "gains.gpkg")}
    run("value", given | {"OUTPUT": files["values.gpkg"], "COMPARABLES": files["like.shp"]})
    run("scenario", given | {"CHANGE": "area=+10", "OUTPUT": files["gains.gpkg"]})
    files["roll"] = run("roll", given | {"OUTPUT": str(scratch / "roll")})["ROLL"]
    return {"parcels": path, "files": files, "drawn": {name: drawn(core.QgsVectorLayer(files[name])) for name in files}}


def drawn(layer):
    """The field by which a layer is coloured, and whether every feature gets a symbol."""
    renderer = layer.renderer().clone()
    if renderer.type() == "singleSymbol":
        return None
    context = core.QgsRenderContext()
    renderer.startRender(context, layer.fields())
    is_whole = all(renderer.willRenderFeature(feature, context) for feature in layer.getFeatures())
    renderer.stopRender(context)
    return [renderer.classAttribute(), is_whole]


def raster_in_a_geopackage():
    """It is the second of two, and its western half has a value that only the layer knows as no data."""
    from osgeo import gdal

    path = str(scratch / "rasters.gpkg")
    copy = gdal.Translate("", str(fitted / "rasters/log(area).tif"), format="MEM", bandList=[1])
    band = copy.GetRasterBand(1)
    half = copy.RasterXSize // 2
    band.WriteRaster(0, 0, half, copy.RasterYSize, bytes([7]) * half * copy.RasterYSize, buf_type=gdal.GDT_Byte)
    for table in ("first", "second"):
        gdal.Translate(path, copy, creationOptions=[f"RASTER_TABLE={table}", "APPEND_SUBDATASET=YES"])
    layer = core.QgsRasterLayer(f"GPKG:{path}:second", "second")
    layer.dataProvider().setUserNoDataValue(1, [core.QgsRasterRange(7, 7)])
    project.addMapLayer(layer)
    fields = {"INPUT": sales(), "PRICE": "price", "CONSTANT": ["area"], "RASTER": layer, "RASTERS": 2, "LOAD": False}
    return run("fit", fields | {"OUTPUT": str(scratch / "raster")})["OUTPUT"]


def dialogs():
    """Each dialog's labels; and the command of a fit's dialog, in which little was filled in."""
    from processing.gui.AlgorithmDialog import AlgorithmDialog

    window = QMainWindow()
    made = {
        name: AlgorithmDialog(application.processingRegistry().createAlgorithmById(f"geovc:{name}"), parent=window)
        for name in helps()
    }
    seen = {name: [label.text() for label in made[name].mainWidget().findChildren(QLabel)] for name in made}
    made["fit"].setParameters({"INPUT": sales().id(), "PRICE": "price", "WORLD": True, "BOOST": 1, "WHERE": "age < 30"})
    log = Log()
    with mock.patch("geovc.program.run", side_effect=geovc.child.Cancelled):
        run("fit", made["fit"].createProcessingParameters(), log)
    return seen | {"command": log.commands[0]}


def boxes():
    """Whether each is under Advanced."""
    provider = application.processingRegistry().providerById("geovc")
    return {
        algorithm.name(): {one.name(): bool(one.flags() & one.FlagAdvanced) for one in algorithm.parameterDefinitions()}
        for algorithm in provider.algorithms()
    }


def own_project():
    """The project of a fit, after its folder has moved."""
    moved = shutil.copytree(fitted, scratch / "moved é")
    opened = core.QgsProject()
    assert opened.read(str(moved / "project.qgs"))
    groups = {
        group.name(): {
            node.name(): [node.layer().renderer().type(), node.isVisible(), node.layer().crs().authid()]
            for node in group.findLayers()
            if node.layer().isValid() and node.layer().source().startswith(str(moved))
        }
        for group in opened.layerTreeRoot().findGroups()
    }
    return {"groups": groups, "crs": opened.crs().authid()}


def helps():
    provider = application.processingRegistry().providerById("geovc")
    return {algorithm.name(): algorithm.shortHelpString() for algorithm in provider.algorithms()}


if __name__ == "__main__":
    import processing
    from processing.core.Processing import Processing

    import geovc  # the plug-in

    Processing.initialize()
    plugin = geovc.classFactory(None)
    plugin.initProcessing()
    trials = (helps, cancelled, without_geovc, selected, fitted_twice, modelled)
    trials += (keyed, raster_in_a_geopackage, boxes, dialogs, own_project)
    (scratch / "seen.json").write_text(json.dumps({trial.__name__: trial() for trial in trials}))
    os._exit(0)  # QGIS may crash as Python tears it down
