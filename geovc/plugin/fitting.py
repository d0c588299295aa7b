"""The algorithms that fit models over a map."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from qgis.core import (
    QgsProcessingOutputFile,
    QgsProcessingOutputRasterLayer,
    QgsProcessingOutputVectorLayer,
    QgsProcessingParameterBoolean,
    QgsProcessingParameterEnum,
    QgsProcessingParameterFeatureSink,
    QgsProcessingParameterFile,
)

from . import compat, folders
from .base import LAND, Algorithm, Job
from .terms import TERMS, Terms, add_terms, pass_formula

_VECTORS = {
    "COEFFICIENTS": ("coefficients", "Coefficients at the sales"),
    "SHADOW_PRICES": ("shadow_prices", "Shadow prices at the sales"),
    "ZONE_RESULTS": ("zones", "Results by zone"),
}
_INPUTS = "results/inputs"  # so that the recipe among the results can be run again
_FILES = {"FIT": "fit.geovc", "PROJECT": folders.PROJECT, "LOCATION_VALUE": "rasters/location_value.tif"}
_SPLITS = {
    "random": "Scattered sales",
    "site": "Whole buildings",
    "spatial": "Blocks of the map",
    "time": "Later sales",
}
#: The models' labels, by their names on the command line.
MODELS = {
    "spline": "Spline (recommended)",
    "gwr": "GWR",
    "mgwr": "Multiscale GWR",
    "svcr": "GWR with kriging (SVCR)",
    "stvcr": "GWR in space and time (STVCR)",
}


class Fit(Algorithm):
    """Finds what each attribute of a dwelling is worth, and how that changes over the map.

    The sales and their price are enough: the other fields are then chosen for you, and the report says how. Or pick
    them yourself, and let one or two effects vary, such as floor area. With the land as polygons, nothing is smoothed
    across water.

    The results join the project in a group: the value of place, the shadow prices and the coefficients. Read the
    report first; it is in the Results Viewer. The folder also holds fit.geovc, which the other algorithms take.

    Nothing is overwritten. If the folder holds results already, the new ones go into a folder within it.
    """

    key = "fit"
    title = "Fit coefficient maps and shadow prices"
    command = "fit"
    inputs = _INPUTS

    def initAlgorithm(self, config: Any = None) -> None:
        add_terms(self)
        self.add_land()
        self.add_layer("ZONES", "Zones to report by", [compat.POLYGONS], "Such as districts or postcodes.")
        self.add(QgsProcessingParameterEnum("MODEL", "Model", list(MODELS.values()), defaultValue=0), advanced=True)
        text = "By default, the numbers whose effects vary."
        self.add_field("SHADOW_PRICE", "Shadow prices to map", text, several=True, advanced=True)
        self.add_field("ZONE_LABELS", "Zone names to write on maps", "A field of the zones.", of="ZONES", advanced=True)
        self.add_declared(*TERMS, *LAND, "recipe", "zones", "model", "shadow_price", "zone_labels")
        _add_outputs(self)

    def work(self, job: Job) -> dict[str, Any]:
        model = list(MODELS)[job.value("Enum", "MODEL")]
        terms = pass_formula(job, [model], may_choose=model == "spline")
        job.land()
        job.option("model", model)
        job.option("time", job.value("String", "DATE"))
        for field in job.fields("SHADOW_PRICE") or _numbers_that_vary(job, terms):
            job.option("shadow-price", field)
        job.option("zones", job.layer("ZONES"))
        job.option("zone-labels", job.layer("ZONES") and job.value("String", "ZONE_LABELS"))
        job.option("out", "results")
        job.run(job.layer("INPUT"))
        return _delivered(job, terms.price if terms else "results")


class Recipe(Algorithm):
    """Fits the model that a recipe states. Every fit leaves a recipe.toml in its folder.

    Correct it in a text editor and run it again, or give other sales to fit the same model to them.

    The results are those of a fit. Nothing is overwritten: if the folder holds results already, the new ones go into a
    folder within it.
    """

    key = "recipe"
    title = "Fit from a recipe"
    command = "fit"
    inputs = _INPUTS

    def initAlgorithm(self, config: Any = None) -> None:
        recipe = QgsProcessingParameterFile("RECIPE", "Recipe", fileFilter="geovc recipes (*.toml)")
        self.add(recipe, "A recipe.toml, from an earlier fit or from geovc suggest.")
        self.add_layer("INPUT", "Other sales", [compat.ANY_TABLE], "They replace the recipe's own.")
        _add_outputs(self)

    def work(self, job: Job) -> dict[str, Any]:
        sales = job.layer("INPUT")
        job.option("recipe", job.file("RECIPE"))
        job.option("layer", Path(sales).stem)  # in place of any that the recipe names
        job.option("out", "results")
        job.run(sales)
        return _delivered(job, "recipe")


def _add_outputs(algorithm: Algorithm) -> None:
    algorithm.add(QgsProcessingParameterBoolean("LOAD", "Add the results to the project", True), advanced=True)
    algorithm.add_folder()
    algorithm.addOutput(QgsProcessingOutputFile("FIT", "Saved fit"))
    algorithm.addOutput(QgsProcessingOutputFile("PROJECT", "QGIS project"))
    algorithm.addOutput(QgsProcessingOutputRasterLayer("LOCATION_VALUE", "Value of place"))
    for name, (_, label) in _VECTORS.items():
        algorithm.addOutput(QgsProcessingOutputVectorLayer(name, label))


def _delivered(job: Job, subject: str) -> dict[str, str]:
    """Copy a fit's folder, load its layers, and give the outputs. Each of several markets has a folder within it."""
    written = job.folder / "results"
    for recipe in written.rglob("recipe.toml"):
        folders.anchor_paths(recipe, written)
        if job.layer("INPUT"):
            job.add_feature_ids(recipe.with_name("coefficients.gpkg"))
            job.add_feature_ids(recipe.with_name("shadow_prices.gpkg"))
    results = job.deliver_folder()
    folder = Path(results["OUTPUT"])
    for name, file in _FILES.items():
        if (folder / file).exists():
            results[name] = str(folder / file)
    for name, (stem, _) in _VECTORS.items():
        if (folder / f"{stem}.gpkg").exists():
            results[name] = f"{folder / stem}.gpkg|layername={stem}"
    if job.value("Boolean", "LOAD") and job.context.project() is not None:
        for project in sorted(written.rglob(folders.PROJECT)):
            market = project.relative_to(written).parent
            folders.load_project(job.context, folder / market / project.name, market.name or subject, results)
    return results


def _numbers_that_vary(job: Job, terms: Terms | None) -> list[str]:
    numbers = [field.name() for field in job.value("Source", "INPUT").fields() if field.isNumeric()]
    return [field for field in terms.varying if field in numbers and field not in terms.categories] if terms else []


class Compare(Algorithm):
    """Shows which model predicts best, on sales that it has not seen. Ordinary least squares is the baseline.

    A lower rmse or mae is better, and coverage should be near 0.95. Holding out whole buildings, blocks of the map or
    later sales is a harder and often a fairer test than holding out scattered sales.

    Each model is fitted once for every fold, so this takes several times as long as a fit.
    """

    key = "compare"
    title = "Compare models"
    command = "compare"

    def initAlgorithm(self, config: Any = None) -> None:
        add_terms(self)
        self.add_land()
        self.add(QgsProcessingParameterEnum("MODELS", "Models", list(MODELS.values()), True, [0, 1]))
        self.add(QgsProcessingParameterEnum("SPLIT", "What is held out", list(_SPLITS.values()), defaultValue=0))
        self.add_declared(*TERMS, *LAND, "models", "split", "weights", "link_values", all_advanced=True)
        self.add(QgsProcessingParameterFeatureSink("OUTPUT", "Held-out errors", compat.ANY_TABLE))

    def work(self, job: Job) -> dict[str, Any]:
        models = [list(MODELS)[choice] for choice in job.value("Enums", "MODELS")]
        split = list(_SPLITS)[job.value("Enum", "SPLIT")]
        pass_formula(job, models)
        job.land()
        job.option("models", ",".join(models))
        job.option("split", split)
        job.option("time", job.value("String", "DATE") if split == "time" or "stvcr" in models else "")
        job.option("out", "errors.csv")
        job.run(job.layer("INPUT"))
        return {"OUTPUT": job.deliver("errors.csv", "OUTPUT")}
