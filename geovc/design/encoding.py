"""Columns to matrices, coded the same way for fitting and for prediction."""

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import formulaic
import numpy as np
import pandas as pd
from formulaic.errors import FormulaicError

from geovc._messages import InputError, count, listing, warn
from geovc._types import Array
from geovc.design.expressions import CONTEXT, Expression
from geovc.design.formula import Formula
from geovc.design.labels import as_labels, spelt_like
from geovc.design.penalised import PenalisedCoding, arguments_of, with_penalised_columns
from geovc.design.regressors import Regressors
from geovc.io.dates import Calendar, looks_like_dates
from geovc.io.layers import column_of, numeric
from geovc.io.values import is_text, mostly_numbers

_MOST_COLUMNS = 2000


def typed_columns(table: pd.DataFrame, expressions: Iterable[Expression]) -> pd.DataFrame:
    """The columns that the expressions read, as floats or as labels, with rows numbered from 0."""
    uses: dict[str, list[Expression]] = {}
    for expression in expressions:
        for name in expression.columns:
            uses.setdefault(name, []).append(expression)
    columns = {name: _typed(table, name, used).reset_index(drop=True) for name, used in uses.items()}
    return pd.DataFrame(columns, index=range(len(table)))


def _typed(table: pd.DataFrame, name: str, uses: list[Expression]) -> pd.Series:
    column = column_of(table, name)
    only_category = all(use.is_category for use in uses)
    if pd.api.types.is_numeric_dtype(column):
        return column if only_category and isinstance(column.dtype, np.dtype) else column.astype(float)
    if not (is_text(column) or isinstance(column.dtype, pd.CategoricalDtype)):
        raise InputError(f"Column {name!r} holds {column.dtype} values. Turn it into numbers or labels first.")
    if any(use.needs_numbers for use in uses):
        return numeric(table, name)
    if not is_text(column):
        return column
    if not only_category and mostly_numbers(column):
        return numeric(table, name, f"Correct or empty those cells, or write C({name}) if it is a category.")
    if not only_category and looks_like_dates(column):
        raise InputError(f"Column {name!r} holds dates. Write s({name}), or make a column of days or years.")
    return as_labels(column)


def gaps(frame: pd.DataFrame, expressions: Iterable[Expression]) -> dict[str, Array]:
    """Which rows each column leaves without a finite value, and which further rows each expression does."""
    found = {name: _unusable(frame[name]) for name in frame}
    for expression in expressions:
        already = np.any([found[name] for name in expression.columns], axis=0)
        values = pd.Series(expression.evaluate(frame))
        found.setdefault(expression.text, _unusable(values) & ~already)
    return found


def _unusable(values: pd.Series) -> Array:
    return ~np.isfinite(values.to_numpy()) if values.dtype == float else values.isna().to_numpy()


def complete_rows(found: Mapping[str, Array], consequence: str) -> Array:
    """The rows with no gap. One warning counts the others by column."""
    lacking = np.any(list(found.values()), axis=0)
    causes = listing((f"{name} ({rows.sum():,})" for name, rows in found.items() if rows.any()), 30)
    if lacking.all():
        raise InputError(f"Every row has a missing or infinite value: {causes}. Fill them, or drop those terms.")
    if lacking.any():
        warn(f"{consequence} {count(lacking.sum(), 'row')} with missing or infinite values: {causes}.")
    return ~lacking


@dataclass(frozen=True, eq=False)
class Encoder:
    """What the right side of a formula learnt from the data: categories, centres and knots."""

    formula: Formula
    spec: formulaic.ModelSpec
    levels: Mapping[str, list[Any]]
    varying: tuple[str, ...]
    constant: tuple[str, ...]
    penalised: PenalisedCoding

    @classmethod
    def learn(
        cls, formula: Formula, frame: pd.DataFrame, calendars: Mapping[str, Calendar]
    ) -> tuple["Encoder", Array, Array]:
        """The encoder, and the frame's varying and constant columns."""
        frame = frame.assign(**{n: frame[n].cat.remove_unused_categories() for n in frame.select_dtypes("category")})
        levels = _levels(formula, frame)
        terms = sorted(formula.varying + formula.constant, key=lambda term: term.degree)
        matrix = _matrix(formulaic.ModelSpec(formulaic.Formula(terms, _ordering="none"), na_action="ignore"), frame)
        spec = matrix.model_spec
        varying, constant = (
            tuple(spec.column_names[i] for term in side for i in spec.term_indices[term])
            for side in (formula.varying, formula.constant)
        )
        encoder = cls(formula, spec, levels, varying, constant, PenalisedCoding.learn(formula, frame, calendars))
        return encoder, *encoder._split(matrix)

    @property
    def siblings(self) -> list[list[int]]:
        """For each constant column, all those of its term, such as a category's dummies."""
        ends = np.cumsum([0, *(len(self.spec.term_indices[term]) for term in self.formula.constant)])
        return [list(range(first, last)) for first, last in pairwise(ends) for _ in range(first, last)]

    def encode(self, frame: pd.DataFrame) -> tuple[Array, Array]:
        """The varying and constant columns for complete rows whose categories are known."""
        return self._split(_matrix(self.spec, frame))

    def regressors(self, frame: pd.DataFrame) -> Regressors:
        """The same, with what curves and random effects need."""
        return Regressors(*self.encode(frame), *self.penalised.encode(frame))

    def new_rows(self, table: pd.DataFrame, others: Mapping[str, Array]) -> tuple[pd.DataFrame, Array]:
        """The table's typed columns, and which rows can be encoded. `others` are further gaps, by cause."""
        factors = self.formula.factors
        labels = {factor.text for factor in factors if factor.text in self.levels}
        frame = typed_columns(table, (_as_category(f) if f.text in labels else f for f in factors))
        for name in frame:
            if name in {f.text for f in factors} - labels:
                frame[name] = numeric(frame, name)
        for factor in factors:
            if factor.text in labels and len(factor.columns) == 1 and not factor.jumps:
                frame[factor.columns[0]] = spelt_like(frame[factor.columns[0]], self.levels[factor.text])
        frame = with_penalised_columns(frame, self.formula, table, self.penalised.calendars)
        read = [*factors, *self.formula.arguments]  # a row with no group is in a new one, and so has no gap
        needed = [name for name in frame if any(name in expression.columns for expression in read)]
        usable = complete_rows({**gaps(frame[needed], read), **others}, "No result for")
        for factor in factors:
            if factor.text in labels:
                values = pd.Series(factor.evaluate(frame))
                unseen = usable & ~values.isin(self.levels[factor.text]).to_numpy()
                if unseen.any():
                    warn(
                        f"No result for {count(unseen.sum(), 'row')} with a category of {factor.text} that the "
                        f"fit has not seen: {listing(map(repr, values[unseen].unique().tolist()))}. "
                        f"It knows {listing(map(repr, self.levels[factor.text]))}."
                    )
                usable = usable & ~unseen
        self.penalised.warn_of_range(arguments_of(self.formula, frame)[usable], range(len(self.formula.arguments)))
        return frame, usable

    def _split(self, matrix: pd.DataFrame) -> tuple[Array, Array]:
        table = pd.DataFrame(matrix)
        x, z = (np.array(table[list(names)], float, order="C") for names in (self.varying, self.constant))
        return x, z


def _as_category(factor: Expression) -> Expression:
    return factor if factor.is_category else Expression.parse(f"C(`{factor.text}`)")


def _levels(formula: Formula, frame: pd.DataFrame) -> dict[str, list[Any]]:
    levels = {}
    for factor in formula.factors:
        if factor.is_category or (factor.text in frame and frame[factor.text].dtype != float):
            seen = levels[factor.text] = pd.Series(factor.evaluate(frame)).unique().tolist()
            if len(seen) < 2:
                raise InputError(f"{factor.text} is {seen[0]!r} in every row. Take it out of the formula.")
            if len(seen) > _MOST_COLUMNS:
                raise InputError(
                    f"{factor.text} has {len(seen):,} categories; the limit is {_MOST_COLUMNS:,}. Group them."
                )
            _warn_of_look_alikes(factor.text, seen)
    return levels


def _warn_of_look_alikes(name: str, labels: list[Any]) -> None:
    plain = pd.Series(labels, dtype=str).str.normalize("NFKC").str.lower().str.rstrip(". ")
    alike = [repr(label) for label, twin in zip(labels, plain.duplicated(keep=False), strict=True) if twin]
    if alike:
        warn(
            f"{name} has categories that differ only in spelling: {listing(alike)}. If they are one, spell them alike."
        )


def _matrix(spec: formulaic.ModelSpec, frame: pd.DataFrame) -> Any:
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore", DeprecationWarning)
            return spec.get_model_matrix(frame.reset_index(drop=True), context=CONTEXT)
    except (FormulaicError, ValueError, TypeError) as error:
        raise InputError(f"The formula cannot be worked out on these data: {error}") from None
