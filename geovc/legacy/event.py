"""The effects and constant terms of an event study that release 0.3.0 saved, by that release's method.

Each sale took the date of its nearest feature. Dates formed at most six cohorts, and each ring of each cohort had one
level and one change, as constant terms of the spline.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from geovc._types import Array
from geovc.design.formula.expressions import Expression
from geovc.design.formula.formula import Formula
from geovc.design.spatial import SpatialDesign
from geovc.models.event.estimate import EventDesign
from geovc.models.event.fit import EventFit
from geovc.models.event.timing import FEW_TIMES
from geovc.models.spline.partialling import Contrasts
from geovc.models.study.model import FLAT

_MOST_COHORTS = 6


def as_saved(fit: EventFit, saved: Mapping[str, Array]) -> EventFit:
    """`saved` holds the effects and their standard errors. The rest of that fit is worked out again."""
    estimate = fit._estimate
    design = replace(estimate.design, rings=replace(estimate.design.rings, first=0))
    model: Any = fit._model
    spline = estimate.study.first.fit._model
    with_own_formula = model._spline._design(fit._record)
    levels, changes = _columns_of_events(design)
    names = {f"event change {number}": key for number, key in enumerate(changes, 1)}
    columns = {} if with_own_formula.has_index else _market_steps(design, spline.smoothing != FLAT)
    columns |= levels | {name: changes[key] for name, key in names.items()}
    kept = _independent(design.sales, columns)
    table = estimate.study.first.record.table.assign(**{name: design.sales.spread(columns[name]) for name in kept})
    terms = " + ".join(Expression.column(name).written for name in kept)
    outcome = replace(spline, formula=Formula.parse(spline.formula).adding(terms)).fit(table)._outcome
    found = Contrasts(list(outcome.names), outcome.constants, outcome.covariance)
    rings = sorted({names[name][0] for name in kept if name in names})
    shares = np.array(
        [[columns[name].sum() if names.get(name, [-1])[0] == ring else 0 for name in found.keys] for ring in rings]
    )
    effects = found.combined(rings, shares / shares.sum(axis=1, keepdims=True))
    scale = saved["standard errors"] / effects.errors
    effects = Contrasts(rings, saved["effects"], effects.covariance * np.outer(scale, scale))
    own = list(design.sales.constant)
    constants = found.combined(own, 1.0 * (np.array(own, object)[:, None] == np.array(found.keys, object)))
    study = replace(estimate.study, effects=effects, saved_constants=constants, saved_df=outcome.df_resid)
    return replace(fit, _estimate=replace(estimate, design=design, study=study))


def _columns_of_events(design: EventDesign) -> tuple[dict[str, Array], dict[tuple[int, int], Array]]:
    """The levels by name, and the changes by ring and cohort."""
    pairs = design.events.within(design.sales.row_places, design.rings.reach)
    nearest = pairs.sort_values("distance", kind="stable").drop_duplicates("row").set_index("row")
    nearest = nearest.reindex(range(len(design.times))).fillna(np.inf)
    weights = design.rings(nearest["distance"].to_numpy())
    dates = np.unique(design.events.times)
    cohort = np.searchsorted(dates, nearest["time"]) * min(len(dates), _MOST_COHORTS) // len(dates)
    is_after = design.times >= nearest["time"].to_numpy()
    keys = [(ring, number) for ring in range(weights.shape[1]) for number in np.unique(cohort[weights.any(axis=1)])]
    cells = {(ring, number): weights[:, ring] * (cohort == number) for ring, number in keys}
    levels = {f"ring {ring + 1} of cohort {number + 1}": column for (ring, number), column in cells.items()}
    return levels, {key: column * is_after for key, column in cells.items()}


def _market_steps(design: EventDesign, has_fields: bool) -> dict[str, Array]:
    times = np.unique(design.times)
    steps = times[1:] if len(times) <= FEW_TIMES and has_fields else np.unique(design.events.times)[:FEW_TIMES]
    return {f"market step {number}": 1.0 * (design.times >= step) for number, step in enumerate(steps, 1)}


def _independent(sales: SpatialDesign, columns: Mapping[str, Array]) -> list[str]:
    """Those that add something to the formula's columns and to the ones before them."""
    basis = np.linalg.qr(np.hstack([sales.x, sales.z]))[0]
    kept = []
    for name, column in columns.items():
        rest = column - basis @ (column @ basis)
        if rest @ rest > 1e-9 * (column @ column):
            basis = np.column_stack([basis, rest / np.linalg.norm(rest)])
            kept.append(name)
    return kept
