"""What a spline fit offers besides the usual."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy.special import chdtrc

from geovc.results.fit import Drawings
from geovc.results.inference import Test
from geovc.results.valuation import SpatialFit
from geovc.spline import tuning
from geovc.spline.fields import Fields

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class SplineFit(SpatialFit):
    """The result of `SplineVC.fit`.

    Regressors are centred inside. So what is said of the intercept's field, as opposed to its
    values, is said of the response at average regressors.
    """

    _parts: Sequence[Fields]

    _centred = True

    @property
    def penalty(self) -> dict[str, str]:
        """Each term's kind of penalty."""
        return self._by_term(kind for fields in self._parts for kind in fields.solution.kinds)

    @property
    def smoothing(self) -> dict[str, float]:
        """The weight of each term's penalty, for standardised regressors on land whose diagonal is 1."""
        return self._by_term(float(weight) for fields in self._parts for weight in fields.solution.weights)

    @property
    def term_edf(self) -> dict[str, float]:
        """Each varying term's effective degrees of freedom. A constant has 1 on each island."""
        return self._by_term(float(edf) for fields in self._parts for edf in fields.edf)

    def mesh(self) -> gpd.GeoDataFrame:
        """The mesh's triangles."""
        mesh = self._parts[0].elements.mesh
        return gpd.GeoDataFrame(
            geometry=shapely.polygons(mesh.frame.outward(mesh.xy)[mesh.triangles]), crs=self._design.region.plane.crs
        )

    def plot_mesh(self, ax: "Axes | None" = None) -> "Axes":
        from geovc.plot.maps import mesh_map

        mesh = self._parts[0].elements.mesh
        return mesh_map(
            self._design.region.backdrop(self._canvas.bounds), mesh.frame.outward(mesh.xy), mesh.triangles, ax
        )

    def _test_constancy(self, place: int, draws: int, seed: int) -> Test:
        """By the ratio of restricted likelihoods, so with no draws.

        Under the null the statistic is at most an even mixture of 0 and χ²(1) (Crainiceanu &
        Ruppert 2004). Islands without links each keep their own constant.
        """
        fields, place = (self._parts[0], place) if len(self._parts) == 1 else (self._parts[place], 0)
        problem, setting = fields.problem, tuning.setting_of(fields.solution)
        others = np.arange(len(setting.kinds)) != place
        free = tuning.newton(problem, setting, np.ones(len(others), bool))
        held = tuning.newton(problem, tuning.setting_of(free).with_term(place, "gradient", problem.stiffest), others)
        statistic = max(held.deviance - free.deviance, 0.0)
        return Test(statistic, float(chdtrc(1, statistic) / 2) if statistic > 1e-3 else 1.0)

    def _spread_of_terms(self) -> pd.DataFrame:
        return super()._spread_of_terms().assign(edf=pd.Series(self.term_edf).round(1), penalty=pd.Series(self.penalty))

    def _charts(self) -> Drawings:
        return {"mesh": self.plot_mesh}

    def _by_term(self, values: Any) -> dict[str, Any]:
        return dict(zip(self._design.varying, values, strict=True))
