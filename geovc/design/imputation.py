"""Filling the gaps in attributes, from the other attributes and the place, and never from the price.

A gap gets its conditional mean under a joint normal model, which the EM algorithm fits. That is regression
calibration: what is left of the true value then goes with the row's error, and biases no slope.
"""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from geovc._messages import InputError, count, listing, warn
from geovc._types import Array
from geovc.design.formula.formula import Formula
from geovc.design.gaps import gaps
from geovc.design.schema.column import Column, Kind
from geovc.design.schema.schema import Schema
from geovc.io.dates import dates

_PLACE_KNOTS = 6  # along each axis
_MOST_LEVELS = 12  # of a category, that help to fill other gaps
_ROUNDS = 8
_RIDGE = 1e-3  # on standardised variables


def spread_of(name: str) -> str:
    """The column of a filled frame that holds each gap's standard deviation, and zero where there was no gap."""
    return f"{name} (s.d. of its gap)"


def guess_of(name: str) -> str:
    """The column that holds each filled value, standardised."""
    return f"{name} (filled)"


def fillable(formula: Formula) -> list[str]:
    return [name for name in formula.attributes if name not in formula.response.columns]


def masked(formula: Formula, schema: Schema, frame: pd.DataFrame) -> pd.DataFrame:
    """With a gap wherever a value is implausible, is an unknown category, or leaves some term undefined."""
    names = fillable(formula)
    is_bad = gaps(frame[names], [])
    for factor in (*formula.factors, *formula.arguments):
        if not factor.is_column and (undefined := gaps(frame[factor.columns], [factor])[factor.text]).any():
            is_bad |= {name: is_bad[name] | undefined for name in factor.columns if name in is_bad}
    for column in map(schema.__getitem__, names):
        if column.holds_labels:
            is_bad[column.name] = ~frame[column.name].isin(column.levels).to_numpy()
        elif formula.extrapolates(column.name):
            is_bad[column.name] = is_bad[column.name] | column.plausible.is_far(column.amounts(frame[column.name]))
    return frame.assign(**{name: frame[name].mask(rows) for name, rows in is_bad.items()})


def observed(frame: pd.DataFrame) -> pd.DataFrame:
    """A filled frame with its gaps again."""
    names = [name for name in frame if spread_of(name) in frame]
    return frame.assign(**{name: frame[name].mask(frame[spread_of(name)] > 0) for name in names})


@dataclass(frozen=True, eq=False)
class Variable:
    """An attribute as the joint model sees it: a standardised number, or dummies for its commonest values."""

    name: str
    levels: list[Any]
    is_logged: bool
    scale: tuple[float, float, float, float]  # the mean, the standard deviation, the least and the greatest
    gaps: int  # among the fitted rows

    @classmethod
    def learn(cls, column: Column, values: pd.Series, is_logged: bool) -> "Variable":
        known = values.dropna()
        if not len(known):
            raise InputError(f"{column.name} has no usable value in any row. Take it out of the formula.")
        if column.levels:
            counts = known.value_counts()
            commonest = sorted((level for level in column.levels if level in counts), key=lambda level: -counts[level])
            return cls(column.name, commonest[:_MOST_LEVELS], False, (0, 1, 0, 1), len(values) - len(known))
        amounts = column.amounts(known)
        is_logged = is_logged and bool(amounts.min() > 0)
        amounts = np.log(amounts) if is_logged else amounts
        scale = amounts.mean(), amounts.std() or 1.0, amounts.min(), amounts.max()
        return cls(column.name, [], is_logged, scale, len(values) - len(known))

    def coded(self, column: Column, values: pd.Series) -> Array:
        """NaN in its gaps."""
        if self.levels:
            dummies = np.column_stack([(values == level).to_numpy(float, na_value=0) for level in self.levels])
            return np.where(values.isna().to_numpy()[:, None], np.nan, dummies)
        amounts = column.amounts(values)
        with np.errstate(all="ignore"):
            amounts = np.log(np.maximum(amounts, np.exp(self.scale[2]))) if self.is_logged else amounts
        return ((amounts - self.scale[0]) / self.scale[1])[:, None]

    def decoded(self, column: Column, coded: Array) -> Any:
        """The likeliest category, or a number within the range of the fitted ones."""
        if self.levels:
            return [self.levels[position] for position in coded.argmax(axis=1).tolist()]
        amounts = (self.scale[0] + self.scale[1] * coded[:, 0]).clip(*self.scale[2:])
        return dates(amounts.round()) if column.kind == Kind.DATE else np.exp(amounts) if self.is_logged else amounts


@dataclass(frozen=True, eq=False)
class Imputer:
    variables: Sequence[Variable]
    knots: Array  # of the hat functions of place, along each axis
    mean: Array  # of the variables' columns, and then of those functions
    covariance: Array

    @classmethod
    def learn(cls, formula: Formula, schema: Schema, frame: pd.DataFrame, xy: Array) -> "Imputer":
        frame = masked(formula, schema, frame)
        variables = [Variable.learn(schema[name], frame[name], formula.is_logged(name)) for name in fillable(formula)]
        shares = (np.arange(_PLACE_KNOTS) + 0.5) / _PLACE_KNOTS
        imputer = cls(variables, np.quantile(xy, shares, axis=0).T, np.zeros(0), np.zeros(0))
        columns = imputer._columns(schema, frame, xy)
        origin = np.nanmean(columns, axis=0)  # sums are taken about it, so that they lose no digits
        has_gap = np.isnan(columns).any(axis=1)
        complete = columns[~has_gap] - origin
        complete_sums = complete.sum(axis=0)
        complete_products = complete.T @ complete
        filled = np.where(np.isnan(columns[has_gap]), origin, columns[has_gap])
        unseen = np.zeros(complete_products.shape)
        for _ in range(_ROUNDS if has_gap.any() else 1):
            centred = filled - origin
            shift = (complete_sums + centred.sum(axis=0)) / len(columns)
            products = (complete_products + centred.T @ centred + unseen) / len(columns)
            imputer = replace(imputer, mean=origin + shift, covariance=products - np.outer(shift, shift))
            filled, _, unseen = imputer._conditional(columns[has_gap])
        return imputer

    @classmethod
    def from_parts(cls, parts: dict[str, Any]) -> "Imputer":
        variables = [Variable(**variable) for variable in parts["variables"]]
        return cls(variables, parts["knots"], parts["mean"], parts["covariance"])

    def parts(self) -> dict[str, Any]:
        return asdict(self)

    def filled(self, formula: Formula, schema: Schema, frame: pd.DataFrame, xy: Array, rows: Array) -> pd.DataFrame:
        """The frame with every gap filled, and with the columns that mark them. A warning counts those in `rows`."""
        frame = masked(formula, schema, frame)
        incomplete = np.flatnonzero(frame[[variable.name for variable in self.variables]].isna().any(axis=1))
        ends = np.cumsum([0, *(len(variable.levels) or 1 for variable in self.variables)])
        columns, variances = np.zeros((2, len(frame), ends[-1]))
        conditional = self._conditional(self._columns(schema, frame.iloc[incomplete], xy[incomplete]))
        columns[incomplete], variances[incomplete] = (array[:, : ends[-1]] for array in conditional[:2])
        found = {}
        for variable, first, last in zip(self.variables, ends, ends[1:], strict=False):
            name = variable.name
            is_gap = frame[name].isna().to_numpy()
            guesses = pd.Series(variable.decoded(schema[name], columns[:, first:last]), frame.index)
            found[name] = (
                frame[name]
                .astype(object if variable.levels and schema[name].holds_labels else frame[name].dtype)
                .where(~is_gap, guesses)
            )
            found[spread_of(name)] = is_gap * np.sqrt(variances[:, first].clip(min=_RIDGE))
            found[guess_of(name)] = is_gap * (0.0 if variable.levels else columns[:, first])
        counts = {variable.name: frame[variable.name].iloc[rows].isna() for variable in self.variables}
        if causes := [f"{name} ({is_gap.sum():,})" for name, is_gap in counts.items() if is_gap.any()]:
            warn(
                f"Filled missing or implausible values in {count(np.any(list(counts.values()), axis=0).sum(), 'row')}, "
                f"from their other attributes and their places: {listing(causes, 30)}. Their intervals are wider."
            )
        return frame.assign(**found)

    def marks(self, frame: pd.DataFrame) -> Array:
        """For each attribute with gaps among the fitted rows, a dummy for its gaps; and then its values in them."""
        names = [variable.name for variable in self.variables if variable.gaps]
        marked = frame.reindex(columns=[*map(spread_of, names), *map(guess_of, names)], fill_value=0.0).to_numpy(float)
        return np.hstack([marked[:, : len(names)] > 0, marked[:, len(names) :]])

    def alternatives(self, schema: Schema, frame: pd.DataFrame, variable: Variable) -> list[tuple[float, Any]]:
        """Other values for a filled attribute, with their probabilities, that have its spread."""
        if variable.levels:
            first = sum(len(other.levels) or 1 for other in self.variables[: self.variables.index(variable)])
            shares = self.mean[first : first + len(variable.levels)].clip(min=1e-9)
            return list(zip(shares / shares.sum(), variable.levels, strict=True))
        guess, spread = (frame[[column(variable.name)]].to_numpy() for column in (guess_of, spread_of))
        return [(0.5, variable.decoded(schema[variable.name], guess + side * spread)) for side in (-1, 1)]

    def _columns(self, schema: Schema, frame: pd.DataFrame, xy: Array) -> Array:
        east, north = (
            np.column_stack([np.interp(along, knots, peak) for peak in np.eye(_PLACE_KNOTS)])
            for along, knots in zip(xy.T, self.knots, strict=True)
        )
        place = _PLACE_KNOTS * (east[:, :, None] * north[:, None, :]).reshape(len(xy), _PLACE_KNOTS**2)
        return np.hstack(
            [*(variable.coded(schema[variable.name], frame[variable.name]) for variable in self.variables), place]
        )

    def _conditional(self, columns: Array) -> tuple[Array, Array, Array]:
        """The columns with their conditional means in the gaps, those gaps' variances, and their summed covariance."""
        filled = columns.copy()
        variances = np.zeros(columns.shape)
        total = np.zeros(self.covariance.shape)
        is_gap = np.isnan(columns)
        with_gap = np.flatnonzero(is_gap.any(axis=1))
        patterns = [row.tobytes() for row in np.packbits(is_gap[with_gap], axis=1)]
        for positions in pd.Series(with_gap).groupby(np.array(patterns, object)).indices.values():
            rows = with_gap[positions]
            lacking = is_gap[rows[0]]
            among = self.covariance[np.ix_(~lacking, ~lacking)]
            between = self.covariance[np.ix_(~lacking, lacking)]
            slopes = np.linalg.solve(among + _RIDGE * np.eye(len(among)), between)
            departures = columns[rows][:, ~lacking] - self.mean[~lacking]
            filled[np.ix_(rows, lacking)] = self.mean[lacking] + departures @ slopes
            rest = self.covariance[np.ix_(lacking, lacking)] - between.T @ slopes
            variances[np.ix_(rows, lacking)] = rest.diagonal()
            total[np.ix_(lacking, lacking)] += len(rows) * rest
        return filled, variances, total
