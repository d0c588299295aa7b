"""The plug-in, which only puts the algorithms into the Toolbox."""

from __future__ import annotations

from typing import Any

from qgis.core import QgsApplication, QgsProcessingProvider
from qgis.PyQt.QtGui import QIcon

from .amenities import Border, Event, Scenario
from .appraising import Distance, RatioStudy, Roll, Submarkets, Value
from .base import ICON
from .checking import Check
from .child import SETTING
from .fitting import Compare, Fit, Recipe
from .neighbours import HotSpots, Spillovers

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

        label = "Path of the geovc program (empty for the one that installed this plug-in)"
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


class Plugin:
    def __init__(self) -> None:
        self._provider: Provider | None = None

    def initProcessing(self) -> None:
        if self._provider is None:
            self._provider = Provider()
            QgsApplication.processingRegistry().addProvider(self._provider)

    def initGui(self) -> None:
        self.initProcessing()

    def unload(self) -> None:
        if self._provider is not None:
            QgsApplication.processingRegistry().removeProvider(self._provider)
            self._provider = None
