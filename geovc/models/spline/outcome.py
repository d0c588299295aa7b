"""From a spline's estimates to what every fit reports."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from geovc._messages import warn
from geovc._parallel import side_by_side
from geovc._types import Array
from geovc.design.spatial import SpatialDesign
from geovc.families.censored import Censored
from geovc.families.student import StudentT
from geovc.inference.errors import OUTLYING, ErrorModel
from geovc.inference.estimates import KNOWN_VARIANCE, Outcome
from geovc.inference.predictor import LinearPredictor
from geovc.inference.scores import weighted_aicc
from geovc.models.spline import advice
from geovc.models.spline.estimator import Estimate
from geovc.models.spline.noise import Noise, SplineErrors
from geovc.models.spline.ratio import Ratio
from geovc.models.spline.robust import MOST_ROUNDS, SiteErrors, calibration, originals
from geovc.models.spline.solver import smoothed
from geovc.smooth.posterior import Posterior

CRITERIA = {"reml": "REML", "gcv": "GCV", "kfold": "k-fold error"}
_LOOKS_CONSTANT = 0.5  # degrees of freedom beyond the field's constants


def joint_errors(
    model: Any, design: SpatialDesign, estimate: Estimate, censored: Censored | None, unread: pd.DataFrame | None
) -> SplineErrors:
    """The outcome and the errors of the joint method. `unread` holds the input's other columns, for advice."""
    fit = smoothed(estimate.solution())
    rows = estimate.problem.system.rows
    noise = Noise(estimate.posterior, estimate.robust)
    variance = noise.of_rows(rows, design.precision)
    original = originals(rows, design.y) if estimate.robust else np.arange(len(rows))
    predicted, uncertainty = (values[original] for values in fit.left_out())
    y = censored.imputed(design.y, predicted, np.sqrt(variance + uncertainty)) if censored else design.y
    if estimate.robust:  # the last smoothing parameters may leave more or less to the noise than those of the rounds
        counted = original == np.arange(len(rows))
        correction = calibration((y - predicted)[counted], variance[counted], uncertainty[counted])
        variance *= correction
        residuals = ((y - predicted) / np.sqrt(variance + uncertainty))[counted]
        noise = replace(
            noise, correction=correction, tails=StudentT.of(residuals, np.isfinite(estimate.robust.tails.degrees))
        )
    standardised = (y - predicted) / np.sqrt(variance + uncertainty)
    expected = predicted.copy()
    if effect := estimate.posterior.terms.sites:  # a site that is an outlier makes its rows so
        sites = SiteErrors(effect, estimate.solution(), fit)
        whole = noise.of_lone_rows(rows[sites.rows], design.precision[sites.rows]) + sites.uncertainty[sites.site]
        overall = (y[sites.rows] - sites.predicted) / np.sqrt(whole)
        is_outlier = np.abs(overall) > np.maximum(np.abs(standardised[sites.rows]), OUTLYING)
        standardised[sites.rows[is_outlier]] = overall[is_outlier]
        expected[sites.rows[is_outlier]] = sites.predicted[is_outlier]
    mean_variance = float(np.mean(variance * design.precision))
    tasks: list[Any] = [
        partial(_outcome, model, design, [estimate], estimate.predictor, fit.fitted, fit.leverage, mean_variance)
    ]
    if unread is not None:
        tasks += [
            partial(advice.omissions, design, estimate, fit),
            partial(advice.unequal_errors, design, y - predicted),
            partial(advice.clusters, design, estimate, fit, unread),
        ]
    outcome, *advised = side_by_side(*tasks)
    remarks = [*outcome.remarks, *chain(*advised)]
    if estimate.robust:
        remarks += estimate.robust.tails.remarks
    outcome = replace(outcome, details=outcome.details | noise.facts(rows), remarks=remarks)
    return SplineErrors(design, outcome, estimate, noise, standardised, predicted, of_outliers=expected)


def family_errors(model: Any, design: SpatialDesign, estimate: Estimate) -> SplineErrors:
    """The outcome and the errors of a fit by Fisher scoring."""
    family = estimate.family
    fit = smoothed(estimate.solution())
    mean = family.mean(fit.fitted + design.offset)
    outcome = _outcome(model, design, [estimate], estimate.predictor, mean, fit.leverage, 0.0)
    details = {"Family": family.name} | outcome.details | {"Deviance": f"{family.deviance(design.y, mean):,.2f}"}
    details |= family.facts(is_refitted=model.errors == "robust")
    outcome = replace(outcome, details=details, df_resid=KNOWN_VARIANCE, aicc=family.aicc(design.y, mean, outcome.edf))
    pearson = (fit.working.response - fit.fitted) * np.sqrt(fit.working.weights / (1 - fit.leverage))
    return SplineErrors(design, outcome, estimate, Noise(estimate.posterior, None), pearson)


def ratio_errors(model: Any, design: SpatialDesign, ratio: Ratio) -> ErrorModel:
    """The outcome and the errors of the ratio method."""
    variance = ratio.parts[0].posterior.dispersion
    leverage = ratio.at(design.row_places).variance(design.x, design.z, ratio.covariance) / variance
    return ErrorModel(design, _outcome(model, design, ratio.parts, ratio, ratio.fitted, leverage, variance))


def edf_by_name(parts: Sequence[Estimate], penalised: bool = False) -> dict[str, float]:
    """Each of the formula's terms' degrees of freedom or, if `penalised`, those beyond its null space."""
    edf: dict[str, float] = {}
    for posterior in (part.posterior for part in parts):
        for term, value in zip(
            posterior.terms, posterior.penalised_edf if penalised else posterior.term_edf, strict=True
        ):
            if term.is_in_formula:
                edf[term.name] = edf.get(term.name, 0.0) + float(value)
    return edf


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
    by_field, varying_edf = (
        np.array([edf_by_name(parts, flag)[term] for term in design.varying]) for flag in (False, True)
    )
    flat = varying_edf < _LOOKS_CONSTANT
    details = {
        "Method": model.method + (f", {'un' * (not model.weighted)}weighted" if model.method == "ratio" else ""),
        "Mesh": _meshes(parts),
        "Smoothing": _smoothing(model, parts),
    }
    if ways := _ways_of_shares(parts[0]):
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
    for term, value in zip(posterior.terms, posterior.penalised_edf, strict=True):
        if curve := term.departs_from:
            edf[curve] = edf.get(curve, 0) + value
    return [
        f"{name} looks the same all over the map. Consider moving it right of '|'."
        for name, value in edf.items()
        if value < _LOOKS_CONSTANT
    ]


def _ways_of_shares(estimate: Estimate) -> list[str]:
    """For each slope that takes a clear share of the level, whether it rises or falls with it."""
    posterior = estimate.posterior
    ways = []
    for share in posterior.terms.shares:
        chosen = np.r_[posterior.terms.slice_of(share)]
        bands = share.basis(estimate.problem.system.rows)
        loads = bands.sum(axis=1) @ bands
        with_level = loads @ posterior.coefficients[chosen]
        if with_level**2 > 9 * loads @ posterior.with_dense(chosen, chosen) @ loads:
            ways.append(f"{share.name} {'rises' if with_level > 0 else 'falls'}")
    return ways


def _meshes(parts: Sequence[Estimate]) -> str:
    finest = parts[0].predictor.elements
    coarser = sorted({field.elements.size for part in parts for field in part.posterior.terms.fields} - {finest.size})
    text = f"{finest.size:,} nodes, {len(finest.nodes):,} triangles of order {finest.order}"
    return text + f"; smoother fields on {' or '.join(f'{size:,}' for size in coarser)} nodes" * bool(coarser)


def _smoothing(model: Any, parts: Sequence[Estimate]) -> str:
    if isinstance(model.smoothing, str):
        return f"by {CRITERIA[model.smoothing]}"
    all_given = model.method == "joint" and parts[0].is_given
    return "as given" if all_given else "as given, and by REML where it was not"


def _warn_of_unfinished(model: Any, parts: Sequence[Estimate]) -> None:
    if any("smoothness" in part.unconverged for part in parts):
        warn(
            f"The search for smoothness by {CRITERIA.get(str(model.smoothing), 'REML')} did not converge, so the "
            "maps may be too rough or too smooth. Move terms that rarely change right of '|', or give smoothing."
        )
    if any("weights" in part.unconverged for part in parts):
        warn(
            f"The robust weights did not converge in {MOST_ROUNDS} rounds, as when many rows are outliers. Look at "
            "outliers(), and compare with errors='classical'."
        )
