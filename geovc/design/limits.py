"""How large a formula may be. Its columns are counted before any memory is taken for them."""

import math
from collections.abc import Mapping
from typing import Any

from formulaic.parser.types import Term

from geovc._messages import InputError
from geovc.design.expressions import basis_columns
from geovc.design.formula import Formula

MOST_VARYING = 30  # columns
MOST_COLUMNS = 2500
MOST_ENTRIES = 100_000_000  # rows times columns, besides those of curves, which are made a block at a time
MOST_COVARIANCES = 200_000_000  # each row keeps that of every varying column with every column


def check_limits(formula: Formula, levels: Mapping[str, list[Any]], rows: int, most_varying: int) -> None:
    widths = {term: _width(term, formula, levels) for term in formula.varying + formula.constant}
    varying = sum(widths[term] for term in formula.varying)
    columns = sum(widths.values())
    if varying > most_varying:
        widest = max(formula.varying, key=widths.__getitem__)
        remedy = f"{widest} makes {widths[widest]:,} of them: move it" if widths[widest] > 1 else "Move some"
        raise InputError(
            f"The formula has {varying:,} varying columns; the limit is {most_varying}. {remedy} right of '|'."
        )
    most = min(MOST_COLUMNS, MOST_ENTRIES // rows, MOST_COVARIANCES // (rows * max(varying, 1)))
    if columns > most:
        widest = max(widths, key=widths.__getitem__)
        raise InputError(
            f"The formula makes about {columns:,} columns, {widths[widest]:,} of them from {widest}; the limit for "
            f"{rows:,} rows and {varying} varying columns is {most:,}. Merge categories, or use re() in SplineVC."
        )
    curved = sum((smooth.knots or 10) ** len(smooth.arguments) for smooth in formula.smooths)
    if columns + curved > MOST_COLUMNS:
        raise InputError(
            f"With its curves the formula makes about {columns + curved:,} columns; the limit is {MOST_COLUMNS:,}. "
            "Use fewer surfaces, or a smaller k."
        )


def _width(term: Term, formula: Formula, levels: Mapping[str, list[Any]]) -> int:
    """A category leaves out its base, unless it is crossed with something."""
    bases = {factor.text: max(map(basis_columns, factor.calls), default=1) for factor in formula.factors}
    sizes = bases | {text: len(seen) - (term.degree == 1) for text, seen in levels.items()}
    return math.prod(sizes.get(factor.expr, 1) for factor in term.factors)
