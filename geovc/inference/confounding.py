"""How far the effect of a regressor that depends on place can be told from that of the place itself.

No estimator removes such confounding (Paciorek 2010). So the summary says how large the overlap is, and how the
estimate moves as the control for place grows finer.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from geovc._types import Array
from geovc.design.formula.wording import worded
from geovc.design.place.regressors import place_regressors, zones_of
from geovc.design.spatial import SpatialDesign
from geovc.geometry.straight import halvings
from geovc.inference.estimates import Outcome

TABLE = "Effects as the control for place grows finer"
_MATTERS = 0.25  # the share of a regressor that a smooth surface reproduces
_NEIGHBOURS = 10
_CELL_ROWS = 8  # in the finest cells
_MOST_ROWS = 50_000
_CLUSTERS = 5  # halvings, whose cells are the fewest that the errors are clustered by


@dataclass(frozen=True, eq=False)
class Confounding:
    term: str
    column: str
    share: float  # of its variance that a surface as flexible as the fit reproduces
    by_control: pd.DataFrame  # `estimate` and `se` of a straight line in it, by the control for place
    has_zones: bool

    @property
    def matters(self) -> bool:
        return self.share > _MATTERS

    def caution(self, allows_for_zones: bool) -> str:
        text = (
            f"{self.term} depends on place, and a surface as flexible as the fit's can reproduce {self.share:.0%} of "
            "it. So its effect is an association: it holds whatever else differs between those places (confounding), "
            "which its interval does not allow for."
        )
        if len(self.by_control) > 1:
            first, *_, last = self.by_control["estimate"][self.by_control.index != "the fit"]
            text += f" Its slope is {first:.3g} with no control for place, and {last:.3g} with the finest."
        if self.has_zones and not allows_for_zones:
            text += " Its errors take each sale in a zone as fresh evidence; SplineVC's robust errors do not."
        return f"{text} Sales before and after a change (EventStudy) would be better evidence."


def confounding(design: SpatialDesign, outcome: Outcome, is_linear: bool) -> list[Confounding]:
    """For each regressor that depends on place. Only a model that `is_linear` gets the table of controls."""
    found = []
    for expression in place_regressors(design):
        values = np.asarray(expression.evaluate(design.frame), float)
        table = _by_control(design, values) if is_linear else {}
        if table and expression.text in outcome.names:
            position = list(outcome.names).index(expression.text)
            table["the fit"] = outcome.constants[position], np.sqrt(outcome.covariance[position, position])
        share = _reproduced(design.sites.places.xy, values[design.first_rows], outcome.edf)
        by_control = pd.DataFrame(table.values(), pd.Index(list(table), name="control"), ["estimate", "se"])
        has_zones = zones_of(design, expression.columns[0]) is not None
        found.append(
            Confounding(worded(design.encoder, expression.text), expression.columns[0], share, by_control, has_zones)
        )
    return found


def as_table(found: list[Confounding]) -> pd.DataFrame:
    return pd.concat({one.term: one.by_control for one in found}, names=["term"])


def _reproduced(xy: Array, values: Array, edf: float) -> float:
    """The R² of a mean of nearest sites that has these degrees of freedom."""
    rng = np.random.default_rng(0)
    sample = rng.permutation(len(xy))[: max(int(_NEIGHBOURS * edf), _NEIGHBOURS + 1)]
    nearest = KDTree(xy[sample]).query(xy[sample], np.arange(2, min(_NEIGHBOURS + 1, len(sample)) + 1))[1]
    misses = values[sample] - values[sample][nearest].mean(axis=1)
    return float(max(1 - np.mean(misses**2) / (values.var() + 1e-300), 0))


def _by_control(design: SpatialDesign, values: Array) -> dict[str, tuple[float, float]]:
    """Least squares with an effect for each of ever more cells of the map, and errors clustered by cell."""
    rows = np.arange(0, len(values), len(values) // _MOST_ROWS + 1)
    regressors = design.regressors[rows]
    others = np.hstack([regressors.x, regressors.z, regressors.arguments])
    bends = [column for curve in design.encoder.curves for column in curve.names]
    others = np.delete(others, len(design.varying) + np.flatnonzero(np.isin(design.constant, bends)), axis=1)
    others = others[:, (np.ptp(others, axis=0) > 0) & (others != values[rows, None]).any(axis=0)]
    table = pd.DataFrame(np.column_stack([design.y[rows], values[rows], others / others.std(axis=0)]))
    cells = halvings(design.row_places.xy[rows], _CELL_ROWS)
    found = {}
    for level in dict.fromkeys([0, *range(2 + (len(cells) - 1) % 2, len(cells), 2)]):
        within = (table - table.groupby(cells[level]).transform("mean")).to_numpy()
        y, x = (within[:, :2] - within[:, 2:] @ np.linalg.lstsq(within[:, 2:], within[:, :2], rcond=1e-9)[0]).T
        if x @ x > 1e-12 * len(x) * values.var():
            estimate = x @ y / (x @ x)
            scores = np.bincount(cells[min(max(level, _CLUSTERS), len(cells) - 1)], x * (y - estimate * x))
            found[f"{2**level:,} cells" if level else "none"] = estimate, np.linalg.norm(scores) / (x @ x)
    return found
