"""A check that every part of a formula ends up in the model.

Between terms, operators do set algebra and not arithmetic: a:a is a, a^2 is a, and a - b drops a b
that may never have been there. So the tree is walked as it was typed, and any step that would lose
something is refused, with the spelling that does the arithmetic.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import product
from typing import Any

from formulaic.parser.types import ASTNode, Token

from geovc._messages import InputError

MOST_TERMS = 2000
_Terms = set[frozenset[str]]
_INTERCEPT: _Terms = {frozenset()}
_PRECEDENCE = {"+": 1, "-": 1, "*": 2, "/": 2, "in": 2, ":": 3, "^": 4, "**": 4}


@dataclass
class Audit:
    """Checks a formula's parse tree for terms that would be lost. `spell` gives a token as the user wrote it."""

    spell: Callable[[str], str]
    #: For each a/b: a's factors, and the arithmetic that was probably meant if none is a category.
    nestings: list[tuple[frozenset[str], str]] = field(default_factory=list)

    def check(self, tree: Any) -> None:
        left, right = tree.args
        if _symbol(left):
            raise InputError(f"The left side must be one quantity. Write {self._arithmetic(left)}.")
        varying, constant = right.args if _symbol(right) == "|" else (right, None)
        self._terms(varying, top=True)
        if constant is not None:
            self._terms(constant, top=True)
            if -1 in _intercepts(constant) and not _intercepts(varying):
                raise InputError(
                    "'- 1' or '0 +' right of '|' would not remove the intercept, which varies. For none, write "
                    "'y ~ 0 + x | z'; for a constant one, 'y ~ x | 1 + z'; for one that varies, leave it out."
                )

    def _terms(self, node: Any, top: bool = False) -> _Terms:
        """The terms that a node expands to. `top` says that it is not inside a product."""
        symbol = _symbol(node)
        if not symbol:
            return _INTERCEPT if node.token == "1" else {frozenset([self.spell(node.token).replace("`", "")])}
        if symbol in ("+", "-"):
            return self._sum(node, top)
        if symbol in ("^", "**"):
            return self._power(node)
        if symbol not in _PRECEDENCE:
            raise InputError(f"A formula may not hold {symbol!r} there. Name each term, with + between them.")
        first, second = map(self._terms, node.args)
        if symbol in ("/", "in"):
            outer, inner = (first, second) if symbol == "/" else (second, first)
            first = {frozenset().union(*outer)}
            second = inner
            if symbol == "/":
                self.nestings.append((min(first), self._arithmetic(node)))
        _check_count(len(first) * len(second))
        if any(a & b for a, b in product(first, second)) or _INTERCEPT in (first, second):
            raise self._error(node, "would lose one of its factors")
        crossed = {a | b for a, b in product(first, second)}
        return crossed | (first | second if symbol == "*" else set() if symbol == ":" else outer)

    def _sum(self, node: Any, top: bool) -> _Terms:
        first, steps = _chain(node)
        kept = set() if first is None else set(self._terms(first, top))
        for step in steps:
            terms = self._terms(step.args[-1], top)
            if _symbol(step) == "+":
                kept |= terms
                _check_count(len(kept))
            elif terms - kept - (_INTERCEPT if top else set()):
                raise self._error(step, "subtracts nothing, since '-' only takes out a term that is already there")
            else:
                kept -= terms
        return kept

    def _power(self, node: Any) -> _Terms:
        base = self._terms(node.args[0])
        exponent = node.args[1].token if isinstance(node.args[1], Token) else ""
        if not exponent.isdigit() or not 2 <= int(exponent) <= len(base - _INTERCEPT):
            raise self._error(node, "is not a power, since '^' and '**' only cross different terms")
        terms = base
        for _ in range(int(exponent) - 1):
            terms = {a | b for a, b in product(terms, base)}
            _check_count(len(terms))
        return terms

    def _error(self, node: Any, fact: str) -> InputError:
        if _symbol(node) == "-" and len(node.args) == 2 and _symbol(node.args[0]) == "+":
            node = ASTNode(node.operator, [node.args[0].args[-1], node.args[1]])
        return InputError(f"In a formula, {self._text(node)} {fact}. For arithmetic, write {self._arithmetic(node)}.")

    def _arithmetic(self, node: Any) -> str:
        return f"I({self._text(node, {'^': '**', ':': '*'})})"

    def _text(self, node: Any, instead: dict[str, str] | None = None) -> str:
        symbol = _symbol(node)
        if not symbol:
            return self.spell(node.token)

        def operand(part: Any, least: int) -> str:
            text = self._text(part, instead)
            return f"({text})" if _PRECEDENCE.get(_symbol(part), 9) < least else text

        rank = _PRECEDENCE.get(symbol, 0)
        written = (instead or {}).get(symbol, symbol)
        if len(node.args) == 1:
            return written + operand(node.args[0], rank + 1)
        gap = " " if rank < 3 or written == "*" else ""
        return f"{operand(node.args[0], rank)}{gap}{written}{gap}{operand(node.args[1], rank + 1)}"


def _symbol(node: Any) -> str:
    """A node's operator, or "" for a leaf."""
    return node.operator.symbol if isinstance(node, ASTNode) else ""


def _chain(node: Any) -> tuple[Any, list[Any]]:
    """A sum's first operand, or None if it starts with a sign, and then its additions and subtractions in order.

    The tree of a long sum is too deep to be walked by recursion.
    """
    steps = []
    while _symbol(node) in ("+", "-"):
        steps.append(node)
        node = node.args[0] if len(node.args) == 2 else None
    return node, steps[::-1]


def _intercepts(node: Any, sign: int = 1) -> list[int]:
    """1 for each time that a sum adds the intercept, and -1 for each time that it takes it out."""
    first, steps = _chain(node)
    found = [sign] if isinstance(first, Token) and first.token == "1" else []
    for step in steps:
        found += _intercepts(step.args[-1], -sign if _symbol(step) == "-" else sign)
    return found


def _check_count(terms: int) -> None:
    if terms > MOST_TERMS:
        raise InputError(
            f"The formula has over {MOST_TERMS:,} terms, which is the limit. Use fewer, or cross fewer of them."
        )
