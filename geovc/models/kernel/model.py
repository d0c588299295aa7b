"""The options and results that kernel models share."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import geopandas as gpd
import numpy as np
import pandas as pd
from scipy.special import stdtrit

from geovc._messages import InputError, choice, positive
from geovc._record import Record
from geovc._types import Array
from geovc.design.spatial import SpatialDesign
from geovc.geometry.kernels import KERNELS, kernel_code
from geovc.inference.familywise import critical_t, familywise
from geovc.inference.hypotheses import Test
from geovc.inference.summary import Summary
from geovc.inference.tables import checked_level
from geovc.models.kernel.engine import bootstrap
from geovc.models.kernel.engine.collinearity import collinearity
from geovc.models.kernel.engine.criteria import Criterion
from geovc.models.kernel.engine.noise import Noise
from geovc.models.kernel.engine.robust import Pilot
from geovc.models.kernel.engine.search import Range, Search, checked_size, minimise, searched
from geovc.models.kernel.engine.space import SCORED_ROWS, Groups, Space, View
from geovc.models.kernel.engine.two_step import TwoStep
from geovc.models.kernel.engine.weighting import Weighting
from geovc.models.kernel.engine.windows import Bandwidth
from geovc.report.contents import Drawings
from geovc.results.mapped import MappedFit
from geovc.results.model import SpatialModel

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class KernelModel(SpatialModel):
    bandwidth: Any
    adaptive: bool
    kernel: str
    criterion: str
    folds: int
    seed: int

    def _checked(self) -> dict[str, Any]:
        adaptive = choice("adaptive", self.adaptive, (True, False))
        errors = {"errors": self._errors_option} if hasattr(self, "errors") else {}
        return errors | {
            "adaptive": adaptive,
            "bandwidth": self._checked_bandwidth(adaptive),
            "kernel": choice("kernel", self.kernel, KERNELS),
            "criterion": self._criterion.name,
        }

    @property
    def _errors_option(self) -> str:
        return choice("errors", getattr(self, "errors", "classical"), ("robust", "classical"))

    def _checked_bandwidth(self, adaptive: bool) -> Any:
        return checked_size(self.bandwidth, adaptive)

    @property
    def _criterion(self) -> Criterion:
        return Criterion.named(self.criterion, self.folds, self.seed)

    def _at(self, size: float) -> Bandwidth:
        return Bandwidth(kernel_code(self.kernel), self.adaptive, float(size))

    def _range(self, space: Space, unknowns: int) -> Range:
        return Range.of(space, kernel_code(self.kernel), self.adaptive, unknowns)

    def _search(self, space: Space, two_step: TwoStep, record: Record, rough: bool = False) -> Search:
        """The search for one bandwidth that all terms share."""
        every, sample = space.sample(SCORED_ROWS, space.targets.label)
        space.own(every=every).expect(256)

        def score(size: float) -> float:
            return self._criterion.score(two_step, space.view(self._at(size), every=every), sample)

        unknowns = two_step.local_terms * (1 + space.directions)
        sizes = replace(self._range(space, unknowns), rough=rough)
        return searched(record, "search", lambda: minimise(score, sizes), sizes)

    def _noise(self, design: SpatialDesign, space: Space, record: Record) -> Noise:
        """For a model in space alone. A bandwidth that was given does not bind the pilot."""
        start = Weighting.of(design, self._precision(design))
        if self._errors_option == "classical":
            return Noise(start)

        def windows(two_step: TwoStep) -> tuple[View, View]:
            view = space.view(self._at(self._search(space, two_step, Record(None, []), rough=True).best))
            return view, space.apart(view)

        plain = record.chosen("noise", lambda: Pilot(design, space.targets, start, windows).robust().plain(design))
        return Noise.of(plain, design, start)


@dataclass(frozen=True, eq=False, repr=False)
class KernelFit(MappedFit):
    """What the results of the kernel models share."""

    _model: KernelModel
    _bandwidth: Bandwidth
    _space: Space
    _searches: Mapping[str, Search]

    @property
    def bandwidth(self) -> Any:
        """A number of observations if adaptive, and otherwise a distance."""
        return plain_size(self._bandwidth)

    def collinearity(self) -> gpd.GeoDataFrame:
        """How nearly the varying terms repeat one another around each row.

        Returns
        -------
        GeoDataFrame
            The `condition_number` and, for each slope T, `T_vif`.
        """
        targets, view = self._windows()
        columns = collinearity(view, self._design.x, self._design.varying)
        return self._design.table({name: targets.each(values) for name, values in columns.items()})

    def critical_t(self, alpha: float = 0.05) -> pd.DataFrame:
        """The size that an estimate over its standard error needs, to be significant somewhere on a map.

        Parameters
        ----------
        alpha
            The chance of finding any such place, for a term that is zero everywhere.

        Returns
        -------
        DataFrame
            By varying term: `t`, which holds that level and is behind the p-values of `coefficients`, and the lower
            `published` one of da Silva & Fotheringham (2016), which is mgwr's.
        """
        if positive("alpha", alpha) >= 1:
            raise InputError(f"alpha is a chance, such as 0.05, and cannot be {alpha!r}.")
        outcome = self._outcome
        levels = [critical_t(alpha, outcome.df_resid, edf, self._dimensions) for edf in outcome.tests]
        columns = {
            "t": self._inflation * np.array(levels),
            "published": stdtrit(outcome.df_resid, 1 - alpha / outcome.tests / 2),
        }
        return pd.DataFrame(columns, pd.Index(outcome.terms, name="term"))

    def bandwidth_scores(self, term: str | None = None) -> pd.Series:
        """The criterion at each bandwidth that was tried. Cross-validation scores are n log(mean squared error).

        Parameters
        ----------
        term
            For `MGWR`, the term whose bandwidth is meant; for `STVCR`, "space" or "time".

        Returns
        -------
        Series
            The scores, indexed by bandwidth.
        """
        scores = pd.Series(self._search_for(term).scores, name=str(self._model._criterion))
        return scores[np.isfinite(scores)].sort_index().rename_axis("bandwidth")

    def bandwidth_interval(self, term: str | None = None, level: float = 0.95) -> tuple[float, float]:
        """The bandwidths that fit about as well as the chosen one.

        Parameters
        ----------
        term
            For `MGWR`, the term whose bandwidth is meant; for `STVCR`, "space" or "time".
        level
            The share of the Akaike weights that the range holds.

        Returns
        -------
        tuple of float
            The least and the greatest.
        """
        return self._search_for(term).interval(checked_level(level) or 0.95)

    def plot_bandwidth(self, term: str | None = None, ax: "Axes | None" = None) -> "Axes":
        """The criterion against the bandwidth, with its 95% interval.

        Parameters
        ----------
        term
            For `MGWR`, the term whose bandwidth is meant; for `STVCR`, "space" or "time".
        ax
            Matplotlib axes to draw on. By default, those of a new figure.

        Returns
        -------
        Axes
            The axes that were drawn on.
        """
        from geovc.plot.charts import search_chart

        unit = "neighbours" if self._search_for(term).range.whole else self._design.region.unit
        label = "Bandwidth in time" if term == "time" and term in self._searches else f"Bandwidth ({unit})"
        return search_chart(self.bandwidth_scores(term), self.bandwidth_interval(term), label, term or "", ax)

    def _p_values(self, values: Array, errors: Array) -> Array:
        if self._record.first_reading:
            return super()._p_values(values, errors)
        with np.errstate(divide="ignore", invalid="ignore"):
            t = values / errors / self._inflation
        return familywise(t, self._outcome.df_resid, self._outcome.tests, self._dimensions)

    @property
    def _dimensions(self) -> int:
        """In which the coefficients vary."""
        return 2

    @property
    def _inflation(self) -> Array | float:
        """How much bias adds to each term's errors."""
        return 1.0

    def _summary(self) -> Summary:
        summary = super()._summary()
        if self._record.first_reading:
            summary.notes.append(
                "This fit keeps the p-values that it was saved with, which find too many places significant. Use "
                "critical_t(), or fit again."
            )
        return summary

    def _search_for(self, term: str | None) -> Search:
        return self._searched("")

    def _searched(self, name: str) -> Search:
        if name not in self._searches:
            raise InputError("This bandwidth was given, so there was no search. Fit without it to see one.")
        return self._searches[name]

    def _charts(self) -> Drawings:
        return {"bandwidth": partial(self.plot_bandwidth, None)} if self._searches else {}

    def _windows(self) -> tuple[Groups, View]:
        """The data's own targets, and their windows."""
        return self._space.targets, self._space.view(self._bandwidth)

    def _ladder(self) -> list[View]:
        return bootstrap.ladder(self._space)

    def _bootstrap_errors(self, residuals: Array, draws: int, rng: np.random.Generator) -> Array:
        return bootstrap.wild(residuals, draws, rng)

    @property
    def _weighting(self) -> Weighting:
        return Weighting.of(self._design)

    def _test_constancy(self, place: int, draws: int, seed: int) -> Test:
        return self._bootstrap(self._weighting, place, draws, seed)

    def _bootstrap(self, weighting: Weighting, place: int, draws: int, seed: int) -> Test:
        targets, view = self._windows()
        residuals, x = bootstrap.holding(self._design, weighting, place, targets, view)
        y = weighting.whiten(weighting.response)
        return bootstrap.constancy(y, x, residuals, self._ladder(), targets, self._bootstrap_errors, draws, seed)


def plain_size(bandwidth: Bandwidth) -> float:
    return int(bandwidth.size) if bandwidth.adaptive and np.isfinite(bandwidth.size) else bandwidth.size
