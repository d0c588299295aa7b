"""The state of a spline's result, with its rows or without them."""

from dataclasses import asdict, replace
from typing import Any

import numpy as np
from pyproj import CRS

from geovc._messages import count, warn
from geovc._record import Record
from geovc.design.encoder_state import encoder_from, encoder_parts
from geovc.design.spatial import SpatialDesign, saved_design
from geovc.families.student import Tails
from geovc.geometry.neighbours import Sites
from geovc.geometry.plane import Plane
from geovc.geometry.region import Region
from geovc.geometry.terrain import Places
from geovc.inference.estimates import Estimates, Outcome
from geovc.models.spline.family_fit import FamilySplineFit, SharedFamilyFit
from geovc.models.spline.fit import SplineFit
from geovc.models.spline.joint_fit import JointFit
from geovc.models.spline.noise import Noise
from geovc.models.spline.ratio import Ratio
from geovc.models.spline.shared import SharedDesign, SharedFit
from geovc.models.spline.state import Reader, Writer, on_lattice, without_addresses

_CELLS = 4  # of the default raster, along the side of the squares that say where a shared fit had data
_BY_ROW = ("fitted", "leverage")
_ESTIMATES = ("values", "covariance", "with_constants", "unidentified")


def state_of(fit: SplineFit) -> dict[str, Any]:
    design = fit._design
    outcome = fit._outcome
    writer = Writer(design)
    rows = {name: getattr(outcome, name) for name in _BY_ROW} | vars(outcome.estimates)
    if isinstance(fit, JointFit):
        rows["standardised"] = fit._standardised
    order = np.argsort(design.rows)
    return _common(fit, writer, [writer.estimate(part, len(fit._parts) > 1) for part in fit._parts]) | {
        "encoder": encoder_parts(design.encoder),
        "moran": fit._moran,
        "rows": {"used": design.rows[order]} | {name: values[order] for name, values in rows.items()},
    }


def shared_state_of(fit: JointFit) -> dict[str, Any]:
    design = fit._design
    canvas = fit._canvas
    _warn_of_lone_labels(design)
    writer = Writer(None)
    pitch = _CELLS * canvas.default_resolution
    estimate = writer.estimate(without_addresses(fit._parts[0], pitch), own_columns=False)
    summary = fit._summary()
    plane = design.region.plane
    return _common(fit, writer, [estimate]) | {
        "encoder": encoder_parts(design.encoder),
        "shared": {
            "crs": [crs and crs.to_wkt() for crs in (plane.crs, plane.given)],
            "occupied": np.unique(on_lattice(design.sites.places.xy, pitch), axis=0),
            **canvas.shareable,
            "response_sd": design.response_sd,
            "usual_weight": design.usual_weight(fit._model._weight_column),
            "time": design.time and design.time.parts(),
            "r2": fit.r2,
            "facts": {name: text.removesuffix("; see outliers()") for name, text in summary.facts.items()},
            "tables": {name: table for name, table in summary.tables.items() if name != "Strayest rows"},
        },
    }


def _warn_of_lone_labels(design: SpatialDesign) -> None:
    """New rows are matched by their labels, so the file must keep them."""
    for name in design.frame:
        lone = design.frame[name].value_counts().eq(1).sum() if design.encoder.schema[name].holds_labels else 0
        if lone:
            warn(
                f"The file keeps the labels of {name}, and one sale alone has each of {count(lone, 'label')}. Their "
                "effects tell of those prices. If that matters, merge or recode them and fit again."
            )


def _common(fit: SplineFit, writer: Writer, estimates: list[dict[str, Any]]) -> dict[str, Any]:
    outcome = {name: value for name, value in vars(fit._outcome).items() if name not in (*_BY_ROW, "estimates")}
    state = {"meshes": writer.meshes, "estimates": estimates, "outcome": outcome}
    if isinstance(fit, JointFit):
        noise = fit._noise
        state["noise"] = {
            "alone": noise.alone,
            "correction": noise.correction,
            "tails": noise.tails and asdict(noise.tails),
        }
    return state


def restored(model: Any, record: Record, state: dict[str, Any]) -> SplineFit:
    encoder = encoder_from(model._formula, state["encoder"])
    if "shared" in state:
        return _shared(model, record, state, encoder)
    extra = model._extra(record.table, encoder.schema)
    design = saved_design(encoder, record.table, model.domain, extra, state["rows"]["used"])
    places = np.searchsorted(state["rows"]["used"], design.rows)
    rows = {name: values[places] for name, values in state["rows"].items()}
    reader = Reader(state["meshes"], design)
    parts = list(map(reader.estimate, state["estimates"]))
    estimates = Estimates(*(rows[name] for name in _ESTIMATES))
    outcome = Outcome(fitted=rows["fitted"], leverage=rows["leverage"], estimates=estimates, **state["outcome"])
    if model.method == "ratio":
        return SplineFit(model, design, outcome, record, Ratio.of_parts(design, parts, outcome.fitted), parts)
    kind = JointFit if model.family == "gaussian" else FamilySplineFit
    fit = kind(model, design, outcome, record, parts[0].fields, parts, _noise(parts[0], state), rows["standardised"])
    if "moran" in state:  # its test would need the factor
        vars(fit)["_moran"] = state["moran"]
    return fit


def _noise(estimate: Any, state: dict[str, Any]) -> Noise:
    saved = state["noise"]
    tails = saved["tails"] and Tails(**saved["tails"])
    return Noise(estimate.posterior, estimate.pilot, saved["alone"], saved["correction"], tails)


def _shared(model: Any, record: Record, state: dict[str, Any], encoder: Any) -> SharedFit:
    shared = state["shared"]
    plane = Plane(*(wkt and CRS(wkt) for wkt in shared["crs"]))
    region = Region(plane) if model.domain is None else replace(model.domain._region, plane=plane)
    sites = Sites(Places.anywhere(shared["occupied"]), None)
    design: Any = SharedDesign(encoder, region, sites, shared["response_sd"], shared["usual_weight"], shared["time"])
    estimate = Reader(state["meshes"], None).estimate(state["estimates"][0])
    terms = len(encoder.varying)
    none = np.zeros((0, terms))
    estimates = Estimates(none, np.zeros((0, terms, terms)), np.zeros((0, terms, len(encoder.constant))), none > 0)
    outcome = Outcome(fitted=none[:, 0], leverage=none[:, 0], estimates=estimates, **state["outcome"])
    kind = SharedFit if model.family == "gaussian" else SharedFamilyFit
    return kind(model, design, outcome, record, estimate.fields, [estimate], _noise(estimate, state), none, state)
