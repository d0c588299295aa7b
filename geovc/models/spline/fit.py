"""What a spline fit offers besides the usual."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import comb
from typing import TYPE_CHECKING, Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy.special import chdtrc

from geovc._messages import warn
from geovc._record import Record
from geovc._types import Array
from geovc.design.natural_spline import NaturalSpline
from geovc.design.spatial import SpatialDesign
from geovc.inference.curves import FittedCurve
from geovc.inference.hypotheses import Test
from geovc.models.spline.curves import fitted_curve
from geovc.models.spline.estimator import Estimate
from geovc.models.spline.outcome import outcome_of
from geovc.models.spline.ratio import Ratio
from geovc.models.spline.robust import penalties_for
from geovc.report.contents import Drawings
from geovc.results.mapped import MappedFit
from geovc.smooth import selection
from geovc.smooth.mesh.mesh import Mesh
from geovc.smooth.posterior import Posterior
from geovc.smooth.terms.base import Constants
from geovc.smooth.terms.curve import Curve, Interaction
from geovc.smooth.terms.departure import Departure
from geovc.smooth.terms.field import PENALTIES
from geovc.smooth.terms.group import SiteEffect
from geovc.valuation.answers import MarketAnswers

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class SplineFit(MarketAnswers, MappedFit):
    """The result of `SplineVC.fit`.

    Regressors are centred inside. So what is said of the intercept's field, as opposed to its
    values, is said of the response at average regressors.
    """

    _parts: Sequence[Estimate]

    _centred = True
    _is_quick_to_test = True

    @staticmethod
    def _of_ratio(model: Any, design: SpatialDesign, record: Record, ratio: Ratio) -> "SplineFit":
        estimates = ratio.at(design.sites.places)[design.site]
        variance = ratio.parts[0].posterior.dispersion
        outcome = outcome_of(
            model,
            design,
            ratio.parts,
            fitted=ratio.fitted,
            leverage=estimates.variance(design.x, design.z, ratio.covariance) / variance,
            estimates=estimates,
            constants=ratio.constants,
            covariance=ratio.covariance,
            variance=variance,
            precision=np.ones(len(design.y)),
        )
        return SplineFit(model, design, outcome, record, ratio, ratio.parts)

    @property
    def penalty(self) -> dict[str, str]:
        """The kind of penalty of each varying term, and of each part of a curve that varies."""
        kinds = {name: posterior.setting.penalties[place].kind for name, posterior, place in self._terms()}
        return {name: kind for name, kind in kinds.items() if kind in PENALTIES}

    @property
    def smoothing(self) -> dict[str, float]:
        """The weight of each term's penalty, for standardised regressors on land whose diagonal is 1."""
        return {name: float(np.exp(posterior.setting.log_lambda[place])) for name, posterior, place in self._terms()}

    @property
    def term_edf(self) -> dict[str, float]:
        """The effective degrees of freedom of each varying term, curve and random effect.

        A field that is constant has 1 on each island, and a curve that is straight has 1.
        """
        return {name: float(posterior.term_edf[place]) for name, posterior, place in self._terms()}

    def _fitted_curves(self) -> dict[str, FittedCurve]:
        posterior = self._parts[0].posterior
        terms = (term for term in posterior.terms if isinstance(term, Curve | Interaction))
        return {term.name: fitted_curve(term, self._design, posterior) for term in terms}

    @property
    def _curve_steps(self) -> dict[str, Array]:
        arguments = self._design.encoder.formula.arguments
        curves = (term for term in self._parts[0].posterior.terms if isinstance(term, Curve))
        return {
            arguments[one.places[0]].text: one.spline.steps for one in curves if isinstance(one.spline, NaturalSpline)
        }

    def mesh(self, term: str | None = None) -> gpd.GeoDataFrame:
        """The mesh on which a field lies.

        Parameters
        ----------
        term
            A varying term. By default, the one with the finest mesh.

        Returns
        -------
        GeoDataFrame
            A polygon for each triangle.
        """
        mesh = self._mesh(term)
        triangles = shapely.polygons(mesh.frame.outward(mesh.xy)[mesh.triangles])
        return gpd.GeoDataFrame(geometry=triangles, crs=self._design.region.plane.crs)

    def plot_mesh(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the finest mesh.

        Parameters
        ----------
        ax
            Matplotlib axes to draw on. By default, those of a new figure.

        Returns
        -------
        Axes
            The axes that were drawn on.
        """
        from geovc.plot.maps import mesh_map

        mesh = self._mesh(None)
        backdrop = self._design.region.backdrop(self._canvas.bounds)
        return mesh_map(backdrop, mesh.frame.outward(mesh.xy), mesh.triangles, ax)

    def _mesh(self, term: str | None) -> Mesh:
        if term is None:
            return self._parts[0].fields.elements.mesh
        fields = {field.name: field for part in self._parts for field in part.posterior.terms.fields}
        return fields[self._term(term)].elements.mesh

    def _test_constancy(self, place: int, draws: int, seed: int) -> Test:
        """By the ratio of restricted likelihoods of the working problem, so with no draws.

        Under the null the statistic is at most an even mixture of 0 and χ²(1) (Crainiceanu &
        Ruppert 2004). Islands without links each keep their own constant.
        """
        name = self._design.varying[place]
        part, place = (self._parts[0], place) if len(self._parts) == 1 else (self._parts[place], 0)
        setting = part.posterior.setting
        others = []
        if part.pilot and setting.penalties[place].kind == "gradient" and part.tuning.kind(name) == "auto":
            kinds = ["laplacian"] * len(part.posterior.terms.on_mesh)  # a gentle trend shows best under that one
            others.append(penalties_for(part.posterior.terms, kinds, part.pilot.scale)[place])
        statistic, converged = selection.constancy(part.problem, setting, place, others)
        if part.pilot and place and part.tilt[place - 1]:
            statistic += part.pilot.tilt_gain[place - 1]
        if not converged:
            warn(f"The search behind the test of {name} did not converge, so its p-value is rough.")
        return Test(statistic, float(chdtrc(1, statistic) / 2) if statistic > 1e-3 else 1.0)

    def _quick_constancy(self, place: int) -> float:
        return self.test_constancy(self._design.varying[place]).p

    def _test_curve(self, name: str) -> Test:
        """The same test. Each of the departure's variances is zero half of the time (Self & Liang 1987)."""
        part = self._parts[0]
        own = np.array([isinstance(term, Departure) and term.curve == name for term in part.posterior.terms])
        statistic, converged = selection.shrinkage(part.problem, part.posterior.setting, own)
        if not converged:
            warn(f"The search behind the test of {name} did not converge, so its p-value is rough.")
        shares = {degrees: comb(own.sum(), degrees) / 2 ** own.sum() for degrees in range(1, own.sum() + 1)}
        p = sum(share * chdtrc(degrees, statistic) for degrees, share in shares.items())
        return Test(statistic, float(p) if statistic > 1e-3 else 1.0)

    def _spread_of_terms(self) -> pd.DataFrame:
        return super()._spread_of_terms().assign(edf=pd.Series(self.term_edf).round(1), penalty=pd.Series(self.penalty))

    def _charts(self) -> Drawings:
        return {"mesh": self.plot_mesh}

    def _terms(self) -> Iterator[tuple[str, Posterior, int]]:
        """The name, the posterior and the place there of each of the formula's penalised terms."""
        for posterior in (part.posterior for part in self._parts):
            for place, term in enumerate(posterior.terms):
                if not isinstance(term, Constants | SiteEffect):
                    yield term.name, posterior, place
