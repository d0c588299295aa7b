"""The three smoothings of Bhattacharjee, Cai & Maiti (2017), §4."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import block_diag

from geovc._types import Array
from geovc.design.scaling import Scaling
from geovc.design.spatial import SpatialDesign
from geovc.geometry.terrain import Places
from geovc.results.surface import Estimates
from geovc.spline.fields import Fields

#: Fits y on one field times a column, plus constant columns. The last argument names the term, if any.
Smooth = Callable[[Array, Array, Array, str | None], tuple[Fields, Array]]


class Ratio:
    """The slope is the smoothed ratio of y to x, each less its own smooth.

    Weighting the ratios by their squared denominators is the same as regressing the one
    deviation on the other. A last smoothing, of what the slope leaves, gives the intercept.
    Standard errors take the earlier smoothings as known.
    """

    def __init__(self, design: SpatialDesign, smooth: Smooth, weighted: bool, partial: bool) -> None:
        self._scaling = Scaling.of(design)
        x, z, one, none = (design.x @ self._scaling.matrix)[:, 1], design.z, np.ones(len(design.y)), design.z[:, :0]
        deviations = [
            v - smooth(v, one, z if partial else none, None)[1] for v in (design.y, x, *(() if partial else z.T))
        ]
        rest_y, rest_x, rest_z = deviations[0], deviations[1], np.reshape(deviations[2:], (-1, len(x))).T
        if not weighted:
            rest_x = np.where(rest_x == 0, 1e-12, rest_x)
            rest_y, rest_z, rest_x = rest_y / rest_x, rest_z / rest_x[:, None], one
        self.slope = smooth(rest_y, rest_x, rest_z, design.varying[1])[0]
        explained = x * self.slope.at(design.sites.places).values[design.site, 0]
        explained += 0 if partial else z @ self.slope.constants
        self.level, fitted = smooth(design.y - explained, one, z if partial else none, design.varying[0])
        self.fitted, self.parts = fitted + explained, (self.level, self.slope)
        self.constants = np.r_[self.level.constants, self.slope.constants]
        self.covariance = block_diag(self.level.covariance, self.slope.covariance)

    def at(self, places: Places) -> Estimates:
        level, slope = (fields.at(places) for fields in self.parts)
        back, variances = self._scaling.matrix, np.hstack([level.covariance, slope.covariance])
        ties = [
            np.concatenate(pair, 2)
            for pair in (
                (level.with_constants, 0 * slope.with_constants),
                (0 * level.with_constants, slope.with_constants),
            )
        ]
        values, marked = np.hstack([level.values, slope.values]) @ back.T, np.tile(level.marked | slope.marked, 2)
        return Estimates(values, back @ (variances * np.eye(2)) @ back.T, back @ np.hstack(ties), marked)

    def combined(self, places: Places, loads: Array) -> tuple[Array, Array]:
        scaled = self._scaling.matrix.T @ loads
        level, slope = (fields.combined(places, scaled[:, [i]]) for i, fields in enumerate(self.parts))
        return level[0] + slope[0], np.hstack([level[1], slope[1]])
