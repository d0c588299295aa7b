"""SVCR's linear predictor, whose error includes that of the kriged effect."""

from dataclasses import dataclass

import numpy as np

from geovc._types import Array
from geovc.inference.predictor import Contrast, SurfacePredictor, summed
from geovc.models.kernel.svcr.second_stage import Kriger


@dataclass(frozen=True, eq=False)
class KrigedPredictor(SurfacePredictor):
    """The effect makes up for much of the intercept's error, so taking it as known would overstate the variance."""

    surface: Kriger
    at_rows: bool  # whether the places are the data's own rows

    def variance(self, contrast: Contrast) -> Array:
        on_effect = np.sum([load for load, _ in contrast], axis=0)
        return self.surface.kriged(self.surface.outputs(self.places), *summed(contrast, slice(None)), on_effect)[1]

    def variance_of_mean(self, rows: Array, contrast: Contrast) -> float:
        """Away from the data's rows the effect is taken as known, which errs on the wide side."""
        if not self.at_rows:
            return super().variance_of_mean(rows, contrast)
        on_effect = np.sum([load[rows] for load, _ in contrast], axis=0)
        return self.surface.variance_of_sum(rows, *summed(contrast, rows), on_effect) / len(rows) ** 2
