"""The algorithm that looks over a layer before a fit."""

from __future__ import annotations

from typing import Any

from qgis.core import QgsProcessingParameterFeatureSink

from . import compat
from .base import Algorithm, Job


class Check(Algorithm):
    """Shows how geovc reads each field of a layer: as a number, a category, a date or an id.

    The log and the table give each field's gaps, the codes that stand for a gap, implausible values, and rows that
    repeat. Look at them before a first fit. Nothing in the layer is changed.
    """

    key = "check"
    title = "Check a layer"
    command = "check"

    def initAlgorithm(self, config: Any = None) -> None:
        self.add_layer("INPUT", "Layer or table", [compat.ANY_TABLE], "Such as the sales.", needed=True)
        self.add_declared()
        self.add(QgsProcessingParameterFeatureSink("OUTPUT", "Findings", compat.ANY_TABLE))

    def work(self, job: Job) -> dict[str, Any]:
        job.option("out", "findings.csv")
        job.run(job.layer("INPUT"))
        return {"OUTPUT": job.deliver("findings.csv", "OUTPUT")}
