"""Names for files and fields that any system takes."""

import re
import unicodedata
from collections.abc import Iterable
from pathlib import Path

from geovc._messages import warn
from geovc._types import PathLike

#: The names of devices on Windows, which stay so whatever follows a dot.
_DEVICE = re.compile(r"^(?:con|prn|aux|nul|(?:com|lpt)[\d¹²³])(?=\.|$)", re.IGNORECASE)


def warn_of_shared_stem(path: PathLike, suffixes: Iterable[str]) -> None:
    for other in (Path(path).with_suffix(suffix) for suffix in suffixes):
        if other.exists():
            warn(
                f"{Path(path).name} and {other.name} differ only in suffix, so QGIS gives both one .qml "
                "style. Rename one."
            )


def file_names(terms: Iterable[str], taken: Iterable[str] = ()) -> dict[str, str]:
    """A name for each term's files that any file system takes, that stays in its folder, and is not `taken`.

    >>> list(file_names(["log(area)", "../x", "X", "aux.area"]).values())
    ['log(area)', 'x', 'X_2', 'aux_.area']
    """
    distinct = list(dict.fromkeys(terms))
    return dict(zip(distinct, safe_names(distinct, 100, r"(?:[^\w()\[\]+.-]|\.\.+)+", taken), strict=True))


def safe_names(names: Iterable[str], length: int, unsafe: str = r"\W+", taken: Iterable[str] = ()) -> list[str]:
    """A name of at most `length` bytes for each, distinct from the others and from `taken` in any letter case."""
    used = set(map(_folded, taken))
    chosen = []
    for name in names:
        stem = re.sub(unsafe, "_", name).strip("_.+-") or "term"
        stem = _DEVICE.sub(r"\g<0>_", stem)
        short = _cut(stem, length)
        number = 1
        while _folded(short) in used:
            number += 1
            short = f"{_cut(stem, length - len(str(number)) - 1)}_{number}"
        used.add(_folded(short))
        chosen.append(short)
    return chosen


def _folded(name: str) -> str:
    """A key that is equal for two names that Windows or macOS takes for one file."""
    return unicodedata.normalize("NFD", name.upper().casefold())


def _cut(name: str, length: int) -> str:
    return name.encode()[:length].decode(errors="ignore")
