"""From a spline's estimates to what every fit reports."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from geovc._messages import warn
from geovc._types import Array
from geovc.design.spatial import SpatialDesign
from geovc.inference.estimates import Estimates, Outcome
from geovc.inference.scores import weighted_aicc
from geovc.models.spline.estimator import Estimate
from geovc.models.spline.robust import MOST_ROUNDS
from geovc.smooth.posterior import Posterior
from geovc.smooth.terms.departure import Departure

CRITERIA = {"reml": "REML", "gcv": "GCV", "kfold": "k-fold error"}
_LOOKS_CONSTANT = 0.5  # degrees of freedom beyond the field's constants


def outcome_of(
    model: Any,
    design: SpatialDesign,
    parts: Sequence[Estimate],
    *,
    fitted: Array,
    leverage: Array,
    estimates: Estimates,
    constants: Array,
    covariance: Array,
    variance: float,
    precision: Array,
) -> Outcome:
    """`parts` hold the varying terms' fields, in order."""
    _warn_of_unfinished(model, parts)
    posteriors = [part.posterior for part in parts]
    edf = float(sum(posterior.term_edf.sum() for posterior in posteriors))
    by_field = np.concatenate([posterior.term_edf[: len(posterior.terms.fields)] for posterior in posteriors])
    wiggly = np.concatenate([posterior.penalised_edf[: len(posterior.terms.fields)] for posterior in posteriors])
    tilt = np.concatenate([np.r_[0, part.tilt] for part in parts])
    flat = (wiggly < _LOOKS_CONSTANT) & (tilt == 0)
    details = {
        "Method": model.method + (f", {'un' * (not model.weighted)}weighted" if model.method == "ratio" else ""),
        "Mesh": _meshes(parts),
        "Smoothing": _smoothing(model, parts),
    }
    if tilt.any():
        ways = [
            f"{term} {'rises' if own > 0 else 'falls'}" for term, own in zip(design.varying, tilt, strict=True) if own
        ]
        details["Where the level is high"] = f"the effect of {', of '.join(ways)}"
    if model.sample_weight:
        details["Weights"] = model.sample_weight
    return Outcome(
        fitted=fitted,
        leverage=leverage,
        estimates=estimates,
        constants=constants,
        covariance=covariance,
        variance=variance,
        edf=edf,
        df_resid=max(len(fitted) - edf, 1),
        aicc=weighted_aicc(design.y - fitted, precision, edf),
        tests=np.maximum(by_field, 1),
        names=design.constant,
        terms=design.varying,
        details=details,
        remarks=[
            f"{term} has shrunk to a constant: it looks constant. Consider moving it right of '|'."
            for term, is_flat in zip(design.varying, flat, strict=True)
            if is_flat and (term != "Intercept" or flat.all())  # that field is of centred regressors
        ]
        + _remarks_on_departures(posteriors[0]),
    )


def _remarks_on_departures(posterior: Posterior) -> list[str]:
    edf: dict[str, float] = {}
    for term, own in zip(posterior.terms, posterior.penalised_edf, strict=True):
        if isinstance(term, Departure):
            edf[term.curve] = edf.get(term.curve, 0) + own
    return [
        f"{name} looks the same all over the map. Consider moving it right of '|'."
        for name, own in edf.items()
        if own < _LOOKS_CONSTANT
    ]


def _meshes(parts: Sequence[Estimate]) -> str:
    finest = parts[0].fields.elements
    coarser = sorted({field.elements.size for part in parts for field in part.posterior.terms.fields} - {finest.size})
    text = f"{finest.size:,} nodes, {len(finest.nodes):,} triangles of order {finest.order}"
    return text + f"; smoother fields on {' or '.join(f'{size:,}' for size in coarser)} nodes" * bool(coarser)


def _smoothing(model: Any, parts: Sequence[Estimate]) -> str:
    if isinstance(model.smoothing, str):
        return f"by {CRITERIA[model.smoothing]}"
    all_given = model.method == "joint" and parts[0].is_given
    return "as given" if all_given else "as given, and by REML where it was not"


def _warn_of_unfinished(model: Any, parts: Sequence[Estimate]) -> None:
    if not all(part.converged for part in parts):
        warn(
            f"The search for smoothness by {CRITERIA.get(str(model.smoothing), 'REML')} did not converge, so the "
            "maps may be too rough or too smooth. Move terms that rarely change right of '|', or give smoothing."
        )
    if any(part.pilot and not part.pilot.converged for part in parts):
        warn(
            f"The robust weights did not converge in {MOST_ROUNDS} rounds, as when many rows are stray. Look at "
            "outliers(), and compare with errors='classical'."
        )
