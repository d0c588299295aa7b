"""The algorithms that fit models."""

from __future__ import annotations

import shutil
from contextlib import ExitStack, suppress
from itertools import count
from pathlib import Path
from typing import Any, Iterator

from qgis.core import (
    QgsProcessingException,
    QgsProcessingOutputFile,
    QgsProcessingOutputHtml,
    QgsProcessingOutputRasterLayer,
    QgsProcessingOutputVectorLayer,
    QgsProcessingParameterBoolean,
    QgsProcessingParameterEnum,
    QgsProcessingParameterFeatureSink,
    QgsProcessingParameterFolderDestination,
    QgsProcessingParameterNumber,
    QgsProcessingParameterString,
)

from . import compat, layers
from .base import Algorithm, Job
from .formula import MODELS, Terms, add_terms, pass_formula

_VECTORS = {
    "COEFFICIENTS": ("coefficients", "Coefficients at the sales"),
    "SHADOW_PRICES": ("shadow_prices", "Shadow prices at the sales"),
    "ZONE_RESULTS": ("zones", "Results by zone"),
}
_FILES = ("fit.geovc", "report.html", "summary.txt", "price_index.csv", "price_index_zones.csv")
_RESULTS = (*_FILES, *(f"{stem}.gpkg" for stem, _ in _VECTORS.values()), "rasters", "maps", "charts", "tables")
_SPLITS = {
    "random": "Scattered sales",
    "site": "Whole buildings",
    "spatial": "Blocks of the map",
    "time": "Later sales",
}
_groups: set[str] = set()  # those in the project, and those that runs have claimed but not yet loaded


class Fit(Algorithm):
    """Finds what each attribute of a dwelling is worth, and how that changes over the map.

    Pick the sales, the price, and the fields that explain it. Let one or two effects vary, such as floor area, and
    keep the rest the same everywhere. With the land as polygons, nothing is smoothed across water.

    The results join the project in a group: the value of place, the shadow prices and the coefficients. Read the
    report first; it is in the Results Viewer. The folder also holds fit.geovc, which the other algorithms take.

    Nothing is overwritten. If the folder holds results already, the new ones go into a folder within it.
    """

    key = "fit"
    title = "Fit coefficient maps and shadow prices"

    def initAlgorithm(self, config: Any = None) -> None:
        add_terms(self)
        self.add_land()
        self.add_layer("ZONES", "Zones to report by", [compat.POLYGONS], "Such as districts or postcodes.")
        self.add(QgsProcessingParameterString("CURRENCY", "Currency", optional=True), "Such as $ or EUR.")
        self.add(QgsProcessingParameterEnum("MODEL", "Model", list(MODELS.values()), defaultValue=0), advanced=True)
        text = "By default, the numbers whose effects vary."
        self.add_field("SHADOW_PRICE", "Shadow prices to map", text, several=True, advanced=True)
        self.add_field("ZONE_LABELS", "Zone names to write on maps", "A field of the zones.", of="ZONES", advanced=True)
        cell = QgsProcessingParameterNumber(
            "RESOLUTION", "Size of a raster cell", compat.DOUBLE, optional=True, minValue=0
        )
        self.add(cell, "By default it follows the data.", advanced=True)
        self.add(QgsProcessingParameterBoolean("LOAD", "Add the results to the project", True), advanced=True)
        self.add(QgsProcessingParameterFolderDestination("OUTPUT", "Folder for the results"))
        self.addOutput(QgsProcessingOutputHtml("REPORT", "Report"))
        self.addOutput(QgsProcessingOutputFile("FIT", "Saved fit"))
        self.addOutput(QgsProcessingOutputRasterLayer("LOCATION_VALUE", "Value of place"))
        for name, (_, label) in _VECTORS.items():
            self.addOutput(QgsProcessingOutputVectorLayer(name, label))

    def prepareAlgorithm(self, parameters: dict[str, Any], context: Any, feedback: Any) -> bool:
        """QGIS calls this on the main thread, which alone may read the layer tree. `work` runs on another."""
        if context.project() is not None:
            _groups.update(_group_names(context.project().layerTreeRoot()))
        return True

    def work(self, job: Job) -> dict[str, Any]:
        model = list(MODELS)[job.value("Enum", "MODEL")]
        terms = pass_formula(job, [model])
        job.land()
        job.option("model", model)
        job.option("time", job.value("String", "DATE"))
        for field in job.fields("SHADOW_PRICE") or _numbers_that_vary(job, terms):
            job.option("shadow-price", field)
        job.option("zones", job.layer("ZONES"))
        job.option("zone-labels", job.layer("ZONES") and job.value("String", "ZONE_LABELS"))
        job.option("currency", job.value("String", "CURRENCY"))
        job.option("resolution", job.number("RESOLUTION"))
        job.option("out", "results")
        job.run("fit", job.layer("INPUT"))
        folder = _copy_results(job.folder / "results", Path(job.value("FileOutput", "OUTPUT")))
        job.feedback.pushInfo(f"The results are in {folder}")
        results = {"OUTPUT": str(folder), "REPORT": str(folder / "report.html"), "FIT": str(folder / "fit.geovc")}
        for name, (stem, _) in _VECTORS.items():
            if (folder / f"{stem}.gpkg").exists():
                results[name] = f"{folder / stem}.gpkg|layername={stem}"
        if (folder / "rasters" / "location_value.tif").exists():
            results["LOCATION_VALUE"] = str(folder / "rasters" / "location_value.tif")
        if job.value("Boolean", "LOAD") and job.context.project() is not None:
            _load(job, folder, results, terms.price if terms else "results")
        return results


def _numbers_that_vary(job: Job, terms: Terms | None) -> list[str]:
    numbers = [field.name() for field in job.value("Source", "INPUT").fields() if field.isNumeric()]
    return [field for field in terms.varying if field in numbers and field not in terms.categories] if terms else []


def _copy_results(source: Path, wanted: Path) -> Path:
    """Copy all of the results or none, into the folder that is wanted or a free one within it, and give that folder."""
    try:
        folder = _reserved(wanted)
        with ExitStack() as undo:
            undo.callback(_remove_results, folder)
            for file in filter(Path.is_file, source.rglob("*")):
                copy = folder / file.relative_to(source)
                copy.parent.mkdir(exist_ok=True)
                shutil.copyfile(file, copy)
            undo.pop_all()
    except OSError as error:
        raise QgsProcessingException(
            f"Cannot write to {wanted}: {error.strerror}. Check the path, its permissions and the free space."
        ) from error
    return folder


def _reserved(wanted: Path) -> Path:
    """A folder with no results, which QGIS may hold open. Its empty summary keeps any other run out of it."""
    folder = wanted
    number = 1
    while True:
        if not any((folder / name).exists() for name in _RESULTS):
            folder.mkdir(parents=True, exist_ok=True)
            with suppress(FileExistsError):
                (folder / "summary.txt").touch(exist_ok=False)
                return folder
        number += 1
        folder = wanted / f"run {number}"


def _remove_results(folder: Path) -> None:
    for name in _RESULTS:
        shutil.rmtree(folder / name, ignore_errors=True)
        with suppress(OSError):
            (folder / name).unlink()


def _group_names(parent: Any) -> Iterator[str]:
    for group in parent.findGroups():
        yield group.name()
        yield from _group_names(group)


def _load(job: Job, folder: Path, results: dict[str, str], subject: str) -> None:
    """Only the value of place is switched on."""
    names = (f"geovc: {subject}" + f" ({number})" * (number > 1) for number in count(1))
    group = next(name for name in names if name not in _groups)
    _groups.add(group)
    for path in sorted((folder / "rasters").glob("*.tif")):
        if path.stem != "Intercept":
            is_first = str(path) == results.get("LOCATION_VALUE")
            layers.load(job.context, str(path), _raster_name(path.stem), "LOCATION_VALUE" * is_first, group, is_first)
    for name, (_, label) in _VECTORS.items():
        if name in results:
            layers.load(job.context, results[name], label, name, group, False)


def _raster_name(stem: str) -> str:
    if stem.startswith("shadow_price_"):
        return f"Shadow price of {stem.partition('shadow_price_')[2]}"
    return {"location_value": "Value of place", "price_index": "Price index"}.get(stem, f"Effect of {stem}")


class Compare(Algorithm):
    """Shows which model predicts best, on sales that it has not seen. Ordinary least squares is the baseline.

    A lower rmse or mae is better, and coverage should be near 0.95. Holding out whole buildings, blocks of the map or
    later sales is a harder and often a fairer test than holding out scattered sales.

    Each model is fitted once for every fold, so this takes several times as long as a fit.
    """

    key = "compare"
    title = "Compare models"

    def initAlgorithm(self, config: Any = None) -> None:
        add_terms(self)
        self.add_land()
        self.add(QgsProcessingParameterEnum("MODELS", "Models", list(MODELS.values()), True, [0, 1]))
        self.add(QgsProcessingParameterEnum("SPLIT", "What is held out", list(_SPLITS.values()), defaultValue=0))
        self.add(QgsProcessingParameterNumber("FOLDS", "Folds", compat.INTEGER, 5, minValue=2), advanced=True)
        self.add(QgsProcessingParameterFeatureSink("OUTPUT", "Held-out errors", compat.ANY_TABLE))

    def work(self, job: Job) -> dict[str, Any]:
        models = [list(MODELS)[place] for place in job.value("Enums", "MODELS")]
        split = list(_SPLITS)[job.value("Enum", "SPLIT")]
        pass_formula(job, models)
        job.land()
        job.option("models", ",".join(models))
        job.option("split", split)
        job.option("folds", job.number("FOLDS"))
        job.option("time", job.value("String", "DATE") * (split == "time" or "stvcr" in models))
        job.option("out", "errors.csv")
        job.run("compare", job.layer("INPUT"))
        return {"OUTPUT": job.deliver("errors.csv", "OUTPUT")}
