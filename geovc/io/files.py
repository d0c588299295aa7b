"""Atomic writing, which leaves all of the new files or all of the old ones.

Every file that geovc writes goes through `staged`.
"""

from __future__ import annotations

import os
import secrets
import shutil
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from types import FrameType
from typing import TYPE_CHECKING

from geovc._messages import InputError, setting
from geovc.io import geopackage

if TYPE_CHECKING:  # it loads numpy, for which `geovc --help` should not wait
    from geovc._types import PathLike

_PREFIX = ".geovc-"
_ABANDONED = 24 * 3600  # seconds after which a scratch folder is taken to be left by a run that was killed
#: What other programs keep beside a file. It would describe the file that was replaced.
_SIDECARS = {
    ".tif": ("{name}.aux.xml", "{name}.ovr", "{name}.msk", "{name}.ovr.aux.xml", "{name}.vat.dbf"),
    ".shp": ("{stem}.prj", "{stem}.cpg", "{stem}.qix", "{stem}.sbn", "{stem}.sbx", "{stem}.qpj", "{name}.aux.xml"),
    ".gpkg": ("{name}-wal", "{name}-shm", "{name}-journal", "{name}.aux.xml"),
    ".png": ("{name}.aux.xml",),
}
_SIDECARS[".tiff"] = _SIDECARS[".tif"]


@dataclass(frozen=True, eq=False)
class _Stage:
    new: Path
    old: Path  # what is needed to undo the move
    target: Path
    #: For each GeoPackage that a new file was made from: its copy, and its state when that was taken.
    snapshots: dict[Path, tuple[Path, object]] = field(default_factory=dict)


_stages: ContextVar[tuple[_Stage, ...]] = ContextVar("stages", default=())
#: The folders in which the command under way may replace no file.
_protected: ContextVar[set[Path] | None] = ContextVar("protected", default=None)


class _Signalled(BaseException):
    """The process was asked to end."""


@contextmanager
def staged(folder: PathLike) -> Iterator[Path]:
    """A scratch folder, whose files move into `folder` if the block succeeds: all of them, or else none."""
    target = Path(folder).expanduser().absolute()
    if any(target.is_relative_to(stage.new) for stage in _stages.get()):
        with _explained(target):
            target.mkdir(parents=True, exist_ok=True)
        yield target
        return
    with _ending_cleanly(), _explained(folder), _scratch(target) as scratch:
        stage = _Stage(scratch / "new", scratch / "old", target)
        stage.new.mkdir()
        stage.old.mkdir()
        with setting(_stages, (*_stages.get(), stage)):
            yield stage.new
        _commit(stage)


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Where to write the file that is to become `path`, and any files that belong beside it."""
    with staged(Path(path).parent) as scratch:
        yield scratch / Path(path).name


def check_writable(folder: PathLike) -> None:
    """Refuse a folder that cannot be written to, before a long fit begins."""
    with _explained(folder), _scratch(Path(folder).expanduser().absolute()):
        pass


def keeping_protected() -> AbstractContextManager[set[Path]]:
    """A block, such as one command, until whose end each call of `protect` stays in force."""
    return setting(_protected, set())


def protect(folder: Path) -> None:
    """Replace no file in this folder, not even one that another command writes meanwhile."""
    folders = _protected.get()
    if folders is not None:
        folders.add(folder.expanduser().absolute())


def cut_short(file: Path) -> OSError:
    """The error for a file that does not read back whole. GDAL reports no failure in closing one."""
    return OSError(f"{file.name} was cut short")


def start_from_existing(file: Path) -> bool:
    """Make a staged GeoPackage a copy of the one that it will replace, if there is one, so that its layers survive."""
    stage = next(stage for stage in _stages.get() if file.is_relative_to(stage.new))
    destination = stage.target / file.relative_to(stage.new)
    if not geopackage.is_database(destination):
        return False
    backup = stage.old / f"{len(stage.snapshots)}.gpkg"
    geopackage.copy(destination, backup)
    stage.snapshots[destination] = backup, geopackage.state(destination)
    shutil.copyfile(backup, file)
    return True


@contextmanager
def _scratch(target: Path) -> Iterator[Path]:
    """A scratch folder inside the target, so that files move without a copy. Unused new folders are removed.

    It is not made by `tempfile`, whose folders are private: on Windows, a file stays so when it is moved out.
    """
    scratch = target / f"{_PREFIX}{secrets.token_hex(4)}"
    missing = [folder for folder in (target, *target.parents) if not folder.exists()]
    try:
        target.mkdir(parents=True, exist_ok=True)
        for other in target.glob(f"{_PREFIX}*"):
            with suppress(OSError):
                if time.time() - other.stat().st_mtime > _ABANDONED:
                    shutil.rmtree(other)
        scratch.mkdir()
        try:
            yield scratch
        finally:
            shutil.rmtree(scratch, ignore_errors=True)  # Windows deletes no file that is still open
    finally:
        for folder in missing:
            with suppress(OSError):
                folder.rmdir()


def _commit(stage: _Stage) -> None:
    """Move the staged files into the target, and undo every move if one fails."""
    files = {
        stage.target / file.relative_to(stage.new): file for file in sorted(stage.new.rglob("*")) if file.is_file()
    }
    is_protected = any(stage.target.is_relative_to(folder) for folder in _protected.get() or ())
    with ExitStack() as undo:
        for number, (destination, file) in enumerate(files.items()):
            if not destination.parent.is_dir():
                destination.parent.mkdir(parents=True, exist_ok=True)
                undo.callback(_quietly, destination.parent.rmdir)
            if is_protected:
                _reserve(destination, undo.callback)
            if destination in stage.snapshots:
                _update_database(file, destination, *stage.snapshots[destination], undo.callback)
                continue
            patterns = _SIDECARS.get(destination.suffix.lower(), ())
            sidecars = [
                destination.with_name(pattern.format(name=destination.name, stem=destination.stem))
                for pattern in patterns
            ]
            for position, sidecar in enumerate(one for one in sidecars if one not in files and one.exists()):
                _replace(None, sidecar, stage.old / f"{number}-{position}", undo.callback)
            _replace(file, destination, stage.old / str(number), undo.callback)
        undo.pop_all()


def _reserve(destination: Path, on_failure: Callable[..., object]) -> None:
    """Create an empty file under a name that is free. Of two commands that try at once, only one can."""
    try:
        destination.touch(exist_ok=False)
    except FileExistsError:
        raise InputError(
            f"{destination} already exists; another command may have just written it. Give --overwrite, or another "
            "--out. Nothing was changed."
        ) from None
    on_failure(_quietly, destination.unlink)


def _replace(file: Path | None, destination: Path, backup: Path, on_failure: Callable[..., object]) -> None:
    """Replace `destination` atomically by a file, or delete it if `file` is None, and keep a backup."""
    if destination.is_dir():
        raise InputError(f"{destination} is a folder. Move it, or write elsewhere. Nothing was changed.")
    try:
        if os.path.lexists(destination):
            try:
                os.link(destination, backup)
            except OSError:
                shutil.copy2(destination, backup)
            on_failure(_quietly, partial(_restore, backup, destination))
        else:
            on_failure(_quietly, destination.unlink)
        if file is None:
            destination.unlink()
        else:
            os.replace(file, destination)
    except OSError as error:
        raise _locked(destination, error.strerror or str(error)) from error


def _restore(backup: Path, destination: Path) -> None:
    if not (destination.exists() and backup.samefile(destination)):
        os.replace(backup, destination)


def _update_database(
    file: Path, destination: Path, backup: Path, state: object, on_failure: Callable[..., object]
) -> None:
    """Replace a GeoPackage through SQLite and its locks: moving a file over one that is open would corrupt it."""
    if geopackage.state(destination) != state:
        raise _locked(destination, "another program changed it meanwhile")
    try:
        geopackage.copy(file, destination)
    except OSError as error:
        raise _locked(destination, str(error)) from error
    on_failure(_quietly, partial(geopackage.copy, backup, destination))


def _quietly(step: Callable[[], object]) -> None:
    with suppress(OSError):
        step()


def _locked(destination: Path, reason: str) -> InputError:
    return InputError(
        f"Cannot replace {destination}: {reason}. Close it in QGIS, Excel or any other program, and run again. "
        "Nothing was changed."
    )


@contextmanager
def _explained(folder: PathLike) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        reason = str(error.strerror or error).split(". ")[0].rstrip(".")
        raise InputError(
            f"Cannot write to {os.fspath(folder)}: {reason}. Check the path, its permissions and the free space."
        ) from error


@contextmanager
def _ending_cleanly() -> Iterator[None]:
    """Defer a terminating signal until the block has cleaned up."""
    numbers = [number for number in signal.Signals if number.name in ("SIGTERM", "SIGHUP", "SIGBREAK")]
    is_main = threading.current_thread() is threading.main_thread()
    numbers = [number for number in numbers if is_main and signal.getsignal(number) == signal.SIG_DFL]
    caught: list[int] = []

    def stop(number: int, _: FrameType | None) -> None:
        caught.append(number)
        if len(caught) == 1:
            raise _Signalled

    try:
        for number in numbers:
            signal.signal(number, stop)
        yield
    finally:
        for number in numbers:
            signal.signal(number, signal.SIG_DFL)
        if caught:
            signal.raise_signal(caught[0])
