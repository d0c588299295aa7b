"""Finding geovc, and running its command line."""

from __future__ import annotations

import json
import re
import shutil
from pathlib import Path
from typing import Any

from qgis.core import QgsProcessingException, QgsSettings

from . import child, environment

SETTING = "GEOVC_PROGRAM"
INTERFACE = 2  # of the command line that this plug-in needs; see `geovc qgis version`

_WHERE = "Settings > Options > Processing > Providers > geovc"
_PROGRESS = re.compile(r"Progress: (\d+)% ([^:]*)")
_checked: set[tuple[str, ...]] = set()


def run(arguments: list[str], folder: Path, feedback: Any) -> None:
    """Run a command in a folder. Its progress, warnings and errors become QGIS's."""
    errors: list[str] = []
    printed: list[str] = []
    stages: set[str] = set()

    def hear(line: str, is_error: bool) -> None:
        if not is_error:
            printed.append(line)
        elif progress := _PROGRESS.match(line):
            _show_progress(int(progress[1]), progress[2], stages, feedback)
        elif line.startswith("Warning: "):
            feedback.pushWarning(line.partition("Warning: ")[2])
        else:
            errors.append(line)

    command = _checked_command()
    try:
        status = child.follow([*command, *arguments], folder, feedback, hear)
    except OSError as error:
        raise QgsProcessingException(f"{command[0]} could not be started: {error}. {_remedy()}") from None
    for line in (line for line in printed if line and not line.startswith("Wrote ")):
        feedback.pushConsoleInfo(line.replace(" ", "\N{NO-BREAK SPACE}"))  # so that its tables stay aligned
    if status:
        message = re.split(r"(?m)^Error: ", "\n".join(errors).strip())[-1]
        if message.rpartition("\n")[2].startswith(("ModuleNotFoundError", "ImportError")):
            message += f"\nThe installation of geovc is damaged. {_remedy()}"
        raise QgsProcessingException(message or f"geovc ended with status {status}. Memory may have run out.")


def _show_progress(percent: int, stage: str, stages: set[str], feedback: Any) -> None:
    """Show geovc's progress between 5% and 95% of the bar. The rest is for QGIS's export and import."""
    feedback.setProgress(max(feedback.progress(), 5 + 0.9 * percent))
    if stage not in stages:
        stages.add(stage)
        feedback.setProgressText(stage)


def command() -> list[str]:
    """The command for geovc, or nothing if there is none.

    It is from the setting; or else the one that installed this plug-in, or that it set up; or else from the PATH.
    """
    chosen = _chosen()
    recorded = Path(__file__).with_name("command.json")
    if chosen:
        return [chosen, "-P", "-m", "geovc"] if Path(chosen).name.lower().startswith("python") else [chosen]
    if recorded.exists():
        return list(json.loads(recorded.read_text("utf-8")))
    if environment.is_ready():
        return environment.command()
    on_path = shutil.which("geovc")
    return [on_path] if on_path else []


def _chosen() -> str:
    return str(QgsSettings().value(f"Processing/Configuration/{SETTING}", "") or "").strip().strip('"')


def _checked_command() -> list[str]:
    found = command()
    if not found:
        raise QgsProcessingException(f"geovc is not set up yet for this version of the plug-in. {_remedy()}")
    if tuple(found) not in _checked:
        if not Path(found[0]).is_file():
            raise QgsProcessingException(f"geovc was not found at {found[0]}. {_remedy()}")
        version = re.search(r"plug-in interface (\d+)", child.answer([*found, "qgis", "version"]))
        if not version or int(version[1]) < INTERFACE:
            raise QgsProcessingException(
                f"{found[0]} is not geovc, or is damaged, or is a version too old for this plug-in. {_remedy()}"
            )
        _checked.add(tuple(found))
    return found


def _remedy() -> str:
    if environment.wheel() is None:
        return (
            f"Install this version of geovc outside QGIS, and run 'geovc qgis install'; or give its path in {_WHERE}."
        )
    if _chosen():
        return f"Correct its path in {_WHERE}, or empty that box for the plug-in's own geovc."
    return f"Run '{environment.TITLE}', under geovc in the Processing Toolbox. It downloads {environment.DOWNLOAD}."
