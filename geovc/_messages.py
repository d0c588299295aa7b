"""Errors, warnings, and the checks and phrases that they share."""

import difflib
import math
import numbers
import sys
import threading
import warnings
from collections.abc import Collection, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from types import FrameType
from typing import Any, TypeVar

T = TypeVar("T")

#: Warnings that a worker has not given, and whether each belongs in the notes of whoever asked for the work.
Held = list[tuple[str, bool]]

_notes: ContextVar[list[str] | None] = ContextVar("notes", default=None)
_quiet: ContextVar[bool] = ContextVar("quiet", default=False)
_held: ContextVar[Held | None] = ContextVar("held", default=None)
_shown: ContextVar[list[str] | None] = ContextVar("shown", default=None)
_filters = threading.RLock()


class InputError(ValueError):
    """Something about the data or the options that the user can put right."""


class GeovcWarning(UserWarning):
    """Something that geovc repaired, left out, or could not estimate."""


def warn(message: str) -> None:
    """Warn at the user's own line, and keep the message for the summary of the fit under way."""
    notes = _notes.get()
    if notes is not None:
        if message in notes:
            return
        notes.append(message)
    held = _held.get()
    if held is None:
        _show(message)
    elif not _quiet.get():
        held.append((message, notes is None))


def _show(message: str) -> None:
    if _quiet.get():
        return
    if (shown := _shown.get()) is not None:
        shown.append(message)
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").startswith(("geovc.", "contextlib", "functools")):
        frame = frame.f_back
        level = level + 1
    warnings.warn(message, GeovcWarning, stacklevel=level)


@contextmanager
def setting(variable: ContextVar[Any], value: T) -> Iterator[T]:
    """Give a context variable this value inside the block."""
    token = variable.set(value)
    try:
        yield value
    finally:
        variable.reset(token)


@contextmanager
def keeping_notes(quietly: bool = False, inherit: bool = False) -> Iterator[list[str]]:
    """Collect the warnings that are given inside the block. With `quietly`, none of them is shown.

    With `inherit`, the list starts with those that the block around this one has collected.
    """
    notes: list[str] = list(_notes.get() or ()) if inherit else []
    with setting(_notes, notes), setting(_quiet, quietly or _quiet.get()):
        yield notes


@contextmanager
def ignoring(**which: Any) -> Iterator[None]:
    """Silence some warnings of other libraries. The filters are the whole process's, so threads take turns."""
    with _filters, warnings.catch_warnings():
        warnings.filterwarnings("ignore", **which)
        yield


def overhearing() -> AbstractContextManager[list[str]]:
    """Collect every warning that is shown inside the block, including those of nested `keeping_notes` blocks."""
    return setting(_shown, [])


def holding_warnings() -> AbstractContextManager[Held]:
    """Collect a worker's warnings, for `give_held` to give as if the caller had done the work itself."""
    return setting(_held, [])


def give_held(held: Held) -> None:
    for message, belongs_to_caller in held:
        if belongs_to_caller:
            warn(message)
        else:
            _show(message)


def count(number: Any, noun: str) -> str:
    """A number with its noun.

    >>> count(1, "row"), count(1200, "row")
    ('1 row', '1,200 rows')
    """
    return f"{int(number):,} {noun}{'' if number == 1 else 's'}"


def listing(items: Iterable[Any], most: int = 8) -> str:
    """The first few items, for a message.

    >>> listing(range(10), most=3)
    '0, 1, 2 and 7 more'
    """
    words = [str(item) for item in items]
    if words and (lines := lines_of(items)) is not None:
        words[:most] = [str(lines[int(word)]) for word in words[:most]]
        words[0] = f"line{'s' if len(words) > 1 else ''} {words[0]}"
    rest = f" and {len(words) - most:,} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest


class RowsOfFile(str):
    """The name of an index that numbers a file's rows from 0. It reads "row", and lets messages give their `lines`."""

    lines: Any

    @classmethod
    def on(cls, lines: Any) -> "RowsOfFile":
        name = cls("row")
        name.lines = lines
        return name


def lines_of(index: Any) -> Any:
    """By label, the line on which a spreadsheet shows each row, or None if the index does not know."""
    name = getattr(index, "name", None)
    return name.lines if isinstance(name, RowsOfFile) else None


def row_name(index: Any, label: Any) -> str:
    """One row of a table, for a message: by its line if that is known, and otherwise by its label."""
    lines = lines_of(index)
    return f"row {label}" if lines is None else f"line {lines[label]}"


def which_rows(index: Any) -> str:
    """Some rows of a table, for a message: by their lines if those are known, and otherwise by their labels."""
    return listing(index) if lines_of(index) is not None else f"row {listing(index)}"


def as_shown(table: Any) -> Any:
    """A table for a person to read: by line, if its index knows them."""
    lines = lines_of(table.index)
    return table if lines is None else table.set_axis([f"line {line}" for line in lines[table.index]])


def unknown(kind: str, name: Any, known: Iterable[Any]) -> InputError:
    """The error for an unknown name, which suggests the closest known ones."""
    names = {str(other).lower(): str(other) for other in known}
    asked = str(name).lower()
    truncated = [other for other in names if len(other) >= 8 and asked.startswith(other)]
    near = dict.fromkeys(truncated + difflib.get_close_matches(asked, names))
    hint = f" Did you mean {' or '.join(repr(names[other]) for other in near)}?" if near else ""
    return InputError(f"There is no {kind} {name!r}.{hint} The {kind}s are: {listing(names.values(), 30)}.")


def named(kind: str, name: Any, known: Collection[str]) -> str:
    """The known name that matches `name`, ignoring case."""
    found = name if name in known else {other.lower(): other for other in known}.get(str(name).lower())
    if found is None:
        raise unknown(kind, name, known)
    return found


def choice(option: str, value: Any, choices: Iterable[Any]) -> Any:
    """The choice that `value` names, in whatever case it is written."""
    choices = list(choices)
    for candidate in choices:
        if str(candidate).lower() == str(value).strip().lower():
            return candidate
    raise InputError(f"{option} cannot be {value!r}. Choose from: {listing(choices, 30)}.")


def positive(option: str, value: Any, *, zero: bool = False, infinite: bool = False) -> float:
    """`value` as a number above zero."""
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if is_number and (value > 0 or (zero and value == 0)) and (infinite or math.isfinite(value)):
        return float(value)
    raise InputError(f"{option} must be a number {'of 0 or more' if zero else 'above 0'}, not {value!r}.")


def whole(option: str, value: Any, least: int) -> int:
    """`value` as a whole number of at least `least`."""
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        number = float(value)
        if number.is_integer() and number >= least:
            return int(number)
    raise InputError(f"{option} must be a whole number of at least {least}, not {value!r}.")


def note(message: str) -> None:
    """Keep a fact for the summary, with no warning."""
    notes = _notes.get()
    if notes is not None and message not in notes:
        notes.append(message)
