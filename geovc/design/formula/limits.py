"""How large a formula may be. Its columns are counted before any memory is taken for them."""

import math
from collections.abc import Mapping
from typing import Any

from formulaic.parser.types import Term

from geovc._memory import check_memory
from geovc._messages import warn
from geovc.design.formula.expressions import MATRIX_COPIES, Expression, basis_columns
from geovc.design.formula.formula import Formula

_MANY_MAPS = 12  # from one term, which then takes minutes or hours


def check_limits(formula: Formula, levels: Mapping[str, list[Any]], rows: int, per_pair: float) -> None:
    """Refuse too large a formula. The model holds `per_pair` numbers for each row and pair of varying columns."""
    widths = {term: _width(term, formula, levels) for term in formula.varying + formula.constant}
    varying = sum(widths[term] for term in formula.varying)
    columns = sum(widths.values())
    curved = sum((smooth.knots or 10) ** len(smooth.arguments) for smooth in formula.smooths)
    for_columns = MATRIX_COPIES * (rows * columns + (columns + curved) ** 2)
    for_varying = rows * varying * (2 * columns + per_pair * varying)
    if for_varying > for_columns:
        widest = max(formula.varying, key=widths.__getitem__)
        remedy = f"{widest} makes {widths[widest]:,} of them: move it" if widths[widest] > 1 else "Move some"
        cause = f"The formula has {varying:,} varying columns, on {rows:,} rows."
        check_memory(for_varying + for_columns, cause, f"{remedy} right of '|'.")
    elif curved > columns:
        cause = f"With its curves the formula makes about {columns + curved:,} columns."
        check_memory(for_varying + for_columns, cause, "Use fewer surfaces, or a smaller k.")
    elif widths:
        widest = max(widths, key=widths.__getitem__)
        cause = f"The formula makes about {columns:,} columns, {widths[widest]:,} of them from {widest}."
        check_memory(for_varying + for_columns, cause, "Merge categories, or use re() in SplineVC.")
    for term in formula.varying:
        if widths[term] > _MANY_MAPS:
            _warn_of_many_maps(term, widths[term], formula, levels)


def _warn_of_many_maps(term: Term, maps: int, formula: Formula, levels: Mapping[str, list[Any]]) -> None:
    texts = [factor.expr for factor in term.factors]
    categories = [factor for factor in formula.factors if factor.text in texts and factor.text in levels]
    remedy = "Move it right of '|'"
    if categories:
        name = Expression.column(categories[0].columns[0]).written
        remedy += f", where re({name}) gives SplineVC an effect for each of its values"
    warn(f"{term} makes {maps:,} maps, each from few rows, and the fit may take many minutes. {remedy}.")


def _width(term: Term, formula: Formula, levels: Mapping[str, list[Any]]) -> int:
    """The number of columns of a term. A category leaves out its base, unless it is in an interaction."""
    bases = {factor.text: max(map(basis_columns, factor.calls), default=1) for factor in formula.factors}
    sizes = bases | {text: len(seen) - (term.degree == 1) for text, seen in levels.items()}
    return math.prod(sizes.get(factor.expr, 1) for factor in term.factors)
