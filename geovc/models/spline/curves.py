"""A spline's curves, as results show them."""

import numpy as np

from geovc.design.natural_spline import NaturalSpline
from geovc.design.spatial import SpatialDesign
from geovc.inference.curves import FittedCurve
from geovc.models.spline.changes import layers_of, mean_loads
from geovc.smooth.posterior import Posterior
from geovc.smooth.terms.smooths import Interaction, Smooth
from geovc.smooth.terms.varying import VaryingSmooth


def fitted_curve(whole: Smooth | Interaction, design: SpatialDesign, posterior: Posterior) -> FittedCurve:
    """A surface has the curves in its two arguments too. A curve that varies over the map is its mean over the data."""
    terms = posterior.terms
    parts: list[Smooth | Interaction] = [whole]
    if isinstance(whole, Interaction):
        unwrapped = (term for term in terms if isinstance(term, Smooth) and isinstance(term.spline, NaturalSpline))
        parts = [*(term for term in unwrapped if term.places[0] in whole.places), whole]
    departures = [term for term in terms if isinstance(term, VaryingSmooth) and term.curve == whole.name]
    own = np.r_[tuple(map(terms.slice_of, parts))]
    coefficients = posterior.coefficients[own]
    covariance = posterior.with_dense(own)[own]
    if departures:
        loads = mean_loads(posterior, layers_of(posterior, [*departures]), design.row_places.xy)
        solved = posterior.times(loads)
        coefficients = np.r_[coefficients, posterior.coefficients @ loads]
        covariance = np.block([[covariance, solved[own]], [solved[own].T, loads.T @ solved]])
    return FittedCurve(
        name=whole.name,
        places=whole.places,
        design=design,
        basis=lambda arguments: np.hstack([part.at(arguments) for part in (*parts, *departures)]),
        coefficients=coefficients,
        covariance=covariance,
        is_bend=isinstance(whole, Smooth) and isinstance(whole.spline, NaturalSpline) and not whole.null_space.any(),
    )
