"""The distributions of a response. A family holds its own parameters."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.special import expit, logit, xlogy

from geovc._messages import InputError, choice, count, listing
from geovc._types import Array
from geovc.families.reweighting import Working

POISSON = 0
BINOMIAL = 1
_CLEAR = 2.0  # standard errors by which Pearson's statistic must exceed 1


@dataclass(frozen=True)
class Family(ABC):
    """A distribution and its link. η is the linear predictor."""

    name: ClassVar[str]
    support: ClassVar[str] = "numbers"  # in words
    explains_a_price: ClassVar[bool] = False  # whether η is on the scale of the response, which has its own variance
    linked: ClassVar[str] = "{}"  # what η is of the response, in words
    expected: ClassVar[str] = "{}"  # and what the mean is
    takes_exposure: ClassVar[bool] = False
    code: ClassVar[int | None] = None  # by which GWR's compiled loops know it; without one, GWR uses `working`

    @abstractmethod
    def mean(self, eta: Array) -> Array:
        """The inverse link."""

    @abstractmethod
    def link(self, mean: Array) -> Array: ...

    @abstractmethod
    def variance(self, mean: Array) -> Array:
        """The variance function, which leaves out any overdispersion."""

    @abstractmethod
    def unit_deviance(self, y: Array, mean: Array) -> Array: ...

    def start(self, y: Array) -> Array:
        """An η from which Fisher scoring can begin."""
        return self.link((y + y.mean()) / 2)

    def is_possible(self, y: Array) -> Array:
        return np.isfinite(y)

    def working(self, y: Array, eta: Array) -> Working:
        """The weighted least-squares problem of one step of Fisher scoring from η, for a canonical link."""
        mean = self.mean(eta)
        variance = np.maximum(self.variance(mean), 1e-300)
        return Working(eta + (y - mean) / variance, variance)

    def refitted(self, y: Array, mean: Array, leverage: Array) -> "Family":
        """The family with its parameters estimated from a fit's residuals."""
        return self

    def facts(self, is_refitted: bool) -> dict[str, str]:
        """Lines for the summary, on its parameters."""
        return {}

    def remarks(self, dispersion: float) -> list[str]:
        """What the mean squared Pearson residual says of a fit that took the parameters as they are."""
        return []

    def deviance(self, y: Array, mean: Array) -> float:
        return float(self.unit_deviance(y, mean).sum())

    def aicc(self, y: Array, mean: Array, edf: float) -> float:
        """On the scale of the deviance, as in GWR4."""
        return self.deviance(y, mean) + (2 * edf * len(y) / (len(y) - edf - 1) if edf < len(y) - 2 else np.inf)

    def check(self, y: Array, name: str) -> None:
        wrong = ~self.is_possible(y)
        if wrong.any():
            raise InputError(
                f"{name} must be {self.support}, but not in {count(wrong.sum(), 'row')} "
                f"({listing(np.unique(y[wrong]), 4)}). Recode it, or use another family."
            )

    def check_explains_a_price(self) -> None:
        if not self.explains_a_price:
            raise InputError(
                "A model of counts or binary outcomes explains no price, so it has no shadow prices, values or index. "
                "See coefficients, curve and predict."
            )


class Gaussian(Family):
    name = "gaussian"
    explains_a_price = True

    def mean(self, eta: Array) -> Array:
        return eta

    def link(self, mean: Array) -> Array:
        return mean

    def variance(self, mean: Array) -> Array:
        return np.ones(len(mean))

    def unit_deviance(self, y: Array, mean: Array) -> Array:
        return (y - mean) ** 2


@dataclass(frozen=True)
class Poisson(Family):
    """Counts whose variance is (1 + `linear`) μ + `quadratic` μ², which spans quasi-Poisson and negative binomial."""

    linear: float = 0.0
    quadratic: float = 0.0

    name = "poisson"
    linked = "log of expected {}"
    expected = "expected {}"
    support = "counts, 0 or more"
    takes_exposure = True
    code = POISSON

    def mean(self, eta: Array) -> Array:
        return np.exp(np.clip(eta, -300, 100))

    def link(self, mean: Array) -> Array:
        return np.log(mean)

    def variance(self, mean: Array) -> Array:
        return mean

    def unit_deviance(self, y: Array, mean: Array) -> Array:
        return 2 * (xlogy(y, y / mean) + mean - y)

    def start(self, y: Array) -> Array:
        return np.log(y + 0.5)

    def is_possible(self, y: Array) -> Array:
        return y >= 0

    def overdispersion(self, mean: Array) -> Array:
        """The variance over that of a Poisson count."""
        return 1 + self.linear + self.quadratic * mean

    def working(self, y: Array, eta: Array) -> Working:
        plain = super().working(y, eta)
        return Working(plain.response, plain.weights / self.overdispersion(self.mean(eta)))

    def refitted(self, y: Array, mean: Array, leverage: Array) -> "Poisson":
        """The overdispersion, by weighted least squares on the squared residuals, if Pearson's statistic shows any."""
        from scipy.optimize import nnls

        mean = np.maximum(mean, 1e-12)
        excess = (y - mean) ** 2 / np.maximum(1 - leverage, 0.05) - mean
        weights = 1 / (1 + 2 * mean)  # μ over the variance of a Poisson count's squared residual
        found = Poisson()
        if excess @ weights < _CLEAR * np.sqrt(mean @ weights):
            return found
        for _ in range(6):
            variance = mean * found.overdispersion(mean)
            root = 1 / np.sqrt(variance + 2 * variance**2)
            found = Poisson(*map(float, nnls(np.column_stack([mean, mean**2]) * root[:, None], excess * root)[0]))
        return found

    def facts(self, is_refitted: bool) -> dict[str, str]:
        return {"Overdispersion": self._described if is_refitted else "not allowed for"}

    def remarks(self, dispersion: float) -> list[str]:
        if dispersion <= 1.5:
            return []
        return [
            f"The counts vary {dispersion:.1f} times as much as Poisson ones: standard errors are too small. "
            "SplineVC allows for that."
        ]

    @property
    def _described(self) -> str:
        if not (self.linear or self.quadratic):
            return "none found"
        return f"variance {1 + self.linear:.3g} × mean" + f" + {self.quadratic:.3g} × mean²" * bool(self.quadratic)


class Binomial(Family):
    name = "binomial"
    linked = "log-odds of {}"
    expected = "probability of {}"
    support = "0 or 1"
    code = BINOMIAL

    def mean(self, eta: Array) -> Array:
        return expit(np.clip(eta, -30, 30))

    def link(self, mean: Array) -> Array:
        return logit(mean)

    def variance(self, mean: Array) -> Array:
        return mean * (1 - mean)

    def unit_deviance(self, y: Array, mean: Array) -> Array:
        return 2 * (xlogy(y, y / mean) + xlogy(1 - y, (1 - y) / (1 - mean)))

    def start(self, y: Array) -> Array:
        return 2.0 * y - 1

    def is_possible(self, y: Array) -> Array:
        return (y == 0) | (y == 1)


FAMILIES: dict[str, Family] = {family.name: family for family in (Gaussian(), Poisson(), Binomial())}


def family_named(name: str) -> Family:
    return FAMILIES[choice("family", name, FAMILIES)]


def checked_family(name: str, exposure: object, sample_weight: str | None) -> str:
    """The family's name, if the other options suit it."""
    family = family_named(name)
    if exposure is not None and not (family.takes_exposure and isinstance(exposure, str)):
        raise InputError("exposure names a column, and belongs to counts. Give family='poisson' with it.")
    if sample_weight and not family.explains_a_price:
        raise InputError("sample_weight belongs to a normal response. Leave it out; for counts, give exposure.")
    return family.name
