"""The algorithms that use a saved fit, or need none."""

from __future__ import annotations

from typing import Any

from qgis.core import (
    QgsProcessingException,
    QgsProcessingOutputVectorLayer,
    QgsProcessingParameterBoolean,
    QgsProcessingParameterDateTime,
    QgsProcessingParameterFeatureSink,
    QgsProcessingParameterFile,
    QgsProcessingParameterNumber,
    QgsProcessingParameterString,
)

from . import compat
from .base import FIT_FILES, LAND, Algorithm, Job


class Value(Algorithm):
    """Values properties with a saved fit. They need the fields that the fit used, but no price.

    value is the typical price of such a dwelling there. 95% of prices should lie between value_lower and value_upper.
    The log names properties that lie far from every sale, or are unlike any that sold.

    The explanation adds a field for what the place and each attribute contribute; with a logarithm, 0.10 is about
    10%. Comparables are the nearest similar sales by land, with their prices adjusted to the property.
    """

    key = "value"
    title = "Value properties with a saved fit"
    command = "predict"

    def initAlgorithm(self, config: Any = None) -> None:
        self.add_saved_fit()
        self.add_layer("INPUT", "Properties", [compat.POINTS, compat.POLYGONS], "Points or parcels.", needed=True)
        day = QgsProcessingParameterDateTime("AS_OF", "Date of valuation", compat.DATE, optional=True)
        self.add(day, "If the fit had a date. By default, each property's own.")
        self.add(QgsProcessingParameterBoolean("EXPLAIN", "Explain each value", False))
        number = QgsProcessingParameterNumber("NUMBER", "Comparables for each", compat.INTEGER, 5, minValue=1)
        self.add(number, "If their layer is asked for.", advanced=True)
        self.add_declared("as_of", "explain", "comparables", "report", "currency", all_advanced=True)
        self.add(QgsProcessingParameterFeatureSink("OUTPUT", "Values"))
        self.add(QgsProcessingParameterFeatureSink("COMPARABLES", "Comparables", optional=True, createByDefault=False))

    def work(self, job: Job) -> dict[str, Any]:
        wants_comparables = job.parameters.get("COMPARABLES") is not None
        job.option("as-of", job.day("AS_OF"))
        job.option("explain", job.value("Boolean", "EXPLAIN"))
        job.option("comparables", job.number("NUMBER") if wants_comparables else "")
        job.option("out", "values.gpkg")
        job.run(job.file("FIT"), job.layer("INPUT"))
        job.add_feature_ids("values.gpkg")
        job.add_feature_ids("values_comparables.gpkg")
        results = {"OUTPUT": job.deliver("values.gpkg", "OUTPUT")}
        if wants_comparables:
            results["COMPARABLES"] = job.deliver("values_comparables.gpkg", "COMPARABLES")
        return results


class Roll(Algorithm):
    """Values every parcel at one date with a saved fit, and says which to review first, and why.

    Give an earlier fit, or the parcels' field of earlier values, to see what changed. The layer has styles by value,
    by change and by priority.

    The folder also holds a workbook, and a report that says how even the values are.
    """

    key = "roll"
    title = "Value a whole roll"
    command = "roll"

    def initAlgorithm(self, config: Any = None) -> None:
        self.add_saved_fit()
        self.add_layer("INPUT", "Parcels", [compat.ANY_TABLE], "With the fields that the fit used.", needed=True)
        day = QgsProcessingParameterDateTime("AS_OF", "Date of valuation", compat.DATE, optional=True)
        self.add(day, "By default, that of the last sale.")
        earlier = QgsProcessingParameterFile("PREVIOUS_FIT", "Earlier fit", fileFilter=FIT_FILES, optional=True)
        self.add(earlier, "To see what changed since, and why.")
        self.add_field("PREVIOUS", "Or the earlier values", "A field of the parcels.")
        self.add_declared("as_of", "previous")
        self.add_folder()
        self.addOutput(QgsProcessingOutputVectorLayer("ROLL", "Roll"))

    def work(self, job: Job) -> dict[str, Any]:
        if job.file("PREVIOUS_FIT") and job.value("String", "PREVIOUS"):
            raise QgsProcessingException("Give an earlier fit or a field of earlier values, but not both.")
        job.option("as-of", job.day("AS_OF"))
        job.option("previous", job.file("PREVIOUS_FIT") or job.value("String", "PREVIOUS"))
        job.option("out", "results")
        job.run(job.file("FIT"), job.layer("INPUT"))
        job.add_feature_ids("results/roll.gpkg")
        return job.load(job.deliver_folder(), "ROLL", "roll")


class RatioStudy(Algorithm):
    """Shows how close values come to sale prices, and how evenly, by the statistics of the IAAO.

    Give sales with a value and a price, such as an assessor's roll. Or give a saved fit: each of its sales is then
    valued from all the others.

    For houses the IAAO accepts a median ratio of 0.90 to 1.10, a COD of 5 to 15, a PRD of 0.98 to 1.03 and a PRB
    within 0.05 of zero. The field outside_iaao names those that are not.
    """

    key = "ratiostudy"
    title = "Ratio study"
    command = "ratio-study"

    def initAlgorithm(self, config: Any = None) -> None:
        self.add_layer("INPUT", "Sales", [compat.ANY_TABLE], "Leave it empty to study a saved fit.")
        self.add_field("VALUE", "Value", "Such as the assessed value.")
        self.add_field("PRICE", "Price", "The sale price.")
        self.add_saved_fit(needed=False)
        self.add_field("BY", "Group by a field", "Such as the neighbourhood.")
        self.add_layer("ZONES", "Or by zones", [compat.POLYGONS], "The result is then a map.")
        self.add(QgsProcessingParameterBoolean("DECILES", "Or by tenths of price", False))
        self.add_declared("value", "price", "by", "zones", all_advanced=True)
        self.add(QgsProcessingParameterFeatureSink("OUTPUT", "Ratio study", compat.ANY_TABLE))

    def work(self, job: Job) -> dict[str, Any]:
        if bool(job.file("FIT")) == bool(job.layer("INPUT")):
            raise QgsProcessingException("Give either sales with a value and a price, or a saved fit.")
        field = job.value("String", "BY")
        by_decile = job.value("Boolean", "DECILES")
        zones = job.layer("ZONES")
        if sum(map(bool, (field, by_decile, zones))) > 1:
            raise QgsProcessingException("Group in one way: by a field, by zones, or by tenths of price.")
        file = "ratios.gpkg" if zones else "ratios.csv"
        job.option("value", job.value("String", "VALUE"))
        job.option("price", job.value("String", "PRICE"))
        job.option("by", "decile" if by_decile else field)
        job.option("zones", zones)
        job.option("out", file)
        job.run(job.file("FIT") or job.layer("INPUT"))
        return {"OUTPUT": job.deliver(file, "OUTPUT")}


class Submarkets(Algorithm):
    """Cuts the land into connected parts within which prices work alike: in their level, in the effects that vary,
    and in any growth.

    No submarket crosses water, except by a bridge or ferry. They are numbered from the dearest. Prices change
    smoothly, so read the borders as a summary.
    """

    key = "submarkets"
    title = "Submarkets"
    command = "submarkets"

    def initAlgorithm(self, config: Any = None) -> None:
        self.add_saved_fit()
        self.add_declared()
        self.add(QgsProcessingParameterFeatureSink("OUTPUT", "Submarkets", compat.POLYGONS))

    def work(self, job: Job) -> dict[str, Any]:
        job.option("out", "submarkets.gpkg")
        job.run(job.file("FIT"))
        return {"OUTPUT": job.deliver("submarkets.gpkg", "OUTPUT")}


class Distance(Algorithm):
    """Adds a field with each point's distance to the nearest station, park or centre, by the shortest way over land.

    With no features, it is the distance to the shore. It is in the land's unit of length, or in metres if the land is
    in degrees. It is empty where no way exists, as on an island with no bridge.
    """

    key = "distance"
    title = "Distance around the water"
    command = "distance"

    def initAlgorithm(self, config: Any = None) -> None:
        self.add_layer("INPUT", "From", [compat.POINTS, compat.POLYGONS], "Such as the sales.", needed=True)
        self.add_layer("FEATURES", "To the nearest of", [compat.ANY_GEOMETRY], "Leave it empty for the shore.")
        self.add_land(needed=True)
        self.add(QgsProcessingParameterString("NAME", "Name of the new field", "distance"))
        self.add_declared(*LAND, "distance_to")
        self.add(QgsProcessingParameterFeatureSink("OUTPUT", "With distances"))

    def work(self, job: Job) -> dict[str, Any]:
        job.land()
        job.option("distance-to", f"{job.value('String', 'NAME')}={job.layer('FEATURES') or 'shore'}")
        job.option("out", "distances.gpkg")
        job.run(job.layer("INPUT"))
        job.add_feature_ids("distances.gpkg")
        return {"OUTPUT": job.deliver("distances.gpkg", "OUTPUT")}
