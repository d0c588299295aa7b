"""Distributions of a response, each with its canonical link."""

from abc import ABC, abstractmethod

import numpy as np
from scipy.special import expit, logit, xlogy

from geovc._messages import InputError, choice, count, listing
from geovc._types import Array
from geovc.families.reweighting import Working

POISSON = 0  # the `code` of each family, for compiled loops
BINOMIAL = 1


class Family(ABC):
    """η is the linear predictor. The link is canonical, so the mean's derivative in η is the variance."""

    code: int
    support: str  # in words

    @abstractmethod
    def mean(self, eta: Array) -> Array: ...

    @abstractmethod
    def link(self, mean: Array) -> Array: ...

    @abstractmethod
    def variance(self, mean: Array) -> Array: ...

    @abstractmethod
    def deviance(self, y: Array, mean: Array) -> float: ...

    @abstractmethod
    def start(self, y: Array) -> Array:
        """An η from which Fisher scoring can begin."""

    @abstractmethod
    def is_possible(self, y: Array) -> Array: ...

    def working(self, y: Array, eta: Array) -> Working:
        """The weighted least-squares problem of a step of Fisher scoring from η."""
        mean = self.mean(eta)
        variance = np.maximum(self.variance(mean), 1e-300)
        return Working(eta + (y - mean) / variance, variance)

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


class Poisson(Family):
    code = POISSON
    support = "counts, 0 or more"

    def mean(self, eta: Array) -> Array:
        return np.exp(np.clip(eta, -300, 100))

    def link(self, mean: Array) -> Array:
        return np.log(mean)

    def variance(self, mean: Array) -> Array:
        return mean

    def deviance(self, y: Array, mean: Array) -> float:
        return float(2 * np.sum(xlogy(y, y / mean) + mean - y))

    def start(self, y: Array) -> Array:
        return np.log(y + 0.5)

    def is_possible(self, y: Array) -> Array:
        return y >= 0


class Binomial(Family):
    code = BINOMIAL
    support = "0 or 1"

    def mean(self, eta: Array) -> Array:
        return expit(np.clip(eta, -30, 30))

    def link(self, mean: Array) -> Array:
        return logit(mean)

    def variance(self, mean: Array) -> Array:
        return mean * (1 - mean)

    def deviance(self, y: Array, mean: Array) -> float:
        return float(2 * np.sum(xlogy(y, y / mean) + xlogy(1 - y, (1 - y) / (1 - mean))))

    def start(self, y: Array) -> Array:
        return 2.0 * y - 1

    def is_possible(self, y: Array) -> Array:
        return (y == 0) | (y == 1)


FAMILIES: dict[str, Family] = {"poisson": Poisson(), "binomial": Binomial()}


def checked_family(family: str, exposure: object, sample_weight: str | None) -> str:
    """The family's name, if the other options suit it."""
    family = choice("family", family, ("gaussian", *FAMILIES))
    if exposure is not None and (family != "poisson" or not isinstance(exposure, str)):
        raise InputError("exposure names a column, and belongs to counts. Give family='poisson' with it.")
    if family != "gaussian" and sample_weight:
        raise InputError("sample_weight belongs to a normal response. Leave it out; for counts, give exposure.")
    return family
