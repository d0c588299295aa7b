"""What a row of a kernel model holds besides the terms, and how that is saved."""

from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from geovc._types import Array
from geovc.design.regressors import Regressors
from geovc.design.spatial import SpatialDesign
from geovc.families.student import StudentT
from geovc.geometry.terrain import Places
from geovc.inference.errors import ErrorModel
from geovc.models.kernel.engine.weighting import Weighting
from geovc.smooth.mesh.elements import Meshes
from geovc.smooth.robust import site_effect_fact
from geovc.smooth.terms.base import Rows
from geovc.smooth.terms.group import SiteEffect
from geovc.smooth.variance import Scale


@dataclass(frozen=True, eq=False)
class Noise:
    """The fitted weights and error variance. Only robust errors have a `scale` and `tails`."""

    weighting: Weighting
    site_variance: float = 0.0
    scale: Scale | None = None
    tails: StudentT | None = None

    def plain(self, design: SpatialDesign) -> dict[str, Any]:
        """The noise model as plain values for saving, with rows in the input's order."""
        meshes = Meshes()
        return {
            "response": design.spread(self.weighting.response),
            "weights": design.spread(self.weighting.weights),
            "ratio": self.weighting.ratio,
            "site_variance": self.site_variance,
            "tails": self.tails and asdict(self.tails),
            **(self.scale.saved(meshes) if self.scale else {}),
            "meshes": meshes.saved(),
        }

    @classmethod
    def of(cls, plain: dict[str, Any], design: SpatialDesign, start: Weighting) -> "Noise":
        rows = {name: plain[name][design.rows] for name in ("response", "weights")}
        weighting = replace(start, ratio=plain["ratio"], **rows)
        if not plain["tails"]:
            return cls(weighting, plain["site_variance"])
        scale = Scale.restored(plain, Meshes(plain["meshes"]), SiteEffect.of(design))
        return cls(weighting, plain["site_variance"], scale, StudentT(**plain["tails"]))


@dataclass(frozen=True, eq=False)
class KernelErrors(ErrorModel):
    """The errors of GWR, MGWR or STVCR. `smooth` applies the hat matrix to whitened columns.

    STVCR gives none, so that Moran's I has no p-value: its wide windows miss enough of the level to bias the test.
    """

    noise: Noise
    smooth: Callable[[Array], Array] | None

    @property
    def variance(self) -> Array:
        if self.noise.scale is None:
            return super().variance
        return self._robust_variance(Rows.of(self.design), self.design.precision, are_new=False)

    def new_variance(self, places: Places, regressors: Regressors, precision: Array) -> Array:
        if self.noise.scale is None:
            return super().new_variance(places, regressors, precision)
        return self._robust_variance(Rows(places.xy, regressors), precision, are_new=True)

    def interval(self, level: float) -> tuple[float, float]:
        if self.noise.scale and self.noise.tails:
            return self.noise.scale.interval(self.noise.tails, level)
        return super().interval(level)

    @property
    def working_response(self) -> Array:
        return self.noise.weighting.response

    @property
    def weights(self) -> Array:
        return self.noise.tails.weights(self.standardised) if self.noise.tails else super().weights

    @property
    def could_be_robust(self) -> bool:
        return self.noise.scale is None and not self.noise.weighting.unwhitened_ratio

    @property
    def hat(self) -> Callable[[Array], Array] | None:
        weighting = self.noise.weighting
        smooth = self.smooth
        return smooth and (lambda columns: weighting.colour(smooth(weighting.whiten(columns))))

    @property
    def facts(self) -> dict[str, str]:
        noise = self.noise
        facts = {"Weights": self.design.roles.weight} if self.design.roles.weight else {}
        if noise.scale and noise.tails:
            facts |= noise.scale.facts(Rows.of(self.design), noise.tails)
            facts["Error s.d."] = f"{np.sqrt(np.mean(self.variance * self.design.precision)):.4g}"
        if noise.site_variance:
            facts |= site_effect_fact(noise.site_variance, int(np.sum(noise.weighting.sites.rows > 1)))
        return facts

    def _robust_variance(self, rows: Rows, precision: Array, are_new: bool) -> Array:
        """The error variance, site effects included. A new site has an effect if most fitted rows share a site."""
        noise = self.noise
        assert noise.scale
        shared = noise.scale.terms.is_shared(rows) | (are_new and noise.weighting.shared.mean() > 0.5)
        return noise.scale.variance(rows, shared) / precision + noise.site_variance * shared
