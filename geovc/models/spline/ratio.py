"""The three smoothings of Bhattacharjee, Cai & Maiti (2017), §4."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag

from geovc._messages import InputError
from geovc._types import Array
from geovc.design.scaling import Scaling
from geovc.design.spatial import SpatialDesign
from geovc.geometry.terrain import Places
from geovc.inference.estimates import Estimates
from geovc.inference.predictor import LinearPredictor
from geovc.models.spline.estimator import Estimate
from geovc.models.spline.regression import Regression
from geovc.models.spline.solver import Tuning
from geovc.smooth.terms.base import Rows

_FIRST = "the first smoothings"


@dataclass(frozen=True, eq=False)
class Ratio(LinearPredictor):
    """The slope is the smoothed ratio of y to x, each less its own smooth.

    Weighting the ratios by their squared denominators is the same as regressing the one
    deviation on the other. A last smoothing, of what the slope leaves, gives the intercept.
    Standard errors take the earlier smoothings as known.
    """

    parts: Sequence[Estimate]  # of the level, and of the slope
    fitted: Array
    constants: Array
    covariance: Array
    _scaling: Scaling

    @classmethod
    def of(
        cls,
        design: SpatialDesign,
        estimate: Callable[[Regression, Tuning], Estimate],
        tuning: Tuning,
        weighted: bool,
        partial: bool,
    ) -> "Ratio":
        if len(design.varying) != 2 or design.varying[0] != "Intercept":
            raise InputError("method='ratio' takes an intercept and one varying slope, as in 'y ~ x | w'. Use 'joint'.")
        # A rough first smoothing would take up part of the slope's signal, so it is rough only if both terms are.
        is_rough = all(tuning.kinds.get(term) == "gradient" for term in design.varying)
        tuning = replace(tuning, kinds={**tuning.kinds, _FIRST: "gradient" if is_rough else "laplacian"})

        def smooth(y: Array, x: Array, z: Array, term: str) -> tuple[Estimate, Array]:
            rows = Rows(design.sites.places.xy[design.site], replace(design.regressors, x=x[:, None], z=z))
            regression = Regression(y, rows, Scaling.around(x[:, None], None), [term], design.constant[: z.shape[1]])
            found = estimate(regression, tuning)
            return found, found.problem.system.fitted(found.posterior.coefficients)

        x = (design.x @ Scaling.of(design).matrix)[:, 1]
        z = design.z
        one = np.ones(len(x))
        controls = z if partial else z[:, :0]
        deviations = [v - smooth(v, one, controls, _FIRST)[1] for v in (design.y, x, *(() if partial else z.T))]
        rest_y, rest_x = deviations[:2]
        rest_z = np.reshape(deviations[2:], (-1, len(x))).T
        if not weighted:
            rest_x = np.where(rest_x == 0, 1e-12, rest_x)
            rest_y = rest_y / rest_x
            rest_z = rest_z / rest_x[:, None]
            rest_x = one
        slope = smooth(rest_y, rest_x, rest_z, design.varying[1])[0]
        explained = x * slope.predictor.at(design.sites.places).values[design.site, 0]
        explained += 0 if partial else z @ slope.predictor.constants
        level, fitted = smooth(design.y - explained, one, controls, design.varying[0])
        return cls.of_parts(design, (level, slope), fitted + explained)

    @classmethod
    def of_parts(cls, design: SpatialDesign, parts: Sequence[Estimate], fitted: Array) -> "Ratio":
        constants = np.concatenate([part.predictor.constants for part in parts])
        covariance = block_diag(*(part.predictor.covariance for part in parts))
        return cls(parts, fitted, constants, covariance, Scaling.of(design))

    def at(self, places: Places) -> Estimates:
        level, slope = (part.predictor.at(places) for part in self.parts)
        back = self._scaling.matrix
        variances = np.hstack([level.covariance, slope.covariance])
        ties = [
            np.concatenate([level.with_constants, 0 * slope.with_constants], 2),
            np.concatenate([0 * level.with_constants, slope.with_constants], 2),
        ]
        values = np.hstack([level.values, slope.values]) @ back.T
        unidentified = np.tile(level.unidentified | slope.unidentified, 2)
        return Estimates(values, back @ (variances * np.eye(2)) @ back.T, back @ np.hstack(ties), unidentified)

    def covariance_of_sums(self, places: Places, loads: Array) -> tuple[Array, Array]:
        scaled = self._scaling.matrix.T @ loads
        level, slope = (part.predictor.covariance_of_sums(places, scaled[:, [i]]) for i, part in enumerate(self.parts))
        return level[0] + slope[0], np.hstack([level[1], slope[1]])
