"""Finding a Python from which geovc's environment can be made."""

from __future__ import annotations

import os
import re
import shutil
import sys
from pathlib import Path

from qgis.core import QgsProcessingException

from . import child

OLDEST = (3, 11)

_NAMES = ("python3", "python", "py", "python3.14", "python3.13", "python3.12", "python3.11")
_ASK_VERSION = "import sys; print('Python %d.%d' % sys.version_info[:2], sys.base_prefix)"


def suitable(chosen: str) -> str:
    """The Python that the user chose; or else QGIS's own, or the first on the PATH that is new enough."""
    faults = []
    for python in [chosen] if chosen else _candidates():
        fault = _fault(python)
        if not fault:
            return python
        faults.append(f"{python} {fault}. ")
    raise QgsProcessingException(
        f"geovc needs Python {OLDEST[0]}.{OLDEST[1]} or later. {''.join(faults)}"
        "Update QGIS, or install a Python from python.org and pick it under Advanced."
    )


def _candidates() -> list[str]:
    """On Windows and macOS, `sys.executable` is QGIS itself, and its Python lies nearby."""
    programs = Path(sys.executable).parent
    folders = [Path(sys.base_prefix), Path(sys.base_prefix, "bin"), programs / "bin", programs]
    own = f"python{sys.version_info[0]}.{sys.version_info[1]}"
    found = [shutil.which(name, path=os.pathsep.join(map(str, folders))) for name in (own, "python3", "python")]
    found += [shutil.which(name) for name in _NAMES]
    return list({os.path.realpath(python): python for python in found if python}.values())


def _fault(python: str) -> str:
    """Why this program will not do, or nothing if it will."""
    found = re.match(r"Python (\d+)\.(\d+) (.*)", child.answer([python, "-c", _ASK_VERSION]))
    if not found:
        return "does not run as a Python"
    if (int(found[1]), int(found[2])) < OLDEST:
        return f"is too old, at {found[1]}.{found[2]}"
    if "windowsapps" in found[3].lower():
        return "is from the Microsoft Store, and Windows hides its files from QGIS"
    return ""
