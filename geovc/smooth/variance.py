"""How the size of the errors changes with place and with the regressors.

The logarithm of the scale is a small spline of its own: a coarse field, plus a curve in each
regressor, plus a step for each dummy and for rows that share a site. It is fitted to the absolute
residuals, and REML flattens whatever they do not show.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from geovc._parallel import slices
from geovc._types import Array
from geovc.design.natural_spline import NaturalSpline
from geovc.design.regressors import Regressors
from geovc.families.reweighting import Working
from geovc.families.student import StudentT
from geovc.smooth import reml
from geovc.smooth.mesh.elements import Elements, Meshes
from geovc.smooth.solution import Problem, Setting
from geovc.smooth.system import BLOCK, System, Terms
from geovc.smooth.terms.base import Constants, Penalty, Ridge, Rows, Term
from geovc.smooth.terms.field import Field
from geovc.smooth.terms.group import SiteEffect
from geovc.smooth.terms.smooths import Smooth

_KNOTS = 5
_MOST_CURVES = 24  # the varying regressors come first
_MOST_CONSTANTS = 60  # columns that are looked at
_LINE = 0.25  # the penalty on a curve's line, beside 1 on its gentlest bend
_LARGEST = 3.5  # standardised residuals are cut to this, so that an outlier does not widen its district
_MEAN_ABSOLUTE = np.sqrt(2 / np.pi)  # of a standard normal
_FLOOR = np.log(0.5)  # of a factor beside its median, so that no district or size takes over the fit,
_CEILING = np.log(3.0)  # and none is written off
_SHARED_RANGE = np.log(5.0)  # of the step for rows that share a site, either way
_CAUTION = 2.0  # neighbours' residuals share the fit's errors, so their sizes say less than independent ones would
_WORTH_SAYING = 1.1  # a ratio of scales
_PRIOR_ROWS = 3.0  # hold an island's level, and that step, near zero as so many rows would


def absolute_sizes(standardised: Array) -> Array:
    """They average 1 where the scale is right."""
    return np.minimum(np.abs(standardised), _LARGEST) / _MEAN_ABSOLUTE


@dataclass(frozen=True, eq=False)
class Factors:
    """The logarithms of the three factors of each row's scale."""

    place: Array
    regressors: Array
    shared: Array

    @property
    def total(self) -> Array:
        return self.place + self.regressors + self.shared


@dataclass(eq=False)
class Steps(Term):
    """A step for each of some two-valued regressors, shrunk together."""

    places: list[int]
    means: Array
    sizes: Array

    kind = name = "steps"

    @property
    def null_space(self) -> Array:
        return np.zeros(len(self.places), bool)

    def columns(self, rows: Rows) -> Array:
        return (rows.regressors.arguments[:, self.places] - self.means) / self.sizes

    def penalty(self) -> Penalty:
        return Ridge(np.ones(len(self.places)), usual=0.5)


def _winsorised(column: Array) -> Array:
    """Without the last 1% at each end, so that no curve reaches out to a few extreme rows."""
    clipped = column.clip(*np.quantile(column, [0.01, 0.99], method="nearest"))
    return clipped if np.ptp(clipped) else column


def _every_regressor(rows: Rows) -> Array:
    given = rows.regressors
    return np.hstack(
        [given.x, given.arguments, given.z[:, :_MOST_CONSTANTS], given.gaps[:, : given.gaps.shape[1] // 2]]
    )


@dataclass(frozen=True, eq=False)
class ScaleTerms:
    terms: Terms
    sites: SiteEffect | None

    @classmethod
    def of(cls, rows: Rows, elements: Elements, sites: SiteEffect | None) -> "ScaleTerms":
        regressors = _every_regressor(rows)
        curves: list[Smooth] = []
        dummies = []
        for place, column in enumerate(regressors.T):
            is_end = (column == column.min()) | (column == column.max())
            if is_end.all():
                dummies += [place] * bool(np.ptp(column))
            elif len(curves) < _MOST_CURVES and not any(np.array_equal(column, regressors[:, c.place]) for c in curves):
                spline = NaturalSpline.learn(_winsorised(column), _KNOTS)
                curves.append(Smooth("own", place, replace(spline, roughness=spline.roughness.clip(_LINE))))
        steps = Steps(dummies, regressors[:, dummies].mean(axis=0), np.ptp(regressors[:, dummies], axis=0))
        return cls(Terms([Field("place", elements, np.ones(1)), *curves, steps, Constants(1)]), sites)

    def is_shared(self, rows: Rows) -> Array:
        return np.zeros(len(rows), bool) if self.sites is None else self.sites.membership(rows) >= 0

    def rows(self, rows: Rows, shared: Array) -> Rows:
        """The rows as these terms read them."""
        one = np.ones((len(rows), 1))
        none = one[:, :0]
        return Rows(rows.xy, Regressors(one, one * shared[:, None], _every_regressor(rows), none, none))

    def factors(self, system: System, coefficients: Array) -> Factors:
        field, curves, _ = np.split(coefficients, [len(self.terms.xy), -1])
        place, of_regressors = system.each(lambda columns: (columns.local @ field, columns.dense[:, :-1] @ curves))
        return Factors(
            place, of_regressors, system.rows.regressors.z[:, 0] * coefficients[-1].clip(-_SHARED_RANGE, _SHARED_RANGE)
        )

    def place_at(self, xy: Array, coefficients: Array) -> Array:
        field = coefficients[: len(self.terms.xy)]
        return np.concatenate(
            [self.terms.fields[0].elements.basis(xy[block]) @ field for block in slices(len(xy), BLOCK)]
        )


@dataclass(frozen=True, eq=False)
class Scale:
    """A fitted scale. `medians` are those of the place's and the regressors' factor over the data."""

    terms: ScaleTerms
    coefficients: Array
    medians: Array
    unit: float  # what the coefficients' logarithms are measured from
    leverage: float  # of a row on its own scale, on average
    ceiling: float = _CEILING

    @property
    def typical(self) -> float:
        return float(self.unit * np.exp(self.medians.sum()))

    @property
    def shared_ratio(self) -> float:
        """The scale of rows that share a site, over that of the others."""
        return float(np.exp(self.coefficients[-1].clip(-_SHARED_RANGE, _SHARED_RANGE)))

    def sharing(self, sites: SiteEffect | None, ratio: float) -> "Scale":
        """The scale in which rows that share one of these sites have this ratio to the others' scale."""
        coefficients = np.r_[self.coefficients[:-1], np.log(ratio)]
        return replace(self, terms=replace(self.terms, sites=sites), coefficients=coefficients)

    def interval(self, tails: StudentT, level: float) -> tuple[float, float]:
        """For a new row's standardised error. A fitted row's is smaller, since the row helped to set its scale."""
        ends = np.array([tails.quantile((1 + side * level) / 2) for side in (-1, 1)])
        lower, upper = ends * np.exp(self.leverage * (absolute_sizes(ends) - 1))
        return float(lower), float(upper)

    def variance(self, rows: Rows, shared: Array | None = None) -> Array:
        return self.typical**2 * np.exp(2 * self.at(rows, shared).total)

    def saved(self, meshes: Meshes) -> dict[str, Any]:
        numbers = {name: value for name, value in vars(self).items() if name != "terms"}
        return {"scale": numbers, "scale_terms": self.terms.terms.saved(meshes)}

    @classmethod
    def restored(cls, saved: dict[str, Any], meshes: Meshes, sites: SiteEffect | None) -> "Scale":
        return cls(ScaleTerms(Terms.restored(saved["scale_terms"], meshes), sites), **saved["scale"])

    def facts(self, rows: Rows, tails: StudentT) -> dict[str, str]:
        """Lines for the summary."""
        factors = self.at(rows)
        ratios = {
            cause: float(np.exp(np.ptp(np.quantile(factor, [0.05, 0.95]))))
            for cause, factor in (("place", factors.place), ("the regressors", factors.regressors))
        }
        changes = [f"{ratio:.1f}-fold with {cause}" for cause, ratio in ratios.items() if ratio >= _WORTH_SAYING]
        size = f"changes {' and '.join(changes)}" if changes else "much the same everywhere"
        return {"Errors": "robust", "Size of errors": size, "Tails": tails.described}

    def relative(self, raw: Factors) -> Factors:
        """Beside the typical scale."""
        place = np.clip(raw.place - self.medians[0], _FLOOR, self.ceiling)
        of_regressors = np.clip(raw.regressors - self.medians[1], _FLOOR, self.ceiling)
        return Factors(place, of_regressors, raw.shared)

    def at(self, rows: Rows, shared: Array | None = None) -> Factors:
        shared = self.terms.is_shared(rows) if shared is None else shared
        system = System(self.terms.terms, self.terms.rows(rows, shared))
        return self.relative(self.terms.factors(system, self.coefficients))

    def place_at(self, xy: Array) -> Array:
        return np.clip(self.terms.place_at(xy, self.coefficients) - self.medians[0], _FLOOR, self.ceiling)


class ScaleSearch:
    """Fisher scoring for the mean absolute residual, with a log link. Each call takes up where the last one left."""

    def __init__(self, terms: ScaleTerms, rows: Rows, weights: Array | None = None) -> None:
        """`weights` say how much each row counts for. By default each counts once."""
        self._weights = np.ones(len(rows)) if weights is None else weights
        self._terms = terms
        self._system = System(terms.terms, terms.rows(rows, terms.is_shared(rows)))
        uncounted = np.count_nonzero(self._weights) - round(self._weights.sum())
        working = Working(np.zeros(len(rows)), self._weights, uncounted=uncounted)
        self._problem = Problem(self._system, working, _PRIOR_ROWS, _CAUTION)
        self._setting = Setting.starting([term.penalty() for term in terms.terms], len(rows))
        self._problem.normal(self._setting.penalties)
        self._fitted = np.zeros(len(rows))
        self._unit = 0.0

    def step(self, errors: Array, uncertainty: Array, least: float) -> tuple[Scale, Factors]:
        """`errors` have the scale's square plus `uncertainty` as their variance. No typical scale is below `least`."""
        if not self._unit:
            self._unit = max(float(np.median(np.abs(errors[self._weights > 0]))) / 0.6745, least)
        variance = np.maximum(self._unit * np.exp(self._fitted), least) ** 2
        sizes = absolute_sizes(errors / np.sqrt(variance + uncertainty))
        level = np.log(max(np.average(sizes, weights=self._weights), 0.1))
        self._unit = max(self._unit * np.exp(level), least)
        problem = self._problem.with_response(self._fitted + sizes / np.exp(level) - 1)
        everything = np.ones(len(self._setting.penalties), bool)
        solution = reml.newton(problem.solve(self._setting), everything, steps=4, enough=0.3).solution
        self._setting = reml.loosened(solution, 0.1)
        raw = self._terms.factors(self._system, solution.coefficients)
        self._fitted = raw.total
        scale = Scale(
            self._terms,
            solution.coefficients,
            np.median([raw.place, raw.regressors], axis=1),
            self._unit,
            solution.term_edf.sum() / len(errors),
        )
        return scale, scale.relative(raw)
