"""Names for files and fields that any system takes."""

import re
from collections.abc import Iterable
from pathlib import Path

from geovc._messages import warn
from geovc._types import PathLike

_RESERVED = re.compile(r"con|prn|aux|nul|com\d|lpt\d", re.IGNORECASE)  # device names on Windows


def warn_of_shared_stem(path: PathLike, suffixes: Iterable[str]) -> None:
    for other in (Path(path).with_suffix(suffix) for suffix in suffixes):
        if other.exists():
            warn(
                f"{Path(path).name} and {other.name} differ only in suffix, so QGIS gives both one .qml "
                "style. Rename one."
            )


def file_names(terms: Iterable[str]) -> dict[str, str]:
    """A name for each term's files that any file system takes, and that stays in its folder.

    >>> list(file_names(["log(area)", "../x", "X"]).values())
    ['log(area)', 'x', 'X_2']
    """
    return safe_names(terms, 100, unsafe=r"(?:[^\w()\[\]+.-]|\.\.+)+")


def safe_names(names: Iterable[str], length: int, unsafe: str = r"\W+") -> dict[str, str]:
    """A name of at most `length` bytes for each, all distinct in any letter case."""
    chosen: dict[str, str] = {}
    for name in names:
        stem = re.sub(unsafe, "_", name).strip("_.+-") or "term"
        stem += "_" if _RESERVED.fullmatch(stem) else ""
        short = _cut(stem, length)
        number = 1
        while short.lower() in map(str.lower, chosen.values()):
            number += 1
            short = f"{_cut(stem, length - len(str(number)) - 1)}_{number}"
        chosen[name] = short
    return chosen


def _cut(name: str, length: int) -> str:
    return name.encode()[:length].decode(errors="ignore")
