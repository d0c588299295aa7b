"""Back-transformation of the response to a price."""

import ast
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from geovc._messages import InputError
from geovc._types import Array
from geovc.design.formula.expressions import Expression, function_name

_INVERSE_FUNCTIONS: dict[str, Callable[[Array], Array]] = {
    "I": np.asarray,
    "log": np.exp,
    "log10": lambda value: 10.0**value,
    "log2": np.exp2,
    "log1p": np.expm1,
    "exp": np.log,
    "sqrt": lambda value: np.maximum(value, 0) ** 2,
}
#: For each operator, the functions that solve for its left operand and for its right.
_INVERSE_OPERATORS: dict[type, tuple[Any, Any]] = {
    ast.Add: (np.subtract, np.subtract),
    ast.Sub: (np.add, lambda value, other: other - value),
    ast.Mult: (np.divide, np.divide),
    ast.Div: (np.multiply, lambda value, other: other / value),
    ast.Pow: (lambda value, other: value ** (1 / other), lambda value, other: np.log(value) / np.log(other)),
}


def money(response: Expression, value: Array, frame: pd.DataFrame) -> Array:
    """The price at which the left side has this value. The price is the first column that it names.

    >>> money(Expression.parse("log(price / area)"), np.log([2000.0]), pd.DataFrame({"area": [50]})).round()
    array([100000.])
    """
    price = next(iter(response.names))
    node = response.tree
    with np.errstate(all="ignore"):
        while not isinstance(node, ast.Name):
            if isinstance(node, ast.Call) and function_name(node) in _INVERSE_FUNCTIONS:
                value = _INVERSE_FUNCTIONS[function_name(node)](value)
                node = node.args[0]
            elif (
                isinstance(node, ast.BinOp)
                and type(node.op) in _INVERSE_OPERATORS
                and _mentions(node.left, price) != _mentions(node.right, price)
            ):
                on_right = _mentions(node.right, price)
                other = response.part(node.left if on_right else node.right)
                value = _INVERSE_OPERATORS[type(node.op)][on_right](value, np.asarray(other.evaluate(frame), float))
                node = node.right if on_right else node.left
            else:
                raise InputError(
                    f"{response.text} cannot be turned back into {response.columns[0]}. Use a left side such as "
                    "price, log(price) or log(price / area)."
                )
    return value


def _mentions(node: ast.expr, name: str) -> bool:
    return any(isinstance(part, ast.Name) and part.id == name for part in ast.walk(node))
