"""From geovc's folder of results to the user's, and into the project."""

from __future__ import annotations

import re
import shutil
from contextlib import ExitStack, suppress
from itertools import count
from pathlib import Path
from typing import Any, Iterator
from xml.etree.ElementTree import parse

from qgis.core import QgsProcessingException

from . import layers

PROJECT = "project.qgs"

_CLAIM = "summary.txt"
_WAY_UP = re.compile(r'(?<=["=])(?:\.\./)+')  # at the start of a path in a recipe
_groups: set[str] = set()  # those in the project, and those that runs have claimed but not yet loaded


def copy_results(source: Path, wanted: Path) -> Path:
    """Copy all of the results or none, into the folder that is wanted or a free one within it, and give that folder."""
    names = [entry.name for entry in source.iterdir()]
    try:
        folder = _reserved(wanted, names)
        with ExitStack() as undo:
            undo.callback(_remove, folder, names)
            for file in filter(Path.is_file, source.rglob("*")):
                copy = folder / file.relative_to(source)
                copy.parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(file, copy)
            undo.pop_all()
    except OSError as error:
        raise QgsProcessingException(
            f"Cannot write to {wanted}: {error.strerror}. Check the path, its permissions and the free space."
        ) from error
    return folder


def _reserved(wanted: Path, names: list[str]) -> Path:
    """Claim a folder with none of these names, which QGIS might hold open. An empty summary keeps other runs out."""
    folder = wanted
    number = 1
    while True:
        if not any((folder / name).exists() for name in names):
            folder.mkdir(parents=True, exist_ok=True)
            with suppress(FileExistsError):
                (folder / _CLAIM).touch(exist_ok=False)
                return folder
        number += 1
        folder = wanted / f"run {number}"


def _remove(folder: Path, names: list[str]) -> None:
    for name in (*names, _CLAIM):
        shutil.rmtree(folder / name, ignore_errors=True)
        with suppress(OSError):
            (folder / name).unlink()


def anchor_paths(recipe: Path, results: Path) -> None:
    """Make a recipe's paths absolute where they lead out of the results, so that they hold wherever those go."""

    def anchored(way_up: re.Match[str]) -> str:
        start = (recipe.parent / way_up[0]).resolve()
        if results.resolve() in (start, *start.parents):
            return way_up[0]
        return start.as_posix().rstrip("/") + "/"

    recipe.write_text(_WAY_UP.sub(anchored, recipe.read_text("utf-8")), "utf-8")


def note_groups(project: Any) -> None:
    """Remember the names that are taken. Only the main thread may read the layer tree."""
    _groups.update(_group_names(project.layerTreeRoot()))


def _group_names(parent: Any) -> Iterator[str]:
    for group in parent.findGroups():
        yield group.name()
        yield from _group_names(group)


def new_group(subject: str) -> str:
    names = (f"geovc: {subject} ({number})" if number > 1 else f"geovc: {subject}" for number in count(1))
    group = next(name for name in names if name not in _groups)
    _groups.add(group)
    return group


def load_project(context: Any, project: Path, subject: str, results: dict[str, str]) -> None:
    """Add the layers of a fit's own project to the user's, in a new group. `results` are the algorithm's outputs."""
    group = new_group(subject)
    outputs = {source: name for name, source in results.items()}
    for node in reversed(list(parse(project).iter("layer-tree-layer"))):
        path, bar, table = node.attrib["source"].partition("|")
        if Path(path).name != "Intercept.tif":
            source = f"{project.parent / path}{bar}{table}"
            is_visible = node.attrib["checked"] == "Qt::Checked"
            layers.load(context, source, node.attrib["name"], outputs.get(source, ""), group, is_visible)
