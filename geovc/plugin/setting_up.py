"""The algorithm that gives the plug-in its own geovc, and the offer to run it."""

from __future__ import annotations

from typing import Any

from qgis.core import QgsProcessingException, QgsProcessingOutputFolder, QgsProcessingParameterFile
from qgis.PyQt.QtWidgets import QPushButton

from . import environment, pythons
from .base import Algorithm, Job


class SetUp(Algorithm):
    """Installs geovc, which does the work of the other algorithms. Press Run.

    It downloads {download} from the Python Package Index, and takes {disk} in the folder geovc of your QGIS profile.
    QGIS's own packages are not touched.

    You may cancel at any time, and nothing is then changed. To repair geovc, as after an update of QGIS, run this
    again.
    """

    key = "setup"
    title = environment.TITLE

    def shortHelpString(self) -> str:
        return super().shortHelpString().format(download=environment.DOWNLOAD, disk=environment.DISK)

    def initAlgorithm(self, config: Any = None) -> None:
        any_file = "All files (*)"  # QGIS's own default refuses a name with no suffix
        python = QgsProcessingParameterFile("PYTHON", "Python to start from", fileFilter=any_file, optional=True)
        self.add(python, "By default QGIS's own, or another on this computer if that is too old.", advanced=True)
        self.addOutput(QgsProcessingOutputFolder("ENVIRONMENT", "Environment"))

    def work(self, job: Job) -> dict[str, Any]:
        wheel = environment.wheel()
        if wheel is None:
            raise QgsProcessingException("The plug-in has lost its copy of geovc. Install it from its ZIP file again.")
        environment.make(pythons.suitable(job.file("PYTHON")), wheel, job.feedback)
        job.feedback.pushInfo("geovc is ready. Its first fit takes a minute longer than later ones, since it compiles.")
        return {"ENVIRONMENT": str(environment.folder())}


def offer(bar: Any) -> None:
    """Put a button that opens the dialog into QGIS's message bar."""
    message = bar.createMessage("geovc", f"It needs a download of {environment.DOWNLOAD} before its first use.")

    def open_dialog() -> None:
        import processing

        bar.popWidget(message)
        processing.execAlgorithmDialog(f"geovc:{SetUp.key}")

    button = QPushButton("Set up…")
    button.clicked.connect(open_dialog)
    message.layout().addWidget(button)
    bar.pushWidget(message, duration=0)
