"""Columns to matrices, coded the same way for fitting and for prediction."""

import ast
from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from formulaic.parser.types import Term

from geovc._messages import InputError, count, listing, warn
from geovc._record import is_first_reading
from geovc._types import Array
from geovc.design.columns import complete_rows, gaps, typed_columns
from geovc.design.expressions import Expression, function_name, literal_option
from geovc.design.fixed_curves import FixedCurve, fixed_curves
from geovc.design.formula import Formula
from geovc.design.limits import MOST_VARYING, check_limits
from geovc.design.matrix import Matrix
from geovc.design.penalised import PenalisedCoding, arguments_of, with_penalised_columns
from geovc.design.regressors import Regressors
from geovc.design.schema.labels import spelt_like
from geovc.design.schema.screening import Range, warn_of_blank_words, warn_of_far_values
from geovc.io.columns import numeric
from geovc.io.dates import Calendar

MOST_CATEGORIES = 2000


@dataclass(frozen=True, eq=False)
class Encoder:
    """What the right side of a formula learnt from the data: categories, centres, knots and ranges."""

    formula: Formula
    matrix: Matrix
    varying: tuple[str, ...]
    constant: tuple[str, ...]
    levels: Mapping[str, list[Any]]
    penalised: PenalisedCoding
    ranges: Mapping[str, Range]  # of the columns of numbers
    bounds: list[tuple[Expression, Range]]  # the argument of each bs(), and where its basis ends
    curves: tuple[FixedCurve, ...] = ()  # their columns are the last constant ones

    @classmethod
    def learn(
        cls, formula: Formula, frame: pd.DataFrame, calendars: Mapping[str, Calendar], most_varying: int = MOST_VARYING
    ) -> tuple["Encoder", Array, Array]:
        """The encoder, and the frame's varying and constant columns."""
        frame = frame.assign(**{n: frame[n].cat.remove_unused_categories() for n in frame.select_dtypes("category")})
        levels = _levels(formula, frame)
        if not is_first_reading():
            check_limits(formula, levels, len(frame), most_varying)
        matrix, values = Matrix.learn(formula, frame)
        numbers = [name for name in frame if frame[name].dtype == float and _uses_as_number(formula, name)]
        ranges = {name: Range.of(frame[name].to_numpy(), _is_logged(formula, name)) for name in numbers}
        penalised = PenalisedCoding.learn(formula, frame, calendars)
        varying, constant = map(matrix.names_of, (formula.varying, formula.constant))
        curves = fixed_curves(formula, arguments_of(formula, frame), values, calendars)
        constant += tuple(name for curve in curves for name in curve.names)
        encoder = cls(formula, matrix, varying, constant, levels, penalised, ranges, _bounds(formula, frame), curves)
        return encoder, *encoder._split(values, frame)

    def names_of(self, term: Term) -> tuple[str, ...]:
        """Those of a term's columns."""
        return self.matrix.names_of([term])

    @property
    def siblings(self) -> list[list[int]]:
        """For each constant column, all those of its term, such as a category's dummies."""
        widths = [len(self.matrix.places[term]) for term in self.formula.constant]
        ends = np.cumsum([0, *widths, *(len(curve.names) for curve in self.curves)])
        return [list(range(first, last)) for first, last in pairwise(ends) for _ in range(first, last)]

    def encode(self, frame: pd.DataFrame) -> tuple[Array, Array]:
        """The varying and constant columns for complete rows whose categories are known."""
        return self._split(self.matrix(frame), frame)

    def regressors(self, frame: pd.DataFrame) -> Regressors:
        """The same, with what curves and random effects need."""
        return Regressors(*self.encode(frame), *self.penalised.encode(frame))

    def new_rows(self, table: pd.DataFrame, others: Mapping[str, Array]) -> tuple[pd.DataFrame, Array]:
        """The table's typed columns, and which rows can be encoded. `others` are further gaps, by cause."""
        frame = with_penalised_columns(self._typed(table), self.formula, table, self.penalised.calendars)
        read = [*self.formula.factors, *self.formula.arguments]  # a row with no group is in a new one, and has no gap
        needed = [name for name in frame if any(name in expression.columns for expression in read)]
        usable = complete_rows({**gaps(frame[needed], read), **others}, "No result for")
        usable = self._within_bases(frame, self._of_known_categories(frame, usable), table.index)
        self.warn_of_far_values(frame[usable], table.index[usable])
        self.penalised.warn_of_range(arguments_of(self.formula, frame)[usable], range(len(self.formula.arguments)))
        return frame, usable

    def warn_of_far_values(self, frame: pd.DataFrame, labels: pd.Index) -> None:
        for name in (name for name in self.ranges if name in frame and frame[name].dtype == float):
            warn_of_far_values(name, frame[name].to_numpy(), self.ranges[name], labels, _is_logged(self.formula, name))

    def _typed(self, table: pd.DataFrame) -> pd.DataFrame:
        """Each column as a number or a label, as it was for the fit."""
        factors = self.formula.factors
        frame = typed_columns(table, (_as_category(f) if f.text in self.levels else f for f in factors))
        for factor in factors:
            name = factor.columns[0]
            if factor.text not in self.levels and factor.is_column:
                frame[name] = numeric(frame, name)
            elif factor.text in self.levels and len(factor.columns) == 1 and not factor.jumps:
                frame[name] = spelt_like(frame[name], self.levels[factor.text])
        return frame

    def _of_known_categories(self, frame: pd.DataFrame, usable: Array) -> Array:
        for factor in (factor for factor in self.formula.factors if factor.text in self.levels):
            values = pd.Series(factor.evaluate(frame))
            unseen = usable & ~values.isin(self.levels[factor.text]).to_numpy()
            if unseen.any():
                warn(
                    f"No result for {count(unseen.sum(), 'row')} with a category of {factor.text} that the "
                    f"fit has not seen: {listing(map(repr, values[unseen].unique().tolist()))}. "
                    f"It knows {listing(map(repr, self.levels[factor.text]))}."
                )
            usable = usable & ~unseen
        return usable

    def _within_bases(self, frame: pd.DataFrame, usable: Array, labels: pd.Index) -> Array:
        for argument, ends in self.bounds:
            values = np.asarray(argument.evaluate(frame), float)
            beyond = usable & ((values < ends.low) | (values > ends.high))
            if beyond.any():
                warn(
                    f"No result for {count(beyond.sum(), 'row')} ({listing(labels[beyond])}) beyond the range of "
                    f"{argument.text}, which runs from {ends.low:.6g} to {ends.high:.6g}. Give it a lower_bound and "
                    "an upper_bound, or use s()."
                )
            usable = usable & ~beyond
        return usable

    def _split(self, values: Array, frame: pd.DataFrame) -> tuple[Array, Array]:
        sides = self.formula.varying, self.formula.constant
        x, z = (np.take(values, self.matrix.places_of(side), axis=1) for side in sides)
        if self.curves:
            arguments = arguments_of(self.formula, frame)
            z = np.hstack([z, *(curve.columns(arguments) for curve in self.curves)])
        return np.ascontiguousarray(x), np.ascontiguousarray(z)


def _as_category(factor: Expression) -> Expression:
    return factor if factor.is_category else replace(Expression.parse("C(column)"), names=factor.names)


def _expressions_of(formula: Formula, name: str) -> list[Expression]:
    return formula.factors_of(name) + [formula.response] * (name in formula.response.columns)


def _uses_as_number(formula: Formula, name: str) -> bool:
    return any(not expression.is_category for expression in _expressions_of(formula, name))


def _is_logged(formula: Formula, name: str) -> bool:
    """Whether the column is read only through a logarithm, where a long tail does no harm."""
    uses = _expressions_of(formula, name)
    return all(any(function_name(call).startswith("log") for call in use.calls) for use in uses)


def basis_arguments(formula: Formula) -> list[tuple[Expression, ast.Call]]:
    """The argument of each bs() that cannot go beyond its range, and the call."""
    return [
        (factor.part(call.args[0]), call)
        for factor in formula.factors
        for call in factor.calls
        if function_name(call) == "bs" and literal_option(call, "extrapolation", 7) in (None, "raise", "na")
    ]


def _bounds(formula: Formula, frame: pd.DataFrame) -> list[tuple[Expression, Range]]:
    bounds = []
    for argument, call in basis_arguments(formula):
        values = np.asarray(argument.evaluate(frame), float)
        low = literal_option(call, "lower_bound", 5)
        high = literal_option(call, "upper_bound", 6)
        bounds.append((argument, Range(values.min() if low is None else low, values.max() if high is None else high)))
    return bounds


def _levels(formula: Formula, frame: pd.DataFrame) -> dict[str, list[Any]]:
    levels = {}
    for factor in formula.factors:
        if factor.is_category or (factor.is_column and frame[factor.columns[0]].dtype != float):
            labels = pd.Series(factor.evaluate(frame))
            seen = levels[factor.text] = labels.unique().tolist()
            if len(seen) < 2:
                raise InputError(f"{factor.text} is {seen[0]!r} in every row. Take it out of the formula.")
            if len(seen) > MOST_CATEGORIES:
                raise InputError(
                    f"{factor.text} has {len(seen):,} categories; the limit is {MOST_CATEGORIES:,}. Group them, or "
                    "use re(column) in SplineVC."
                )
            _warn_of_look_alikes(factor.text, seen)
            warn_of_blank_words(factor.text, labels)
    categories = {text.replace("`", "") for text in levels}
    for outer, arithmetic in formula.nestings:
        if not outer & categories:
            raise InputError(f"In a formula, '/' nests a term in a category, and does not divide. Write {arithmetic}.")
    return levels


def _warn_of_look_alikes(name: str, labels: list[Any]) -> None:
    plain = pd.Series(labels, dtype=str).str.normalize("NFKC").str.lower().str.rstrip(". ")
    alike = [repr(label) for label, twin in zip(labels, plain.duplicated(keep=False), strict=True) if twin]
    if alike:
        warn(
            f"{name} has categories that differ only in spelling: {listing(alike)}. If they are one, spell them alike."
        )
