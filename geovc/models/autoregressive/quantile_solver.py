"""Quantile regression as a linear program, warm-started from one response to the next."""

import highspy
import numpy as np
from scipy import sparse
from scipy.special import ndtri

from geovc._messages import InputError
from geovc._types import Array

_HALF_WEIGHT_ROWS = 13  # rows near the fit, for each coefficient, at which Powell's estimate gets half the weight


class QuantileSolver:
    """Solves the dual: maximise y′a over 0 ≤ a ≤ 1 with X′a = (1 − τ) X′1 (Koenker 2005, §6.2).

    Only the costs change with y, so the last basis is a close start.
    """

    def __init__(self, x: Array, quantile: float) -> None:
        self._size = np.sqrt(np.mean(x**2, axis=0))
        self._quantile = quantile
        rows = len(x)
        self._x = x / self._size
        matrix = sparse.csr_array(self._x)
        program = highspy.HighsLp()
        program.num_col_ = rows
        program.num_row_ = x.shape[1]
        program.col_cost_ = np.zeros(rows)
        program.col_lower_ = np.zeros(rows)
        program.col_upper_ = np.ones(rows)
        program.row_lower_ = program.row_upper_ = (1 - quantile) * self._x.sum(axis=0)
        program.a_matrix_.start_ = matrix.indptr
        program.a_matrix_.index_ = matrix.indices
        program.a_matrix_.value_ = matrix.data
        self._highs = highspy.Highs()
        self._basis = np.linalg.qr(self._x)
        self._highs.setOptionValue("output_flag", False)
        self._highs.setOptionValue("presolve", "off")
        self._highs.setOptionValue("simplex_scale_strategy", 0)
        self._highs.passModel(program)

    def __call__(self, y: Array) -> Array:
        """The coefficients for a response. The program is solved for its least-squares residuals, at unit scale."""
        start = np.linalg.lstsq(self._basis[1], self._basis[0].T @ y)[0]
        rest = y - self._x @ start
        scale = np.abs(rest).mean() or 1.0
        self._highs.changeColsCost(len(y), np.arange(len(y), dtype=np.int32), -rest / scale)
        self._highs.run()
        if self._highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            raise InputError(
                "The quantile fit found no solution. Check for nearly collinear terms, or use fewer knots."
            )
        return (start - scale * np.array(self._highs.getSolution().row_dual)) / self._size

    @property
    def scores(self) -> Array:
        """The last fit's rank scores: τ above the fit and τ − 1 below, exactly orthogonal to X."""
        return np.array(self._highs.getSolution().col_value) - (1 - self._quantile)


def check_loss(residuals: Array, quantile: float) -> float:
    return float(np.sum(residuals * (quantile - (residuals < 0))))


def schwarz(residuals: Array, quantile: float, parameters: int) -> float:
    """Schwarz's information criterion for a quantile regression."""
    n = len(residuals)
    return float(np.log(max(check_loss(residuals, quantile), 1e-300)) + np.log(n) / (2 * n) * parameters)


def densities(residuals: Array, x: Array, quantile: float) -> Array:
    """The density of each row's error at zero, by a kernel with Hall and Sheather's bandwidth.

    Powell's (1991) estimate takes each row's own kernel weight, and with few rows for each
    coefficient is so noisy that standard errors come out far too wide. So it is shrunk, less with more
    rows, towards the mean weight over a scale that is fitted to x. Rows that the fit passes through are ignored.
    """
    n = len(residuals)
    score = ndtri(quantile)
    height = np.exp(-(score**2) / 2) / np.sqrt(2 * np.pi)
    step = min((1.96**2 * 1.5 * height**2 / (2 * score**2 + 1) / n) ** (1 / 3), 0.9 * min(quantile, 1 - quantile))
    free = _nonzero_residuals(residuals)
    scale = error_scale(residuals, x)
    standard = residuals / scale
    spread = min(standard[free].std(), np.ptp(np.quantile(standard[free], [0.25, 0.75])) / 1.34) or standard.std()
    width = spread * (ndtri(quantile + step) - ndtri(quantile - step)) / 2
    kernel = np.exp(-((standard / width) ** 2) / 2) / (width * np.sqrt(2 * np.pi))
    near = 2 * step * n / x.shape[1]
    return (
        kernel[free].mean() + np.where(free, kernel - kernel[free].mean(), 0) * near / (near + _HALF_WEIGHT_ROWS)
    ) / scale


def _nonzero_residuals(residuals: Array) -> Array:
    free = np.abs(residuals) > 1e-7 * np.abs(residuals).mean()
    if free.sum() < 3:
        raise InputError("The quantile fit passes through nearly every row. Use fewer knots or terms.")
    return free


def error_scale(residuals: Array, x: Array) -> Array:
    """The scale of each row's error: log-linear in x, and in any significant absolute deviation from x's medians."""
    n = len(x)
    free = _nonzero_residuals(residuals)
    sizes = np.abs(residuals - np.median(residuals))
    logs = np.log(sizes + np.median(sizes[free]) / 3)
    columns = np.column_stack([np.ones(n), x / np.linalg.norm(x, axis=0)])
    deviations = np.abs(x - np.median(x, axis=0))
    size = np.maximum(np.linalg.norm(deviations, axis=0), 1e-300)
    both = np.column_stack([logs, deviations / size])
    rest = (both - columns @ np.linalg.lstsq(columns[free], both[free])[0])[free]
    lengths = np.linalg.norm(rest, axis=0)
    significant = np.abs(rest[:, 0] @ rest[:, 1:]) * np.sqrt(n) > 3 * lengths[0] * np.maximum(lengths[1:], 1e-6)
    columns = np.hstack([columns, both[:, 1:][:, significant]])
    fitted = columns @ np.linalg.lstsq(columns[free], logs[free])[0]
    return np.exp(np.clip(fitted, *np.quantile(logs[free], [0.05, 0.999])))
