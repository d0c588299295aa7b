"""The command line: arguments in, library calls out."""

import atexit
import ctypes
import gc
import io
import platform
import re
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from geovc._messages import GeovcWarning, InputError, keeping_notes

_M_TRIM_THRESHOLD = -1  # as in malloc.h
_M_MMAP_MAX = -4
_M_ARENA_MAX = -8


@contextmanager
def _collecting_seldom() -> Iterator[None]:
    """Spare the garbage collector its passes over the libraries' objects, which took an eighth of a command."""
    usual = gc.get_threshold()
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    try:
        yield
    finally:
        gc.freeze()  # with the next line, makes all objects old, or the usual threshold would start a pass at once
        gc.unfreeze()
        gc.set_threshold(*usual)


def _keep_freed_memory() -> None:
    """Have the GNU C library use freed arrays again. Handing them back to the system took a tenth of a command."""
    if platform.libc_ver()[0] == "glibc":
        library = ctypes.CDLL(None)
        library.mallopt(_M_MMAP_MAX, 0)  # large arrays come from the heap too,
        library.mallopt(_M_TRIM_THRESHOLD, -1)  # which never shrinks
        library.mallopt(_M_ARENA_MAX, 1)  # what one thread frees, another may use


@_collecting_seldom()
def main() -> None:
    """Run the command. Bad input ends with its message and exit status 2."""
    from geovc.cli.commands import app
    from geovc.io.files import keeping_protected

    _keep_freed_memory()
    usual = warnings.showwarning
    shown = set()

    def show(message: Any, category: type[Warning], *where: Any) -> None:
        if not issubclass(category, GeovcWarning):
            if sys.warnoptions:  # other libraries' warnings are for a developer, who asks with PYTHONWARNINGS
                usual(message, category, *where)
        elif str(message) not in shown:
            shown.add(str(message))
            print(f"Warning: {_with_flags(message)}", file=sys.stderr)

    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")
    with warnings.catch_warnings(), keeping_notes(), keeping_protected():
        warnings.showwarning = show  # type: ignore[assignment]
        try:
            app(prog_name="geovc", windows_expand_args=False)
        except InputError as error:
            print(f"Error: {_with_flags(error)}", file=sys.stderr)
            sys.exit(2)
        except MemoryError:
            print("Error: Out of memory. Use fewer varying terms, categories or rows.", file=sys.stderr)
            sys.exit(1)


def _with_flags(message: object) -> str:
    """Respell the options that a message names as command-line flags."""
    text = str(message).replace("adaptive=False", "--fixed")
    return re.sub(r"\b(crs|decimal|encoding|layer|method|errors|penalty|smoothing)='([^']*)'", r"--\1 '\2'", text)
