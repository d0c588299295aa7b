"""Boxes for the options that geovc declares. Installing or packing the plug-in writes those to options.json."""

from __future__ import annotations

import json
import re
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

from qgis.core import (
    QgsProcessingParameterBoolean,
    QgsProcessingParameterEnum,
    QgsProcessingParameterFeatureSource,
    QgsProcessingParameterField,
    QgsProcessingParameterNumber,
    QgsProcessingParameterString,
)

from . import compat

#: QGIS reads the files and says where results go, so no dialog has these.
OF_FILES = ("data", "saved", "out", "overwrite", "x", "y", "crs", "layer", "encoding")

_ASIDE = re.compile(r", such as [\w ]*,(?= )")
_FIRST_CLAUSE = re.compile(r".*?(?=\.+$|\. |; |,? such as |$)")
_NAMES_A_COLUMN = re.compile(r"(The|A) (?P<of>zones' )?column\b")


@dataclass(frozen=True)
class Option:
    name: str
    flag: str
    kind: str  # "str", "int", "float", "bool" or "Path"
    help: str
    default: Any
    group: str
    choices: list[str]  # empty unless it can be nothing else
    opposite: str
    is_list: bool
    is_required: bool

    @property
    def label(self) -> str:
        """Its name, and the first clause of its help."""
        name = self.name.replace("_", " ").capitalize()
        clause = _FIRST_CLAUSE.findall(_ASIDE.sub("", self.help))[0]
        return name if self.choices or clause.startswith("Such as") else f"{name}: {clause}"

    @property
    def tip(self) -> str:
        if self.is_list and self.kind == "str":
            return self.help.replace(" May repeat.", "") + " Put semicolons between several."
        return self.help

    def parameter(self, name: str) -> Any:
        optional = not self.is_required
        if self.opposite:
            return QgsProcessingParameterEnum(name, self.label, ["Default", "Yes", "No"], defaultValue=0)
        if self.choices:
            return QgsProcessingParameterEnum(name, self.label, ["Default", *self.choices], defaultValue=0)
        if self.kind == "bool":
            return QgsProcessingParameterBoolean(name, self.label, False)
        if self.kind == "Path":
            return QgsProcessingParameterFeatureSource(name, self.label, [compat.ANY_TABLE], optional=optional)
        if self.kind in ("int", "float"):
            kind = compat.INTEGER if self.kind == "int" else compat.DOUBLE
            return QgsProcessingParameterNumber(name, self.label, kind, self.default, optional=optional)
        column = _NAMES_A_COLUMN.match(self.help)
        if column and not self.is_list:
            layer = "ZONES" if column["of"] else "INPUT"
            return QgsProcessingParameterField(name, self.label, parentLayerParameterName=layer, optional=optional)
        return QgsProcessingParameterString(name, self.label, self.default, optional=optional)

    def words(self, job: Any, name: str) -> list[str]:
        """What the command line gets for the box of this name."""
        if self.opposite:
            return [[], [self.flag], [self.opposite]][job.value("Enum", name)]
        if self.kind == "bool":
            return [self.flag] if job.value("Boolean", name) else []
        return [f"{self.flag}={text.strip()}" for text in self._texts(job, name) if text.strip()]

    def _texts(self, job: Any, name: str) -> list[str]:
        if self.choices:
            return [["", *self.choices][job.value("Enum", name)]]
        if self.kind == "Path":
            return [job.layer(name)]
        if self.kind in ("int", "float"):
            return [job.number(name)]
        text = job.value("String", name)
        return text.split(";") if self.is_list else [text]


@lru_cache(maxsize=None)
def options_of(command: str) -> list[Option]:
    declared = json.loads(Path(__file__).with_name("options.json").read_text("utf-8"))
    return [Option(**option) for option in declared[command] if option["name"] not in OF_FILES]
