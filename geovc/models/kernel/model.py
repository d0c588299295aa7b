"""The options and steps that kernel models share."""

from dataclasses import replace
from typing import Any

from geovc._messages import choice
from geovc._record import Record
from geovc.design.spatial import SpatialDesign
from geovc.geometry.kernels import KERNELS, kernel_code
from geovc.inference.estimates import Outcome
from geovc.models.kernel.engine.criteria import Criterion
from geovc.models.kernel.engine.noise import Noise
from geovc.models.kernel.engine.robust import NoiseSearch
from geovc.models.kernel.engine.search import BandwidthSearch, Range, checked_size, minimise, searched
from geovc.models.kernel.engine.space import SCORED_ROWS, Space, View
from geovc.models.kernel.engine.two_step import TwoStep
from geovc.models.kernel.engine.weighting import Weighting
from geovc.models.kernel.engine.windows import Bandwidth
from geovc.results.model import SpatialModel


class KernelModel(SpatialModel):
    bandwidth: Any
    adaptive: bool
    kernel: str
    criterion: str
    folds: int
    seed: int
    errors: str = "classical"

    def _checked(self) -> dict[str, Any]:
        adaptive = choice("adaptive", self.adaptive, (True, False))
        return {
            "errors": choice("errors", self.errors, ("robust", "classical")),
            "adaptive": adaptive,
            "bandwidth": self._checked_bandwidth(adaptive),
            "kernel": choice("kernel", self.kernel, KERNELS),
            "criterion": self._criterion.name,
        }

    def _checked_bandwidth(self, adaptive: bool) -> Any:
        return checked_size(self.bandwidth, adaptive)

    @property
    def _criterion(self) -> Criterion:
        return Criterion.named(self.criterion, self.folds, self.seed)

    def _at(self, size: float) -> Bandwidth:
        return Bandwidth(kernel_code(self.kernel), self.adaptive, float(size))

    def _range(self, space: Space, unknowns: int) -> Range:
        return Range.of(space, kernel_code(self.kernel), self.adaptive, unknowns)

    def _search(self, space: Space, two_step: TwoStep, record: Record, rough: bool = False) -> BandwidthSearch:
        """The search for one bandwidth that all terms share."""
        every, sample = space.sample(SCORED_ROWS, space.targets.label)
        space.neighbourhoods(every=every).expect(256)

        def score(size: float) -> float:
            return self._criterion.score(two_step, space.view(self._at(size), every=every), sample)

        unknowns = two_step.local_terms * (1 + space.directions)
        sizes = replace(self._range(space, unknowns), rough=rough, is_stateless=True)
        return searched(record, "search", lambda: minimise(score, sizes), sizes)

    def _finished(self, outcome: Outcome, record: Record, noise: Noise | None = None) -> Outcome:
        """The outcome with the kernel models' p-values, and any remarks on robust errors."""
        remarks = noise.tails.remarks if noise and noise.tails else []
        is_random_field = record.methods.random_field
        if not is_random_field:
            remarks.append(
                "This fit keeps the p-values that it was saved with, which find too many places significant. Use "
                "critical_t(), or fit again."
            )
        return replace(outcome, is_random_field=is_random_field, remarks=outcome.remarks + remarks)

    def _noise(self, design: SpatialDesign, space: Space, record: Record) -> Noise:
        """The error model of a fit in space alone. Its pilot fit searches for a bandwidth even if one was given."""
        start = Weighting.of(design, design.precision)
        if self.errors == "classical":
            return Noise(start)

        def windows(two_step: TwoStep) -> tuple[View, View]:
            view = space.view(self._at(self._search(space, two_step, Record(None, []), rough=True).best))
            return view, space.apart(view)

        plain = record.chosen(
            "noise", lambda: NoiseSearch(design, space.targets, start, windows).robust().plain(design)
        )
        return Noise.of(plain, design, start)
