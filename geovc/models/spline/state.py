"""A fitted spline as plain values, and back. The keys written here are the format of docs/saving.md."""

from dataclasses import asdict, replace
from typing import Any

import numpy as np
from scipy import sparse

from geovc._types import Array
from geovc.design.fixed_curves import Basis
from geovc.design.harmonics import Harmonics
from geovc.design.natural_spline import NaturalSpline
from geovc.design.spatial import SpatialDesign
from geovc.families.reweighting import Working
from geovc.families.student import Tails
from geovc.geometry.triangulation import Triangulation
from geovc.models.spline.estimator import Estimate, Tuning
from geovc.models.spline.fields import Fields
from geovc.models.spline.robust import Pilot, penalties_for
from geovc.smooth.mesh.elements import Elements
from geovc.smooth.mesh.mesh import Frame, Mesh
from geovc.smooth.mesh.shore import Chords
from geovc.smooth.posterior import Posterior, Precision
from geovc.smooth.solution import Problem, Setting
from geovc.smooth.system import System, Terms
from geovc.smooth.terms.base import Constants, Rows, Term
from geovc.smooth.terms.curve import Curve, Interaction
from geovc.smooth.terms.departure import Departure
from geovc.smooth.terms.field import Field
from geovc.smooth.terms.group import GroupEffect, SiteEffect
from geovc.smooth.variance import Scale, ScaleTerms, Steps


class Writer:
    """With no `design`, nothing of a single row is written. Terms refer to `meshes` by their place."""

    def __init__(self, design: SpatialDesign | None) -> None:
        self._design = design
        self._meshes: list[Elements] = []

    @property
    def meshes(self) -> list[dict[str, Any]]:
        return [
            {
                "origin": elements.mesh.frame.origin,
                "scale": elements.mesh.frame.scale,
                "triangulation": asdict(elements.mesh.triangulation),
                "shore": asdict(elements.mesh.shore),
                "parts": elements.mesh.parts,
                "links": elements.mesh.links,
                "conductance": elements.mesh.conductance,
                "order": elements.order,
                "pinned": elements.pinned,
            }
            for elements in self._meshes
        ]

    def estimate(self, estimate: Estimate, own_columns: bool) -> dict[str, Any]:
        """`own_columns` says that its regressors are not the design's."""
        posterior = estimate.posterior
        precision = posterior.precision()
        return {
            "terms": list(map(self._term, posterior.terms)),
            "kinds": [penalty.kind for penalty in posterior.setting.penalties[: len(posterior.terms.on_mesh)]],
            "log_lambda": posterior.setting.log_lambda,
            "coefficients": posterior.coefficients,
            "term_edf": posterior.term_edf,
            "penalised_edf": posterior.penalised_edf,
            "dispersion": posterior.dispersion,
            "precision": [precision.upper.data, precision.upper.indices, precision.upper.indptr, precision.border],
            "scaling": estimate.fields.back,
            "unidentified": estimate.fields.unidentified_by_piece,
            "tilt": estimate.tilt,
            "converged": estimate.converged,
            "tuning": asdict(estimate.tuning),
            "pilot": estimate.pilot and self._pilot(estimate.pilot),
            "rows": self._design and self._rows(estimate.problem, own_columns),
        }

    def _rows(self, problem: Problem, own_columns: bool) -> dict[str, Any]:
        assert self._design
        by_row = asdict(problem.working)
        if own_columns:
            by_row |= {"x": problem.system.rows.regressors.x, "z": problem.system.rows.regressors.z}
        spread = {name: self._design.spread(values) for name, values in by_row.items()}
        scaled = {"looseness": problem.looseness} if problem.is_scaled else {}
        return spread | scaled | {"origin": problem.system.origin, "held": problem.system.held}

    def scale(self, scale: Scale) -> dict[str, Any]:
        return {
            "scale": {name: getattr(scale, name) for name in ("coefficients", "medians", "unit", "leverage")},
            "scale_terms": list(map(self._term, scale.terms.terms)),
        }

    def _pilot(self, pilot: Pilot) -> dict[str, Any]:
        return {
            **self.scale(pilot.scale),
            "tails": asdict(pilot.tails),
            **{name: getattr(pilot, name) for name in ("log_lambda", "tilt", "tilt_gain", "converged")},
        }

    def _mesh(self, elements: Elements) -> int:
        if elements not in self._meshes:
            self._meshes.append(elements)
        return self._meshes.index(elements)

    def _term(self, term: Term) -> list[Any]:
        match term:
            case Field():
                return ["field", term.name, self._mesh(term.elements), term.loading]
            case Departure():
                mesh = self._mesh(term.elements)
                return ["departure", term.name, term.curve, term.place, asdict(term.functions), term.chosen, mesh]
            case Curve():
                return ["curve", term.name, term.places[0], asdict(term.spline)]
            case Interaction():
                return ["interaction", term.name, term.places, list(map(asdict, term.splines)), term.means]
            case GroupEffect():
                return ["group", term.name, term.place, term.xy]
            case SiteEffect():
                return ["site", term.xy, term.width]
            case Steps():
                return ["steps", term.places, term.means, term.sizes]
        return ["constants", len(term.null_space)]


class Reader:
    def __init__(self, meshes: list[dict[str, Any]], design: SpatialDesign | None) -> None:
        self._design = design
        self._meshes = list(map(_elements, meshes))

    def estimate(self, saved: dict[str, Any]) -> Estimate:
        terms = Terms(list(map(self._term, saved["terms"])))
        problem = self._problem(terms, saved["rows"])
        pilot = saved["pilot"] and self._pilot(saved["pilot"], terms, problem.working)
        setting = Setting(penalties_for(terms, saved["kinds"], pilot.scale if pilot else None), saved["log_lambda"])
        *parts, border = saved["precision"]
        upper = sparse.csr_array(tuple(parts), (len(terms.xy),) * 2)
        upper.check_format()
        if border.shape != (terms.size, terms.size - len(terms.xy)) or len(saved["coefficients"]) != terms.size:
            raise ValueError("the coefficients")
        known = {name: saved[name] for name in ("coefficients", "term_edf", "penalised_edf", "dispersion")}
        posterior = Posterior(terms, setting, source=Precision(upper, border), **known)
        fields = Fields(posterior, saved["scaling"], saved["unidentified"])
        return Estimate(problem, fields, pilot, saved["tilt"], saved["converged"], Tuning(**saved["tuning"]))

    def _problem(self, terms: Terms, saved: dict[str, Any] | None) -> Problem:
        design = self._design
        if design is None or saved is None:
            none = np.zeros((0, 0))
            return Problem(System(terms, Rows.at(none)), Working(none, none))
        regressors = replace(design.regressors, **{name: saved[name][design.rows] for name in "xz" if name in saved})
        system = System(terms, Rows(design.sites.places.xy[design.site], regressors), saved["origin"], saved["held"])
        working = Working(saved["response"][design.rows], saved["weights"][design.rows])
        return Problem(system, working, saved.get("looseness", 0.0), is_scaled="looseness" in saved)

    def _pilot(self, saved: dict[str, Any], terms: Terms, working: Working) -> Pilot:
        sites = next((term for term in terms if isinstance(term, SiteEffect)), None)
        rest = (saved[name] for name in ("log_lambda", "tilt", "tilt_gain", "converged"))
        return Pilot(working, self.scale(saved, sites), Tails(**saved["tails"]), *rest)

    def scale(self, saved: dict[str, Any], sites: SiteEffect | None) -> Scale:
        return Scale(ScaleTerms(Terms(list(map(self._term, saved["scale_terms"]))), sites), **saved["scale"])

    def _term(self, saved: list[Any]) -> Term:
        match saved:
            case ["field", name, mesh, loading]:
                return Field(name, self._meshes[mesh], loading)
            case ["curve", name, place, spline]:
                return Curve(name, place, _basis(spline))
            case ["departure", name, curve, place, basis, chosen, mesh]:
                return Departure(name, curve, place, _basis(basis), chosen, self._meshes[mesh])
            case ["interaction", name, places, splines, means]:
                return Interaction(name, places, [NaturalSpline(**spline) for spline in splines], means)
            case ["group", name, place, centres]:
                return GroupEffect(name, place, centres)
            case ["site", sites, width]:
                return SiteEffect(sites, width)
            case ["steps", places, means, sizes]:
                return Steps(places, means, sizes)
            case ["constants", count]:
                return Constants(count)
        raise KeyError(saved[0])


def _basis(saved: dict[str, Any]) -> Basis:
    return Harmonics(**saved) if "period" in saved else NaturalSpline(**saved)


def _elements(saved: dict[str, Any]) -> Elements:
    frame = Frame(saved["origin"], saved["scale"])
    triangulation = Triangulation(**saved["triangulation"])
    mesh = Mesh(frame, triangulation, Chords(**saved["shore"]), saved["parts"], saved["links"], saved["conductance"])
    return Elements(mesh, saved["order"], saved["pinned"])


def without_addresses(estimate: Estimate, pitch: float) -> Estimate:
    """With the effects of sites integrated out, and the centres of groups moved onto a lattice."""
    posterior = estimate.posterior
    terms: list[Term] = []
    kept = np.ones(posterior.terms.size, bool)
    for term, own in zip(posterior.terms, posterior.terms.slices, strict=True):
        if isinstance(term, SiteEffect):
            kept[own] = False
            term = SiteEffect(np.zeros((0, 2)), term.width)
        elif isinstance(term, GroupEffect):
            term = GroupEffect(term.name, term.place, on_lattice(np.asarray(term.xy), pitch))
        terms.append(term)
    source = posterior.precision().without(~kept)
    shorter = replace(posterior, terms=Terms(terms), coefficients=posterior.coefficients[kept], source=source)
    return replace(estimate, fields=Fields(shorter, estimate.fields.back, estimate.fields.unidentified_by_piece))


def on_lattice(xy: Array, pitch: float) -> Array:
    """The middle of each point's cell."""
    return (np.floor(xy / pitch) + 0.5) * pitch
