"""The arithmetic inside a formula, checked before any of it runs."""

import ast
import copy
import re
from collections.abc import Mapping
from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property
from keyword import iskeyword
from types import SimpleNamespace
from typing import Any

import numpy as np

from geovc._memory import check_memory
from geovc._messages import InputError, listing

ELEMENTWISE = {
    name: getattr(np, name)
    for name in ("log", "log10", "log2", "log1p", "exp", "sqrt", "abs", "sin", "cos", "minimum", "maximum")
}
#: Formulaic's functions, which mark a value or learn from the data. Each acts on its first argument.
LEARNING = ("I", "C", "Treatment", "center", "scale", "poly", "bs")
CONTEXT = {**ELEMENTWISE, "np": SimpleNamespace(**ELEMENTWISE)}
MATRIX_COPIES = 6  # of the model matrix and of its cross-product, that a fit holds at once

_ARITHMETIC = (ast.Add, ast.Sub, ast.Mult, ast.Div, ast.FloorDiv, ast.Mod, ast.Pow)
_LOGIC = (ast.BitAnd, ast.BitOr)
_QUOTED = re.compile(r"""`([^`]*)`|'[^']*'|"[^"]*\"""")
_ALIAS = re.compile(r"\bquoted_\d+_\b")


class Use(Enum):
    """What a model does with a column."""

    NUMBER = auto()  # arithmetic
    CATEGORY = auto()  # C(x)
    GROUP = auto()  # re(x)
    CURVE = auto()  # s(x)
    TIME = auto()  # dates the rows
    COMPARED_WITH_TEXT = auto()
    ANY = auto()  # as a term by itself, which is a number or a category as the cells say


@dataclass(frozen=True)
class Aliases:
    """A text in which a plain identifier stands for each name in backticks, so that no parser alters the name."""

    text: str
    names: Mapping[str, str]

    @classmethod
    def of(cls, text: str) -> "Aliases":
        aliases: dict[str, str] = {}

        def alias(match: re.Match[str]) -> str:
            return match[0] if match[1] is None else aliases.setdefault(match[1], f"quoted_{len(aliases)}_")

        return cls(_QUOTED.sub(alias, text), {alias: name for name, alias in aliases.items()})

    def restored(self, part: str) -> str:
        return _ALIAS.sub(lambda match: f"`{self.names[match[0]]}`" if match[0] in self.names else match[0], part)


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
    def parse(cls, text: str, is_checked: bool = True) -> "Expression":
        """Parse a factor. With `is_checked`, validate the arguments of calls, and count comparisons as 0 and 1."""
        aliases = Aliases.of(text)
        tree = ast.parse(aliases.text, mode="eval").body
        names = {name: aliases.names.get(name, name) for name in _checked_names(tree, aliases)}
        if not is_checked:
            return cls(text, tree, names)
        for node in ast.walk(tree):
            if isinstance(node, ast.Call):
                _check_call(node, aliases)
        return cls(text, ast.fix_missing_locations(_Counting().visit(tree)), names)

    @property
    def is_column(self) -> bool:
        return isinstance(self.tree, ast.Name)

    @property
    def written(self) -> str:
        """The expression as it is written in a formula."""
        if not self.is_column:
            return self.text
        name = self.columns[0]
        return name if name.isidentifier() and name.isascii() and not iskeyword(name) else f"`{name}`"

    @property
    def columns(self) -> list[str]:
        return list(self.names.values())

    @property
    def calls(self) -> list[ast.Call]:
        return [node for node in ast.walk(self.tree) if isinstance(node, ast.Call)]

    @property
    def learns(self) -> list[str]:
        """Its functions that code, centre or expand their argument."""
        return [name for name in map(function_name, self.calls) if name in LEARNING and name != "I"]

    @property
    def is_category(self) -> bool:
        return isinstance(self.tree, ast.Call) and function_name(self.tree) == "C"

    @property
    def jumps(self) -> bool:
        """Whether it is a step function of its columns."""
        return any(isinstance(node, ast.Compare | ast.FloorDiv | ast.Mod) for node in ast.walk(self.tree))

    @property
    def is_capped(self) -> bool:
        return any(function_name(call) in ("minimum", "maximum") for call in self.calls)

    @property
    def codes_a_column(self) -> bool:
        """Whether it is a column, or C() of one."""
        is_call = isinstance(self.tree, ast.Call) and self.is_category
        return self.is_column or (is_call and isinstance(self.calls[0].args[0], ast.Name))

    @property
    def uses(self) -> list[tuple[str, Use]]:
        """Each column, wherever it stands, with what is done to it there."""
        if self.codes_a_column:
            return [(self.columns[0], Use.ANY if self.is_column else Use.CATEGORY)]
        found = []
        for parent in ast.walk(self.tree):
            if _texts(parent):
                use = Use.COMPARED_WITH_TEXT
            elif self.is_category and not (isinstance(parent, ast.Call) and function_name(parent) in ELEMENTWISE):
                use = Use.ANY
            else:
                use = Use.NUMBER
            found += [(name, use) for name in self._columns_under(parent)]
        return found

    def texts_compared_with(self, column: str) -> list[str]:
        return [text for node in ast.walk(self.tree) if column in self._columns_under(node) for text in _texts(node)]

    def _columns_under(self, parent: ast.AST) -> list[str]:
        """The columns that are direct operands or arguments of a node."""
        children = parent.args if isinstance(parent, ast.Call) else ast.iter_child_nodes(parent)
        return [self.names[node.id] for node in children if isinstance(node, ast.Name) and node.id in self.names]

    def code(self, aliases: Mapping[str, str]) -> str:
        """The expression as Python source, with each column under its alias."""
        tree = copy.deepcopy(self.tree)
        functions = {id(part) for call in ast.walk(tree) if isinstance(call, ast.Call) for part in ast.walk(call.func)}
        for node in ast.walk(tree):
            if isinstance(node, ast.Name) and id(node) not in functions:
                node.id = aliases[self.names[node.id]]
        return ast.unparse(tree)

    def part(self, node: ast.expr) -> "Expression":
        """The subexpression at one of its nodes."""
        used = {inner.id for inner in ast.walk(node) if isinstance(inner, ast.Name)}
        return Expression(self.text, node, {name: column for name, column in self.names.items() if name in used})

    def evaluate(self, frame: Mapping[str, Any]) -> Any:
        """Its values before any coding, centring or basis."""
        aliases, code = self._aliases_and_code
        scope = CONTEXT | dict.fromkeys(LEARNING, lambda values=None, *_, **__: values)
        scope |= {alias: frame[column] for column, alias in aliases.items()}
        try:
            with np.errstate(all="ignore"):
                return eval(code, {"__builtins__": {}}, scope)
        except (TypeError, ValueError, ArithmeticError, AttributeError) as error:
            hint = "Put brackets around each comparison, and check" if self.jumps else "Check"
            raise InputError(f"{self.text} cannot be worked out ({error}). {hint} its columns' types.") from None

    @cached_property
    def _aliases_and_code(self) -> tuple[dict[str, str], str]:
        aliases = {column: f"column_{i}" for i, column in enumerate(self.columns)}
        return aliases, self.code(aliases)


def _texts(node: ast.AST) -> list[str]:
    """The string literals in a comparison."""
    operands = [node.left, *node.comparators] if isinstance(node, ast.Compare) else []
    return [one.value for one in operands if isinstance(one, ast.Constant) and isinstance(one.value, str)]


class _Counting(ast.NodeTransformer):
    """Makes comparisons count as 0 and 1 in arithmetic. NumPy would take their sum for 'or'."""

    def visit_BinOp(self, node: ast.BinOp) -> ast.expr:
        self.generic_visit(node)
        if isinstance(node.op, _ARITHMETIC):
            node.left = _as_number(node.left)
            node.right = _as_number(node.right)
        return node

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.expr:
        self.generic_visit(node)
        if isinstance(node.op, ast.USub):
            node.operand = _as_number(node.operand)
        return node

    def visit_Call(self, node: ast.Call) -> ast.expr:
        self.generic_visit(node)
        if function_name(node) in ELEMENTWISE:
            node.args = list(map(_as_number, node.args))
        return node


def _as_number(node: ast.expr) -> ast.expr:
    if isinstance(node, ast.BinOp) and isinstance(node.op, _ARITHMETIC):
        return node
    has_comparison = any(isinstance(part, ast.Compare) for part in ast.walk(node))
    return ast.BinOp(node, ast.Mult(), ast.Constant(1.0)) if has_comparison else node


def split_call(text: str) -> tuple[str, list[Expression], dict[str | None, Any]]:
    """The function, the arguments and the numeric options of a call such as ``s(age, k=5)``."""
    aliases = Aliases.of(text)
    call = ast.parse(aliases.text, mode="eval").body
    if not isinstance(call, ast.Call) or not isinstance(call.func, ast.Name):
        raise InputError(f"{text} cannot be fitted. s() and re() stand alone as terms, with no arithmetic outside.")
    arguments = []
    for node in call.args:
        if isinstance(node, ast.Name):
            arguments.append(Expression.column(aliases.names.get(node.id, node.id)))
        else:
            arguments.append(Expression.parse(aliases.restored(ast.unparse(node))))
    options: dict[str | None, Any] = {}
    for word in call.keywords:
        value = word.value
        if word.arg == "by" and isinstance(value, ast.Call) and function_name(value) == "C" and value.args:
            value = value.args[0]
        written = ast.unparse(value)
        options[word.arg] = value.value if isinstance(value, ast.Constant) else aliases.names.get(written, written)
    return call.func.id, arguments, options


def function_name(call: ast.Call) -> str:
    return ast.unparse(call.func).removeprefix("np.")


def literal_option(call: ast.Call, name: str, position: int) -> Any:
    """An option of a call, given by name or by position, if it is a plain value."""
    nodes = [word.value for word in call.keywords if word.arg == name] + call.args[position : position + 1]
    try:
        return ast.literal_eval(nodes[0]) if nodes else None
    except ValueError:
        return None


def basis_columns(call: ast.Call) -> int:
    """How many columns a call makes of one."""
    if function_name(call) == "poly":
        sizes = [literal_option(call, "degree", 1)]
    elif function_name(call) == "bs":
        knots = literal_option(call, "knots", 2)
        degree = literal_option(call, "degree", 3)
        degree = degree if isinstance(degree, int | float) else 3
        sizes = [literal_option(call, "df", 1), degree + (len(knots) if isinstance(knots, list | tuple) else 0)]
    else:
        return 1
    return int(min(max([1, *(size for size in sizes if isinstance(size, int | float))]), 1e18))


def _checked_names(node: ast.expr, aliases: Aliases, literal: bool = False) -> list[str]:
    """The columns that a node reads. Text and lists may stand only where `literal` says so."""
    match node:
        case ast.Name(id=name) if "__" not in name[:2]:
            return [name]
        case ast.Constant(value=value) if isinstance(value, int | float) or (literal and isinstance(value, str)):
            return []
        case ast.List(elts=parts) | ast.Tuple(elts=parts) if literal:
            pass
        case ast.UnaryOp(operand=operand):
            parts = [operand]
            literal = False
        case ast.BinOp(left=left, op=operator, right=right) if isinstance(operator, _ARITHMETIC + _LOGIC):
            names = _checked_names(left, aliases) + _checked_names(right, aliases)
            if isinstance(operator, ast.Pow) and not names:
                raise InputError(f"In a formula, write the value of {ast.unparse(node)} as a number.")
            return names
        case ast.BinOp(op=ast.BitXor()):
            written = aliases.restored(ast.unparse(node))
            raise InputError(f"A formula may not hold {written}. For a power, write {written.replace(' ^ ', '**')}.")
        case ast.Compare():
            parts = [node.left, *node.comparators]
            literal = True
        case ast.Call() if function_name(node) in ELEMENTWISE or ast.unparse(node.func) in LEARNING:
            parts = [*node.args, *(keyword.value for keyword in node.keywords)]
            literal = True
        case _:
            raise InputError(
                f"A formula may not hold {aliases.restored(ast.unparse(node))}. It may use columns, arithmetic, "
                f"comparisons and these functions: {listing([*ELEMENTWISE, *LEARNING], 30)}. "
                "Put `backticks` around a column name that has dots or spaces."
            )
    return [name for part in parts for name in _checked_names(part, aliases, literal)]


def _check_call(call: ast.Call, aliases: Aliases) -> None:
    """Refuse spare arguments, which NumPy would take for an output array, and formulaic for an option."""
    name = function_name(call)
    written = aliases.restored(ast.unparse(call))
    if name in ELEMENTWISE or name == "I":
        wanted = 2 if name in ("minimum", "maximum") else 1
        if len(call.args) != wanted or call.keywords:
            hint = " For another base, write log10(x), log2(x) or I(log(x) / log(3))." if name == "log" else ""
            raise InputError(f"{written} cannot be worked out: {name}() takes {('one', 'two')[wanted - 1]}.{hint}")
        return
    options = [*call.args[1:], *(word.value for word in call.keywords)]
    if name != "Treatment" and (not call.args or any(_checked_names(option, aliases, True) for option in options)):
        raise InputError(f"{written} cannot be worked out: {name}() takes one column or expression, and then options.")
    if name in ("poly", "bs") and any(isinstance(option, ast.BinOp) for option in options):
        raise InputError(f"In {written}, write each option as a plain number.")
    columns = basis_columns(call)
    if columns > 1:
        check_memory(MATRIX_COPIES * columns**2, f"{written} makes {columns:,} columns.", "Use fewer, or s().")
