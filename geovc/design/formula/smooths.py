"""The terms of a formula that are penalised: curves, `s(x)`, and random effects, `re(group)`."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from geovc._messages import InputError, choice, positive, whole
from geovc._types import Array
from geovc.design.formula.expressions import Expression, split_call
from geovc.io.dates import days

MOST_KNOTS = 100
MOST_SURFACE_KNOTS = 15  # along each of two arguments
YEAR = 365.2425  # days
#: Those that make a curve. Any but s() is the `function` of a class in geovc/smooth/terms.
CURVE_FUNCTIONS = ("s",)
_CYCLES = {"year": YEAR, "week": 7.0, "day": 1.0}


@dataclass(frozen=True)
class SmoothCall:
    """`s(x)` or `s(a, b)`. `knots` is the `k` that it was given, if any."""

    text: str
    arguments: tuple[Expression, ...]
    knots: int | None
    cycle: float | str | None = None  # the period, if it is cyclic
    varies: bool = False  # over the map
    by: str | None = None  # the column whose categories each have a curve
    function: str = "s"

    @property
    def name(self) -> str:
        cycle = f", cycle={self.cycle!r}".removesuffix(".0") if self.cycle else ""
        by = f", by={Expression.column(self.by).written}" if self.by else ""
        return f"{self.function}({', '.join(argument.written for argument in self.arguments)}{cycle}{by})"

    @property
    def key(self) -> str:
        """A key that is equal for two spellings of the same term."""
        return str([*sorted(argument.text for argument in self.arguments), self.cycle, self.by, self.function])

    def period(self, is_date: bool) -> float:
        """The cycle in the argument's own unit. For dates that is days; but 24 and 168 are hours, as in STVCR."""
        if isinstance(self.cycle, str):
            if not is_date:
                raise InputError(f"{self.text} needs dates. For plain numbers, give the cycle as a number, such as 12.")
            return _CYCLES[self.cycle]
        assert self.cycle
        return self.cycle / 24 if is_date and self.cycle in (24, 168) else self.cycle


@dataclass(frozen=True)
class Grouping:
    """`re(group)`."""

    text: str
    column: str


def is_penalised(text: str) -> bool:
    return text.startswith(tuple(f"{function}(" for function in (*CURVE_FUNCTIONS, "re")))


def penalised_term(text: str) -> SmoothCall | Grouping:
    """Parse the text of an `s()` or `re()` term.

    >>> term = penalised_term("s(log(`lot area`), age, k=5)")
    >>> term.name, term.knots
    ('s(log(`lot area`), age)', 5)
    """
    function, arguments, options = split_call(text)
    if function == "re":
        if options or len(arguments) != 1 or not arguments[0].is_column:
            raise InputError(f"{text} cannot be fitted. re() takes one column of labels, as in re(building).")
        return Grouping(text, arguments[0].columns[0])
    if function != "s" and (len(arguments) != 1 or options.keys() - {"k"}):
        raise InputError(f"{text} cannot be fitted. {function}() takes one column or expression, and may be given k.")
    distinct = {argument.text for argument in arguments if argument.columns}
    if not 1 <= len(distinct) == len(arguments) <= 2 or options.keys() - {"k", "cycle", "by"}:
        raise InputError(
            f"{text} cannot be fitted. s() takes one column or expression, or two different ones, and may be "
            "given its knots, a cycle or a category: s(age), s(area, age), s(date, k=30), s(date, cycle='year'), "
            "s(area, by=kind)."
        )
    if stateful := [name for argument in arguments for name in argument.learns]:
        raise InputError(f"{text} cannot be fitted. s() takes plain numbers: take {stateful[0]}() out.")
    knots = whole(f"k in {text}", options["k"], 3) if "k" in options else None
    most = MOST_KNOTS if len(arguments) == 1 else MOST_SURFACE_KNOTS
    if knots and knots > most:
        raise InputError(f"{text} has too many knots; the limit is {most}. Give a smaller k.")
    by = options.get("by")
    if "by" in options and (not isinstance(by, str) or len(arguments) > 1 or "cycle" in options or by in distinct):
        raise InputError(f"{text} cannot be fitted. by names another column, for a plain curve: s(area, by=kind).")
    cycle = _cycle(text, options.get("cycle"), len(arguments))
    return SmoothCall(text, tuple(arguments), knots, cycle, by=by, function=function)


def _cycle(text: str, cycle: object, arguments: int) -> float | str | None:
    if cycle is None:
        return None
    if arguments > 1:
        raise InputError(f"{text} cannot be fitted. Only a curve in one argument can wrap around.")
    return choice(f"cycle in {text}", cycle, _CYCLES) if isinstance(cycle, str) else positive(f"cycle in {text}", cycle)


def argument_values(argument: Expression, frame: pd.DataFrame) -> Array:
    """The values of a smooth's argument, as floats. Dates count in days."""
    values = pd.Series(argument.evaluate(frame))
    return days(values) if pd.api.types.is_datetime64_any_dtype(values) else np.asarray(values, float)
