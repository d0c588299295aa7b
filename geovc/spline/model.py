"""Coefficient fields by penalised finite elements."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from geovc._messages import InputError, choice, positive, whole
from geovc._record import Record, recall
from geovc._types import Array
from geovc.design.scaling import Scaling
from geovc.design.spatial import SpatialDesign, spatial_design
from geovc.geometry.domain import Domain
from geovc.results.model import SpatialModel, by_term, each
from geovc.results.scores import aicc
from geovc.results.surface import Outcome
from geovc.spline import tuning
from geovc.spline.fields import Fields
from geovc.spline.fit import SplineFit
from geovc.spline.mesh.elements import PENALTIES, Elements
from geovc.spline.mesh.mesh import Mesh
from geovc.spline.problem import Problem
from geovc.spline.ratio import Ratio

_CRITERIA = {"reml": "REML", "gcv": "GCV", "kfold": "k-fold error"}


@dataclass(frozen=True)
class SplineVC(SpatialModel):
    """A smooth field for each varying term, on a mesh that follows the land and the data.

    Parameters
    ----------
    formula, domain
        As for `GWR`. ``y ~ 1`` smooths y.
    method
        "joint" fits all fields at once. "ratio" is the three smoothings of Bhattacharjee, Cai &
        Maiti (2017), for an intercept and one varying slope.
    penalty
        "gradient", "laplacian", or "auto" to let REML choose; or a dict of these by term.
    smoothing
        How the penalties' weights are chosen: "reml", "gcv" or "kfold". Or the weights
        themselves: one number, or a dict by term, as a fit's `smoothing` gives them.
    mesh_size
        The length of an edge, for an even mesh. By default the mesh is fine where the data are.
    order
        1 for linear elements, and 2 for quadratic.
    weighted, controls
        For "ratio": whether ratios are weighted by their squared denominators, and whether the
        constant terms are smoothed like the others ("smooth") or partialled out ("partial").
    folds, seed
        For ``smoothing="kfold"``.

    Examples
    --------
    >>> import geovc
    >>> town = geovc.datasets.lagoon_town()
    >>> land = geovc.Domain(town.land, links=town.links)
    >>> fit = SplineVC("log(price) ~ log(area) | rooms + age + kind", land).fit(town.sales)
    >>> bool((fit.coefficients()["log(area)"] - town.sales["elasticity"]).std() < 0.03)
    True
    """

    formula: str
    domain: Domain | None = None
    _: KW_ONLY
    method: str = "joint"
    penalty: str | Mapping[str, str] = "auto"
    smoothing: str | float | Mapping[str, float] | None = "reml"
    mesh_size: float | None = None
    order: int = 1
    weighted: bool = True
    controls: str = "smooth"
    folds: int = 10
    seed: int = 0

    def _checked(self) -> dict[str, Any]:
        smoothing = "reml" if self.smoothing is None else self.smoothing
        return {
            "method": choice("method", self.method, ("joint", "ratio")),
            "penalty": each(self.penalty, lambda kind: choice("penalty", kind, ("auto", *PENALTIES))),
            "smoothing": choice("smoothing", smoothing, _CRITERIA)
            if isinstance(smoothing, str)
            else each(smoothing, lambda weight: positive("smoothing", weight)),
            "mesh_size": None if self.mesh_size is None else positive("mesh_size", self.mesh_size),
            "order": choice("order", self.order, (1, 2)),
            "weighted": choice("weighted", self.weighted, (True, False)),
            "controls": choice("controls", self.controls, ("smooth", "partial")),
            "folds": whole("folds", self.folds, 2),
            "seed": whole("seed", self.seed, 0),
        }

    def fit(self, data: Any) -> SplineFit:
        """Fit to a GeoDataFrame, or to the layer at a path."""
        with self._fitting(data) as record:
            return self._fit(spatial_design(self._formula, record.table, self.domain), record)

    def _fit(self, design: SpatialDesign, record: Record) -> SplineFit:
        elements = Elements(Mesh(design, self.mesh_size, self.order), self.order)
        triangle, basis = elements.at(design.sites.places.xy)
        where = triangle[design.site], basis[design.site]

        def fitted(y: Array, x: Array, z: Array, terms: Sequence[str | None], scaling: Scaling) -> tuple[Fields, Array]:
            problem = Problem(elements, where, x @ scaling.matrix, z, y, design.constant)
            fields = Fields(problem, self._tuned(problem, terms, design.varying), scaling)
            return fields, np.sum(problem.x * fields.values(*where), axis=1) + z @ fields.constants

        surface: Fields | Ratio
        if self.method == "joint":
            surface, values = fitted(design.y, design.x, design.z, design.varying, Scaling.of(design))
            parts: Sequence[Fields] = [surface]
        else:
            if len(design.varying) != 2 or design.varying[0] != "Intercept":
                raise InputError(
                    "method='ratio' takes an intercept and one varying slope, as in 'y ~ x | w'. Use 'joint'."
                )

            def smooth(y: Array, x: Array, z: Array, term: str | None) -> tuple[Fields, Array]:
                return fitted(y, x[:, None], z, [term], Scaling.around(x[:, None], None))

            surface = Ratio(design, smooth, self.weighted, self.controls == "partial")
            values, parts = surface.fitted, surface.parts
        return SplineFit(self, design, self._outcome(design, surface, values, parts), record, surface, parts)

    def _tuned(self, problem: Problem, terms: Sequence[str | None], known: Sequence[str]) -> tuning.Solution:
        found: list[tuning.Solution] = []

        def search() -> dict[str, Any]:
            found.append(self._search(problem, terms, known))
            return {"kinds": found[0].kinds, "logs": found[0].logs}

        chosen = recall("penalties", search)
        return found[0] if found else problem.solve(**chosen)

    def _search(self, problem: Problem, terms: Sequence[str | None], known: Sequence[str]) -> tuning.Solution:
        kinds = by_term(self.penalty, known)
        weights = {} if isinstance(self.smoothing, str) else by_term(self.smoothing, known)
        given = np.log([weights.get(term or "", np.nan) for term in terms])
        default = self.penalty if isinstance(self.penalty, str) else "auto"
        if terms == [None] and default == "auto":  # a rough first smoothing would take up part of the slope's signal
            default = "laplacian"
        solution = tuning.by_reml(problem, [kinds.get(term or "", default) for term in terms], given)
        if self.smoothing == "gcv":
            return tuning.by_score(problem, solution, np.isnan(given), tuning.gcv(problem))
        if self.smoothing == "kfold":
            score = tuning.kfold(problem, solution.kinds, self.folds, self.seed)
            return tuning.by_score(problem, solution, np.isnan(given), score)
        return solution

    def _outcome(
        self, design: SpatialDesign, surface: Fields | Ratio, fitted: Array, parts: Sequence[Fields]
    ) -> Outcome:
        elements, by_field = parts[0].elements, np.concatenate([fields.edf for fields in parts])
        edf, how = by_field.sum() + len(design.constant), _CRITERIA.get(str(self.smoothing))
        wiggles = np.concatenate([fields.solution.wiggles for fields in parts])
        details = {
            "Method": self.method + (f", {'un' * (not self.weighted)}weighted" if self.method == "ratio" else ""),
            "Mesh": f"{elements.size:,} nodes, {len(elements.nodes):,} triangles of order {self.order}",
            "Smoothing": f"by {how}" if how else "as given",
        }
        estimates = surface.at(design.sites.places)[design.site]
        return Outcome(
            fitted=fitted,
            leverage=estimates.variance(design.x, design.z, surface.covariance) / parts[0].solution.variance,
            estimates=estimates,
            constants=surface.constants,
            covariance=surface.covariance,
            variance=parts[0].solution.variance,
            edf=edf,
            freedom=max(len(fitted) - edf, 1),
            aicc=aicc(design.y - fitted, edf),
            tests=np.maximum(by_field, 1),
            names=design.constant,
            terms=design.varying,
            details=details,
            remarks=[
                f"{term} has shrunk to a constant: it looks constant. Consider moving it right of '|'."
                for term, flat in zip(design.varying, wiggles < 0.5, strict=True)
                if flat and (term != "Intercept" or (wiggles < 0.5).all())  # that field is of centred regressors
            ],
        )
