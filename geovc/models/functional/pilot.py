"""A pilot estimate of the slope function, which needs no choice of size.

A truncated estimate cannot tell how far it lies from the truth, since it takes all that it leaves out to be zero. The
pilot leaves nothing out. It is the posterior of the slope under Gaussian process priors of many degrees of smoothness,
each weighted by its evidence. The mean squared error of any other estimate is then its squared distance from the
pilot's mean, plus the pilot's variance.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from scipy.special import softmax

from geovc._types import Array
from geovc.models.functional.curves import Grid

#: Frequencies, in half-periods over the grid. The largest sieve that a search tries has half as many.
_FREQUENCIES = np.arange(49)
#: Matérn spectra, by the frequency at which each starts to fall and its power: from jagged to nearly constant.
_SPECTRA = tuple(product((0.5, 1, 2, 4, 8, 16), (1.5, 3, 8)))
#: A constant and a line are priors too, since no stationary process is quite either.
_DEGREES = 2
#: Ratios of signal to noise in the leading direction, with a uniform prior.
_SIGNALS = np.geomspace(1, 1e11, 56)
#: The errors' variance and the slope are estimated in turn, and converge within this many iterations.
_ITERATIONS = 3
#: A floor on a prior's leading eigenvalue, as a share of the total, so that rounding errors are not scaled up.
_MIN_VISIBLE = 1e-6


@dataclass(frozen=True, eq=False)
class FunctionalPilot:
    """The posterior of the slope's coefficients in `pilot_basis`."""

    grid: Grid
    mean: Array
    covariance: Array
    response: Array  # the linear map from the moments to the mean
    directions: Array  # the moments are directions.T @ y

    @classmethod
    def of(cls, grid: Grid, x: Array, y: Array, directions: Array, scalar_terms: int) -> "FunctionalPilot":
        """Fit to the moments along orthonormal, exogenous `directions`. The scalar terms are already partialled out."""
        scores = x @ (pilot_basis(grid, grid.points) * grid.weights[:, None])
        design = directions.T @ scores
        moments = directions.T @ y
        squares = y**2
        for _ in range(_ITERATIONS):
            variance = max(squares.mean(), 1e-12 * np.mean(y**2), 1e-300)
            response, covariance = _posterior(design, moments, variance)
            free = max(len(y) - scalar_terms - np.trace(response @ design), 1)
            squares = (y - scores @ (response @ moments)) ** 2 * len(y) / free
        white = directions.T * (squares - variance) @ directions  # White's correction of the part that is noise
        return cls(grid, response @ moments, covariance + response @ white @ response.T, response, directions)

    def with_estimated_offset(self, column: Array, variance: float) -> "FunctionalPilot":
        """Add the uncertainty of a multiple of `column` that was subtracted from y and has this variance."""
        shift = self.response @ (self.directions.T @ column)
        return replace(self, covariance=self.covariance + variance * np.outer(shift, shift))

    def squared_error(self, values: Array, points: Array) -> Array:
        """The expected squared error of an estimate that has these values at these points."""
        return self._squared_error(values, pilot_basis(self.grid, points))

    def squared_error_of_integral(self, value: float) -> float:
        return float(self._squared_error(value, self.grid.weights @ pilot_basis(self.grid, self.grid.points)))

    def risks(self, slopes: Array) -> Array:
        """For each column of values on the grid, the expected integrated squared error."""
        return self.squared_error(slopes.T, self.grid.points) @ self.grid.weights

    def _squared_error(self, values: Array | float, loads: Array) -> Array:
        return (values - loads @ self.mean) ** 2 + np.sum(loads @ self.covariance * loads, axis=-1)


def pilot_basis(grid: Grid, points: Array) -> Array:
    """Low polynomials, then cosines and sines of twice the grid's period, so that the slope need not be periodic."""
    angles = np.pi * np.outer(np.clip((points - grid.points[0]) / np.ptp(grid.points), 0, 1), _FREQUENCIES)
    return np.hstack([grid.basis("legendre", _DEGREES)(points), np.cos(angles), np.sin(angles)])


def moment_count(rows: int, instrumented: bool = False) -> int:
    """How many moments the pilot uses: fewer with an instrument, since each biases it towards least squares."""
    return min(int(np.sqrt(rows)) if instrumented else rows // 2, len(_FREQUENCIES))


def leading_directions(grid: Grid, curves: Array, most: int) -> Array:
    """The curves' first principal scores, of length one."""
    functions = grid.components(curves.T @ curves)[1][:, : max(most, 1)]
    return np.linalg.qr(curves @ (functions * grid.weights[:, None]))[0]


def _priors() -> Iterator[Array]:
    """The variances of the coefficients of `pilot_basis`, up to a factor, under each prior."""
    for degree in range(_DEGREES):
        yield 1.0 * (np.arange(_DEGREES + 2 * len(_FREQUENCIES)) <= degree)
    for corner, power in _SPECTRA:
        yield np.r_[np.zeros(_DEGREES), np.tile((1 + (_FREQUENCIES / corner) ** 2) ** -power, 2)]


def _posterior(design: Array, moments: Array, variance: float) -> tuple[Array, Array]:
    """For moments = design @ b + noise: the matrix that maps them to b's posterior mean, and b's covariance."""
    priors = []
    evidence = []
    for spectrum in _priors():
        values, vectors = np.linalg.eigh(design * spectrum @ design.T)
        scales = _SIGNALS * variance / max(values[-1], _MIN_VISIBLE * np.sum(design**2))
        variances = np.outer(scales, np.maximum(values, 0)) + variance
        evidence.append(-np.sum(np.log(variances) + (moments @ vectors) ** 2 / variances, axis=1) / 2)
        priors.append((spectrum, vectors, scales, scales[:, None] / variances))
    response = np.zeros(design.T.shape)
    second = np.zeros((design.shape[1],) * 2)
    for shares, (spectrum, vectors, scales, gains) in zip(softmax(evidence), priors, strict=True):
        cross = (design * spectrum).T @ vectors
        means = gains * (moments @ vectors) @ cross.T
        response += cross * (shares @ gains) @ vectors.T
        second += np.diag(shares @ scales * spectrum) - cross * (shares * scales @ gains) @ cross.T
        second += means.T * shares @ means
    mean = response @ moments
    return response, second - np.outer(mean, mean)
