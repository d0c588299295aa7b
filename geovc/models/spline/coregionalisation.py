"""Slopes that follow the level.

Where land is dear, more of a house is often worth more too. The level's field is known far better
than a slope's, so a slope gains by taking a share of it: βⱼ = ρⱼ β₀ + a field of its own. That is
the linear model of coregionalisation (Gelfand et al. 2003). It only changes which combination of
the regressors the level's field multiplies.
"""

import numpy as np

from geovc._types import Array
from geovc.smooth.posterior import Posterior
from geovc.smooth.solution import Problem
from geovc.smooth.system import Columns
from geovc.smooth.terms.field import Field

_VARYING = 15.0  # degrees of freedom that a slope's own field needs, so that chance never makes a constant follow
_CLEAR = 6.0  # the square of the t statistic that ρ needs


def tilts(problem: Problem, posterior: Posterior) -> tuple[Array, Array]:
    """Each slope's ρ, by one scoring step of REML from zero, and the square of its t statistic.

    The first field is the level's. Both are zero for a slope that does not clearly follow it.
    """
    system = problem.system
    varies = posterior.penalised_edf[1 : len(system.terms.of(Field))] >= _VARYING
    if not varies.any():
        return np.zeros(len(varies)), np.zeros(len(varies))
    own = system.terms.slices[0]

    def of_level(columns: Columns) -> list[Array]:
        values = columns.local[:, own] @ posterior.coefficients[own]
        return [columns @ posterior.coefficients, values, posterior.covariance_with(columns, own)]

    fitted, values, covariance = system.each(of_level)
    weights = problem.working.weights
    x = system.rows.regressors.x @ np.column_stack([field.loading for field in system.terms.of(Field)[1:]])
    columns = x * values[:, None]
    score = (weights * (problem.working.response - fitted)) @ columns - (weights * covariance) @ x
    cross = system.cross(columns * weights[:, None])
    whole = posterior.dispersion * columns.T @ (columns * weights[:, None])
    spread = np.linalg.pinv(whole - cross.T @ posterior.times(cross), 1e-10, hermitian=True)
    step = spread @ score
    squares = step**2 / np.maximum(spread.diagonal(), 1e-300)
    follows = varies & (squares >= _CLEAR)
    return step * posterior.dispersion * follows, squares * follows
