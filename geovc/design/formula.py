"""One rule for every model: ``response ~ varying | constant``."""

import ast
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

from formulaic.errors import FormulaicError
from formulaic.parser import DefaultFormulaParser
from formulaic.parser.types import Factor, Term

from geovc._messages import InputError
from geovc.design.expressions import Expression
from geovc.design.smooths import Grouping, Smooth, is_penalised, penalised_term

_SHAPE = "Write it as 'response ~ varying terms | constant terms', such as 'log(price) ~ log(area) | rooms'."


@dataclass(frozen=True)
class Formula:
    """A parsed formula that is safe to evaluate.

    >>> formula = Formula.parse("log(price) ~ 0 + area | 1 + rooms")
    >>> formula.varying, formula.constant
    ((area,), (1, rooms))
    """

    text: str
    response: Expression
    varying: tuple[Term, ...]
    constant: tuple[Term, ...]
    factors: tuple[Expression, ...]  # of those terms
    smooths: tuple[Smooth, ...] = ()
    groups: tuple[Grouping, ...] = ()

    @classmethod
    def parse(cls, text: str) -> "Formula":
        if not isinstance(text, str):
            raise InputError(f"The formula must be text, not a {type(text).__name__}. {_SHAPE}")
        try:
            left, implied, _ = _parts(text, intercept=True)
            _, varying, constant = _parts(text, intercept=False)
            if len(left) != 1 or len(left[0].factors) != 1 or left[0] == "1":
                raise InputError(f"The left side of {text!r} must be one quantity. Put arithmetic in I(...).")
            if "1" in implied and "1" not in varying + constant:
                varying.append(implied[implied.index("1")])
            penalised = _take_penalised(varying, constant)
            factors = {f.expr: _expression(f) for term in varying + constant if term != "1" for f in term.factors}
            response = _expression(left[0].factors[0])
        except (FormulaicError, SyntaxError, RecursionError) as error:
            reason = str(error).splitlines()[0].rstrip(".")
            if re.search(r"\w +\w", re.sub("`[^`]*`", "", text)):
                reason = "a column name with spaces needs `backticks` around it, and terms need + between them"
            raise InputError(f"The formula {text!r} cannot be read: {reason}. {_SHAPE}") from None
        twice = [str(term) for term in varying if term in constant]
        if twice:
            raise InputError(f"{twice[0]} stands on both sides of '|'. A term varies or is constant: keep one.")
        smooths = tuple(term for term in penalised if isinstance(term, Smooth))
        groups = tuple(term for term in penalised if isinstance(term, Grouping))
        if response.text in {*factors, *(argument.text for smooth in smooths for argument in smooth.arguments)}:
            raise InputError(f"{response.text} stands on both sides of '~'. Take it out of the right side.")
        return cls(text, response, _by_degree(varying), _by_degree(constant), tuple(factors.values()), smooths, groups)

    @property
    def arguments(self) -> list[Expression]:
        """What the curves are functions of, each once."""
        return list({argument.text: argument for smooth in self.smooths for argument in smooth.arguments}.values())

    @property
    def penalised(self) -> list[str]:
        """The curves and random effects, as written."""
        return [term.text for term in self.smooths] + [term.text for term in self.groups]

    @property
    def columns(self) -> list[str]:
        expressions = (self.response, *self.factors, *self.arguments)
        return [name for expression in expressions for name in expression.columns] + [g.column for g in self.groups]

    def factors_of(self, column: str) -> list[Expression]:
        """The factors and the curves' arguments that read a column."""
        return [factor for factor in (*self.factors, *self.arguments) if column in factor.columns]

    def without_penalised(self, model: str) -> "Formula":
        """This formula, for a model that can fit neither curves nor random effects."""
        if self.penalised:
            raise InputError(
                f"{model} cannot fit {self.penalised[0]}. Use SplineVC, or write a curve as bs(x, df=4) and "
                "a group as C(group)."
            )
        return self

    def adding(self, term: str) -> str:
        """The text of this formula with one more term right of the bar."""
        return f"{self.text.strip()} {'+' if self.constant or self.penalised else '|'} {term}"

    def all_constant(self) -> "Formula":
        return replace(self, varying=(), constant=_by_degree([*self.varying, *self.constant]))

    def holding(self, terms: Sequence[Term]) -> str:
        """The text of this formula with some varying terms held constant."""
        varying = [_written(term) for term in self.varying if term not in terms]
        constant = [_written(term) for term in _by_degree([*terms, *self.constant])] + self.penalised
        left = " + ".join(varying[1:] or varying if "1" in varying else ["0", *varying])
        return f"{self.text.split('~')[0].strip()} ~ {left}" + f" | {' + '.join(constant)}" * bool(constant)


def _written(term: Term) -> str:
    def factor_text(factor: Factor) -> str:
        if factor.eval_method == Factor.EvalMethod.LOOKUP:
            return factor.expr if factor.expr.isidentifier() else f"`{factor.expr}`"
        is_plain = factor.expr == "1" or isinstance(Expression.parse(factor.expr).tree, ast.Call)
        return factor.expr if is_plain else f"{{{factor.expr}}}"

    return ":".join(map(factor_text, term.factors))


def _parts(text: str, intercept: bool) -> tuple[list[Term], list[Term], list[Term]]:
    sides = DefaultFormulaParser(include_intercept=intercept).get_terms(text)
    left, right = getattr(sides, "lhs", None), getattr(sides, "rhs", None)
    parts = right if isinstance(right, tuple) else (right, ())
    if left is None or isinstance(left, tuple) or len(parts) != 2:
        raise InputError(f"The formula {text!r} needs one '~', and at most one '|' after it. {_SHAPE}")
    return list(left), list(parts[0]), list(parts[1])


def _take_penalised(varying: list[Term], constant: list[Term]) -> list[Smooth | Grouping]:
    """Move the curves and random effects out of the constant terms."""
    found: dict[str, Smooth | Grouping] = {}
    for term in (*varying, *constant):
        if not any(f.eval_method == Factor.EvalMethod.PYTHON and is_penalised(f.expr) for f in term.factors):
            continue
        if len(term.factors) > 1:
            raise InputError(f"{term} cannot be fitted. s() and re() stand alone; for two numbers, write s(a, b).")
        if term in varying:
            raise InputError(f"{term} is the same all over the map. Put it right of '|'.")
        constant.remove(term)
        parsed = penalised_term(term.factors[0].expr)
        key = parsed.text if isinstance(parsed, Grouping) else str(sorted(one.text for one in parsed.arguments))
        if found.setdefault(key, parsed) is not parsed:
            raise InputError(f"{found[key].text} and {parsed.text} are the same term. Keep one.")
    return list(found.values())


def _expression(factor: Factor) -> Expression:
    is_column = factor.eval_method == Factor.EvalMethod.LOOKUP
    expression = Expression.column(factor.expr) if is_column else Expression.parse(factor.expr)
    if not expression.columns:
        raise InputError(f"{factor.expr} names no column. Put arithmetic in I(...), such as I(area / 100).")
    return expression


def _by_degree(terms: list[Term]) -> tuple[Term, ...]:
    return tuple(sorted(terms, key=lambda term: term.degree))
