"""The arithmetic inside a formula, checked before any of it runs."""

import ast
import re
from collections.abc import Mapping
from dataclasses import dataclass
from keyword import iskeyword
from types import SimpleNamespace
from typing import Any

import numpy as np

from geovc._messages import InputError, listing

ELEMENTWISE = {
    name: getattr(np, name)
    for name in ("log", "log10", "log2", "log1p", "exp", "sqrt", "abs", "sin", "cos", "minimum", "maximum")
}
#: Formulaic's own, which mark a value or learn something from the data. Each begins from its first argument.
LEARNING = ("I", "C", "Treatment", "center", "scale", "poly", "bs")
CONTEXT = {**ELEMENTWISE, "np": SimpleNamespace(**ELEMENTWISE)}

_ARITHMETIC = (ast.Add, ast.Sub, ast.Mult, ast.Div, ast.FloorDiv, ast.Mod, ast.Pow, ast.BitAnd, ast.BitOr)
_QUOTED = re.compile(r"`([^`]*)`")
_ALIAS = re.compile(r"\bquoted_\d+_\b")


@dataclass(frozen=True)
class Expression:
    """One factor of a formula: a column, or listed functions and arithmetic on columns."""

    text: str
    tree: ast.expr
    names: Mapping[str, str]  # the column behind each name in the tree

    @classmethod
    def column(cls, name: str) -> "Expression":
        return cls(name, ast.Name("column", ast.Load(), lineno=1, col_offset=0), {"column": name})

    @classmethod
    def parse(cls, text: str) -> "Expression":
        tree, originals = _parsed(text)
        return cls(text, tree, {name: originals.get(name, name) for name in _checked_names(tree, text)})

    @property
    def written(self) -> str:
        """As it would stand in a formula."""
        is_plain = not isinstance(self.tree, ast.Name) or (self.text.isidentifier() and not iskeyword(self.text))
        return self.text if is_plain else f"`{self.text}`"

    @property
    def columns(self) -> list[str]:
        return list(self.names.values())

    @property
    def is_category(self) -> bool:
        return isinstance(self.tree, ast.Call) and function_name(self.tree) == "C"

    @property
    def jumps(self) -> bool:
        """Whether it is a step function of its columns."""
        return any(isinstance(node, ast.Compare | ast.FloorDiv | ast.Mod) for node in ast.walk(self.tree))

    @property
    def needs_numbers(self) -> bool:
        """Whether it does arithmetic, and is not a bare column, a category or a comparison with text."""
        has_text = any(isinstance(getattr(node, "value", None), str) for node in ast.walk(self.tree))
        return not (isinstance(self.tree, ast.Name) or self.is_category or has_text)

    def evaluate(self, frame: Mapping[str, Any]) -> Any:
        """Its values before any coding, centring or basis."""
        scope = CONTEXT | dict.fromkeys(LEARNING, lambda values=None, *_, **__: values)
        scope |= {name: frame[column] for name, column in self.names.items()}
        try:
            with np.errstate(all="ignore"):
                return eval(compile(ast.Expression(self.tree), "formula", "eval"), {"__builtins__": {}}, scope)
        except (TypeError, ValueError, ArithmeticError) as error:
            raise InputError(f"{self.text} cannot be worked out ({error}). Check its columns' types.") from None


def split_call(text: str) -> tuple[str, list[Expression], dict[str | None, Any]]:
    """The function, the arguments and the numeric options of a call such as ``s(age, k=5)``."""
    call, originals = _parsed(text)
    if not isinstance(call, ast.Call) or not isinstance(call.func, ast.Name):
        raise InputError(f"{text} cannot be fitted. s() and re() stand alone as terms, with no arithmetic outside.")
    arguments = []
    for node in call.args:
        if isinstance(node, ast.Name):
            arguments.append(Expression.column(originals.get(node.id, node.id)))
        else:
            arguments.append(Expression.parse(_ALIAS.sub(lambda match: f"`{originals[match[0]]}`", ast.unparse(node))))
    options = {word.arg: getattr(word.value, "value", ast.unparse(word.value)) for word in call.keywords}
    return call.func.id, arguments, options


def _parsed(text: str) -> tuple[ast.expr, dict[str, str]]:
    """The tree, in which an alias stands for each name in backticks, and the name behind each alias."""
    aliases = {name: f"quoted_{i}_" for i, name in enumerate(_QUOTED.findall(text))}
    tree = ast.parse(_QUOTED.sub(lambda match: aliases[match[1]], text), mode="eval").body
    return tree, {alias: name for name, alias in aliases.items()}


def function_name(call: ast.Call) -> str:
    return ast.unparse(call.func).removeprefix("np.")


def _checked_names(node: ast.expr, text: str, literal: bool = False) -> list[str]:
    """The columns that a node reads. Text and lists may stand only where `literal` says so."""
    match node:
        case ast.Name(id=name) if "__" not in name[:2]:
            return [name]
        case ast.Constant(value=value) if isinstance(value, int | float) or (literal and isinstance(value, str)):
            return []
        case ast.List(elts=parts) | ast.Tuple(elts=parts) if literal:
            pass
        case ast.UnaryOp(operand=operand):
            parts, literal = [operand], False
        case ast.BinOp(left=left, op=operator, right=right) if isinstance(operator, _ARITHMETIC):
            names = _checked_names(left, text) + _checked_names(right, text)
            if isinstance(operator, ast.Pow) and not names:
                raise InputError(f"In {text}, write the value of {ast.unparse(node)} as a number.")
            return names
        case ast.Compare():
            parts, literal = [node.left, *node.comparators], True
        case ast.Call() if function_name(node) in ELEMENTWISE or ast.unparse(node.func) in LEARNING:
            parts, literal = [*node.args, *(keyword.value for keyword in node.keywords)], True
        case _:
            raise InputError(
                f"A formula may not hold {ast.unparse(node)}. It may use columns, arithmetic, comparisons "
                f"and these functions: {listing([*ELEMENTWISE, *LEARNING], 30)}. "
                "Put `backticks` around a column name that has dots or spaces."
            )
    return [name for part in parts for name in _checked_names(part, text, literal)]
