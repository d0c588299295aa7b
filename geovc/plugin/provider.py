"""The plug-in, which puts the algorithms into the Toolbox."""

from __future__ import annotations

from typing import Any

from qgis.core import QgsApplication, QgsProcessingProvider
from qgis.PyQt.QtGui import QIcon

from . import environment, program
from .amenities import Border, Event, Scenario
from .appraising import Distance, RatioStudy, Roll, Submarkets, Value
from .base import ICON
from .checking import Check
from .fitting import Compare, Fit, Recipe
from .neighbours import HotSpots, Spillovers
from .program import SETTING
from .setting_up import SetUp, offer

_ALGORITHMS = (
    Check,
    Fit,
    Recipe,
    Compare,
    Value,
    Roll,
    RatioStudy,
    Submarkets,
    Distance,
    Event,
    Border,
    Scenario,
    Spillovers,
    HotSpots,
)


class Provider(QgsProcessingProvider):
    def id(self) -> str:
        return "geovc"

    def name(self) -> str:
        return "geovc"

    def icon(self) -> Any:
        return QIcon(ICON)

    def load(self) -> bool:
        """Add the program's path to Processing's options, and load the algorithms."""
        from processing.core.ProcessingConfig import ProcessingConfig, Setting

        label = "Path of the geovc program (empty for the plug-in's own)"
        ProcessingConfig.settingIcons[self.name()] = self.icon()
        ProcessingConfig.addSetting(Setting(self.name(), SETTING, label, "", valuetype=Setting.STRING))
        ProcessingConfig.readSettings()
        self.refreshAlgorithms()
        return True

    def unload(self) -> None:
        from processing.core.ProcessingConfig import ProcessingConfig

        if SETTING in ProcessingConfig.settings:
            ProcessingConfig.removeSetting(SETTING)

    def loadAlgorithms(self) -> None:
        for algorithm in _ALGORITHMS:
            self.addAlgorithm(algorithm())
        if environment.wheel() is not None:
            self.addAlgorithm(SetUp())


class Plugin:
    def __init__(self, iface: Any) -> None:
        self._iface = iface
        self._provider: Provider | None = None

    def initProcessing(self) -> None:
        if self._provider is None:
            self._provider = Provider()
            QgsApplication.processingRegistry().addProvider(self._provider)

    def initGui(self) -> None:
        self.initProcessing()
        if environment.wheel() is not None and not program.command():
            offer(self._iface.messageBar())

    def unload(self) -> None:
        if self._provider is not None:
            QgsApplication.processingRegistry().removeProvider(self._provider)
            self._provider = None
