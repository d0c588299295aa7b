"""The result of the joint method, which alone has penalised curves and random effects."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from geovc._record import Record
from geovc._types import Array
from geovc.design.regressors import Regressors
from geovc.design.spatial import SpatialDesign
from geovc.design.time.periods import Periods
from geovc.geometry.terrain import Places
from geovc.inference.movement import Movement
from geovc.inference.predictor import Predictor
from geovc.inference.summary import Summary
from geovc.models.spline import advice
from geovc.models.spline.estimator import Estimate
from geovc.models.spline.fit import SplineFit
from geovc.models.spline.movement import SplineMovement
from geovc.models.spline.noise import Noise
from geovc.models.spline.outcome import outcome_of
from geovc.models.spline.predictor import SplinePredictor
from geovc.models.spline.robust import smoothed
from geovc.smooth.terms.base import Rows
from geovc.smooth.terms.group import GroupEffect


@dataclass(frozen=True, eq=False, repr=False)
class JointFit(SplineFit):
    """The result of `SplineVC.fit`."""

    _noise: Noise
    _standardised: Array  # each row's error when it is left out

    @staticmethod
    def _of(model: Any, design: SpatialDesign, record: Record, estimate: Estimate, precision: Array) -> "JointFit":
        fit = smoothed(estimate.problem, estimate.posterior)
        noise = Noise(estimate.posterior, estimate.pilot, int(np.sum(np.bincount(design.site) == 1)))
        variance = noise.of_rows(estimate.problem.system.rows, precision)
        predicted, uncertainty = fit.left_out()
        noise = noise.calibrated(design.y - predicted, variance, uncertainty)
        variance *= noise.correction
        estimates = estimate.fields.at(design.sites.places)
        estimates = replace(estimates, with_constants=estimates.with_constants[:, :, :0])  # the predictor has no need
        outcome = outcome_of(
            model,
            design,
            [estimate],
            fitted=fit.fitted,
            leverage=fit.leverage,
            estimates=estimates[design.site],
            constants=estimate.fields.constants,
            covariance=estimate.fields.covariance,
            variance=float(np.mean(variance * precision)),
            precision=precision,
        )
        outcome.details.update(noise.facts(estimate.problem.system.rows))
        if record.unread is not None:
            outcome.remarks.extend(advice.bends(design, estimate, fit))
            outcome.remarks.extend(advice.clusters(design, estimate, fit, record.unread))
        if estimate.pilot:
            outcome.remarks.extend(estimate.pilot.tails.remarks)
        standardised = (design.y - predicted) / np.sqrt(variance + uncertainty)
        return JointFit(model, design, outcome, record, estimate.fields, [estimate], noise, standardised)

    def _summary(self) -> Summary:
        summary = super()._summary()
        edf = self.term_edf
        curves = [name for name in edf if name.startswith("s(") and name not in self._design.varying]
        summary.tables["Curves"] = pd.DataFrame({"edf": [round(edf[name], 1) for name in curves]}, curves)
        groups = {
            term.name: (len(term.null_space), np.sqrt(self._noise.effect_variance(term)), round(edf[term.name], 1))
            for term in self._noise.posterior.terms
            if isinstance(term, GroupEffect)
        }
        summary.tables["Random effects"] = pd.DataFrame(groups.values(), list(groups), ["groups", "s.d.", "edf"])
        return summary

    def _working_response(self) -> Array:
        return self._parts[0].problem.working.response

    def _may_need_robust(self) -> bool:
        return self._noise.pilot is None and not any("errors='robust'" in remark for remark in self._outcome.remarks)

    def _hat(self) -> Callable[[Array], Array] | None:
        problem = self._parts[0].problem
        posterior = self._parts[0].posterior
        weights = problem.working.weights[:, None] / posterior.dispersion
        return lambda columns: problem.system.fitted(posterior.times(problem.system.cross(weights * columns)))

    def _predictor(self, places: Places) -> Predictor:
        return SplinePredictor(self._parts[0].fields, places)

    def _movement(self, moments: Regressors, periods: Periods) -> Movement:
        return SplineMovement(self._parts[0].fields, moments, periods)

    def _predictor_at_rows(self) -> Predictor:
        return self._predictor(self._row_places())

    def _predict(self, places: Places, regressors: Regressors, precision: Array) -> tuple[Array, Array]:
        predictor = self._predictor(places)
        variance = predictor.variance([(np.ones(len(places)), regressors)])
        rows = np.flatnonzero(np.isfinite(variance))
        if len(rows):
            variance[rows] += self._noise.of_new_rows(Rows(places.xy[rows], regressors[rows]), precision[rows])
        return predictor.mean(regressors), variance

    def _error_quantiles(self, level: float) -> tuple[float, float]:
        tails = self._noise.tails
        if self._noise.pilot is None or tails is None:
            return super()._error_quantiles(level)
        return self._noise.pilot.scale.interval(tails, level)

    @cached_property
    def _standardised_residuals(self) -> Array:
        return self._standardised

    def _robustness_weights(self) -> Array:
        pilot = self._noise.pilot
        return pilot.tails.weights(self._standardised_residuals) if pilot else super()._robustness_weights()
