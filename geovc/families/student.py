"""Errors with heavy tails: Student's t, fitted to standardised residuals."""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln, stdtrit

from geovc._types import Array

#: Heavier tails than 6 degrees of freedom give up too much of the data, and predict worse on real sales.
#: Lighter ones than 40 would leave no guard against a single wild price.
_DEGREES = (6.0, 8.0, 12.0, 20.0, 40.0)
_NEARLY_NORMAL = 20.0  # degrees of freedom
_ORDINARY = 3.0  # a row within so many scales of its prediction counts in full towards precision
_WILD = 20.0  # scales beyond which a row, such as a sale for $1, says nothing of the market or of its tails
_PRIOR_ROWS = 5.0  # beyond a quantile, at which the residuals' own and the t's count alike
_LEVELS = 2001  # at which the residuals' quantiles are kept
_MOST_TIES = 0.25  # a response with one value in more of the rows than this has no outliers


def may_have_outliers(y: Array) -> bool:
    return bool(np.unique(y, return_counts=True)[1].max() <= max(_MOST_TIES * len(y), 2))


@dataclass(frozen=True, eq=False)
class StudentT:
    degrees: float  # of freedom; infinite for normal errors
    scale: float
    quantiles: Array  # of the residuals, at even steps of probability
    rows: int

    @classmethod
    def of(cls, residuals: Array, heavy: bool = True) -> "StudentT":
        """By maximum likelihood."""
        quantiles = np.quantile(residuals, np.linspace(0, 1, _LEVELS), method="weibull")
        squares = residuals**2 + 1e-12
        if not heavy:
            return cls(np.inf, float(np.sqrt(squares.mean())), quantiles, len(residuals))
        squares = squares[squares <= _WILD**2 * np.median(squares) / 0.455]
        fits = {degrees: _fit_scale(squares, degrees) for degrees in _DEGREES}
        degrees = max(fits, key=lambda degrees: fits[degrees][1])
        return cls(degrees, fits[degrees][0], quantiles, len(residuals))

    @property
    def are_heavy(self) -> bool:
        return self.degrees < _NEARLY_NORMAL

    @property
    def described(self) -> str:
        if np.isinf(self.degrees):
            return "taken as normal, since many rows have one value of the response"
        return f"heavy; weighted as t with {self.degrees:g} d.f." if self.are_heavy else "close to normal"

    @property
    def remarks(self) -> list[str]:
        text = "Outliers count for less, so the fit gives the typical value of the response, and not its mean."
        return [text] * bool(self.are_heavy or np.abs(self.quantiles).max() > _WILD * self.scale)

    def weights(self, residuals: Array) -> Array:
        """Each row's pull on the fit, beside that of a row with no residual."""
        squares = (residuals / self.scale) ** 2
        taper = 1 + (np.minimum(squares, 1e8) / _WILD**2) ** 3 * np.isfinite(self.degrees)
        return 1 / (1 + squares / self.degrees) / taper

    def scoring_step(self, residuals: Array, counted: Array | slice = slice(None)) -> tuple[Array, Array]:
        """The factors of each row's residual and of its weight, in the working problem.

        Plain reweighting has the same solution, but takes the rows that fit well for more precise
        than they are: its standard errors are too small, and REML then finds signal in the noise.
        These are the pseudo-data of Cox (1983), whose variance is that of the estimate. Only a row
        that is plainly an outlier also loses its weight.
        """
        weights = self.weights(residuals)
        precision = np.minimum(weights * (1 + _ORDINARY**2 / self.degrees), 1)
        curvature = np.mean((weights * (2 * weights - 1))[counted]) / precision[counted].mean()
        return weights / (precision * max(curvature, 0.4)), precision

    def quantile(self, probability: float) -> float:
        """The residuals' own where many lie beyond it, and the t's where few do."""
        beyond = self.rows * min(probability, 1 - probability)
        position = min(probability, 1 - probability) * (_LEVELS - 1)
        share = beyond / (beyond + _PRIOR_ROWS) * min(position, 1)
        own = np.interp(probability, np.linspace(0, 1, _LEVELS)[1:-1], self.quantiles[1:-1])
        fitted = self.scale * stdtrit(min(self.degrees, self.rows), probability)
        return float(share * own + (1 - share) * fitted)


def _fit_scale(squares: Array, degrees: float) -> tuple[float, float]:
    """The scale by the EM algorithm, and the mean log-likelihood there."""
    variance = float(np.median(squares)) / 0.5
    for _ in range(12):
        variance = float((degrees + 1) * np.mean(squares / (degrees + squares / variance)))
    constant = gammaln((degrees + 1) / 2) - gammaln(degrees / 2) - np.log(degrees * variance) / 2
    return np.sqrt(variance), float(constant - (degrees + 1) / 2 * np.log1p(squares / (degrees * variance)).mean())
