"""What a row of a kernel model holds besides the terms, and how that is saved."""

from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from geovc._messages import count
from geovc._types import Array
from geovc.design.spatial import SpatialDesign
from geovc.families.student import Tails
from geovc.models.kernel.engine.weighting import Weighting
from geovc.models.spline.state import Reader, Writer
from geovc.smooth.terms.base import Rows
from geovc.smooth.terms.group import SiteEffect
from geovc.smooth.variance import Scale


@dataclass(frozen=True, eq=False)
class Noise:
    """Only robust errors have a `scale` and `tails`."""

    weighting: Weighting
    site_variance: float = 0.0
    scale: Scale | None = None
    tails: Tails | None = None

    def plain(self, design: SpatialDesign) -> dict[str, Any]:
        """As it is saved, with rows in the input's order."""
        writer = Writer(None)
        return {
            "response": design.spread(self.weighting.response),
            "weights": design.spread(self.weighting.weights),
            "ratio": self.weighting.ratio,
            "site_variance": self.site_variance,
            "tails": self.tails and asdict(self.tails),
            **(writer.scale(self.scale) if self.scale else {}),
            "meshes": writer.meshes,
        }

    @classmethod
    def of(cls, plain: dict[str, Any], design: SpatialDesign, start: Weighting) -> "Noise":
        rows = {name: plain[name][design.rows] for name in ("response", "weights")}
        weighting = replace(start, ratio=plain["ratio"], **rows)
        if not plain["tails"]:
            return cls(weighting, plain["site_variance"])
        scale = Reader(plain["meshes"], None).scale(plain, SiteEffect.of(design))
        return cls(weighting, plain["site_variance"], scale, Tails(**plain["tails"]))

    def variance(self, rows: Rows, precision: Array, are_new: bool) -> Array:
        """Of robust errors, with their sites' effects. A new site is taken to be like most of the fitted rows'."""
        assert self.scale
        shared = self.scale.terms.is_shared(rows) | (are_new and self.weighting.shared.mean() > 0.5)
        return self.scale.variance(rows, shared) / precision + self.site_variance * shared

    def facts(self, rows: Rows) -> dict[str, str]:
        """Lines for the summary."""
        facts = {}
        if self.scale and self.tails:
            facts = {"Errors": "robust", "Size of errors": self.scale.described(rows), "Tails": self.tails.described}
        if self.site_variance:
            shared = count(np.sum(self.weighting.sites.rows > 1), "site")
            facts["Site effect"] = f"s.d. {np.sqrt(self.site_variance):.2g}, at {shared} with several rows"
        return facts
