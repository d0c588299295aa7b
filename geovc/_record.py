"""What a fit was given, and what it chose."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any, TypeVar

T = TypeVar("T")

_first_reading: ContextVar[bool] = ContextVar("first_reading", default=False)


@dataclass(eq=False)
class Record:
    table: Any  # the columns that the model reads; None for a fit that was saved without them
    notes: list[str]
    choices: dict[str, Any] = field(default_factory=dict)
    ids: list[Any] = field(default_factory=list)  # the columns of `table` that name its rows
    layout: dict[str, Any] | None = None  # the columns and the CRS that gave it its points
    first_reading: bool = False  # as in `is_first_reading`
    unread: Any = None  # the input's other columns, while the fit is under way

    _resident = True

    def chosen(self, name: str, search: Callable[[], T]) -> T:
        """What a saved fit holds under this name or, for a new fit, the outcome of the search.

        It is made of plain numbers, lists, dicts and arrays. Name and contents are part of the format.
        """
        if name not in self.choices:
            self.choices[name] = search()
        return self.choices[name]


@contextmanager
def reading_as(first: bool) -> Iterator[None]:
    token = _first_reading.set(first)
    try:
        yield
    finally:
        _first_reading.reset(token)


def is_first_reading() -> bool:
    """Whether the fit being loaded was made before formulas and values were screened, and must be read as it was."""
    return _first_reading.get()
