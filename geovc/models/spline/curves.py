"""A spline's curves, as results show them."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from geovc._types import Array
from geovc.design.spatial import SpatialDesign
from geovc.inference.curves import CurvesByCategory, FittedCurve
from geovc.models.spline.changes import layers_of, mean_loads
from geovc.smooth.posterior import Posterior
from geovc.smooth.terms.base import CurveTerm, Term


def fitted_curves(design: SpatialDesign, posterior: Posterior) -> dict[str, FittedCurve | CurvesByCategory]:
    """A surface includes the curves in its two arguments, and a category's curve includes the shared one."""
    terms = posterior.terms
    formula = design.encoder.formula
    parts = [term for term in terms if isinstance(term, CurveTerm)]
    names = [f"s({argument.written})" for argument in formula.arguments]
    curves: dict[str, FittedCurve | CurvesByCategory] = {}
    for curve in parts:
        if curve.is_shown:
            summed = [(part, part.at) for part in parts if part.name in curve.summed_names(names)]
            curves[curve.name] = _curve(curve.name, curve.argument_places, summed, design, posterior, curve.is_bend)
    for smooth in formula.smooths:
        if not smooth.by:
            continue
        departures: list[Any] = [term for term in terms if term.name == smooth.name]
        shared = curves[names[formula.place_of(smooth)]]
        assert isinstance(shared, FittedCurve)
        by_category = {}
        for number, level in enumerate(design.encoder.schema[str(smooth.by)].levels):
            summed = [(part, part.at) for part in parts if part.name == shared.name]
            summed += [(term, partial(term.at, category=number)) for term in departures]
            by_category[level] = _curve(shared.name, shared.places, summed, design, posterior, shared.is_bend)
        curves[smooth.name] = CurvesByCategory(str(smooth.by), by_category)
    return curves


def _curve(
    name: str,
    places: tuple[int, ...],
    parts: Sequence[tuple[Term, Callable[[Array], Array]]],
    design: SpatialDesign,
    posterior: Posterior,
    is_bend: bool,
) -> FittedCurve:
    """The sum of some dense terms, each with its basis. A curve that varies over the map is its mean over the data."""
    varying = [term for term in posterior.terms.on_mesh if term.departs_from == name]
    chosen = np.r_[tuple(posterior.terms.slice_of(term) for term, _ in parts)]
    coefficients = posterior.coefficients[chosen]
    covariance = posterior.with_dense(chosen, chosen)
    if varying:
        loads = mean_loads(posterior, layers_of(posterior, varying), design.row_places.xy)
        solved = posterior.times(loads)
        coefficients = np.r_[coefficients, posterior.coefficients @ loads]
        covariance = np.block([[covariance, solved[chosen]], [solved[chosen].T, loads.T @ solved]])
    bases = [basis for _, basis in parts] + [term.at for term in varying]
    return FittedCurve(
        name, places, design, lambda at: np.hstack([basis(at) for basis in bases]), coefficients, covariance, is_bend
    )
