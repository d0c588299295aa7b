"""The algorithms that price an amenity."""

from __future__ import annotations

from typing import Any

from qgis.core import (
    QgsProcessingException,
    QgsProcessingOutputVectorLayer,
    QgsProcessingParameterDateTime,
    QgsProcessingParameterFeatureSink,
    QgsProcessingParameterRasterLayer,
    QgsProcessingParameterString,
)

from . import compat
from .base import LAND, Algorithm, Job
from .needed import NeededDate
from .terms import TERMS, add_terms, pass_formula


class Event(Algorithm):
    """Finds what an opening or a closing did to prices, from sales near it and far from it, before and after.

    Pick the sales, their price and date, and the fields that describe a dwelling. Then pick what opened, and when.
    Rings go around the water. Without them, the effect is estimated as a function of distance.

    The report says whether prices there were on their own course before the event. If so, do not trust the effect.
    """

    key = "event"
    title = "Effect of an opening or a closing"
    command = "event"

    def initAlgorithm(self, config: Any = None) -> None:
        add_terms(self, has_index=False)
        self.add_layer("EVENTS", "What opened or closed", [compat.ANY_GEOMETRY], "Such as stations.", needed=True)
        self.add(NeededDate("EVENT_DATE", "When", compat.DATE))
        self.add_field("EVENT_FIELD", "Or each feature's date", "It replaces the date above.", of="EVENTS")
        self.add_land()
        self.add_declared(*TERMS, *LAND, "features", "date")
        self.add_folder()
        self.addOutput(QgsProcessingOutputVectorLayer("RING_RESULTS", "Effect by ring"))

    def work(self, job: Job) -> dict[str, Any]:
        date = job.value("String", "EVENT_FIELD") or job.day("EVENT_DATE")
        if not date or not job.value("String", "DATE"):
            raise QgsProcessingException("Pick the date of sale, and either the date of the event or a field of dates.")
        pass_formula(job, ["spline"], has_index=False)
        job.land()
        job.option("features", job.layer("EVENTS"))
        job.option("date", date)
        job.option("time", job.value("String", "DATE"))
        job.option("out", "results")
        job.run(job.layer("INPUT"))
        return job.load(job.deliver_folder(), "RING_RESULTS", "rings")


class Border(Algorithm):
    """Finds what a zone is worth, from the jump in prices at its borders, such as those of school districts.

    Pick the sales, their price, and the fields that describe a dwelling. Then pick the zones, and their field of
    numbers, such as a school's score. Without that field, only the jump at each border is found.

    The report says whether the dwellings' attributes jump too. If so, what the data lack may jump as well.
    """

    key = "border"
    title = "Effect of a border"
    command = "border"

    def initAlgorithm(self, config: Any = None) -> None:
        add_terms(self)
        self.add_declared(*TERMS, *LAND)
        self.add_land()
        self.add_folder()
        self.addOutput(QgsProcessingOutputVectorLayer("BORDER_RESULTS", "Jump at each border"))

    def work(self, job: Job) -> dict[str, Any]:
        pass_formula(job, ["spline"])
        job.land()
        job.option("time", job.value("String", "DATE"))
        job.option("out", "results")
        job.run(job.layer("INPUT"))
        return job.load(job.deliver_folder(), "BORDER_RESULTS", "borders")


class Scenario(Algorithm):
    """Values a change with a saved fit: each property's gain, and the total in each zone.

    Change a field, as in area=+10, noise=-5% or garage=1, with semicolons between several. Or add stations, parks or
    shops to those of the fit. Or give a raster in place of the fit's.

    The gains are at today's prices. The log says if the effect behind them may be only an association with place.
    """

    key = "scenario"
    title = "Value a change"
    command = "scenario"

    def initAlgorithm(self, config: Any = None) -> None:
        self.add_saved_fit()
        self.add_layer("INPUT", "Properties", [compat.POINTS, compat.POLYGONS], "Points or parcels.", needed=True)
        self.add(QgsProcessingParameterString("CHANGE", "Changes to fields", optional=True), "Such as area=+10.")
        self.add_layer("ADDED", "New features", [compat.ANY_GEOMETRY], "They join those that the fit measured to.")
        self.add(QgsProcessingParameterRasterLayer("RASTER", "New raster", optional=True), "It replaces the fit's.")
        name = QgsProcessingParameterString("NAME", "The column that they change", optional=True)
        self.add(name, "By default feature_distance for features, and raster_value for a raster.", advanced=True)
        self.add(QgsProcessingParameterDateTime("AS_OF", "Date of valuation", compat.DATE, optional=True))
        self.add_layer("ZONES", "Zones to total by", [compat.POLYGONS], "Such as districts.")
        self.add_declared("change", "zones", "as_of", all_advanced=True)
        self.add(QgsProcessingParameterFeatureSink("OUTPUT", "Gains"))
        self.add(QgsProcessingParameterFeatureSink("TOTALS", "Totals", compat.ANY_TABLE, optional=True))

    def work(self, job: Job) -> dict[str, Any]:
        name = job.value("String", "NAME")
        for change in job.value("String", "CHANGE").split(";"):
            job.option("change", change.strip())
        job.option("add", job.layer("ADDED") and f"{name or 'feature_distance'}={job.layer('ADDED')}")
        job.option("value-at", job.raster("RASTER") and f"{name or 'raster_value'}={job.raster('RASTER')}")
        job.option("as-of", job.day("AS_OF"))
        job.option("zones", job.layer("ZONES"))
        job.option("out", "results")
        job.run(job.file("FIT"), job.layer("INPUT"))
        job.add_feature_ids("results/scenario.gpkg", with_fields=True)
        results = {"OUTPUT": job.deliver("results/scenario.gpkg", "OUTPUT")}
        if job.parameters.get("TOTALS") is not None:
            results["TOTALS"] = job.deliver(f"results/{'zones.gpkg' if job.layer('ZONES') else 'totals.csv'}", "TOTALS")
        return results
