"""The algorithms that fit models, and the formula that they build from the fields that the user picked."""

from __future__ import annotations

import keyword
import shutil
from contextlib import ExitStack, suppress
from dataclasses import dataclass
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
    QgsProcessingParameterRasterLayer,
    QgsProcessingParameterString,
)

from . import compat, layers
from .base import Algorithm, Job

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
#: The models' labels, by their names on the command line.
MODELS = {
    "spline": "Spline (recommended)",
    "gwr": "GWR",
    "mgwr": "Multiscale GWR",
    "svcr": "GWR with kriging (SVCR)",
    "stvcr": "GWR in space and time (STVCR)",
}


def add_terms(algorithm: Algorithm) -> None:
    kinds = [compat.POINTS, compat.POLYGONS]
    algorithm.add_layer("INPUT", "Sales", kinds, "A feature for each sale, or other observation.", needed=True)
    algorithm.add_field("PRICE", "Price", "The field to explain.")
    logged = QgsProcessingParameterBoolean("LOG_PRICE", "Take the logarithm of the price", True)
    algorithm.add(logged, "Effects are then percentages, which suits most markets.")
    for name, label, text in (
        ("VARYING", "Effects that vary over the map", "Such as floor area. The level of prices always varies."),
        ("CONSTANT", "Effects that are the same everywhere", "Such as age or type. A text field is a category."),
        ("LOG", "Fields to take the logarithm of", "Sizes, such as floor area and lot area."),
    ):
        algorithm.add_field(name, label, text, several=True)
    algorithm.add_field("DATE", "Date of sale", "It gives a price index, and lets you value at any date.")
    local = QgsProcessingParameterBoolean("LOCAL_INDEX", "Let the price index differ over the map", False)
    algorithm.add(local, "For the spline. It takes about twice as long.")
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
        is_local = job.value("Boolean", "LOCAL_INDEX")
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
        terms = pass_formula(job, [model], may_choose=model == "spline")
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
        job.add_feature_ids("results/coefficients.gpkg")
        job.add_feature_ids("results/shadow_prices.gpkg")
        folder = delivered_folder(job)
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


def delivered_folder(job: Job) -> Path:
    """Copy the job's results to where the user wants them."""
    return _copy_results(job.folder / "results", Path(job.value("FileOutput", "OUTPUT")))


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
    """Claim a folder with no results, which QGIS might hold open. An empty summary keeps other runs out."""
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
    """Add the results to the project in a new group, with only the location value visible."""
    names = (f"geovc: {subject} ({number})" if number > 1 else f"geovc: {subject}" for number in count(1))
    group = next(name for name in names if name not in _groups)
    _groups.add(group)
    for path in sorted((folder / "rasters").glob("*.tif")):
        if path.stem != "Intercept":
            is_first = str(path) == results.get("LOCATION_VALUE")
            output = "LOCATION_VALUE" if is_first else ""
            layers.load(job.context, str(path), _raster_name(path.stem), output, group, is_first)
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
        models = [list(MODELS)[choice] for choice in job.value("Enums", "MODELS")]
        split = list(_SPLITS)[job.value("Enum", "SPLIT")]
        pass_formula(job, models)
        job.land()
        job.option("models", ",".join(models))
        job.option("split", split)
        job.option("folds", job.number("FOLDS"))
        job.option("time", job.value("String", "DATE") if split == "time" or "stvcr" in models else "")
        job.option("out", "errors.csv")
        job.run("compare", job.layer("INPUT"))
        return {"OUTPUT": job.deliver("errors.csv", "OUTPUT")}
