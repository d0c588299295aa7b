"""The plug-in's own geovc: a virtual environment in the QGIS profile, made from the wheel that the ZIP file carries.

It lies outside the plug-in's folder, and sees none of QGIS's packages.
"""

from __future__ import annotations

import hashlib
import re
import shutil
import sys
import tempfile
from pathlib import Path
from typing import Any

from qgis.core import QgsApplication, QgsProcessingException

from . import child

TITLE = "Set up or repair geovc"
DOWNLOAD = "about 350 MB"
DISK = "about 1.2 GB"

_STAMP = "wheel.sha256"  # written last, so that only a whole environment has it
_PACKAGES = 65  # roughly, for the progress bar
_TRIAL = "import geovc, rasterio, pyogrio; geovc.SplineVC"
_PIP = ("-m", "pip", "install", "--require-virtualenv", "--no-user", "--no-input", "--disable-pip-version-check")
_PIP_OPTIONS = ("--only-binary=:all:", "--progress-bar=off", "--no-compile", "--retries=2")
#: By what the programs say, the cause of a failure and its remedy. The first that matches counts.
_CAUSES = {
    "No space left|not enough space": f"The disk is full. geovc needs {DISK} in the QGIS profile.",
    "ensurepip|No module named venv": "This Python cannot make environments. Install the package python3-venv.",
    "Connection ?Error|ProxyError|SSLError|Timeout|timed out|connection broken": (
        "The packages could not be downloaded. Check the network. Behind a proxy, set HTTPS_PROXY under "
        "Settings > Options > System > Environment, and start QGIS afresh."
    ),
    "No matching distribution|ResolutionImpossible": (
        "A package has no build for this Python and this system. Pick another Python under Advanced."
    ),
}


def wheel() -> Path | None:
    """Only the plug-in from the ZIP file has one."""
    return next(Path(__file__).parent.glob("geovc-*.whl"), None)


def folder() -> Path:
    return Path(QgsApplication.qgisSettingsDirPath(), "geovc", "env")


def command() -> list[str]:
    return [_python_in(folder()), "-P", "-m", "geovc"]


def is_ready() -> bool:
    """Whether the environment was finished, from this very wheel."""
    carried = wheel()
    stamp = folder() / _STAMP
    return carried is not None and stamp.is_file() and stamp.read_text() == _digest(carried)


def make(python: str, carried: Path, feedback: Any) -> None:
    """Make the environment afresh. Any earlier one stays until the new one is whole and has been tried."""
    try:
        folder().parent.mkdir(parents=True, exist_ok=True)
        for abandoned in folder().parent.glob("new*"):  # by a QGIS that was killed
            shutil.rmtree(abandoned, ignore_errors=True)
        scratch = Path(tempfile.mkdtemp(prefix="new", dir=folder().parent))
        try:
            _fill(scratch / "env", python, carried, feedback)
            if folder().exists():
                folder().rename(scratch / "old")
            (scratch / "env").rename(folder())  # `python -m` works in an environment that has moved
        finally:
            shutil.rmtree(scratch, ignore_errors=True)
    except OSError as error:
        raise QgsProcessingException(
            f"Cannot write to {folder()}: {error.strerror}. Let any run of geovc end, and check the free space."
        ) from error


def _fill(new: Path, python: str, carried: Path, feedback: Any) -> None:
    own = _python_in(new)
    steps = {
        "Making the environment": (2, [python, "-m", "venv", str(new)]),
        f"Downloading {DOWNLOAD}": (10, [own, *_PIP, *_PIP_OPTIONS, f"{carried}[coast]"]),
        "Trying geovc": (90, [own, "-P", "-c", _TRIAL]),
    }
    for title, (percent, words) in steps.items():
        feedback.setProgressText(title)
        feedback.setProgress(percent)
        _run(words, new.parent, feedback)
    (new / _STAMP).write_text(_digest(carried))


def _run(words: list[str], where: Path, feedback: Any) -> None:
    said: list[str] = []

    def hear(line: str, is_error: bool) -> None:
        said.append(line)
        if line.startswith("Collecting"):
            feedback.setProgress(min(feedback.progress() + 60 / _PACKAGES, 70))
        elif line.startswith("Installing collected"):
            feedback.setProgressText("Unpacking")
            feedback.setProgress(75)
        elif line.lstrip().startswith("Downloading") and ".metadata" not in line:
            feedback.pushConsoleInfo(line.strip())

    if child.follow(words, where, feedback, hear):
        feedback.pushConsoleInfo("\n".join(said[-15:]))
        causes = (cause for signs, cause in _CAUSES.items() if re.search(signs, "\n".join(said)))
        cause = next(causes, "The lines above say why.")
        raise QgsProcessingException(
            f"geovc could not be set up, and nothing was changed. {cause} Then run this again."
        )


def _python_in(environment: Path) -> str:
    return str(environment / ("Scripts/python.exe" if sys.platform == "win32" else "bin/python"))


def _digest(file: Path) -> str:
    return hashlib.sha256(file.read_bytes()).hexdigest()
