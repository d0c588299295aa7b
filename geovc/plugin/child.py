"""Running another program, away from QGIS's own libraries."""

from __future__ import annotations

import os
import queue
import subprocess
import sys
import threading
from pathlib import Path
from typing import IO, Any, Callable

_FOREIGN_VARIABLES = (
    *("PYTHON", "PROJ_", "GDAL_", "CPL_", "OGR_", "GEOTIFF_", "QT_"),  # they would lead to QGIS's libraries
    *("PIP_TARGET", "PIP_PREFIX", "PIP_ROOT"),  # and these would have pip write outside its environment
)
_GRACE = 3.0  # seconds for a cancelled run to end by itself
_NO_WINDOW = 0x08000000 if sys.platform == "win32" else 0  # subprocess.CREATE_NO_WINDOW, which only Windows has


class Cancelled(Exception):
    """The user asked for that, and the work has ended."""


def follow(command: list[str], folder: Path, feedback: Any, hear: Callable[[str, bool], None]) -> int:
    """Run a command in a folder, and give its exit status. `hear` gets each line, and whether it is on stderr."""
    child = _start(command, folder)
    lines: queue.Queue[tuple[bool, str | None]] = queue.Queue()
    for stream in (child.stdout, child.stderr):
        threading.Thread(target=_read, args=(stream, stream is child.stderr, lines), daemon=True).start()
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
            else:
                hear(line, is_error)
        return child.wait()
    finally:
        _end(child)


def answer(command: list[str]) -> str:
    """What a short command prints, or nothing if it cannot be run."""
    try:
        child = _start(command, Path.home())
    except OSError:
        return ""
    try:
        return child.communicate(timeout=120)[0]
    except subprocess.TimeoutExpired:
        return ""
    finally:
        _end(child)


def _start(command: list[str], folder: Path) -> subprocess.Popen[str]:
    """Start a process with no shell, so that no field's name is ever taken for anything but text."""
    environment = {name: value for name, value in os.environ.items() if not name.upper().startswith(_FOREIGN_VARIABLES)}
    environment.update(PYTHONUTF8="1", PYTHONUNBUFFERED="1", GEOVC_PROGRESS="lines", MPLBACKEND="Agg", NO_COLOR="1")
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
