"""Finding the weights for robust errors.

They come from a pilot with one bandwidth, which predicts each site from the others. The sites' mean
errors give the variance of their effects, and the rest gives the scale and the tails, as for the
spline. The fit itself then takes all of these as known.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from geovc._types import Array
from geovc.design.spatial import SpatialDesign
from geovc.families.reweighting import reweighted
from geovc.models.kernel.engine.noise import Noise
from geovc.models.kernel.engine.space import Groups, View
from geovc.models.kernel.engine.two_step import TwoStep
from geovc.models.kernel.engine.weighting import Weighting
from geovc.smooth.mesh.ladder import coarse_elements
from geovc.smooth.robust import SETTLED, StudentStep, without_outliers
from geovc.smooth.terms.base import Rows
from geovc.smooth.terms.group import SiteEffect
from geovc.smooth.variance import ScaleSearch, ScaleTerms

#: For a weighted design, its windows at a good bandwidth: with each target's own site, and without it.
Windows = Callable[[TwoStep], tuple[View, View]]

_FIRST_RATIO = 1.0  # too much only widens the pilot's windows; with too little they would absorb the sites' effects
_MOST_RATIO = 100.0  # repeated records agree exactly, and must not take over the fit
_COMMON = 0.5  # the share of a prediction's variance that is taken as common to the rows of its site
_MOST_ROUNDS = 6


@dataclass(frozen=True, eq=False)
class _Round:
    weighting: Weighting
    fitted: Array
    predicted: Array  # each row's prediction from the other sites
    uncertainty: Array  # the variance of that prediction

    def has_settled(self, before: "_Round") -> bool:
        return bool(np.mean((self.fitted - before.fitted) ** 2) < SETTLED**2 * np.median(self.uncertainty))


class NoiseSearch:
    """Estimates robust weights and variance components by reweighting. `start` holds the rows' given weights."""

    def __init__(self, design: SpatialDesign, targets: Groups, start: Weighting, windows: Windows) -> None:
        self._design = design
        self._targets = targets
        self._start = replace(start, ratio=_FIRST_RATIO * start.shared.any())
        self._views = windows(TwoStep(design, targets, "profile", self._start))
        self._rounds = 0

    def robust(self) -> Noise:
        reweighted(self._solve, self._reweight, self._start, _Round.has_settled, _MOST_ROUNDS)
        return self._noise

    def clustered(self) -> Noise:
        return _with_site_effect(self._start, self._solve(self._start))

    def _solve(self, weighting: Weighting) -> _Round:
        design = self._design
        whole, apart = self._views
        two_step = TwoStep(design, self._targets, "profile", weighting)
        solution = two_step.solve(whole)
        sums = two_step.sums(whole.cells, solution)
        constant = design.z @ solution.constants
        coefficients = self._targets.each(two_step.values(whole, sums))
        others = two_step.estimates(apart, solution, sums)[0][self._targets.label]
        df_resid = max(len(design.y) - solution.leverage.sum(), 1)
        dispersion = np.sum(solution.residuals**2) / df_resid / weighting.mean_variance
        self._rounds += 1
        return _Round(
            weighting,
            np.sum(design.x * coefficients, axis=1) + constant,
            np.sum(design.x * others.values, axis=1) + constant,
            others.variance(design.x, design.z, two_step.among_constants(solution)).clip(0) * dispersion,
        )

    def _reweight(self, fit: _Round) -> Weighting:
        """Update the scale model and the Student's t weights from the held-out errors."""
        y = self._design.y
        precision = self._start.weights
        errors, uncertainty, effect = _beside_their_sites(y, fit)
        errors *= np.sqrt(precision)
        uncertainty *= precision
        if self._rounds == 1:
            uncertainty *= without_outliers(errors, np.mean(errors**2))
        scale, factors = self._scale_search.step(errors, uncertainty, 1e-6 * y.std())
        relative = np.exp(2 * factors.total)
        step = StudentStep.of(errors, scale.typical**2 * relative + uncertainty, y)
        response = step.response(y, fit.fitted + effect)
        weighting = replace(self._start, response=response, weights=step.weights * precision / relative)
        self._noise = replace(_with_site_effect(weighting, fit), scale=scale, tails=step.tails)
        return self._noise.weighting

    @cached_property
    def _scale_search(self) -> ScaleSearch:
        rows = Rows.of(self._design)
        return ScaleSearch(ScaleTerms.of(rows, coarse_elements(self._design), SiteEffect.of(self._design)), rows)


def _beside_their_sites(y: Array, fit: _Round) -> tuple[Array, Array, Array]:
    """Each row's error once the other rows of its site are known too, its variance, and its site's effect."""
    weighting = fit.weighting
    sites = weighting.sites
    errors = y - fit.predicted
    if not weighting.shared.any():
        return errors, fit.uncertainty.copy(), np.zeros(len(y))
    dispersion, site_variance = _variances(weighting, fit)
    weights = weighting.weights * weighting.shared
    total = sites.each(sites.total(weights))
    common = _COMMON * fit.uncertainty * weighting.shared
    evidence = total - weights + dispersion / (site_variance + common + 1e-12 * dispersion)
    pulls = weights * (weighting.response - fit.predicted)
    from_others = (sites.each(sites.total(pulls)) - pulls) / evidence
    effect = sites.each(sites.total(weights * (weighting.response - fit.fitted))) * site_variance
    uncertainty = fit.uncertainty - common + dispersion / evidence * weighting.shared
    return errors - from_others, uncertainty, effect / (total * site_variance + dispersion)


def _with_site_effect(weighting: Weighting, fit: _Round) -> Noise:
    if not weighting.shared.any():
        return Noise(weighting)
    dispersion, site_variance = _variances(weighting, fit)
    return Noise(replace(weighting, ratio=min(site_variance / dispersion, _MOST_RATIO)), site_variance)


def _variances(weighting: Weighting, fit: _Round) -> tuple[float, float]:
    """Weighted moment estimates of the variance of a row with weight 1, and of a site's effect."""
    sites = weighting.sites
    weights = weighting.weights
    total = sites.total(weights)
    residuals = weighting.response - fit.fitted
    within = residuals - sites.each(sites.total(weights * residuals) / total)
    squares = weights * np.where(weighting.shared, within, residuals) ** 2
    dispersion = max(squares.sum() / np.maximum(sites.rows - 1, 1).sum(), 1e-12 * weighting.response.var())
    several = sites.rows > 1
    means = (sites.total(weights * (weighting.response - fit.predicted)) / total)[several]
    otherwise = ((dispersion + _COMMON * sites.total(weights * fit.uncertainty)) / total)[several]
    variance = float(np.median(means**2))
    for _ in range(8):
        variance = max(np.average(means**2 - otherwise, weights=(variance + otherwise) ** -2.0), 0)
    return float(dispersion), float(variance)
