"""A wheel of the geovc that is running, made with no checkout and no network."""

import base64
import hashlib
import io
import zipfile
from collections.abc import Mapping
from importlib.metadata import distribution
from pathlib import Path

import geovc

NAME = f"geovc-{geovc.__version__}-py3-none-any.whl"

_ABOUT = f"geovc-{geovc.__version__}.dist-info"
_WHEEL = b"Wheel-Version: 1.0\nGenerator: geovc\nRoot-Is-Purelib: true\nTag: py3-none-any\n"
_FIELDS = ("Summary", "Requires-Python", "Requires-Dist", "Provides-Extra")


def wheel() -> bytes:
    """The same files always give the same bytes, so the plug-in can tell whether its environment is up to date."""
    package = Path(geovc.__file__).parent
    files = [file for file in sorted(package.rglob("*")) if file.is_file() and "__pycache__" not in file.parts]
    contents = {f"geovc/{file.relative_to(package).as_posix()}": file.read_bytes() for file in files}
    contents[f"{_ABOUT}/METADATA"] = _metadata()
    contents[f"{_ABOUT}/WHEEL"] = _WHEEL
    contents[f"{_ABOUT}/RECORD"] = _record(contents)
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as archive:
        for name, content in contents.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return stream.getvalue()


def _metadata() -> bytes:
    installed = distribution("geovc").metadata
    lines = ["Metadata-Version: 2.1", "Name: geovc", f"Version: {geovc.__version__}"]
    lines += [f"{field}: {value}" for field in _FIELDS for value in installed.get_all(field, [])]
    return "\n".join([*lines, ""]).encode()


def _record(contents: Mapping[str, bytes]) -> bytes:
    lines = []
    for name, content in contents.items():
        digest = base64.urlsafe_b64encode(hashlib.sha256(content).digest()).rstrip(b"=").decode()
        lines.append(f"{name},sha256={digest},{len(content)}")
    return "\n".join([*lines, f"{_ABOUT}/RECORD,,", ""]).encode()
