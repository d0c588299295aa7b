"""A formula's terms in plain words."""

import ast
import re
from collections.abc import Mapping
from typing import Any

from geovc._messages import InputError
from geovc.design.encoding import Encoder
from geovc.design.formula.expressions import Expression, function_name
from geovc.plot.numbers import figure

_MONEY = re.compile(r"price|value|val$|rent|amount|cost|medv|preis|prix|precio|prezzo|pre[cç]o", re.IGNORECASE)
_UNIT = re.compile(r"\[([^][]*)\]\s*$")
_CONTRAST = re.compile(r"(.+)\[T\.(.*)\]")


def plain(text: object) -> str:
    return str(text).replace("`", "")


def checked_names(names: Any) -> dict[str, str]:
    """The option `names`, by column in lower case. Columns that a model does not read do no harm."""
    if not isinstance(names, Mapping | None) or not all(isinstance(text, str) for text in (names or {}).values()):
        raise InputError(
            f"names gives words and a unit by column, as in {{'area': 'floor area [m²]'}}, unlike {names!r}."
        )
    return {str(column).lower(): text for column, text in (names or {}).items()}


def split_name(text: str) -> tuple[str, str]:
    """The words and the unit in an entry of `names`.

    >>> split_name("floor area [m²]")
    ('floor area', 'm²')
    """
    found = _UNIT.search(text)
    return _UNIT.sub("", text).strip(), found[1].strip() if found else ""


def words(encoder: Encoder, column: str) -> str:
    """What a reader calls a column. If another column is called the same, its own name follows in brackets."""

    def label(name: str) -> str:
        return split_name(encoder.formula.names.get(name.lower(), ""))[0] or plain(name)

    own = label(column)
    if own != plain(column) and any(label(other) == own for other in encoder.formula.columns if other != column):
        return f"{own} ({plain(column)})"
    return own


def unit(encoder: Encoder, column: str) -> str:
    return split_name(encoder.formula.names.get(column.lower(), ""))[1]


def axis_label(encoder: Encoder, column: str) -> str:
    """A column's words, with any unit."""
    return f"{words(encoder, column)} ({unit(encoder, column)})" if unit(encoder, column) else words(encoder, column)


def worded(encoder: Encoder, text: str) -> str:
    """A term, with a reader's words in place of its columns."""
    columns = sorted((name for name in encoder.formula.columns if name.lower() in encoder.formula.names), key=len)
    pattern = rf"(?<!\w)({'|'.join(map(re.escape, columns[::-1]))})(?![\w(])"
    return re.sub(pattern, lambda found: words(encoder, found[0]), plain(text)) if columns else plain(text)


def response_words(encoder: Encoder) -> str:
    return words(encoder, response_name(encoder))


def currency_of(encoder: Encoder, currency: str) -> str:
    """The one given, or else the unit of the price."""
    return currency or unit(encoder, response_name(encoder))


def amount(value: float, currency: str, digits: int = 3) -> str:
    """An amount of money, such as "$1,200" or "EUR 1,200"."""
    space = " " if currency[-1:].isalpha() else ""
    return f"{'−' if value < 0 else ''}{currency}{space}{figure(abs(value), digits)}"


def response_name(encoder: Encoder) -> str:
    return encoder.formula.response.columns[0]


def is_money(encoder: Encoder) -> bool:
    """Whether the response is named like a price."""
    return bool(_MONEY.search(response_name(encoder)) or _MONEY.search(response_words(encoder)))


def is_logged(expression: Expression) -> bool:
    return isinstance(expression.tree, ast.Call) and function_name(expression.tree) == "log"


def is_logged_column(expression: Expression) -> bool:
    tree = expression.tree
    return isinstance(tree, ast.Call) and is_logged(expression) and isinstance(tree.args[0], ast.Name)


def base_level(encoder: Encoder, factor: str) -> object:
    """The reference category of a factor, which has no dummy column."""
    names = encoder.varying + encoder.constant
    levels = encoder.levels[factor]
    return next((level for level in levels if f"{factor}[T.{level}]" not in names), levels[0])


def bases_of(encoder: Encoder, term: str) -> str:
    """The levels from which a term's dummies are measured, or nothing if it has none."""
    return ", ".join(str(base_level(encoder, factor)) for factor in encoder.levels if f"{factor}[T." in term)


def _is_elasticity(encoder: Encoder, term: str) -> bool:
    is_log_term = any(factor.text == term and is_logged_column(factor) for factor in encoder.formula.factors)
    return is_log_term and is_logged_column(encoder.formula.response)


def scale_of(encoder: Encoder, linked: str = "{}") -> str:
    """What the linear predictor measures. `linked` puts a family's link around the response."""
    return linked.format(worded(encoder, encoder.formula.response.text))


def term_title(encoder: Encoder, term: str, linked: str = "{}") -> str:
    """A title such as "Elasticity of price to area", or "Effect of kind: house rather than flat"."""
    formula = encoder.formula
    response = scale_of(encoder, linked)
    factors = {factor.text: factor for factor in formula.factors}
    if term == "Intercept":
        condition = " where every other term is zero" if formula.factors or formula.smooths else ""
        return f"Intercept: {response}{condition}"
    if (contrast := _CONTRAST.fullmatch(term)) and contrast[1] in encoder.levels:
        factor = factors[contrast[1]]
        name = worded(encoder, factor.columns[0] if factor.is_category or factor.is_column else factor.text)
        base = base_level(encoder, contrast[1])
        return f"Effect of {name}: {contrast[2]} rather than {base}"
    if _is_elasticity(encoder, term):
        return f"Elasticity of {response_words(encoder)} to {words(encoder, factors[term].columns[0])}"
    return f"Effect of {worded(encoder, term)} on {response}"


def term_unit(encoder: Encoder, term: str, linked: str = "{}") -> str:
    coefficient = f"coefficient of {worded(encoder, term)}"
    if _is_elasticity(encoder, term):
        return f"% for 1% more ({coefficient})"
    return scale_of(encoder, linked) if term == "Intercept" else coefficient
