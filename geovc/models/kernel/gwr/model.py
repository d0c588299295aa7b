"""Geographically weighted regression, with one bandwidth."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from geovc._messages import InputError, choice
from geovc._record import Record
from geovc.design.spatial import SpatialDesign
from geovc.families.distributions import checked_family, family_named
from geovc.geometry.domain import Domain
from geovc.inference.errors import FamilyErrors
from geovc.models.kernel.engine.noise import KernelErrors
from geovc.models.kernel.engine.search import BandwidthSearch, check_against_rows, described, minimise, searched
from geovc.models.kernel.engine.smoother import Smoother
from geovc.models.kernel.engine.space import SCORED_ROWS, Space
from geovc.models.kernel.engine.two_step import TwoStep
from geovc.models.kernel.engine.weighting import Weighting
from geovc.models.kernel.engine.windows import Bandwidth
from geovc.models.kernel.fit import KernelFit
from geovc.models.kernel.gwr.generalised import Generalised, LocalLikelihood
from geovc.models.kernel.gwr.local_scoring import LocalScoring
from geovc.models.kernel.model import KernelModel

if TYPE_CHECKING:
    from libpysal.graph import Graph


class GWRFit(KernelFit):
    """The result of `GWR.fit`, for a normal response."""

    @property
    def local_r2(self) -> pd.Series:
        """R² around each observation, weighted by the kernel as in GWR4."""
        return self._series(self._local_r2, "local_r2")

    def _diagnostics(self) -> list[pd.Series]:
        return [*super()._diagnostics(), self.local_r2]


class GeneralisedFit(KernelFit):
    """The result of `GWR.fit`, for counts or binary outcomes."""

    @property
    def deviance(self) -> float:
        """Twice the log-likelihood by which the fit falls short of a perfect one."""
        return self._fitted.family.deviance(self._design.y, self._outcome.fitted)

    @property
    def local_r2(self) -> pd.Series:
        """R² around each observation, weighted by the kernel as in GWR4."""
        return self._series(self._local_r2, "local_r2")

    def _diagnostics(self) -> list[pd.Series]:
        return [*super()._diagnostics(), self.local_r2]


@dataclass(frozen=True)
class GWR(KernelModel):
    """Geographically weighted regression, around the water if there is a domain.

    Parameters
    ----------
    formula
        ``response ~ varying | constant``.
    domain
        The land. Without one, distances are straight lines. Or a libpysal Graph of distances
        that you made, such as travel times, whose ids match the data's index.
    bandwidth
        A number of observations if `adaptive`, and otherwise a distance. By default it is searched for.
    kernel
        "bisquare", "gaussian", "exponential", "epanechnikov", "tricube" or "box".
    criterion
        What the search minimises: "aicc", "loo" (leave-one-out error) or "kfold".
    degree
        0 fits a constant around each place, and 1 a plane.
    constants
        How the terms right of ``|`` are estimated: "profile" (two-step) or "average".
    family, exposure
        "gaussian", "poisson" for counts, or "binomial" for 0 and 1. A count's `exposure` is a
        column, such as population, that it is expected to be proportional to.
    errors
        "classical" takes errors as independent and normal, with one variance, as other programs do. "robust" allows
        for a variance that changes with place and with the regressors, for outliers, and for rows that share a site.
    sample_weight
        A column of precision weights, such as the number of sales behind a mean.
    distance_to
        New columns for the formula, such as ``{"station": "stations.shp"}``: each row's distance by land to the
        nearest feature, or to the "shore". The fit works them out for new rows too.
    value_at
        Likewise, a raster's value or a polygon's attribute at each place:
        ``{"noise": "noise.tif", "score": ("schools.gpkg", "score")}``.
    count_within
        Likewise, the number of features within a distance by land: ``{"shops": ("shops.gpkg", 500)}``.
    time
        The column that holds the time of sale, where that is not the formula's one column of dates.
    valid
        Ranges such as ``{"rooms": (1, 20)}``, where either end may be None. A value outside counts as missing, and one
        inside is never taken as implausible.
    blank
        By column, whether a blank means "none", as for no garage, or "unknown". It is unknown by default, unless the
        column has one other value.
    folds, seed
        For ``criterion="kfold"``.
    names
        Words and units for titles, legends and sentences, as in ``{"area": "floor area [m²]"}``.

    Examples
    --------
    >>> from geovc import datasets
    >>> fit = GWR("PctBach ~ PctRural + PctPov + PctBlack").fit(datasets.georgia())
    >>> fit.bandwidth, round(fit.aicc, 2)
    (93, 896.35)
    """

    formula: str
    domain: "Domain | Graph | None" = None
    _: KW_ONLY
    bandwidth: float | None = None
    adaptive: bool = True
    kernel: str = "bisquare"
    criterion: str = "aicc"
    degree: int = 0
    constants: str = "profile"
    family: str = "gaussian"
    exposure: str | None = None
    errors: str = "classical"
    sample_weight: str | None = None
    folds: int = 10
    seed: int = 0
    distance_to: Mapping[str, Any] | None = None
    value_at: Mapping[str, Any] | None = None
    count_within: Mapping[str, Any] | None = None
    time: str | None = None
    valid: Mapping[str, tuple[Any, Any]] | None = None
    blank: Mapping[str, str] | None = None
    names: Mapping[str, str] | None = None

    _takes_graphs = True

    def _checked(self) -> dict[str, Any]:
        options = super()._checked() | {
            "degree": choice("degree", self.degree, (0, 1)),
            "constants": choice("constants", self.constants, ("profile", "average")),
            "family": checked_family(self.family, self.exposure, self.sample_weight),
        }
        if options["family"] != "gaussian" and (options["constants"] == "average" or options["criterion"] == "kfold"):
            raise InputError("For counts and binary outcomes, use constants='profile' and criterion 'aicc' or 'loo'.")
        if options["family"] != "gaussian" and options["errors"] == "robust":
            raise InputError("In GWR, errors='robust' belongs to a normal response. For counts, SplineVC has it.")
        return options

    def fit(self, data: Any) -> GWRFit | GeneralisedFit:
        """Fit the model.

        Parameters
        ----------
        data
            A GeoDataFrame of points or polygons with the formula's columns, or the path of such a layer.

        Returns
        -------
        GWRFit or GeneralisedFit
            The estimates, with their tables, pictures and files.
        """
        return self._fitted(data)

    @property
    def _per_term(self) -> int:
        return 1 + 2 * self.degree

    def _fit(self, design: SpatialDesign, record: Record) -> GWRFit | GeneralisedFit:
        space = Space(design, self.degree)
        if self.bandwidth is not None:
            check_against_rows(self._at(self.bandwidth), design)
        result = (self._gaussian if self.family == "gaussian" else self._generalised)(design, space, record)
        space.forget()
        return result

    def _gaussian(self, design: SpatialDesign, space: Space, record: Record) -> GWRFit | GeneralisedFit:
        noise = self._noise(design, space, record)
        two_step = TwoStep(design, space.targets, self.constants, noise.weighting)
        searches = {} if self.bandwidth else {"": self._search(space, two_step, record)}
        bandwidth, details, remarks = self._chosen(design, space, searches)
        smoother = Smoother(two_step, lambda places: space.view(bandwidth, places))
        outcome = smoother.outcome(design.precision, details, remarks + space.remark(bandwidth))
        errors = KernelErrors(design, self._finished(outcome, record, noise), noise, smoother.fitted)
        return GWRFit._of(
            self, self._fitted_model(record, smoother, errors), bandwidth, space, searches, noise.weighting
        )

    def _generalised(self, design: SpatialDesign, space: Space, record: Record) -> GWRFit | GeneralisedFit:
        family = family_named(self.family)
        may_pool = record.methods.approximate
        likelihood = LocalLikelihood(design, space, family, design.offset)
        scoring = LocalScoring(likelihood)

        def is_pooled(bandwidth: Bandwidth) -> bool:
            return family.code is None or (may_pool and space.pooling(bandwidth) > 1)

        def score(size: float) -> float:
            return (scoring if is_pooled(self._at(size)) else likelihood).score(self._at(size), self.criterion)

        searches = {}
        if self.bandwidth is None:
            sizes = replace(self._range(space, 3 * len(design.varying) * (1 + 2 * self.degree)), effort=0.1)
            searches[""] = searched(record, "search", partial(minimise, score, sizes), sizes)
        bandwidth, details, remarks = self._chosen(design, space, searches)
        details = {"Family": self.family} | details
        predictor: Smoother | Generalised
        if is_pooled(bandwidth):
            predictor, outcome = scoring.finished(bandwidth, details, remarks + space.remark(bandwidth))
        else:
            predictor = Generalised(likelihood, bandwidth)
            outcome = predictor.outcome(details, remarks)
        errors = FamilyErrors(design, self._finished(outcome, record), family)
        linear = np.sum(design.x * outcome.estimates.values, axis=1) + design.z @ outcome.constants
        last_step = Weighting(linear + (design.y - outcome.fitted) / errors.variance, errors.variance, space.targets)
        return GeneralisedFit._of(
            self, self._fitted_model(record, predictor, errors), bandwidth, space, searches, last_step
        )

    def _chosen(
        self, design: SpatialDesign, space: Space, searches: dict[str, BandwidthSearch]
    ) -> tuple[Bandwidth, dict[str, str], list[str]]:
        bandwidth = self._at(self.bandwidth or searches[""].best)
        sample = space.sample(SCORED_ROWS, design.site)[1]
        how = f"by {self._criterion}" + (f" at {len(sample.rows):,} rows" if sample else "")
        details = {
            "Kernel": f"{self.kernel}, local {('constant', 'linear')[self.degree]}",
            "Bandwidth": f"{described(bandwidth, design.region.unit)}, {how if searches else 'as given'}",
        }
        return bandwidth, details, searches[""].remark("every varying term") if searches else []
