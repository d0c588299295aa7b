"""The algorithms that need to know who is whose neighbour."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from qgis.core import (
    QgsProcessingException,
    QgsProcessingOutputFile,
    QgsProcessingParameterBoolean,
    QgsProcessingParameterEnum,
    QgsProcessingParameterFeatureSink,
    QgsProcessingParameterNumber,
    QgsProcessingParameterString,
)

from . import compat
from .base import LAND, Algorithm, Job
from .terms import Terms

_MODELS = {
    "lag": "Spatial lag",
    "error": "Spatial error",
    "durbin": "Spatial Durbin",
    "quantile": "Spatial lag, at quantiles",
}
_NEIGHBOURS = {
    "knn": "The nearest few",
    "band": "All within a distance",
    "queen": "Polygons that touch",
    "rook": "Polygons that share an edge",
}


def _add_neighbours(algorithm: Algorithm) -> None:
    algorithm.add(QgsProcessingParameterEnum("NEIGHBOURS", "Neighbours", list(_NEIGHBOURS.values()), defaultValue=0))
    size = QgsProcessingParameterNumber("SIZE", "Their number, or the distance", compat.DOUBLE, 8, minValue=0)
    algorithm.add(size, "For the first two kinds. With the land, distances go around the water.")
    algorithm.add_land()


def _pass_neighbours(job: Job) -> None:
    kind = list(_NEIGHBOURS)[job.value("Enum", "NEIGHBOURS")]
    job.option("weights", f"{kind}:{job.number('SIZE')}" if kind in ("knn", "band") else kind)
    job.land()


class Spillovers(Algorithm):
    """Finds how much of each effect stays with a property, and how much reaches its neighbours.

    Pick the layer, the field to explain, the fields that explain it, and who counts as a neighbour. The effects are the
    same everywhere.

    Read the impacts in the report, and not the coefficients. Its tests say which model suits the data.
    """

    key = "spillover"
    title = "Spillovers between neighbours"
    command = "spillover"

    def initAlgorithm(self, config: Any = None) -> None:
        self.add_layer("INPUT", "Sales or areas", [compat.POINTS, compat.POLYGONS], "A feature for each.", needed=True)
        self.add_field("PRICE", "Price", "The field to explain.", needed=True)
        self.add(QgsProcessingParameterBoolean("LOG_PRICE", "Take the logarithm of the price", True))
        self.add_field("CONSTANT", "Fields that explain it", "A text field is a category.", several=True)
        self.add_field("LOG", "Fields to take the logarithm of", "Sizes, such as floor area.", several=True)
        self.add(QgsProcessingParameterEnum("MODEL", "Model", list(_MODELS.values()), defaultValue=0))
        _add_neighbours(self)
        quantiles = QgsProcessingParameterString("QUANTILES", "Quantiles", "0.25,0.5,0.75")
        self.add(quantiles, "For the model at quantiles, with commas between.", advanced=True)
        robust = QgsProcessingParameterBoolean("ROBUST", "Robust standard errors", False)
        self.add(robust, "For the other models. They allow for unequal variance.", advanced=True)
        formula = QgsProcessingParameterString("FORMULA", "Formula, in place of the fields", optional=True)
        self.add(formula, "Such as log(price) ~ log(area) + s(age).", advanced=True)
        self.add_declared(*LAND, "formula", "weights", "model", "quantile", "errors", all_advanced=True)
        self.add_folder()
        self.addOutput(QgsProcessingOutputFile("FIT", "Saved fit"))

    def work(self, job: Job) -> dict[str, Any]:
        model = list(_MODELS)[job.value("Enum", "MODEL")]
        job.option("formula", job.value("String", "FORMULA").strip() or _formula(job))
        job.option("model", model)
        job.option("quantile", model == "quantile" and job.value("String", "QUANTILES"))
        job.option("errors", job.value("Boolean", "ROBUST") and "robust")
        _pass_neighbours(job)
        job.option("out", "results")
        job.run(job.layer("INPUT"))
        job.add_feature_ids("results/coefficients.gpkg")
        results = job.deliver_folder()
        return {**results, "FIT": str(Path(results["OUTPUT"], "fit.geovc"))}


def _formula(job: Job) -> str:
    price = job.value("String", "PRICE")
    logged = job.fields("LOG")
    fields = [field for field in dict.fromkeys(job.fields("CONSTANT") + logged) if field != price]
    if not price or not fields:
        raise QgsProcessingException("Pick the price and the fields that explain it, or write a formula.")
    logged += [price] if job.value("Boolean", "LOG_PRICE") else []
    return Terms(price, [], fields, logged, [], [], "", False).formula


class HotSpots(Algorithm):
    """Finds where high values lie together, and where low ones do.

    The layer comes back with Getis and Ord's hot and cold spots, by which it is coloured, and with local Moran's
    clusters. The log gives Moran's I for the whole map.

    Each feature is tested by itself at 5%, so a few will be marked by chance.
    """

    key = "hotspots"
    title = "Hot spots"
    command = "autocorrelation"

    def initAlgorithm(self, config: Any = None) -> None:
        self.add_layer("INPUT", "Sales or areas", [compat.POINTS, compat.POLYGONS], "A feature for each.", needed=True)
        self.add_field("FIELD", "Field", "The numbers to test, such as a price or a fit's residual.", needed=True)
        _add_neighbours(self)
        self.add_declared(*LAND, "column", "weights", "unit", all_advanced=True)
        self.add(QgsProcessingParameterFeatureSink("OUTPUT", "Hot spots"))

    def work(self, job: Job) -> dict[str, Any]:
        if not job.value("String", "FIELD"):
            raise QgsProcessingException("Pick the field to test.")
        job.option("column", job.value("String", "FIELD"))
        _pass_neighbours(job)
        job.option("out", "results")
        job.run(job.layer("INPUT"))
        job.add_feature_ids("results/clusters.gpkg")
        return {"OUTPUT": job.deliver("results/clusters.gpkg", "OUTPUT")}
