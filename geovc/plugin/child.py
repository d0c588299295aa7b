"""Finding geovc, and running its command line."""

from __future__ import annotations

import json
import os
import queue
import re
import shutil
import subprocess
import sys
import threading
from pathlib import Path
from typing import IO, Any

from qgis.core import QgsProcessingException, QgsSettings

SETTING = "GEOVC_PROGRAM"
INTERFACE = 2  # of the command line that this plug-in needs; see `geovc qgis version`

_WHERE = "Settings > Options > Processing > Providers > geovc"
_QGIS_VARIABLES = (
    "PYTHON",
    "PROJ_",
    "GDAL_",
    "CPL_",
    "OGR_",
    "GEOTIFF_",
    "QT_",
)  # they would lead geovc to QGIS's libraries
_PROGRESS = re.compile(r"Progress: (\d+)% ([^:]*)")
_GRACE = 3.0  # seconds for a cancelled run to end by itself
_NO_WINDOW = 0x08000000 if sys.platform == "win32" else 0  # subprocess.CREATE_NO_WINDOW, which only Windows has
_checked: set[tuple[str, ...]] = set()


class Cancelled(Exception):
    """The user asked for that, and the work has ended."""


def run(arguments: list[str], folder: Path, feedback: Any) -> None:
    """Run a command in a folder. Its progress, warnings and errors become QGIS's."""
    child = _start([*_command(), *arguments], folder)
    lines: queue.Queue[tuple[bool, str | None]] = queue.Queue()
    for stream in (child.stdout, child.stderr):
        threading.Thread(target=_read, args=(stream, stream is child.stderr, lines), daemon=True).start()
    errors: list[str] = []
    printed: list[str] = []
    stages: set[str] = set()
    try:
        open_streams = 2
        while open_streams:
            if feedback.isCanceled():
                raise Cancelled
            try:
                is_error, line = lines.get(timeout=0.1)
            except queue.Empty:
                continue
            if line is None:
                open_streams -= 1
            elif not is_error:
                printed.append(line)
            elif progress := _PROGRESS.match(line):
                _show_progress(int(progress[1]), progress[2], stages, feedback)
            elif line.startswith("Warning: "):
                feedback.pushWarning(line.partition("Warning: ")[2])
            else:
                errors.append(line)
        child.wait()
    finally:
        _end(child)
    for line in (line for line in printed if line and not line.startswith("Wrote ")):
        feedback.pushConsoleInfo(line.replace(" ", "\N{NO-BREAK SPACE}"))  # so that its tables stay aligned
    if child.returncode:
        text = "\n".join(errors).strip()
        message = re.split(r"(?m)^Error: ", text)[-1]
        raise QgsProcessingException(message or f"geovc ended with status {child.returncode}. Memory may have run out.")


def _show_progress(percent: int, stage: str, stages: set[str], feedback: Any) -> None:
    """Show geovc's progress between 5% and 95% of the bar. The rest is for QGIS's export and import."""
    feedback.setProgress(max(feedback.progress(), 5 + 0.9 * percent))
    if stage not in stages:
        stages.add(stage)
        feedback.setProgressText(stage)


def _command() -> list[str]:
    """The command for geovc: from the setting, or else the one that installed this plug-in, or else the PATH."""
    chosen = str(QgsSettings().value(f"Processing/Configuration/{SETTING}", "") or "").strip().strip('"')
    recorded = Path(__file__).with_name("command.json")
    if chosen:
        command = [chosen, "-P", "-m", "geovc"] if Path(chosen).name.lower().startswith("python") else [chosen]
    elif recorded.exists():
        command = json.loads(recorded.read_text("utf-8"))
    else:
        command = [shutil.which("geovc") or ""]
    if tuple(command) not in _checked:
        _check(command)
        _checked.add(tuple(command))
    return command


def _check(command: list[str]) -> None:
    remedy = f"Install geovc with pip, outside QGIS, and run 'geovc qgis install'; or give its path in {_WHERE}."
    if not Path(command[0]).is_file():
        where = f" at {command[0]}" if command[0] else ""
        raise QgsProcessingException(f"geovc was not found{where}. {remedy}")
    child = _start([*command, "qgis", "version"], Path.home())
    try:
        answer = child.communicate(timeout=120)[0]
    except subprocess.TimeoutExpired:
        answer = ""
    finally:
        _end(child)
    found = re.search(r"plug-in interface (\d+)", answer)
    if not found or int(found[1]) < INTERFACE:
        raise QgsProcessingException(
            f"{command[0]} is not geovc, or is a version too old for this plug-in. Update geovc, and run "
            f"'geovc qgis install' again; or give the right path in {_WHERE}."
        )


def _start(command: list[str], folder: Path) -> subprocess.Popen[str]:
    """Start a process with no shell, so that no field's name is ever taken for anything but text."""
    environment = {name: value for name, value in os.environ.items() if not name.upper().startswith(_QGIS_VARIABLES)}
    environment.update(PYTHONUTF8="1", GEOVC_PROGRESS="lines", MPLBACKEND="Agg", NO_COLOR="1")
    try:
        return subprocess.Popen(
            command,
            cwd=folder,
            env=environment,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            encoding="utf-8",
            errors="replace",
            creationflags=_NO_WINDOW,
        )
    except OSError as error:
        raise QgsProcessingException(f"{command[0]} could not be started: {error}. Check it in {_WHERE}.") from None


def _read(stream: IO[str], is_error: bool, lines: queue.Queue[tuple[bool, str | None]]) -> None:
    with stream:
        for line in stream:
            lines.put((is_error, line.rstrip("\r\n")))
    lines.put((is_error, None))


def _end(child: subprocess.Popen[str]) -> None:
    if child.poll() is not None:
        return
    if sys.platform == "win32":  # a virtual environment's launcher has a child of its own
        stop = ["taskkill", "/F", "/T", "/PID", str(child.pid)]
        subprocess.run(stop, capture_output=True, creationflags=_NO_WINDOW)
    child.terminate()
    try:
        child.wait(_GRACE)
    except subprocess.TimeoutExpired:
        child.kill()
        child.wait()
