"""What a fit was given, and what it chose."""

from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from typing import Any, TypeVar

T = TypeVar("T")


@dataclass(frozen=True)
class Methods:
    """How a fit is worked out. A new fit has all of these. `geovc.legacy` says which a saved one lacks."""

    approximate: bool = True  # GWR and MGWR may approximate a large problem
    random_field: bool = True  # a kernel model's p-values come from a random field
    corrected: bool = True  # SpatialRegression allows for time effects, and for weights with unequal sums
    field_apart: bool = True  # SVCR with a constant intercept keeps the shared effect out of its variances
    checked_places: bool = True  # a few rows at impossible places are left out; strays set neither plane nor mesh
    full_bands: bool = True  # a functional model's bands allow for smoothing
    by_period: bool = True  # an event study estimates each cohort in each period, and then averages

    @staticmethod
    def key(name: str) -> str:
        """The name of a method among a saved fit's choices."""
        return name.replace("_", " ")

    def saved(self) -> dict[str, bool]:
        return {self.key(name): is_used for name, is_used in asdict(self).items()}


@dataclass(eq=False)
class Record:
    table: Any  # the columns that the model reads; None for a fit that was saved without them
    notes: list[str]
    choices: dict[str, Any] = field(default_factory=dict)
    ids: list[Any] = field(default_factory=list)  # the columns of `table` that name its rows
    layout: dict[str, Any] | None = None  # the columns and the CRS that gave it its points
    unread: Any = None  # the input's other columns, which are not saved
    methods: Methods = field(default_factory=Methods)
    faults: list[str] = field(default_factory=list)  # what earlier methods got wrong in it

    _resident = True

    def chosen(self, name: str, search: Callable[[], T]) -> T:
        """What a saved fit holds under this name or, for a new fit, the outcome of the search.

        It is made of plain numbers, lists, dicts and arrays. Name and contents are part of the format.
        """
        if name not in self.choices:
            self.choices[name] = search()
        return self.choices[name]
