"""What a fit was given and what it chose, which is all that a saved fit needs to be made again."""

from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any, TypeVar

T = TypeVar("T")
FIRST_READING = "first reading"  # among the choices of such a fit


@dataclass(eq=False)
class Record:
    table: Any  # the columns that the model reads
    notes: list[str]
    choices: dict[str, Any] = field(default_factory=dict)
    ids: list[Any] = field(default_factory=list)  # the columns of `table` that name its rows
    layout: dict[str, Any] | None = None  # the columns and the CRS that gave it its points
    unread: Any = None  # the input's other columns, while the fit is under way
    asked: Counter[str] = field(default_factory=Counter)

    _resident = True


_current: ContextVar[Record | None] = ContextVar("record", default=None)
_saved: ContextVar[dict[str, Any] | None] = ContextVar("saved", default=None)


@contextmanager
def _holding(variable: ContextVar[Any], value: T) -> Iterator[T]:
    token = variable.set(value)
    try:
        yield value
    finally:
        variable.reset(token)


def recording(table: Any, notes: list[str]) -> Any:
    return _holding(_current, Record(table, notes, dict(_saved.get() or {})))


def replaying(choices: dict[str, Any]) -> Any:
    """A fit inside the block takes these choices, and does not search for them."""
    return _holding(_saved, choices)


def recall(name: str, choose: Callable[[], T]) -> T:
    """The outcome of a search, in plain numbers, lists, dicts and arrays.

    Names and contents are part of the format of saved fits. Call this from the fit's own thread.
    """
    record = _current.get()
    if record is None:
        return choose()
    record.asked[name] += 1
    key = f"{name} {record.asked[name]}"
    if key not in record.choices:
        with _holding(_current, None):
            record.choices[key] = choose()
    return record.choices[key]


def is_first_reading() -> bool:
    """Whether the fit being loaded was saved before formulas and values were screened, and must be read as it was."""
    return FIRST_READING in (_saved.get() or {})
