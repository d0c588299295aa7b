"""One rule for every model: ``response ~ varying | constant``."""

import ast
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

from formulaic.errors import FormulaicError
from formulaic.parser import DefaultFormulaParser
from formulaic.parser.types import Factor, Term

from geovc._messages import InputError
from geovc.design.formula.algebra import Audit
from geovc.design.formula.expressions import Aliases, Expression, Use, function_name
from geovc.design.formula.smooths import Grouping, SmoothCall, is_penalised, penalised_term

_SHAPE = "Write it as 'response ~ varying terms | constant terms', such as 'log(price) ~ log(area) | rooms'."
_RESERVED = ("Intercept", "1")  # a column with such a name keeps its backticks


class Unchecked(str):
    """The text of a formula that was fitted, with its data, before either was checked for likely mistakes.

    It is a mark on the text, and no part of a fit's `Methods`, since a model reads its formula before it has a fit.
    """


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
    smooths: tuple[SmoothCall, ...] = ()
    groups: tuple[Grouping, ...] = ()
    nestings: tuple[tuple[frozenset[str], str], ...] = ()  # as in `Audit`
    is_penalised: bool = True  # or else its curves are constant columns
    names: Mapping[str, str] = field(default_factory=dict, compare=False)  # for readers, by column in lower case

    @classmethod
    def parse(cls, text: str) -> "Formula":
        if not isinstance(text, str):
            raise InputError(f"The formula must be text, not a {type(text).__name__}. {_SHAPE}")
        try:
            formula = _Reader(text).formula()
        except InputError:
            raise
        except (FormulaicError, SyntaxError, RecursionError, ValueError, AttributeError, IndexError) as error:
            reason = (str(error).splitlines() or ["it is incomplete"])[0].rstrip(".")
            if re.search(r"\w +\w", re.sub("`[^`]*`", "", text)):
                reason = "a column name with spaces needs `backticks` around it, and terms need + between them"
            elif isinstance(error, SyntaxError):
                reason += ". Put `backticks` around a column name that has signs in it, or is a word such as class"
            raise InputError(f"The formula {text!r} cannot be read: {reason}. {_SHAPE}") from None
        twice = [str(term) for term in formula.varying if term in formula.constant]
        if twice:
            raise InputError(f"{twice[0]} stands on both sides of '|'. A term varies or is constant: keep one.")
        response = formula.response
        if response.text in {factor.text for factor in (*formula.factors, *formula.arguments)}:
            raise InputError(f"{response.text} stands on both sides of '~'. Take it out of the right side.")
        if response.learns and formula.is_checked:
            raise InputError(f"The left side cannot hold {response.learns[0]}(). Make a column of it, and name that.")
        return formula

    @property
    def is_checked(self) -> bool:
        return not isinstance(self.text, Unchecked)

    @property
    def arguments(self) -> list[Expression]:
        """The distinct arguments of the curves."""
        return list({argument.text: argument for smooth in self.smooths for argument in smooth.arguments}.values())

    @property
    def penalised(self) -> list[str]:
        """The curves and random effects, as written."""
        return [term.text for term in self.smooths] + [term.text for term in self.groups]

    @property
    def columns(self) -> list[str]:
        expressions = (self.response, *self.factors, *self.arguments)
        return [name for expression in expressions for name in expression.columns] + [g.column for g in self.groups]

    @property
    def group_columns(self) -> list[str]:
        """The columns whose labels number the rows: those of the random effects, and then those in a curve's `by`."""
        names = [group.column for group in self.groups] + [smooth.by for smooth in self.smooths if smooth.by]
        return list(dict.fromkeys(names))

    @property
    def uses(self) -> dict[str, set[Use]]:
        """What it does with each column that it reads."""
        found = [use for factor in self.factors for use in factor.uses]
        found += [(name, Use.NUMBER if use == Use.ANY else use) for name, use in self.response.uses]
        for argument in self.arguments:
            found += [(argument.columns[0], Use.CURVE)] if argument.is_column else argument.uses
        found += [(name, Use.GROUP) for name in self.group_columns]
        order = [name for one in (*self.factors, self.response, *self.arguments) for name in one.columns]
        uses: dict[str, set[Use]] = {name: set() for name in order}
        for name, use in found:
            uses.setdefault(name, set()).add(use)
        return uses

    @property
    def attributes(self) -> list[str]:
        """The columns that describe a dwelling: all but the price and those that only name groups."""
        return [name for name in self.uses if name in self.response.columns[1:] or self.factors_of(name)]

    def texts_compared_with(self, column: str) -> list[str]:
        return [text for one in self._reading(column) for text in one.texts_compared_with(column)]

    def is_logged(self, column: str) -> bool:
        """Whether a column is read only through a logarithm."""
        calls = (map(function_name, expression.calls) for expression in self._reading(column))
        found = [any(name.startswith("log") for name in names) for names in calls]
        return bool(found) and all(found)

    def extrapolates(self, column: str) -> bool:
        """Whether it takes an attribute at face value, and nowhere caps it, compares it or classes it."""
        is_bounded = (one.is_category or one.jumps or one.is_capped for one in self._reading(column))
        return column != self.response.columns[0] and not any(is_bounded)

    def _reading(self, column: str) -> list[Expression]:
        return [one for one in (self.response, *self.factors, *self.arguments) if column in one.columns]

    def place_of(self, smooth: SmoothCall) -> int:
        """The position of a curve's first argument among `arguments`."""
        return [argument.text for argument in self.arguments].index(smooth.arguments[0].text)

    def wraps(self, argument: Expression) -> bool:
        """Whether every curve in it has a cycle, so that no value lies beyond the data."""
        return all(smooth.cycle for smooth in self._smooths_in(argument))

    def has_curve(self, argument: Expression) -> bool:
        """Whether an s() with no cycle reads it."""
        return any(smooth.function == "s" and not smooth.cycle for smooth in self._smooths_in(argument))

    def _smooths_in(self, argument: Expression) -> list[SmoothCall]:
        return [smooth for smooth in self.smooths if argument.text in {other.text for other in smooth.arguments}]

    def varies_in(self, column: str) -> bool:
        """Whether a term left of the bar reads a column."""
        varying = {factor.expr for term in self.varying for factor in term.factors}
        reading = [factor for factor in self.factors if factor.text in varying]
        reading += [argument for smooth in self.smooths if smooth.varies for argument in smooth.arguments]
        return any(column in expression.columns for expression in reading)

    def factors_of(self, column: str) -> list[Expression]:
        """The factors and the curves' arguments that read a column."""
        return [factor for factor in (*self.factors, *self.arguments) if column in factor.columns]

    def unpenalised(self, model: str) -> "Formula":
        """This formula, for a model that has no penalties, and so can fit only simple curves."""
        if self.groups:
            group = self.groups[0]
            raise InputError(f"{model} cannot fit {group.text}. Use SplineVC, or write C({group.column}).")
        for smooth in self.smooths:
            if len(smooth.arguments) > 1:
                raise InputError(f"{model} cannot fit {smooth.text}. Use SplineVC, or give each argument its own s().")
            if smooth.by or smooth.function != "s":
                raise InputError(f"{model} cannot fit {smooth.text}. Use SplineVC, or a plain term such as area:kind.")
        return replace(self, is_penalised=False)

    def refuse_varying_curves(self, model: str) -> None:
        if smooth := next((smooth for smooth in self.smooths if smooth.varies), None):
            raise InputError(f"{model} cannot let {smooth.text} vary. Put it right of '|', or use SplineVC.")

    def adding(self, term: str) -> str:
        """The text of this formula with one more term right of the bar."""
        has_bar = self.constant or self.groups or not all(smooth.varies for smooth in self.smooths)
        return f"{self.text.strip()} {'+' if has_bar else '|'} {term}"

    def with_varying_curve(self, column: str) -> str:
        """The text of this formula with a curve in a column left of the bar."""
        argument = Expression.column(column)
        curve = SmoothCall(f"s({argument.written})", (argument,), None, varies=True)
        return replace(self, smooths=(*self.smooths, curve)).holding(())

    def without(self, columns: Collection[str]) -> str:
        """The text of this formula with no term that reads any of these columns.

        A surface, or curves by category, leave a plain curve in what they also read.
        """
        barred = {factor.text for factor in self.factors if not set(factor.columns).isdisjoint(columns)}
        varying, constant = (
            tuple(term for term in terms if barred.isdisjoint(factor.expr for factor in term.factors))
            for terms in (self.varying, self.constant)
        )
        smooths = []
        left_over = []
        for smooth in self.smooths:
            arguments = [argument for argument in smooth.arguments if set(argument.columns).isdisjoint(columns)]
            if len(arguments) == len(smooth.arguments) and smooth.by not in columns:
                smooths.append(smooth)
            else:
                left_over += arguments
        for argument in left_over:
            if not any(argument.text == other.text for smooth in smooths for other in smooth.arguments):
                smooths.append(SmoothCall(f"s({argument.written})", (argument,), None))
        groups = tuple(group for group in self.groups if group.column not in columns)
        return replace(self, varying=varying, constant=constant, smooths=tuple(smooths), groups=groups).holding([])

    def all_constant(self) -> "Formula":
        smooths = tuple(replace(smooth, varies=False) for smooth in self.smooths)
        return replace(self, varying=(), constant=_by_degree([*self.varying, *self.constant]), smooths=smooths)

    def holding(self, terms: Sequence[Term], curves: Collection[str] = ()) -> str:
        """The text of this formula with some varying terms, and the curves of these names, held constant."""
        varying = [self._written(term) for term in self.varying if term not in terms]
        local = [smooth.text for smooth in self.smooths if smooth.varies and smooth.name not in curves]
        constant = [self._written(term) for term in _by_degree([*terms, *self.constant])]
        constant += [text for text in self.penalised if text not in local]
        left = " + ".join((varying[1:] + local) or varying if "1" in varying else ["0", *varying, *local])
        aliases = Aliases.of(self.text)
        response = aliases.restored(aliases.text.split("~")[0].strip())
        return f"{response} ~ {left} | {' + '.join(constant)}" if constant else f"{response} ~ {left}"

    def _written(self, term: Term) -> str:
        written = {
            factor.text: factor.written if isinstance(factor.tree, ast.Call | ast.Name) else f"{{{factor.text}}}"
            for factor in self.factors
        }
        return ":".join(written.get(factor.expr, factor.expr) for factor in term.factors)


class _Reader:
    """Converts formulaic's terms, in which aliases stand for quoted names, to a `Formula`."""

    def __init__(self, text: str) -> None:
        self._text = text
        self._aliases = Aliases.of(text)
        self._expressions: dict[str, Expression] = {}

    def formula(self) -> Formula:
        audit = Audit(self._aliases.restored)
        tree = DefaultFormulaParser(include_intercept=False).get_ast(self._aliases.text)
        if getattr(getattr(tree, "operator", None), "symbol", "") != "~" or len(tree.args) != 2:
            raise self._shapeless()
        if not isinstance(self._text, Unchecked):
            audit.check(tree)
        left, implied, _ = self._parts(intercept=True)
        _, varying, constant = self._parts(intercept=False)
        if len(left) != 1 or len(left[0].factors) != 1 or left[0] == "1":
            raise InputError(f"The left side of {self._text!r} must be one quantity. Put arithmetic in I(...).")
        if "1" in implied and "1" not in varying + constant:
            varying.append(implied[implied.index("1")])
        penalised = self._take_penalised(varying, constant)
        self._named([*varying, *constant])
        read = {name for factor in self._expressions.values() for name in factor.columns}
        for name in dict.fromkeys(term.by for term in penalised if isinstance(term, SmoothCall)):
            if name and name not in read:  # each category has its own level too
                constant.append(Term([Factor(f"C({Expression.column(name).written})", eval_method="python")]))
        return Formula(
            text=self._text,
            response=self._expression(left[0].factors[0]),
            varying=self._named(varying),
            constant=self._named(constant),
            factors=tuple(self._expressions.values()),
            smooths=tuple(term for term in penalised if isinstance(term, SmoothCall)),
            groups=tuple(term for term in penalised if isinstance(term, Grouping)),
            nestings=tuple(audit.nestings),
        )

    def _parts(self, intercept: bool) -> tuple[list[Term], list[Term], list[Term]]:
        sides = DefaultFormulaParser(include_intercept=intercept).get_terms(self._aliases.text)
        left = getattr(sides, "lhs", None)
        right = getattr(sides, "rhs", None)
        parts = right if isinstance(right, tuple) else (right, ())
        if left is None or isinstance(left, tuple) or len(parts) != 2:
            raise self._shapeless()
        return list(left), list(parts[0]), list(parts[1])

    def _shapeless(self) -> InputError:
        return InputError(f"The formula {self._text!r} needs one '~', and at most one '|' after it. {_SHAPE}")

    def _take_penalised(self, varying: list[Term], constant: list[Term]) -> list[SmoothCall | Grouping]:
        """Move the curves and random effects out of the other terms."""
        found: dict[str, SmoothCall | Grouping] = {}
        for term in (*varying, *constant):
            if not any(is_penalised(factor.expr) for factor in term.factors):
                continue
            text = self._aliases.restored(":".join(factor.expr for factor in term.factors))
            if len(term.factors) > 1:
                raise InputError(f"{text} cannot be fitted. s() and re() stand alone; for two numbers, write s(a, b).")
            parsed = penalised_term(text)
            if term in varying:
                if isinstance(parsed, Grouping) or parsed.function != "s":
                    raise InputError(f"{text} is the same all over the map. Put it right of '|'.")
                if parsed.by:
                    raise InputError(f"{text} differs by category, and not over the map. Put it right of '|'.")
                parsed = replace(parsed, varies=True)
            (varying if term in varying else constant).remove(term)
            key = parsed.column if isinstance(parsed, Grouping) else parsed.key
            if found.setdefault(key, parsed) is not parsed:
                raise InputError(f"{found[key].text} and {parsed.text} are the same term. Keep one.")
        return list(found.values())

    def _named(self, terms: Iterable[Term]) -> tuple[Term, ...]:
        named = (term if term == "1" else Term(list(map(self._factor, term.factors))) for term in terms)
        return _by_degree(list(dict.fromkeys(named)))

    def _factor(self, factor: Factor) -> Factor:
        expression = self._expression(factor)
        if expression.is_column and expression.text in _RESERVED:
            expression = replace(expression, text=f"`{expression.text}`")
        known = self._expressions.setdefault(expression.text, expression)
        if (known.is_column, known.columns) != (expression.is_column, expression.columns):
            raise InputError(f"{expression.text} is both a column's name and a calculation. Rename the column.")
        return Factor(expression.text, eval_method=factor.eval_method)

    def _expression(self, factor: Factor) -> Expression:
        if factor.eval_method == Factor.EvalMethod.LOOKUP:
            text = self._aliases.restored(factor.expr)
            if factor.expr not in self._aliases.names and text != factor.expr:
                raise InputError(f"The formula cannot hold {text}. Put the backticks around the whole name.")
            return Expression.column(self._aliases.names.get(factor.expr, factor.expr))
        expression = Expression.parse(self._aliases.restored(factor.expr), not isinstance(self._text, Unchecked))
        if not expression.columns:
            raise InputError(f"{expression.text} names no column. Put arithmetic in I(...), such as I(area / 100).")
        return expression


def _by_degree(terms: list[Term]) -> tuple[Term, ...]:
    return tuple(sorted(terms, key=lambda term: term.degree))
