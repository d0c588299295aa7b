"""The spline's results for counts and binary outcomes."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from geovc._record import Record
from geovc._types import Array
from geovc.design.regressors import Regressors
from geovc.design.spatial import SpatialDesign
from geovc.families.distributions import Poisson
from geovc.geometry.terrain import Places
from geovc.inference.estimates import KNOWN_VARIANCE
from geovc.models.spline.estimator import Estimate
from geovc.models.spline.joint_fit import JointFit
from geovc.models.spline.noise import Noise
from geovc.models.spline.outcome import outcome_of
from geovc.models.spline.robust import smoothed
from geovc.models.spline.scoring import Response
from geovc.models.spline.shared import SharedFit
from geovc.results.generalised import FamilyFit
from geovc.smooth.terms.base import Rows


@dataclass(frozen=True, eq=False, repr=False)
class FamilySplineFit(FamilyFit, JointFit):
    """The result of `SplineVC.fit`, for counts or binary outcomes."""

    @staticmethod
    def _scored(
        model: Any, design: SpatialDesign, record: Record, estimate: Estimate, response: Response
    ) -> "FamilySplineFit":
        family = response.family
        fit = smoothed(estimate.problem, estimate.posterior)
        mean = family.mean(fit.fitted + response.offset)
        estimates = estimate.fields.at(design.sites.places)
        outcome = outcome_of(
            model,
            design,
            [estimate],
            fitted=mean,
            leverage=fit.leverage,
            estimates=replace(estimates, with_constants=estimates.with_constants[:, :, :0])[design.site],
            constants=estimate.fields.constants,
            covariance=estimate.fields.covariance,
            variance=0.0,
            precision=np.ones(len(mean)),
        )
        details = {"Family": model.family} | outcome.details | {"Deviance": f"{family.deviance(design.y, mean):,.2f}"}
        if isinstance(family, Poisson):
            details["Overdispersion"] = str(estimate.overdispersion) if response.may_overdisperse else "not allowed for"
        outcome = replace(
            outcome, details=details, df_resid=KNOWN_VARIANCE, aicc=family.aicc(design.y, mean, outcome.edf)
        )
        pearson = (fit.working.response - fit.fitted) * np.sqrt(fit.working.weights / (1 - fit.leverage))
        noise = Noise(estimate.posterior, None, 0)
        return FamilySplineFit(model, design, outcome, record, estimate.fields, [estimate], noise, pearson)

    def _predict(self, places: Places, regressors: Regressors, precision: Array) -> tuple[Array, Array]:
        predictor = self._predictor(places)
        variance = predictor.variance([(np.ones(len(places)), regressors)])
        return predictor.mean(regressors), variance + self._noise.of_new_groups(Rows(places.xy, regressors))


@dataclass(frozen=True, eq=False, repr=False)
class SharedFamilyFit(FamilySplineFit, SharedFit):
    """The same, saved without its data."""
