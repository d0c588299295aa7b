"""From a spline's estimates to what every fit reports."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from geovc._messages import warn
from geovc._types import Array
from geovc.design.spatial import SpatialDesign
from geovc.inference.errors import ErrorModel
from geovc.inference.estimates import KNOWN_VARIANCE, Outcome
from geovc.inference.predictor import LinearPredictor
from geovc.inference.scores import weighted_aicc
from geovc.models.spline import advice
from geovc.models.spline.estimator import Estimate
from geovc.models.spline.noise import Noise, SplineErrors
from geovc.models.spline.ratio import Ratio
from geovc.models.spline.robust import MOST_ROUNDS, smoothed
from geovc.smooth.posterior import Posterior
from geovc.smooth.terms.field import Field
from geovc.smooth.terms.varying import VaryingSmooth

CRITERIA = {"reml": "REML", "gcv": "GCV", "kfold": "k-fold error"}
_LOOKS_CONSTANT = 0.5  # degrees of freedom beyond the field's constants


def joint_errors(model: Any, design: SpatialDesign, estimate: Estimate, unread: pd.DataFrame | None) -> SplineErrors:
    """The outcome and the errors of the joint method. `unread` holds the input's other columns, for advice."""
    fit = smoothed(estimate.problem, estimate.posterior)
    rows = estimate.problem.system.rows
    noise = Noise(estimate.posterior, estimate.pilot, int(np.sum(np.bincount(design.site) == 1)))
    variance = noise.of_rows(rows, design.precision)
    predicted, uncertainty = fit.left_out()
    noise = noise.calibrated(design.y - predicted, variance, uncertainty)
    variance *= noise.correction
    mean_variance = float(np.mean(variance * design.precision))
    outcome = _outcome(model, design, [estimate], estimate.predictor, fit.fitted, fit.leverage, mean_variance)
    remarks = list(outcome.remarks)
    if unread is not None:
        remarks += advice.bends(design, estimate, fit) + advice.clusters(design, estimate, fit, unread)
    if estimate.pilot:
        remarks += estimate.pilot.tails.remarks
    outcome = replace(outcome, details=outcome.details | noise.facts(rows), remarks=remarks)
    return SplineErrors(design, outcome, estimate, noise, (design.y - predicted) / np.sqrt(variance + uncertainty))


def family_errors(model: Any, design: SpatialDesign, estimate: Estimate) -> SplineErrors:
    """The outcome and the errors of a fit by Fisher scoring."""
    family = estimate.family
    fit = smoothed(estimate.problem, estimate.posterior)
    mean = family.mean(fit.fitted + design.offset)
    outcome = _outcome(model, design, [estimate], estimate.predictor, mean, fit.leverage, 0.0)
    details = {"Family": family.name} | outcome.details | {"Deviance": f"{family.deviance(design.y, mean):,.2f}"}
    details |= family.facts(is_refitted=model.errors == "robust")
    outcome = replace(outcome, details=details, df_resid=KNOWN_VARIANCE, aicc=family.aicc(design.y, mean, outcome.edf))
    pearson = (fit.working.response - fit.fitted) * np.sqrt(fit.working.weights / (1 - fit.leverage))
    return SplineErrors(design, outcome, estimate, Noise(estimate.posterior, None, 0), pearson)


def ratio_errors(model: Any, design: SpatialDesign, ratio: Ratio) -> ErrorModel:
    """The outcome and the errors of the ratio method."""
    variance = ratio.parts[0].posterior.dispersion
    leverage = ratio.at(design.row_places).variance(design.x, design.z, ratio.covariance) / variance
    return ErrorModel(design, _outcome(model, design, ratio.parts, ratio, ratio.fitted, leverage, variance))


def _outcome(
    model: Any,
    design: SpatialDesign,
    parts: Sequence[Estimate],
    predictor: LinearPredictor,
    fitted: Array,
    leverage: Array,
    variance: float,
) -> Outcome:
    """`parts` hold the varying terms' fields, in order."""
    _warn_of_unfinished(model, parts)
    estimates = predictor.at(design.sites.places)
    if model.method == "joint":  # its predictor has no need of these
        estimates = replace(estimates, with_constants=estimates.with_constants[:, :, :0])
    posteriors = [part.posterior for part in parts]
    edf = float(sum(posterior.term_edf.sum() for posterior in posteriors))
    by_field = np.concatenate([posterior.term_edf[: len(posterior.terms.of(Field))] for posterior in posteriors])
    wiggly = np.concatenate([posterior.penalised_edf[: len(posterior.terms.of(Field))] for posterior in posteriors])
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
        estimates=estimates[design.site],
        constants=predictor.constants,
        covariance=predictor.covariance,
        variance=variance,
        edf=edf,
        df_resid=max(len(fitted) - edf, 1),
        aicc=weighted_aicc(design.y - fitted, design.precision, edf),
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
        if isinstance(term, VaryingSmooth):
            edf[term.curve] = edf.get(term.curve, 0) + own
    return [
        f"{name} looks the same all over the map. Consider moving it right of '|'."
        for name, own in edf.items()
        if own < _LOOKS_CONSTANT
    ]


def _meshes(parts: Sequence[Estimate]) -> str:
    finest = parts[0].predictor.elements
    coarser = sorted(
        {field.elements.size for part in parts for field in part.posterior.terms.of(Field)} - {finest.size}
    )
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
