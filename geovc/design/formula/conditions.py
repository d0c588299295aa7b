"""Conditions on rows, such as ``price > 1e4 and deed == 'A'``, in the formula's language of expressions."""

import ast
import operator
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from geovc._messages import InputError, listing, warn
from geovc._types import Array
from geovc.design.formula.expressions import Aliases, Expression
from geovc.design.schema.column import Column
from geovc.design.schema.labels import levels_of, matched
from geovc.io.columns import column_of
from geovc.io.dates import Calendar, days
from geovc.io.reading import Kind, Reading

_COMPARISONS: dict[type, Callable[[Any, Any], Any]] = {
    ast.Eq: operator.eq,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}
_EXAMPLE = """such as "price > 1e4 and deed == 'A'", with `backticks` around a name that has spaces"""


def satisfying(condition: str, table: pd.DataFrame) -> Array:
    """Which rows meet a condition. A blank equals nothing, and is neither above nor below anything."""
    if not isinstance(condition, str):
        raise InputError(f"where takes a condition as text, {_EXAMPLE}, unlike {condition!r}.")
    aliases = Aliases.of(condition.strip())
    try:
        tree = ast.parse(aliases.text, mode="eval").body
    except (SyntaxError, ValueError, RecursionError):
        raise InputError(
            f"where cannot be read: {condition}. Write a condition {_EXAMPLE}, and == for equals."
        ) from None
    return _Condition(table, aliases).truth(tree)


class _Condition:
    def __init__(self, table: pd.DataFrame, aliases: Aliases) -> None:
        self._table = table
        self._aliases = aliases

    def truth(self, node: ast.expr) -> Array:
        match node:
            case ast.BoolOp(op=ast.And(), values=parts):
                return reduce(operator.and_, map(self.truth, parts))
            case ast.BoolOp(values=parts):
                return reduce(operator.or_, map(self.truth, parts))
            case ast.BinOp(op=ast.BitAnd()):
                return self.truth(node.left) & self.truth(node.right)
            case ast.BinOp(op=ast.BitOr()):
                return self.truth(node.left) | self.truth(node.right)
            case ast.UnaryOp(op=ast.Not() | ast.Invert()):
                return ~self.truth(node.operand)
            case ast.Compare():
                pairs = zip([node.left, *node.comparators], node.ops, node.comparators, strict=False)
                return reduce(operator.and_, (self._compared(*pair) for pair in pairs))
        values = self._numbers(node)
        if not np.isin(values[~np.isnan(values)], (0, 1)).all():
            raise InputError(f"In where, {self._written(node)} is not true or false. Write a condition {_EXAMPLE}.")
        return values == 1

    def _compared(self, left: ast.expr, sign: ast.cmpop, right: ast.expr) -> Array:
        if isinstance(sign, ast.NotEq | ast.NotIn):
            return ~self._compared(left, ast.Eq() if isinstance(sign, ast.NotEq) else ast.In(), right)
        if isinstance(sign, ast.In) and isinstance(right, ast.List | ast.Tuple | ast.Set):
            equals = (self._compared(left, ast.Eq(), item) for item in right.elts)
            return reduce(operator.or_, equals, np.zeros(len(self._table), bool))
        if type(sign) not in _COMPARISONS:
            raise InputError("In where, compare with ==, !=, <, <=, > or >=, or write in ['A', 'B'].")
        if any(isinstance(side, ast.BinOp) and isinstance(side.op, ast.BitAnd | ast.BitOr) for side in (left, right)):
            raise InputError("In where, join comparisons with 'and' or 'or', or put brackets around each.")
        compare = _COMPARISONS[type(sign)]
        if isinstance(left, ast.Name) and isinstance(right, ast.Constant):
            return self._with_constant(self._reading(left), compare, right.value)
        if isinstance(left, ast.Constant) and isinstance(right, ast.Name):
            turned = compare if compare is operator.eq else lambda values, value: compare(value, values)
            return self._with_constant(self._reading(right), turned, left.value)
        if isinstance(left, ast.Name) and isinstance(right, ast.Name) and compare is operator.eq:
            return (self._reading(left).values == self._reading(right).values).to_numpy()
        return compare(self._numbers(left), self._numbers(right))

    def _with_constant(self, reading: Reading, compare: Callable[[Any, Any], Any], constant: Any) -> Array:
        if constant is None or constant == "":
            return compare(reading.cells.isna().to_numpy(), True)
        if reading.kind == Kind.DATE and not reading.holds_decimal_years:
            if not isinstance(constant, str):
                raise InputError(f"In where, compare {reading.name} with a date in quotes, such as '2020-01-01'.")
            return compare(np.floor(reading.values.to_numpy()), days(Calendar().read(pd.Series([constant])))[0])
        if compare is operator.eq and (isinstance(constant, str) or not reading.holds_numbers):
            return _has_label(reading, constant)
        if isinstance(constant, str):
            raise InputError(f"In where, {reading.name} holds no dates, so it has no order beside {constant!r}.")
        return compare(_amounts(reading), constant)

    def _numbers(self, node: ast.expr) -> Array:
        if isinstance(node, ast.Name):
            return _amounts(self._reading(node))
        expression = Expression.parse(self._written(node))
        columns = {name: _amounts(Reading(name, column_of(self._table, name))) for name in expression.columns}
        return np.broadcast_to(np.asarray(expression.evaluate(columns), float), len(self._table))

    def _reading(self, node: ast.Name) -> Reading:
        name = self._aliases.names.get(node.id, node.id)
        return Reading(name, column_of(self._table, name))

    def _written(self, node: ast.expr) -> str:
        return self._aliases.restored(ast.unparse(node))


def _amounts(reading: Reading) -> Array:
    """A column as numbers, with dates in days."""
    if reading.kind == Kind.DATE:
        return reading.values.to_numpy(float)
    return Column(reading.name, Kind.NUMBER, blank_is_none=reading.is_tick).read(reading.cells).to_numpy(float)


def _has_label(reading: Reading, label: Any) -> Array:
    """Which rows have a label, however it is spelt."""
    levels = levels_of(reading.cells)
    level = matched(pd.Series([label]), levels)[0]
    if level not in levels:
        values = listing(map(repr, levels))
        warn(f"where compares {reading.name} with {label!r}, which it never equals. Its values are {values}.")
    return (matched(reading.cells, levels) == level).to_numpy()
