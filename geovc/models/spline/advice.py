"""What the residuals say that the formula lacks.

The checks are score tests. They allow for what the fit has taken up, since under the model the
working residuals have covariance σ²W⁻¹ − XΣX′.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial import KDTree
from scipy.special import chdtrc

from geovc._types import Array
from geovc.design.formula.expressions import Expression
from geovc.design.natural_spline import NaturalSpline
from geovc.design.spatial import SpatialDesign
from geovc.families.reweighting import Smoothed
from geovc.inference.hypotheses import Test
from geovc.io.values import is_text
from geovc.models.spline.estimator import Estimate

_BEND_KNOTS = 4
_LEVEL = 0.005  # over all the candidates of one kind
_LEAST_BEND = 0.03  # in error s.d.; with very many rows a smaller one is significant, and harmless
_LEAST_PRODUCT = 0.08  # the same for an interaction, of which real prices have many slight ones
_MOST_NUMBERS = 12  # regressors that are paired, and values of a category
_FEWEST = 30  # rows of a category
_NEIGHBOURS = 4
_MOST_ROWS = 4000  # whose neighbours are looked at
_CLUSTERED = 3.5  # standard errors
_LEAST_CORRELATION = 0.04
_ALIKE = 0.3  # a column names patches if this share of neighbours have one label,
_COMPACT = 0.2  # and its labels leave less than this share of the coordinates' variance


def omissions(design: SpatialDesign, estimate: Estimate, fit: Smoothed) -> list[str]:
    """Notes on bends in varying terms, on a category whose slope differs, and on an interaction."""
    formula = design.encoder.formula
    numbers = _numbers(design)
    bends = [
        (factor, NaturalSpline.learn(values, _BEND_KNOTS)(values)[:, 1:])
        for factor, values in numbers
        if factor.text in design.varying
        and not any(set(factor.columns) <= set(one.columns) for one in formula.arguments)
    ]
    notes = [
        f"The effect of {factor.text} looks bent, and a bend can pass for variation over the map. "
        f"Before you trust its map, try: {formula.adding(f's({factor.written})')}"
        for factor, columns in bends
        if _is_needed(_score_test(columns, estimate, fit), len(bends), len(design.y))
    ]
    paired = {
        frozenset(name for one in smooth.arguments for name in one.columns) | {smooth.by} - {None}
        for smooth in formula.smooths
    }
    columns_of = {factor.text: factor.columns for factor in formula.factors}
    paired |= {
        frozenset(name for one in term.factors for name in columns_of.get(one.expr, ()))
        for term in formula.varying + formula.constant
    }
    scaled = [(factor, _standardised(values)) for factor, values in numbers]
    slopes = {
        (factor.written, name): partial(np.multiply, dummies, values[:, None])
        for factor, values in scaled
        for name, dummies in _categories(design).items()
        if {*factor.columns, name} not in paired
    }
    if found := _likeliest(slopes, estimate, fit):
        number, name = found
        trial = formula.adding(f"s({number}, by={Expression.column(name).written})")
        notes.append(f"The effect of {number} differs with {name}, so one kind may be valued too high. Try: {trial}")
    products = {
        (one.written, other.written): partial(np.multiply, ours[:, None], theirs[:, None])
        for (one, ours), (other, theirs) in combinations(scaled, 2)
        if set(one.columns).isdisjoint(other.columns) and {*one.columns, *other.columns} not in paired
    }
    if found := _likeliest(products, estimate, fit):
        first, second = found
        trial = formula.adding(f"s({first}, {second})")
        notes.append(
            f"The effect of {first} changes with {second}, which can pass for variation over the map. Try: {trial}"
        )
    return notes


def unequal_errors(design: SpatialDesign, errors: Array) -> list[str]:
    """A note on the category whose held-out errors are largest beside the others', if they are twice as large."""
    worst = (2.0, "")
    for name in _categories(design):
        for level, inside in pd.get_dummies(design.frame[name]).items():
            if _FEWEST <= inside.sum() <= len(inside) - _FEWEST:
                ratio = np.median(np.abs(errors[inside])) / (np.median(np.abs(errors[~inside])) + 1e-300)
                worst = max(
                    worst, (ratio, f"{name} is {level:g}" if isinstance(level, float) else f"{name} is {level}")
                )
    if not worst[1]:
        return []
    return [
        f"Errors are {worst[0]:.1f} times as large where {worst[1]}, so those rows count for little. If they are a "
        "market apart, give them curves of their own with s(x, by=...), or fit them separately."
    ]


def _numbers(design: SpatialDesign) -> list[tuple[Expression, Array]]:
    """The plain regressors and curves' arguments that have more than two values, varying ones first."""
    formula = design.encoder.formula
    columns = dict(zip(design.varying + design.constant, np.hstack([design.x, design.z]).T, strict=True))
    columns |= dict(zip((one.text for one in formula.arguments), design.regressors.arguments.T, strict=True))
    found = {one.text: one for one in (*formula.factors, *formula.arguments) if one.text in columns and not one.learns}
    return [(one, columns[text]) for text, one in found.items() if len(np.unique(columns[text])) > 2][:_MOST_NUMBERS]


def _categories(design: SpatialDesign) -> dict[str, Array]:
    """For each attribute with a few values, the dummies of those that have enough rows."""
    found = {}
    for name, column in design.attributes.items():
        if column.is_dummy or 0 < len(column.levels) <= _MOST_NUMBERS:
            dummies = pd.get_dummies(design.frame[name]).to_numpy(float)
            if np.sum(dummies.sum(axis=0) >= _FEWEST) > 1:
                found[name] = dummies[:, dummies.sum(axis=0) >= _FEWEST]
    return found


def _standardised(values: Array) -> Array:
    return ((values - values.mean()) / values.std()).clip(-3, 3)


def _likeliest(candidates: Mapping[Any, Callable[[], Array]], estimate: Estimate, fit: Smoothed) -> Any:
    """The key of the columns that the fit most needs, or None. Only the three with the largest scores are tested."""
    weights = fit.working.weights
    pulls = weights * (fit.working.response - fit.fitted)

    def rough_score(key: Any) -> float:
        columns = candidates[key]()
        return float(np.sum((pulls @ columns) ** 2 / (weights @ columns**2 + 1e-300)))

    tests = {key: _score_test(candidates[key](), estimate, fit) for key in sorted(candidates, key=rough_score)[-3:]}
    needed = [key for key, test in tests.items() if _is_needed(test, len(candidates), len(weights), _LEAST_PRODUCT)]
    return max(needed, key=lambda key: tests[key].statistic, default=None)


def _score_test(columns: Array, estimate: Estimate, fit: Smoothed) -> Test:
    """The test that these further columns have no effect."""
    weighted = columns * fit.working.weights[:, None]
    cross = estimate.problem.system.cross(weighted)
    whole = fit.dispersion * columns.T @ weighted
    spread, directions = np.linalg.eigh(whole - estimate.posterior.of_sums(cross))
    kept = spread > 1e-2 * np.trace(whole) / len(whole)
    statistic = np.sum(((fit.working.response - fit.fitted) @ weighted @ directions[:, kept]) ** 2 / spread[kept])
    return Test(float(statistic), float(chdtrc(max(kept.sum(), 1), statistic)))


def _is_needed(test: Test, tests: int, rows: int, least: float = _LEAST_BEND) -> bool:
    return test.p * tests < _LEVEL and test.statistic > least**2 * rows


@dataclass(frozen=True, eq=False)
class _Pairs:
    """Neighbouring rows, and how far the product of their residuals exceeds what the model expects."""

    first: Array
    second: Array
    excess: Array
    variance: Array

    def clustering(self, contrast: Array) -> float:
        """In standard errors, or zero if the correlation is too slight to matter."""
        total = self.excess @ contrast
        if total <= _LEAST_CORRELATION * (np.sqrt(self.variance) @ contrast**2):
            return 0.0
        return float(total / np.sqrt(self.variance @ contrast**2))


def clusters(design: SpatialDesign, estimate: Estimate, fit: Smoothed, unread: pd.DataFrame) -> list[str]:
    """`unread` holds the input's other columns, one of which may name the clusters."""
    pairs = _pairs(estimate, fit)
    formula = design.encoder.formula
    at_one_site = design.site[pairs.first] == design.site[pairs.second]
    if estimate.robust is None and pairs.clustering(1.0 * at_one_site) > _CLUSTERED:
        return ["Rows that share a site err alike, so the standard errors are too small. Use errors='robust'."]
    found = {}
    for name, column in unread.items():
        alike = _alike(column.iloc[design.rows], pairs, estimate.problem.system.rows.xy)
        if alike is not None:
            found[str(name)] = max(pairs.clustering(1.0 * alike), pairs.clustering(alike - alike.mean()))
    best = max(found, key=found.__getitem__, default=None)
    consequence = "so the maps may show detail that is not there, with standard errors that are too small"
    if best is not None and found[best] > _CLUSTERED:
        trial = formula.adding(f"re({Expression.column(best).written})")
        return [f"Errors cluster among neighbours with the same {best}, {consequence}. Try: {trial}"]
    if pairs.clustering(1.0 * ~at_one_site) > _CLUSTERED:
        return [
            f"Errors cluster among close neighbours, {consequence}. If a column names the building, street or "
            f"estate, try: {formula.adding('re(that_column)')}"
        ]
    return []


def _pairs(estimate: Estimate, fit: Smoothed) -> _Pairs:
    rows = estimate.problem.system.rows
    some = np.arange(0, len(rows), len(rows) // _MOST_ROWS + 1)
    near = KDTree(rows.xy).query(rows.xy[some], _NEIGHBOURS + 1)[1]
    ends = np.unique(np.sort([np.repeat(some, near.shape[1]), near.ravel()], axis=0), axis=1)
    first, second = ends[:, (ends[0] != ends[1]) & (ends[1] < len(rows))]
    terms = estimate.posterior.terms
    of_sum = estimate.posterior.variance(terms.columns(rows[first]) + terms.columns(rows[second]), solve=False)
    root = np.sqrt(fit.working.weights / fit.dispersion)
    expected = (fit.variance[first] + fit.variance[second] - of_sum) / 2 * root[first] * root[second]
    residuals = np.clip((fit.working.response - fit.fitted) * root, -4, 4)
    rest = 1 - fit.leverage
    arrays = first, second, residuals[first] * residuals[second] - expected, rest[first] * rest[second] + expected**2
    return _Pairs(*(array[np.isfinite(expected)] for array in arrays))


def _alike(column: pd.Series, pairs: _Pairs, xy: Array) -> Array | None:
    """Which pairs share a label, if the column's labels form patches on the map."""
    if pd.api.types.is_float_dtype(column):
        if (column.astype(float) % 1 > 0).any():
            return None
    elif not (is_text(column) or pd.api.types.is_integer_dtype(column) or column.dtype == "category"):
        return None
    try:
        codes = pd.factorize(column)[0]
    except TypeError:  # cells that hold lists
        return None
    if not len(pairs.first) or codes.min() < 0:
        return None
    alike = codes[pairs.first] == codes[pairs.second]
    if alike.mean() < _ALIKE:
        return None
    spread = (xy - pd.DataFrame(xy).groupby(codes).transform("mean").to_numpy()).var(axis=0).sum()
    return alike if spread < _COMPACT * xy.var(axis=0).sum() else None
