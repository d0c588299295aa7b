"""What a spline fit offers besides the usual."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import comb
from typing import TYPE_CHECKING, Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy.special import chdtrc

from geovc._messages import InputError, keeping_notes, warn
from geovc._parallel import serial_libraries
from geovc.design.spatial import without_rows
from geovc.inference.clustered import Clusters
from geovc.inference.curves import CurvesByCategory, FittedCurve
from geovc.inference.hypotheses import Test
from geovc.inference.summary import Summary
from geovc.inference.tables import constants_table
from geovc.models.spline.curves import fitted_curves
from geovc.models.spline.estimator import Estimate
from geovc.models.spline.outcome import edf_by_name
from geovc.models.spline.partialling import Controls
from geovc.report.contents import Drawings
from geovc.results.mapped import MappedFit
from geovc.smooth import selection
from geovc.smooth.mesh.mesh import Mesh
from geovc.smooth.terms.base import Term

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class SplineFit(MappedFit):
    """The result of `SplineVC.fit`.

    Regressors are centred inside. So what is said of the intercept's field, as opposed to its
    values, is said of the response at average regressors.
    """

    _model: Any
    _parts: Sequence[Estimate]
    _shared: dict[str, Any] | None = None  # the saved state of a fit that was saved without its data

    _centred = True
    _is_quick_to_test = True

    def __repr__(self) -> str:
        return f"<SplineVC fit of {self._model.formula!r}, without its data>" if self._shared else super().__repr__()

    @property
    def r2(self) -> float:
        """The share of the response's variance that the fitted values explain."""
        return self._shared["shared"]["r2"] if self._shared else super().r2

    @property
    def deviance(self) -> float:
        """Twice the log-likelihood by which the fit falls short of a perfect one; for prices, the sum of squares."""
        return self._fitted.family.deviance(self._design.y, self._outcome.fitted)

    @property
    def penalty(self) -> dict[str, str]:
        """The kind of penalty of each varying term, and of each part of a curve that varies."""
        kinds: dict[str, str] = {}
        for posterior in (part.posterior for part in self._parts):
            for term, penalty in zip(posterior.terms.on_mesh, posterior.setting.penalties, strict=False):
                kinds[term.name] = "both" if term.name in kinds else penalty.kind
        return kinds

    @property
    def smoothing(self) -> dict[str, float]:
        """The weight of each penalty, for standardised regressors on land whose diagonal is 1.

        A term with several parts has an entry for each, such as ``"log(area), smooth part"``.
        """
        return {
            term.label: float(np.exp(log_lambda))
            for part in self._parts
            for term, log_lambda in zip(part.posterior.terms, part.posterior.setting.log_lambda, strict=True)
            if term.is_in_formula
        }

    @property
    def term_edf(self) -> dict[str, float]:
        """The effective degrees of freedom of each varying term, curve and random effect.

        A field that is constant has 1 on each island, and a curve that is straight has 1.
        """
        return edf_by_name(self._parts)

    def clustered(self, by: Any = None, distance: float | None = None) -> pd.DataFrame:
        """The constant terms, with standard errors that allow for correlated errors.

        Parameters
        ----------
        by
            The clusters: a column of the data, a label for each row, or polygons.
        distance
            Or the distance by land within which errors may be correlated, for Conley's standard errors.

        Returns
        -------
        DataFrame
            `estimate`, `se` and `p`, as in `constants`.
        """
        if self._shared:
            raise without_rows()
        if len(self._parts) > 1:
            raise InputError("A fit by method='ratio' has no clustered errors. Use method='joint'.")
        outcome = self._outcome
        with keeping_notes(), serial_libraries():
            clusters = Clusters.of(self._design, self._record, by, distance)
            controls = Controls(self._parts[0].solution())
            found = controls.beside(np.zeros((len(outcome.fitted), 0))).constants(outcome.names)
            assert found.influence
            influence = found.influence()
            clusters.warn_of_few(influence, outcome.names)
            covariance = clusters.covariance(influence, found.covariance)
        table = constants_table(outcome.names, outcome.constants, covariance, clusters.df)
        table.attrs["errors"] = clusters.description
        return table

    def _clustered_table(self, by: Any, distance: Any) -> pd.DataFrame:
        return self.clustered(by, distance)

    def _curves(self) -> Mapping[str, FittedCurve | CurvesByCategory]:
        return self._fitted_curves

    @cached_property
    def _fitted_curves(self) -> Mapping[str, FittedCurve | CurvesByCategory]:
        return fitted_curves(self._design, self._parts[0].posterior)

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
        backdrop = self._design.region.backdrop(self._fitted.canvas.bounds)
        return mesh_map(backdrop, mesh.frame.outward(mesh.xy), mesh.triangles, ax)

    def _mesh(self, term: str | None) -> Mesh:
        if term is None:
            return self._parts[0].predictor.elements.mesh
        fields = (field for part in self._parts for field in part.posterior.terms.fields)
        return max((one.elements for one in fields if one.name == self._term(term)), key=lambda one: one.size).mesh

    def _test_constancy(self, place: int, draws: int, seed: int) -> Test:
        """By the ratio of restricted likelihoods of the working problem, so with no draws.

        Under the null each variance is estimated as zero at least half of the time (Self & Liang 1987; Crainiceanu &
        Ruppert 2004). A field's two parts count as one. Islands without links each keep their own constant.
        """
        if self._shared:
            raise without_rows()
        curves = [smooth.name for smooth in self._design.encoder.formula.smooths if smooth.varies]
        name = [*self._design.varying, *curves][place]
        part = self._parts[place if len(self._parts) > 1 else 0]
        terms = part.posterior.terms
        tested: list[Term] = [term for term in terms if term.departs_from == name]
        tested = tested or [term for term in terms if term.name == name]
        is_tested = np.array([term in tested for term in terms])
        statistic, converged = selection.likelihood_ratio(part.solution(), is_tested)
        statistic += part.gains.get(name, 0.0)
        if not converged:
            warn(f"The search behind the test of {name} did not converge, so its p-value is rough.")
        variances = sum(term.variances for term in tested)
        p = sum(comb(variances, k) / 2**variances * chdtrc(k, statistic) for k in range(1, variances + 1))
        return Test(statistic, float(p) if statistic > 1e-3 else 1.0)

    def _summary(self) -> Summary:
        if self._shared:
            saved = self._shared["shared"]
            tables = {name: table.copy() for name, table in saved["tables"].items()}
            notes = [*self._outcome.remarks, *saved.get("cautions", ()), "This fit was saved without its data."]
            return Summary(f"SplineVC: {self._model.formula}", dict(saved["facts"]), tables, notes)
        summary = super()._summary()
        if reasons := self._model.reasons:
            summary.tables["How the columns were used"] = pd.DataFrame({"": reasons})
            summary.notes.append(
                "The formula was chosen from these data, so its tests and intervals are a little optimistic."
            )
        edf = self.term_edf
        curves = [name for name in edf if name.startswith("s(") and name not in self._design.varying]
        summary.tables["Curves"] = pd.DataFrame({"edf": [round(edf[name], 1) for name in curves]}, curves)
        posterior = self._parts[0].posterior
        edf_of = dict(zip(posterior.terms, posterior.term_edf, strict=True))
        groups = {
            term.name: (term.group_count, np.sqrt(posterior.prior_variance(term)), round(edf_of[term], 1))
            for term in posterior.terms
            if term.group_count
        }
        summary.tables["Random effects"] = pd.DataFrame(groups.values(), list(groups), ["groups", "s.d.", "edf"])
        return summary

    def _spread_of_terms(self) -> pd.DataFrame:
        return super()._spread_of_terms().assign(edf=pd.Series(self.term_edf).round(1), penalty=pd.Series(self.penalty))

    def _charts(self) -> Drawings:
        return {"mesh": self.plot_mesh}
