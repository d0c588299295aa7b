"""The boxes that describe a model, and the formula that is built from the fields that the user picked."""

from __future__ import annotations

import keyword
from dataclasses import dataclass

from qgis.core import (
    QgsProcessingException,
    QgsProcessingParameterBoolean,
    QgsProcessingParameterNumber,
    QgsProcessingParameterRasterLayer,
    QgsProcessingParameterString,
)

from . import compat
from .base import Algorithm, Job

TERMS = ("formula", "price", "time")  # the options that the boxes of `add_terms` set


def add_terms(algorithm: Algorithm, has_index: bool = True) -> None:
    """Without a price index, the date of sale is the time of a study, which needs it."""
    text = "Points or polygons; or a table, which Join under Advanced gives its parcels."
    algorithm.add_layer("INPUT", "Sales", [compat.ANY_TABLE], text, needed=True)
    algorithm.add_field("PRICE", "Price", "The field to explain.", needed=True)
    logged = QgsProcessingParameterBoolean("LOG_PRICE", "Take the logarithm of the price", True)
    algorithm.add(logged, "Effects are then percentages, which suits most markets.")
    for name, label, text in (
        ("VARYING", "Effects that vary over the map", "Such as floor area. The level of prices always varies."),
        ("CONSTANT", "Effects that are the same everywhere", "Such as age or type. A text field is a category."),
        ("LOG", "Fields to take the logarithm of", "Sizes, such as floor area and lot area."),
    ):
        algorithm.add_field(name, label, text, several=True)
    if has_index:
        algorithm.add_field("DATE", "Date of sale", "It gives a price index, and lets you value at any date.")
        local = QgsProcessingParameterBoolean("LOCAL_INDEX", "Let the price index differ over the map", False)
        algorithm.add(local, "For the spline. It takes about twice as long.")
    else:
        algorithm.add_field("DATE", "Date of sale", "It tells the sales before from those after.", needed=True)
    for name, label, text in (
        ("CURVED", "Effects that may bend", "Each gets a smooth curve in place of a straight line."),
        ("CATEGORIES", "Numbers that are categories", "Such as a code for the type of building."),
    ):
        algorithm.add_field(name, label, text, several=True, advanced=True)
    text = "The way around the water to the nearest becomes a constant effect, named feature_distance."
    algorithm.add_layer("FEATURES", "Stations, parks or centres", [compat.ANY_GEOMETRY], text, advanced=True)
    raster = QgsProcessingParameterRasterLayer("RASTER", "Raster, such as noise", optional=True)
    algorithm.add(raster, "Its value becomes a constant effect, named raster_value.", advanced=True)
    text = "The field below becomes a constant effect, named zone_value."
    algorithm.add_layer("AREAS", "School zones or other areas", [compat.POLYGONS], text, advanced=True)
    algorithm.add_field("AREA_FIELD", "Their field", "Such as a school's score.", of="AREAS", advanced=True)
    text = "Their number nearby becomes a constant effect, named feature_count."
    algorithm.add_layer("COUNTED", "Shops or other features to count", [compat.ANY_GEOMETRY], text, advanced=True)
    within = QgsProcessingParameterNumber("WITHIN", "Within this distance by land", compat.DOUBLE, 500, minValue=0)
    algorithm.add(within, advanced=True)
    formula = QgsProcessingParameterString("FORMULA", "Formula, in place of the fields", optional=True)
    algorithm.add(formula, "Such as log(price) ~ log(area) | rooms + s(age). Terms left of | vary.", advanced=True)


@dataclass(frozen=True)
class Terms:
    price: str
    varying: list[str]
    constant: list[str]
    logged: list[str]
    curved: list[str]
    categories: list[str]
    date: str
    is_local: bool  # whether the price index varies over the map

    @classmethod
    def of(cls, job: Job, models: list[str], has_index: bool) -> Terms:
        price = job.value("String", "PRICE")
        varying, constant, logged, curved, categories = (
            job.fields(name) for name in ("VARYING", "CONSTANT", "LOG", "CURVED", "CATEGORIES")
        )
        if not price:
            raise QgsProcessingException("Pick the field that holds the price, or write a formula.")
        if both := set(varying) & set(constant):
            raise QgsProcessingException(f"{min(both)} cannot both vary and be the same everywhere. Pick it once.")
        date = job.value("String", "DATE")
        is_local = has_index and job.value("Boolean", "LOCAL_INDEX")
        if is_local and (not date or models != ["spline"]):
            raise QgsProcessingException("An index that differs over the map needs the date of sale, and the spline.")
        others = [field for field in constant + logged + curved + categories if field not in (price, date, *varying)]
        others += _place_variables(job)
        if job.value("Boolean", "LOG_PRICE"):
            logged.append(price)
        curve = date if has_index and models != ["stvcr"] else ""  # that model follows time by itself
        return cls(price, varying, list(dict.fromkeys(others)), logged, curved, categories, curve, is_local)

    @property
    def has_only_a_price(self) -> bool:
        attributes = set(self.varying + self.constant) - {
            "feature_distance",
            "raster_value",
            "zone_value",
            "feature_count",
        }
        return not attributes and not self.is_local and self.price in self.logged

    @property
    def formula(self) -> str:
        left = [self._written(field) for field in self.varying]
        right = [self._written(field) for field in self.constant if field not in self.curved]
        right += [f"s({self._written(field)})" for field in self.varying + self.constant if field in self.curved]
        if self.date:
            (left if self.is_local else right).append(f"s({_quoted(self.date)})")
        formula = f"{self._written(self.price)} ~ {' + '.join(left) or 1}"
        return f"{formula} | {' + '.join(right)}" if right else formula

    def _written(self, field: str) -> str:
        function = "C" if field in self.categories else "log" if field in self.logged else ""
        return f"{function}({_quoted(field)})" if function else _quoted(field)


def pass_formula(job: Job, models: list[str], may_choose: bool = False, has_index: bool = True) -> Terms | None:
    """Give the job its formula and what goes with it. There are no `Terms` if the user wrote one.

    If it `may_choose`, and only the price and perhaps its date were picked, geovc chooses the formula.
    """
    written = job.value("String", "FORMULA").strip()
    terms = None if written else Terms.of(job, models, has_index)
    if terms and may_choose and terms.has_only_a_price:
        job.option("price", terms.price)
    else:
        job.option("formula", terms.formula if terms else written)
    for name, (flag, source) in _place_variables(job).items():
        job.option(flag, f"{name}={source}")
    return terms


def _place_variables(job: Job) -> dict[str, tuple[str, str]]:
    """The flag and the source of each column that geovc is to work out."""
    if job.layer("AREAS") and not job.value("String", "AREA_FIELD"):
        raise QgsProcessingException("Pick the field of the areas whose value each sale should get.")
    found = {
        "feature_distance": ("distance-to", job.layer("FEATURES")),
        "raster_value": ("value-at", job.raster("RASTER")),
        "zone_value": ("value-at", job.layer("AREAS") and f"{job.layer('AREAS')}:{job.value('String', 'AREA_FIELD')}"),
        "feature_count": ("count-within", job.layer("COUNTED") and f"{job.layer('COUNTED')}:{job.number('WITHIN')}"),
    }
    return {name: pair for name, pair in found.items() if pair[1]}


def _quoted(field: str) -> str:
    if "`" in field:
        raise QgsProcessingException(f"A formula cannot hold the field {field}, whose name has a backtick. Rename it.")
    is_plain = field.isidentifier() and field.isascii() and not keyword.iskeyword(field)
    return field if is_plain else f"`{field}`"
