"""What the results of the kernel models share."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import geopandas as gpd
import numpy as np
import pandas as pd
from scipy.special import stdtrit

from geovc._messages import InputError, positive
from geovc._types import Array
from geovc.inference.familywise import critical_t
from geovc.inference.hypotheses import Test
from geovc.inference.tables import checked_level
from geovc.models.kernel.engine import bootstrap
from geovc.models.kernel.engine.collinearity import collinearity
from geovc.models.kernel.engine.search import BandwidthSearch
from geovc.models.kernel.engine.space import Groups, Space, View
from geovc.models.kernel.engine.sums import gather
from geovc.models.kernel.engine.weighting import Weighting
from geovc.models.kernel.engine.windows import Bandwidth
from geovc.models.kernel.model import KernelModel
from geovc.report.contents import Drawings
from geovc.results.mapped import MappedFit

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class KernelFit(MappedFit):
    """What the results of the kernel models share."""

    _model: KernelModel
    _bandwidth: Bandwidth
    _space: Space
    _searches: Mapping[str, BandwidthSearch]
    _weighting: Weighting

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
        levels = [critical_t(alpha, outcome.df_resid, edf, outcome.dimensions) for edf in outcome.tests]
        columns = {
            "t": outcome.inflation * np.array(levels),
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

    @cached_property
    def _local_r2(self) -> Array:
        design = self._design
        view = self._space.view(self._bandwidth, design.sites.places)
        y = design.y - design.y.mean()
        powers = np.column_stack([np.ones(len(y)), y, y**2, (design.y - self._outcome.fitted) ** 2])
        cells = view.cells.total(powers * design.precision[:, None])
        sums = np.concatenate(list(view.map(lambda _, window: gather(window, cells, 0)[:, 0])))
        weight, first, second, unexplained = sums[design.site].T
        variation = second - first**2 / weight
        return 1 - unexplained / np.where(variation > 1e-12 * second, variation, np.nan)

    def _search_for(self, term: str | None) -> BandwidthSearch:
        return self._searched("")

    def _searched(self, name: str) -> BandwidthSearch:
        if name not in self._searches:
            raise InputError("This bandwidth was given, so there was no search. Fit without it to see one.")
        return self._searches[name]

    def _charts(self) -> Drawings:
        return {"bandwidth": partial(self.plot_bandwidth, None)} if self._searches else {}

    def _windows(self) -> tuple[Groups, View]:
        """The data's own targets, and their windows."""
        return self._space.targets, self._space.view(self._bandwidth)

    def _scan_views(self) -> list[View]:
        return bootstrap.scan_views(self._space)

    def _bootstrap_errors(self, residuals: Array, draws: int, rng: np.random.Generator) -> Array:
        if self._weighting.unwhitened_ratio:
            dispersion = self._outcome.variance / self._weighting.mean_variance
            return bootstrap.with_site_effects(self._weighting, dispersion, residuals, draws, rng)
        return bootstrap.wild(residuals, draws, rng)

    def _test_constancy(self, place: int, draws: int, seed: int) -> Test:
        targets, view = self._windows()
        residuals, x = bootstrap.null_residual_maker(self._design, self._weighting, place, targets, view)
        y = self._weighting.whiten(self._weighting.response)
        return bootstrap.constancy(y, x, residuals, self._scan_views(), targets, self._bootstrap_errors, draws, seed)


def plain_size(bandwidth: Bandwidth) -> float:
    return int(bandwidth.size) if bandwidth.adaptive and np.isfinite(bandwidth.size) else bandwidth.size
