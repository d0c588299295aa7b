"""What the algorithms share: the making of a dialog, and a run of geovc in a scratch folder."""

from __future__ import annotations

import shutil
import tempfile
from pathlib import Path
from typing import Any

from qgis.core import (
    QgsProcessingAlgorithm,
    QgsProcessingException,
    QgsProcessingOutputHtml,
    QgsProcessingParameterBoolean,
    QgsProcessingParameterFeatureSource,
    QgsProcessingParameterField,
    QgsProcessingParameterFile,
    QgsProcessingParameterFolderDestination,
    QgsProcessingParameterNumber,
    QgsProcessingParameters,
)
from qgis.PyQt.QtGui import QIcon

from . import child, compat, declared, folders, keys, layers, program, rasters, sinks
from .needed import NeededField

ICON = str(Path(__file__).with_name("icon.svg"))
FIT_FILES = "geovc fits (*.geovc)"
LAND = ("domain", "water", "barriers", "links", "snap", "outside")  # the options that the boxes of `add_land` set


class Algorithm(QgsProcessingAlgorithm):
    """A subclass has a `key`, a `title` and a docstring, which is its help. Its `work` on a `Job` runs a `command`."""

    key = ""
    title = ""
    command = ""
    inputs = ""  # where in the scratch folder its layers are written

    def __init__(self) -> None:
        super().__init__()
        self.declared: dict[str, declared.Option] = {}  # by the names of their parameters

    def name(self) -> str:
        return self.key

    def displayName(self) -> str:
        return self.title

    def icon(self) -> Any:
        return QIcon(ICON)

    def shortHelpString(self) -> str:
        return "\n".join(" ".join(paragraph.split()) for paragraph in (self.__doc__ or "").split("\n\n"))

    def createInstance(self) -> Algorithm:
        return type(self)()

    def prepareAlgorithm(self, parameters: dict[str, Any], context: Any, feedback: Any) -> bool:
        """QGIS calls this on the main thread, which alone may read the layer tree. `work` runs on another."""
        if context.project() is not None:
            folders.note_groups(context.project())
        return True

    def processAlgorithm(self, parameters: dict[str, Any], context: Any, feedback: Any) -> dict[str, Any]:
        """geovc writes only into the scratch folder, so a run that is cancelled or fails leaves nothing."""
        folder = Path(tempfile.mkdtemp(prefix="geovc-"))
        try:
            return self.work(Job(self, parameters, context, feedback, folder))
        except child.Cancelled:
            return {}
        finally:
            shutil.rmtree(folder, ignore_errors=True)  # Windows deletes no file that is still open

    def work(self, job: Job) -> dict[str, Any]:
        raise NotImplementedError

    def add(self, parameter: Any, help_text: str = "", advanced: bool = False) -> None:
        parameter.setHelp(help_text)
        if advanced:
            parameter.setFlags(parameter.flags() | compat.ADVANCED)
        self.addParameter(parameter)

    def add_declared(self, *but: str, all_advanced: bool = False) -> None:
        """Add a box for each option of the command, but those that the dialog sets in its own way.

        Those that the command's help lists in a group go under Advanced.
        """
        for option in declared.options_of(self.command):
            if option.name not in but:
                name = option.name.upper()
                if self.parameterDefinition(name) is not None:
                    name = f"{self.key.upper()}_{name}"
                self.declared[name] = option
                self.add(option.parameter(name), option.tip, advanced=all_advanced or bool(option.group))

    def add_layer(self, name: str, label: str, kinds: list[Any], help_text: str, **options: bool) -> None:
        parameter = QgsProcessingParameterFeatureSource(name, label, kinds, optional=not options.get("needed"))
        self.add(parameter, help_text, options.get("advanced", False))

    def add_field(self, name: str, label: str, help_text: str, of: str = "INPUT", **options: bool) -> None:
        kind = NeededField if options.get("needed") else QgsProcessingParameterField
        parameter = kind(
            name,
            label,
            parentLayerParameterName=of,
            allowMultiple=options.get("several", False),
            optional=not options.get("needed"),
        )
        self.add(parameter, help_text, options.get("advanced", False))

    def add_saved_fit(self, needed: bool = True) -> None:
        parameter = QgsProcessingParameterFile("FIT", "Saved fit", fileFilter=FIT_FILES, optional=not needed)
        self.add(parameter, "The file fit.geovc in the folder that Fit wrote.")

    def add_folder(self) -> None:
        self.add(QgsProcessingParameterFolderDestination("OUTPUT", "Folder for the results"))
        self.addOutput(QgsProcessingOutputHtml("REPORT", "Report"))

    def add_land(self, needed: bool = False) -> None:
        self.add_layer("LAND", "Land", [compat.POLYGONS], "Without it, distances are straight lines.", needed=needed)
        if not needed:
            world = QgsProcessingParameterBoolean("WORLD", "Or use the world's coast as the land", False)
            self.add(world, "With its large lakes. It needs the extra geovc[coast].")
        self.add_layer("LINKS", "Bridges and ferries", [compat.LINES], "Lines from shore to shore.")
        kinds = [compat.POLYGONS, compat.LINES]
        self.add_layer("BARRIERS", "Lakes and rivers to cut out", kinds, "Polygons or lines. They do without the land.")
        label = "Move points ashore from up to"
        snap = QgsProcessingParameterNumber("SNAP", label, compat.DOUBLE, optional=True, minValue=0)
        self.add(snap, "In the land's unit of length, or metres if it is in degrees. By default 100 m.", advanced=True)
        drop = QgsProcessingParameterBoolean("DROP", "Leave out points that lie farther offshore", False)
        self.add(drop, "Otherwise they stop the run.", advanced=True)


class Job:
    """One run: the dialog's values, and the command that they become."""

    def __init__(self, algorithm: Any, parameters: dict[str, Any], context: Any, feedback: Any, folder: Path) -> None:
        self.algorithm = algorithm
        self.parameters = parameters
        self.context = context
        self.feedback = feedback
        self.folder = folder
        self._options: list[str] = []
        self._feature_ids: dict[str, list[int]] = {}  # of the layers that were exported

    def value(self, kind: str, name: str) -> Any:
        """A parameter's value, by one of QGIS's readers: `kind` is "String" for parameterAsString."""
        return getattr(self.algorithm, f"parameterAs{kind}")(self.parameters, name, self.context)

    def number(self, name: str) -> str:
        """A numeric parameter as text, or "" if none was given."""
        return f"{self.value('Double', name):.12g}" if self.value("String", name) else ""

    def fields(self, name: str) -> list[str]:
        try:
            fields = self.value("Strings", name)
        except AttributeError:  # before QGIS 3.32
            fields = self.value("Fields", name)
        return [field for field in fields if field]

    def layer(self, name: str) -> str:
        """The name of a file that holds a layer, or nothing if none was given."""
        source = self.value("Source", name)
        if source is None:
            if self.parameters.get(name):
                raise QgsProcessingException(self.algorithm.invalidSourceError(self.parameters, name))
            return ""
        file = self._input_file(f"{name.lower()}.gpkg")
        if name not in self._feature_ids:
            self._feature_ids[name] = layers.export(source, self.folder / file, self.context, self.feedback)
        return file

    def raster(self, name: str) -> str:
        """The file of a raster layer, or nothing if none was given."""
        layer = self.value("RasterLayer", name)
        if layer is None:
            if self.parameters.get(name):
                raise QgsProcessingException(self.algorithm.invalidRasterError(self.parameters, name))
            return ""
        if rasters.is_its_file(layer):
            return str(Path(layer.source()).absolute())
        file = self._input_file(f"{name.lower()}.tif")
        if not (self.folder / file).exists():
            rasters.export(layer, self.folder / file, self.context, self.feedback)
        return file

    def _input_file(self, name: str) -> str:
        (self.folder / self.algorithm.inputs).mkdir(parents=True, exist_ok=True)
        return Path(self.algorithm.inputs, name).as_posix()

    def day(self, name: str) -> str:
        day = QgsProcessingParameters.parameterAsDate(
            self.algorithm.parameterDefinition(name), self.parameters, self.context
        )
        return day.toString("yyyy-MM-dd") if day.isValid() else ""

    def file(self, name: str) -> str:
        path = self.value("File", name)
        return str(Path(path).absolute()) if path else ""

    def option(self, flag: str, value: str | bool) -> None:
        """Add an option unless it is empty. Flag and value are one word, as a field's name may begin with a dash."""
        if value:
            self._options.append(f"--{flag}" if value is True else f"--{flag}={value}")

    def land(self) -> None:
        land = self.layer("LAND")
        if self.value("Boolean", "WORLD"):
            if land:
                raise QgsProcessingException("Pick the land or tick the world's coast, but not both.")
            land = "world"
        self.option("domain", land)
        self.option("links", self.layer("LINKS"))
        self.option("barriers" if land else "water", self.layer("BARRIERS"))
        self.option("snap", self.number("SNAP"))
        self.option("outside", "drop" if self.value("Boolean", "DROP") else "")

    def run(self, *arguments: str) -> None:
        words = [self.algorithm.command, *filter(None, arguments), *self._options]
        for name, option in self.algorithm.declared.items():
            words += option.words(self, name)
        self.feedback.setProgress(5)
        self.feedback.pushCommandInfo(" ".join(["geovc", *words]))
        program.run(words, self.folder, self.feedback)

    def add_feature_ids(self, file: str | Path, with_fields: bool = False) -> None:
        """Let a result whose rows are those of the input join back to it."""
        if (self.folder / file).exists():
            exported = self.folder / self.layer("INPUT")
            keys.add_feature_ids(self.folder / file, exported, self._feature_ids["INPUT"], with_fields)

    def deliver(self, file: str, output: str) -> str | None:
        """Copy a result to where the user wants it, with its style."""
        return sinks.deliver(layers.opened(self.folder / file), self.algorithm, self.parameters, output, self.context)

    def deliver_folder(self) -> dict[str, str]:
        """Copy the results to where the user wants them, and give the outputs that `add_folder` promised."""
        folder = folders.copy_results(self.folder / "results", Path(self.value("FileOutput", "OUTPUT")))
        self.feedback.pushInfo(f"The results are in {folder}")
        return {"OUTPUT": str(folder), "REPORT": str(folder / "report.html")}

    def load(self, results: dict[str, str], output: str, stem: str) -> dict[str, str]:
        """Add a GeoPackage of the delivered folder to the outputs, and to the project."""
        source = f"{Path(results['OUTPUT'], stem)}.gpkg|layername={stem}"
        if self.context.project() is not None:
            label = self.algorithm.outputDefinition(output).description()
            layers.load(self.context, source, label, output, folders.new_group(self.algorithm.key), True)
        return {**results, output: source}
