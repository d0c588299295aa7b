"""What the residuals say that the formula lacks.

Both checks are score tests. They allow for what the fit has taken up, since under the model the
working residuals have covariance σ²W⁻¹ − XΣX′.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.spatial import KDTree
from scipy.special import chdtrc

from geovc._types import Array
from geovc.design.formula.expressions import Expression
from geovc.design.natural_spline import NaturalSpline
from geovc.design.spatial import SpatialDesign
from geovc.families.reweighting import Smoothed
from geovc.io.values import is_text
from geovc.models.spline.estimator import Estimate

_BEND_KNOTS = 4
_BEND_LEVEL = 0.005  # over all the varying terms
_LEAST_BEND = 0.03  # in error s.d.; with very many rows a smaller one is significant, and harmless
_NEIGHBOURS = 4
_MOST_ROWS = 4000  # whose neighbours are looked at
_CLUSTERED = 3.5  # standard errors
_LEAST_CORRELATION = 0.04
_ALIKE = 0.3  # a column names patches if this share of neighbours have one label,
_COMPACT = 0.2  # and its labels leave less than this share of the coordinates' variance


def bends(design: SpatialDesign, estimate: Estimate, fit: Smoothed) -> list[str]:
    """A curved effect of a regressor that clusters in space looks like a varying slope."""
    formula = design.encoder.formula
    straight = [factor for factor in formula.factors if factor.text in design.varying and _may_bend(factor, design)]
    weights = fit.working.weights
    notes = []
    for factor in straight:
        spline = NaturalSpline.learn(design.x[:, design.varying.index(factor.text)], _BEND_KNOTS)
        columns = spline(design.x[:, design.varying.index(factor.text)])[:, 1:]
        weighted = columns * weights[:, None]
        cross = estimate.problem.system.cross(weighted)
        whole = fit.dispersion * columns.T @ weighted
        spread, directions = np.linalg.eigh(whole - cross.T @ estimate.posterior.times(cross))
        kept = spread > 1e-6 * np.trace(whole)
        scores = (fit.working.response - fit.fitted) @ weighted @ directions[:, kept]
        statistic = np.sum(scores**2 / spread[kept])
        is_large = statistic > _LEAST_BEND**2 * len(weights)
        if is_large and chdtrc(kept.sum(), statistic) * len(straight) < _BEND_LEVEL:
            notes.append(
                f"The effect of {factor.text} looks bent, and a bend can pass for variation over the map. "
                f"Before you trust its map, try: {formula.adding(f's({factor.written})')}"
            )
    return notes


def _may_bend(factor: Expression, design: SpatialDesign) -> bool:
    curved = {name for argument in design.encoder.formula.arguments for name in argument.columns}
    distinct = len(np.unique(design.x[:, design.varying.index(factor.text)]))
    return distinct > 2 and not curved >= set(factor.columns) and not factor.learns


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
