"""Columns to matrices, coded the same way for fitting and for prediction."""

import ast
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from formulaic.parser.types import Term

from geovc._messages import InputError, count, listing, warn
from geovc._types import Array
from geovc.design.fixed_curves import FixedCurve, fixed_curves
from geovc.design.formula.expressions import Expression, function_name, literal_option
from geovc.design.formula.formula import Formula
from geovc.design.formula.limits import check_limits
from geovc.design.formula.smooths import argument_values
from geovc.design.gaps import complete_rows, gaps
from geovc.design.imputation import Imputer, observed
from geovc.design.matrix import Matrix
from geovc.design.regressors import Regressors
from geovc.design.schema.column import Column, Kind
from geovc.design.schema.schema import Schema
from geovc.design.schema.screening import warn_of_labels
from geovc.io.dates import dates

_ROUNDING = 1e-9  # of a curve's range
MOST_CATEGORIES = 2000


@dataclass(frozen=True, eq=False)
class Encoder:
    """What the right side of a formula learnt from the data: categories, centres, knots and ranges."""

    formula: Formula
    schema: Schema
    matrix: Matrix
    varying: tuple[str, ...]
    constant: tuple[str, ...]
    levels: Mapping[str, list[Any]]  # of each factor that is a category
    ranges: Array  # the least and the greatest value of each argument of a curve
    bounds: list[tuple[float, float]]  # where the basis of each bs() ends
    curves: tuple[FixedCurve, ...] = ()  # their columns are the last constant ones
    imputer: Imputer | None = None  # if gaps in the attributes are filled

    @classmethod
    def learn(
        cls, formula: Formula, schema: Schema, frame: pd.DataFrame, per_pair: float = 0.0
    ) -> tuple["Encoder", Array, Array]:
        """The encoder, and the frame's varying and constant columns."""
        schema = schema.described(observed(frame))
        levels = _levels(formula, schema, frame)
        check_limits(formula, levels, len(frame), per_pair)
        matrix, values = Matrix.learn(formula, frame, levels)
        _check_groups(formula, schema, frame)
        arguments = arguments_of(formula, frame)
        ranges = np.column_stack([arguments.min(axis=0), arguments.max(axis=0)])
        curves = fixed_curves(formula, arguments, values, schema.calendars)
        varying, constant = map(matrix.names_of, (formula.varying, formula.constant))
        constant += tuple(name for curve in curves for name in curve.names)
        encoder = cls(formula, schema, matrix, varying, constant, levels, ranges, _bounds(formula, frame), curves)
        return encoder, *encoder._split(values, frame)

    @cached_property
    def attributes(self) -> dict[str, Column]:
        """The columns that describe a dwelling."""
        return {name: self.schema[name] for name in self.formula.attributes}

    def names_of(self, term: Term) -> tuple[str, ...]:
        """The names of a term's columns."""
        return self.matrix.names_of([term])

    @property
    def basis_columns(self) -> list[str]:
        """The columns of the curves, whose coefficients mean nothing one by one."""
        return [name for curve in self.curves for name in curve.names]

    @property
    def siblings(self) -> list[list[int]]:
        """For each constant column, all the columns of its term, such as a category's dummies."""
        widths = [len(self.matrix.places[term]) for term in self.formula.constant]
        ends = np.cumsum([0, *widths, *(len(curve.names) for curve in self.curves)])
        return [list(range(first, last)) for first, last in pairwise(ends) for _ in range(first, last)]

    def encode(self, frame: pd.DataFrame) -> tuple[Array, Array]:
        """The varying and constant columns for rows whose categories are known. A row that lacks one is all NaN."""
        values = self.matrix(frame)
        coded = [name for name, column in self.attributes.items() if column.levels and self.formula.factors_of(name)]
        if (lacking := frame[coded].isna().any(axis=1).to_numpy()).any():
            values = np.where(lacking[:, None], np.nan, values)
        return self._split(values, frame)

    def regressors(self, frame: pd.DataFrame) -> Regressors:
        """The encoded columns, with the curves' arguments and the random effects' groups."""
        return Regressors(
            *self.encode(frame), arguments_of(self.formula, frame), self.groups_of(frame), self.gaps_of(frame)
        )

    def gaps_of(self, frame: pd.DataFrame) -> Array:
        return self.imputer.marks(frame) if self.imputer else np.zeros((len(frame), 0))

    def groups_of(self, frame: pd.DataFrame) -> Array:
        """Each row's number in each random effect, or -1 for a group that the fit has not seen."""
        numbers = np.empty((len(frame), len(self._groups)), np.int64)
        for position, (name, labels) in enumerate(self._groups.items()):
            numbers[:, position] = labels.get_indexer(pd.Index(frame[name], object))
        return numbers

    def completed(self, table: pd.DataFrame, xy: Array | None = None) -> pd.DataFrame:
        """The columns of new rows as the schema reads them. Given their places `xy`, any imputer fills their gaps."""
        frame = self.schema.read(table, dict.fromkeys([*self._needed, *self._groups]))
        if self.imputer and xy is not None:
            return self.imputer.filled(self.formula, self.schema, frame, xy, np.arange(len(frame)))
        return frame

    def changed(self, frame: pd.DataFrame, columns: Mapping[str, pd.Series]) -> pd.DataFrame:
        """Completed rows with some values that the user states. These are read, and never screened or filled in."""
        return frame.assign(**{name: self.schema[name].read(values).array for name, values in columns.items()})

    def usable(self, frame: pd.DataFrame, others: Mapping[str, Array], labels: pd.Index) -> Array:
        """Which completed rows can be encoded. Warnings name the others, and any that lie beyond the fitted data.

        `others` are further gaps, by cause. A row with no group is in a new one, and has no gap.
        """
        found = {**gaps(frame[self._needed], [*self.formula.factors, *self.formula.arguments]), **others}
        usable = complete_rows(found, "No result for") if found else np.ones(len(frame), bool)
        usable = self._within_bases(frame, self._of_known_categories(frame, usable), labels)
        self.schema.warn_of_implausible(frame[usable], labels[usable])
        self.warn_of_range(arguments_of(self.formula, frame)[usable], range(len(self.formula.arguments)))
        self._warn_of_new_groups(frame[usable])
        return usable

    def warn_of_range(self, values: Array, positions: Sequence[int]) -> None:
        """Warn of values beyond the fitted range. Each column is the curves' argument at one of the `positions`."""
        for position, column in zip(positions, values.T, strict=True):
            argument = self.formula.arguments[position]
            low, high = self.ranges[position]
            beyond = np.abs(column - (low + high) / 2) > (0.5 + _ROUNDING) * (high - low)
            if beyond.any() and not self.formula.wraps(argument):
                is_date = argument.text in self.schema.calendars
                ends = [f"{dates([end])[0]:%Y-%m-%d}" if is_date else f"{end:.5g}" for end in (low, high)]
                warn(
                    f"In {count(beyond.sum(), 'row')}, {argument.text} lies beyond the fitted data, which run from "
                    f"{ends[0]} to {ends[1]}. Its curve levels off there, so trust those results less."
                )

    @cached_property
    def _needed(self) -> list[str]:
        """The attributes that the formula's right side reads."""
        return [name for name in self.attributes if self.formula.factors_of(name)]

    @cached_property
    def _groups(self) -> dict[str, pd.Index]:
        return {name: pd.Index(self.schema[name].levels, object) for name in self.formula.group_columns}

    def _warn_of_new_groups(self, frame: pd.DataFrame) -> None:
        for group, numbers in zip(self.formula.groups, self.groups_of(frame).T, strict=False):
            new = frame[group.column][numbers < 0].dropna()
            if len(new):
                warn(
                    f"In {count(len(new), 'row')}, the group of {group.text} is one that the fit has not seen: "
                    f"{listing(map(repr, new.unique().tolist()), 4)}. They get no effect of it, and wider intervals."
                )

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
        for (argument, _), (low, high) in zip(_basis_arguments(self.formula), self.bounds, strict=True):
            values = np.asarray(argument.evaluate(frame), float)
            beyond = usable & ((values < low) | (values > high))
            if beyond.any():
                warn(
                    f"No result for {count(beyond.sum(), 'row')} ({listing(labels[beyond])}) beyond the range of "
                    f"{argument.text}, which runs from {low:.6g} to {high:.6g}. Give it a lower_bound and "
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


def arguments_of(formula: Formula, frame: pd.DataFrame) -> Array:
    """The values of the curves' arguments, as (rows, arguments)."""
    values = np.empty((len(frame), len(formula.arguments)))
    for position, argument in enumerate(formula.arguments):
        values[:, position] = argument_values(argument, frame)
    return values


def _basis_arguments(formula: Formula) -> list[tuple[Expression, ast.Call]]:
    """The argument of each bs() that cannot go beyond its range, and the call."""
    return [
        (factor.part(call.args[0]), call)
        for factor in formula.factors
        for call in factor.calls
        if function_name(call) == "bs" and literal_option(call, "extrapolation", 7) in (None, "raise", "na")
    ]


def _bounds(formula: Formula, frame: pd.DataFrame) -> list[tuple[float, float]]:
    bounds = []
    for argument, call in _basis_arguments(formula):
        values = np.asarray(argument.evaluate(frame), float)
        low = literal_option(call, "lower_bound", 5)
        high = literal_option(call, "upper_bound", 6)
        bounds.append((values.min() if low is None else low, values.max() if high is None else high))
    return bounds


def _levels(formula: Formula, schema: Schema, frame: pd.DataFrame) -> dict[str, list[Any]]:
    """The levels of each categorical factor. Too few or too many are refused."""
    levels = {}
    for factor in formula.factors:
        column = schema[factor.columns[0]]
        if factor.is_category or (factor.is_column and column.kind == Kind.CATEGORY):
            labels = pd.Series(factor.evaluate(frame))
            seen = column.levels if factor.codes_a_column else _computed_levels(factor, schema, frame)
            levels[factor.text] = seen
            if len(seen) < 2:
                raise InputError(f"{factor.text} is {seen[0]!r} in every row. Take it out of the formula.")
            if len(seen) > MOST_CATEGORIES:
                raise InputError(
                    f"{factor.text} has {len(seen):,} categories; the limit is {MOST_CATEGORIES:,}. Group them, or "
                    "use re(column) in SplineVC."
                )
            warn_of_labels(factor.text, labels)
    categories = {text.replace("`", "") for text in levels}
    for outer, arithmetic in formula.nestings:
        if not outer & categories:
            raise InputError(f"In a formula, '/' nests a term in a category, and does not divide. Write {arithmetic}.")
    return levels


def _computed_levels(factor: Expression, schema: Schema, frame: pd.DataFrame) -> list[Any]:
    """The levels of a factor such as C(age // 10): integers, if its columns were stored as integers."""
    columns = [schema[name] for name in factor.columns]
    types = {column.name: type(column.levels[0]) for column in columns if column.holds_numbers and column.levels}
    return sorted(pd.Series(factor.evaluate(frame.astype(types))).unique().tolist())


def _check_groups(formula: Formula, schema: Schema, frame: pd.DataFrame) -> None:
    for group in formula.groups:
        groups = len(schema[group.column].levels)
        if groups in (1, len(frame)):
            fact = "one group" if groups == 1 else "a group for every row"
            raise InputError(f"{group.text} has {fact}, so its effect cannot be estimated. Take it out.")
        warn_of_labels(group.text, frame[group.column])
