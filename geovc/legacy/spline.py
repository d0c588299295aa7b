"""A spline of format 1, which held its mesh and its penalties but no coefficients, solved for its current state."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely

from geovc._parallel import serial_libraries
from geovc._record import Record
from geovc._types import Array
from geovc.design.spatial import SpatialDesign
from geovc.families.reweighting import Working
from geovc.geometry.land import pieces
from geovc.geometry.triangulation import Triangulation
from geovc.models.spline.estimator import Estimate
from geovc.models.spline.predictor import SplinePredictor
from geovc.models.spline.regression import Regression
from geovc.models.spline.saving import state_of
from geovc.models.spline.solver import Tuning, penalties_for
from geovc.results.saving import model_of
from geovc.smooth.mesh.elements import Elements
from geovc.smooth.mesh.mesh import Mesh
from geovc.smooth.mesh.spacing import node_budget
from geovc.smooth.posterior import Posterior
from geovc.smooth.solution import Problem, Setting


def solved_state(content: dict[str, Any]) -> dict[str, Any]:
    """Such a fit had classical errors and one mesh, and its fields were not levelled away from the data."""
    model: Any = model_of(content)
    state = content["state"]
    record = Record(content["data"], [], state["choices"])
    with serial_libraries():
        design = model._design(record)
        solver = SavedSearch.of(design, model.mesh_size, model.order, state["version 1"])
        fit = model._gaussian(design, record, Regression.of(design, site_effect=False), solver.estimate)
        return state_of(fit) | {"results": state["results"]}


@dataclass(frozen=True, eq=False)
class SavedSearch:
    """Stands in for the estimator. It searches for nothing, and solves each regression with the next penalties."""

    elements: Elements
    penalties: Iterator[dict[str, Any]]

    @classmethod
    def of(cls, design: SpatialDesign, size: float | None, order: int, saved: dict[str, Any]) -> "SavedSearch":
        land = _padded_hull(design) if design.region.land is None else None
        mesh = Mesh.of(design, size, order, node_budget(len(design.sites)), Triangulation(**saved["mesh"]), land)
        return cls(Elements(mesh, order), iter(saved["penalties"]))

    def estimate(self, regression: Regression, tuning: Tuning) -> Estimate:
        chosen = next(self.penalties, {})
        fields = len(regression.varying)
        system = regression.system([self.elements] * fields)
        problem = Problem(system, Working(regression.y, np.ones(len(regression.y))))
        setting = Setting(penalties_for(system.terms, chosen["kinds"], None), np.r_[chosen["logs"], 0])
        posterior = Posterior.of(problem.solve(setting))
        return Estimate(problem, SplinePredictor.of(regression, posterior), tuning)


def _padded_hull(design: SpatialDesign) -> Array:
    """What format 1 meshed when there was no domain."""
    xy = shapely.get_coordinates(design.region.plane.project(design.geometry.iloc[design.rows], "data"))
    hull = shapely.linestrings(np.concatenate([xy, xy[:1]])).convex_hull
    return pieces(hull.buffer(0.05 * np.hypot(*np.ptp(xy, axis=0)) or 1.0, quad_segs=4), 2)
