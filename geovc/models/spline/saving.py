"""A spline's result as plain values, with its rows or without them. The keys are the format of docs/saving.md."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np
from pyproj import CRS
from scipy import sparse

from geovc._messages import count, warn
from geovc._record import Record
from geovc.design.encoder_state import encoder_from, encoder_parts
from geovc.design.spatial import DesignWithoutRows, SpatialDesign, saved_design
from geovc.families.distributions import Family, family_named
from geovc.families.reweighting import Working
from geovc.families.student import StudentT
from geovc.geometry.plane import Plane
from geovc.geometry.region import Region
from geovc.inference.boosting import Trees
from geovc.inference.errors import ErrorModel
from geovc.inference.estimates import Estimates, Outcome
from geovc.models.spline.estimator import Estimate
from geovc.models.spline.fit import SplineFit
from geovc.models.spline.noise import Noise, SplineErrors
from geovc.models.spline.predictor import SplinePredictor
from geovc.models.spline.ratio import Ratio
from geovc.models.spline.robust import RobustWeights
from geovc.models.spline.solver import Tuning, penalties_for
from geovc.smooth.mesh.elements import Meshes
from geovc.smooth.posterior import Posterior, Precision
from geovc.smooth.solution import Problem, Setting
from geovc.smooth.system import System, Terms
from geovc.smooth.terms.base import Rows
from geovc.smooth.variance import Scale

_BY_ROW = ("fitted", "leverage")
_ESTIMATES = ("values", "covariance", "with_constants", "unidentified")
_POSTERIOR = ("coefficients", "term_edf", "penalised_edf", "dispersion")


def state_of(fit: SplineFit) -> dict[str, Any]:
    design = fit._design
    errors = fit._fitted.errors
    rows = {name: vars(fit._outcome)[name] for name in _BY_ROW} | vars(fit._outcome.estimates)
    rows |= {"standardised": errors.standardised, "held_out": errors.left_out, "expected": errors.expected}
    order = np.argsort(design.rows)
    return _common(fit, fit._parts, design) | {
        "choices": fit._record.methods.saved(),
        "moran": errors.moran,
        "trees": fit._fitted.trees and asdict(fit._fitted.trees),
        "rows": {"used": design.rows[order]} | {name: values[order] for name, values in rows.items()},
    }


def shared_state_of(fit: SplineFit) -> dict[str, Any]:
    design = fit._design
    canvas = fit._fitted.canvas
    _warn_of_lone_labels(design)
    summary = fit._summary()
    plane = design.region.plane
    occupied, districts = canvas.squares
    return _common(fit, [_without_addresses(fit._parts[0], canvas.pitch)], None) | {
        "shared": {
            "crs": [crs and crs.to_wkt() for crs in (plane.crs, plane.given)],
            "occupied": occupied,
            "districts": districts,
            **canvas.shareable,
            "response_sd": design.response_sd,
            "usual_weight": design.typical_weight,
            "time": design.time and design.time.parts(),
            "r2": fit.r2,
            "cautions": [one.caution(True) for one in fit._fitted.confounding if one.matters],
            "facts": {name: text.removesuffix("; see outliers()") for name, text in summary.facts.items()},
            "tables": {name: table for name, table in summary.tables.items() if name != "Most outlying rows"},
        }
    }


def restored(model: Any, record: Record, state: dict[str, Any]) -> SplineFit:
    encoder = encoder_from(model._formula, state["encoder"])
    if "shared" in state:
        plane = Plane(*(wkt and CRS(wkt) for wkt in state["shared"]["crs"]))
        region = Region(plane) if model.domain is None else replace(model.domain._region, plane=plane)
        design: SpatialDesign = DesignWithoutRows(encoder, region, model._roles, state["shared"])
        terms = len(encoder.varying)
        shapes = (0, terms), (0, terms, terms), (0, terms, len(encoder.constant))
        rows = dict(zip(_ESTIMATES, [*map(np.zeros, shapes), np.zeros(shapes[0], bool)], strict=True))
        rows |= dict.fromkeys((*_BY_ROW, "standardised"), np.zeros(0))
    else:
        used = state["rows"]["used"]
        extra = model._extra(record.table, encoder.schema)
        design = saved_design(encoder, record, model.domain, extra, model._roles, used)
        order = np.searchsorted(used, design.rows)
        rows = {name: values[order] for name, values in state["rows"].items()}
    meshes = Meshes(state["meshes"])
    parts = [_estimate(saved, meshes, design, family_named(model.family)) for saved in state["estimates"]]
    estimates = Estimates(*(rows[name] for name in _ESTIMATES))
    outcome = Outcome(fitted=rows["fitted"], leverage=rows["leverage"], estimates=estimates, **state["outcome"])
    if model.method == "ratio":
        ratio = Ratio.of_parts(design, parts, outcome.fitted)
        return SplineFit._of(model, model._fitted_model(record, ratio, ErrorModel(design, outcome)), parts)
    saved = state["noise"]
    tails = saved["tails"] and StudentT(**saved["tails"])
    noise = Noise(parts[0].posterior, parts[0].robust, saved["correction"], tails, saved["by_parts"])
    errors = SplineErrors(
        design,
        outcome,
        parts[0],
        noise,
        rows["standardised"],
        rows.get("held_out"),
        state.get("moran"),
        rows.get("expected"),
    )
    trees = Trees(**state["trees"]) if state.get("trees") else None
    fitted = replace(model._fitted_model(record, parts[0].predictor, errors), trees=trees)
    return SplineFit._of(model, fitted, parts, None if design.has_rows else state)


def _common(fit: SplineFit, parts: Sequence[Estimate], design: SpatialDesign | None) -> dict[str, Any]:
    """With no `design`, nothing of a single row is written."""
    meshes = Meshes()
    state = {
        "estimates": [_saved(part, meshes, design, len(parts) > 1) for part in parts],
        "meshes": meshes.saved(),
        "encoder": encoder_parts(fit._design.encoder),
        "outcome": {name: value for name, value in vars(fit._outcome).items() if name not in (*_BY_ROW, "estimates")},
    }
    if isinstance(errors := fit._fitted.errors, SplineErrors):
        tails = errors.noise.tails and asdict(errors.noise.tails)
        state["noise"] = {"by_parts": errors.noise.by_parts, "correction": errors.noise.correction, "tails": tails}
    return state


def _saved(estimate: Estimate, meshes: Meshes, design: SpatialDesign | None, with_columns: bool) -> dict[str, Any]:
    """`with_columns` says that the estimate's regressors are not the design's, and must be saved."""
    posterior = estimate.posterior
    precision = posterior.precision()
    problem = estimate.problem
    robust = estimate.robust
    rows: dict[str, Any] | None = None
    if design is not None:
        regressors = problem.system.rows.regressors
        by_row = {"response": problem.working.response, "weights": problem.working.weights}
        by_row |= {"x": regressors.x, "z": regressors.z} if with_columns else {}
        rows = {name: design.spread(values) for name, values in by_row.items()}
        rows |= {"origin": problem.system.origin, "held": problem.system.held}
        rows["censoring"] = {"uncounted": problem.working.uncounted, "excess": problem.working.excess}
        if problem.is_scaled:
            rows["looseness"] = problem.ridge
    return {
        "terms": posterior.terms.saved(meshes),
        "kinds": [penalty.kind for penalty in posterior.setting.penalties[: len(posterior.terms.on_mesh)]],
        "log_lambda": posterior.setting.log_lambda,
        **{name: vars(posterior)[name] for name in _POSTERIOR},
        "precision": [precision.upper.data, precision.upper.indices, precision.upper.indptr, precision.border],
        "unidentified": estimate.predictor.unidentified_by_piece,
        "gains": estimate.gains,
        "tuning": asdict(estimate.tuning),
        "robust": robust and {"tails": asdict(robust.tails), **robust.scale.saved(meshes)},
        "site_precisions": robust.site_precisions if robust and design is not None else None,
        "rows": rows,
    }


def _estimate(saved: dict[str, Any], meshes: Meshes, design: SpatialDesign, family: Family) -> Estimate:
    terms = Terms.restored(saved["terms"], meshes)
    problem = _problem(terms, saved["rows"], design)
    robust = None
    if known := saved["robust"]:
        scale = Scale.restored(known, meshes, terms.sites)
        robust = RobustWeights(scale, StudentT(**known["tails"]), saved["site_precisions"])
    penalties = penalties_for(terms, saved["kinds"], robust.scale if robust else None, saved["site_precisions"])
    setting = Setting(penalties, saved["log_lambda"])
    *parts, border = saved["precision"]
    upper = sparse.csr_array(tuple(parts), (len(terms.xy),) * 2)
    upper.check_format()
    if border.shape != (terms.size, terms.size - len(terms.xy)) or len(saved["coefficients"]) != terms.size:
        raise ValueError("the coefficients")
    posterior = Posterior(terms, setting, source=Precision(upper, border), **{name: saved[name] for name in _POSTERIOR})
    predictor = SplinePredictor(posterior, saved["unidentified"])
    return Estimate(problem, predictor, Tuning(**saved["tuning"]), robust, family, gains=saved["gains"])


def _problem(terms: Terms, saved: dict[str, Any] | None, design: SpatialDesign) -> Problem:
    if saved is None:
        none = np.zeros((0, 0))
        return Problem(System(terms, Rows.at(none)), Working(none, none))
    regressors = replace(design.regressors, **{name: saved[name][design.rows] for name in "xz" if name in saved})
    system = System(terms, Rows(design.sites.places.xy[design.site], regressors), saved["origin"], saved["held"])
    working = Working(saved["response"][design.rows], saved["weights"][design.rows], **saved.get("censoring", {}))
    return Problem(system, working, saved.get("looseness", 0.0), is_scaled="looseness" in saved)


def _without_addresses(estimate: Estimate, pitch: float) -> Estimate:
    """With each term in its shareable form. The coefficients that a term loses are integrated out."""
    posterior = estimate.posterior
    terms = [term.shareable(pitch) for term in posterior.terms]
    sizes = [coefficients.stop - coefficients.start for coefficients in posterior.terms.slices]
    kept = np.repeat([len(term.null_space) > 0 for term in terms], sizes)
    source = posterior.precision().without(~kept)
    shorter = replace(posterior, terms=Terms(terms), coefficients=posterior.coefficients[kept], source=source)
    predictor = SplinePredictor(shorter, estimate.predictor.unidentified_by_piece)
    return replace(estimate, predictor=predictor)


def _warn_of_lone_labels(design: SpatialDesign) -> None:
    """New rows are matched by their labels, so the file must keep them."""
    for name in design.encoder.schema.columns:
        lone = design.frame[name].value_counts().eq(1).sum() if design.encoder.schema[name].holds_labels else 0
        if lone:
            warn(
                f"The file keeps the labels of {name}, and one sale alone has each of {count(lone, 'label')}. Their "
                "effects tell of those prices. If that matters, merge or recode them and fit again."
            )
