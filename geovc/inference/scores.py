"""Measures of fit, on the scale of a deviance."""

import numpy as np

from geovc._types import Array


def aicc(residuals: Array, edf: float) -> float:
    """Hurvich's corrected AIC, on GWR4's scale. A fit that nearly interpolates has none."""
    n = len(residuals)
    if edf >= n - 2:
        return np.inf
    return n * np.log(2 * np.pi) + deviance(residuals) + n * (n + edf) / (n - 2 - edf)


def weighted_aicc(residuals: Array, precision: Array, edf: float) -> float:
    return float(aicc(residuals * np.sqrt(precision), edf) - np.log(precision).sum())


def deviance(errors: Array) -> float:
    return float(len(errors) * np.log(max(np.mean(errors**2), np.finfo(float).tiny)))


def corrected_aic(loglik: float, parameters: float, rows: int) -> float:
    return -2 * loglik + 2 * parameters * rows / (rows - parameters - 1) if parameters < rows - 1 else np.inf
