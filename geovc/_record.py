"""What a fit was given, and what it chose."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, TypeVar

T = TypeVar("T")


@dataclass(eq=False)
class Record:
    table: Any  # the columns that the model reads; None for a fit that was saved without them
    notes: list[str]
    choices: dict[str, Any] = field(default_factory=dict)
    ids: list[Any] = field(default_factory=list)  # the columns of `table` that name its rows
    layout: dict[str, Any] | None = None  # the columns and the CRS that gave it its points
    unread: Any = None  # the input's other columns, while the fit is under way

    _resident = True

    def chosen(self, name: str, search: Callable[[], T]) -> T:
        """What a saved fit holds under this name or, for a new fit, the outcome of the search.

        It is made of plain numbers, lists, dicts and arrays. Name and contents are part of the format.
        """
        if name not in self.choices:
            self.choices[name] = search()
        return self.choices[name]
