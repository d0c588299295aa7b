"""A formula's terms in plain words."""

import ast
import re

from geovc.design.encoding import Encoder
from geovc.design.formula.expressions import Expression, function_name

_MONEY = re.compile(r"price|value|val$|rent|amount|cost|medv|preis|prix|precio|prezzo|pre[cç]o", re.IGNORECASE)
_CONTRAST = re.compile(r"(.+)\[T\.(.*)\]")


def plain(text: object) -> str:
    return str(text).replace("`", "")


def response_name(encoder: Encoder) -> str:
    return encoder.formula.response.columns[0]


def is_money(encoder: Encoder) -> bool:
    """Whether the response is named like a price."""
    return bool(_MONEY.search(response_name(encoder)))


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


def _is_elasticity(encoder: Encoder, term: str) -> bool:
    is_log_term = any(factor.text == term and is_logged_column(factor) for factor in encoder.formula.factors)
    return is_log_term and is_logged_column(encoder.formula.response)


def term_title(encoder: Encoder, term: str) -> str:
    """A title such as "Elasticity of price to area", or "Effect of kind: house rather than flat"."""
    formula = encoder.formula
    response = plain(formula.response.text)
    factors = {factor.text: factor for factor in formula.factors}
    if term == "Intercept":
        condition = " where every other term is zero" if formula.factors or formula.smooths else ""
        return f"Intercept: {response}{condition}"
    if (contrast := _CONTRAST.fullmatch(term)) and contrast[1] in encoder.levels:
        factor = factors[contrast[1]]
        name = factor.columns[0] if factor.is_category or factor.is_column else plain(factor.text)
        base = base_level(encoder, contrast[1])
        return f"Effect of {name}: {contrast[2]} rather than {base}"
    if _is_elasticity(encoder, term):
        return f"Elasticity of {response_name(encoder)} to {factors[term].columns[0]}"
    return f"Effect of {plain(term)} on {response}"


def term_unit(encoder: Encoder, term: str) -> str:
    coefficient = f"coefficient of {plain(term)}"
    if _is_elasticity(encoder, term):
        return f"% for 1% more ({coefficient})"
    return plain(encoder.formula.response.text) if term == "Intercept" else coefficient
