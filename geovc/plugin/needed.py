"""Boxes that a dialog does not mark as optional, although a script may give something else in their place."""

from __future__ import annotations

from typing import Any

from qgis.core import QgsProcessingParameterDateTime, QgsProcessingParameterField


class NeededField(QgsProcessingParameterField):
    def checkValueIsAcceptable(self, value: Any, context: Any = None) -> bool:
        return not value or bool(super().checkValueIsAcceptable(value, context))


class NeededDate(QgsProcessingParameterDateTime):
    def checkValueIsAcceptable(self, value: Any, context: Any = None) -> bool:
        return not value or bool(super().checkValueIsAcceptable(value, context))
