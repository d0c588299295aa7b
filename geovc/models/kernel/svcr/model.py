"""Spatially varying coefficients with correlated errors (Wang 2020, chapter 3)."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from geovc._messages import InputError, choice, count, positive
from geovc._record import Record
from geovc._types import Array
from geovc.design.schema.schema import Schema
from geovc.design.spatial import SpatialDesign
from geovc.geometry.domain import Domain
from geovc.geometry.weights import neighbour_weights
from geovc.io.columns import numeric
from geovc.models.kernel.engine.criteria import Criterion
from geovc.models.kernel.engine.search import Range, check_against_rows, described, minimise, searched, widen
from geovc.models.kernel.engine.space import SCORED_ROWS, Space
from geovc.models.kernel.engine.two_step import LocalSolution, TwoStep
from geovc.models.kernel.engine.weighting import Weighting
from geovc.models.kernel.engine.windows import Bandwidth
from geovc.models.kernel.fit import KernelFit
from geovc.models.kernel.model import KernelModel
from geovc.models.kernel.svcr.correlation import CORRELATIONS
from geovc.models.kernel.svcr.covariance import Errors, Pairs, Replicates, Spread
from geovc.models.kernel.svcr.second_stage import SCORED_SITES, Kriger, Nugget, cross_validation
from geovc.models.kernel.svcr.variogram import estimate, patches, variogram
from geovc.report.contents import Drawings

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NEIGHBOURS = 8
_SEARCHED_WIDTH = 400
_MOST_WIDTH = 3000  # sites in a window; each window's covariance is factorised


@dataclass(frozen=True)
class SVCR(KernelModel):
    """Local linear regression whose errors are correlated over space, with kriged predictions.

    Parameters
    ----------
    formula, domain, bandwidth, adaptive, kernel, constants, time, valid, blank, folds, seed
        As for `GWR`.
    distance_to, value_at, count_within
        As for `GWR`.
    correlation
        "exponential", "mixed" (two exponentials) or "matern".
    measurement_variance
        The variance of each row's own noise: a number or a column. By default it is estimated,
        from repeated sites where there are any, and as a nugget.
    criterion
        "loo" (leave-one-out) or "kfold" cross-validation of the kriged predictions.
    names
        Words and units for titles, legends and sentences, as in ``{"area": "floor area [m²]"}``.
    """

    formula: str
    domain: Domain | None = None
    _: KW_ONLY
    bandwidth: float | None = None
    adaptive: bool = True
    kernel: str = "bisquare"
    correlation: str = "exponential"
    constants: str = "profile"
    measurement_variance: float | str | None = None
    criterion: str = "loo"
    folds: int = 10
    seed: int = 0
    distance_to: Mapping[str, Any] | None = None
    value_at: Mapping[str, Any] | None = None
    count_within: Mapping[str, Any] | None = None
    time: str | None = None
    valid: Mapping[str, tuple[Any, Any]] | None = None
    blank: Mapping[str, str] | None = None
    names: Mapping[str, str] | None = None

    def _checked(self) -> dict[str, Any]:
        if not isinstance(self.measurement_variance, str | None):
            positive("measurement_variance", self.measurement_variance, zero=True)
        name = str(self.correlation).lower().replace("é", "e").replace("_", "-").removesuffix("-exponential")
        return super()._checked() | {
            "correlation": choice("correlation", name, CORRELATIONS),
            "constants": choice("constants", self.constants, ("profile", "average")),
            "criterion": Criterion.named(self.criterion, self.folds, self.seed, ("loo", "kfold")).name,
        }

    def _reads(self) -> list[Any]:
        name = self.measurement_variance
        return [*super()._reads(), name if isinstance(name, str) else None]

    def fit(self, data: Any) -> "SVCRFit":
        """Fit the model.

        Parameters
        ----------
        data
            A GeoDataFrame of points or polygons with the formula's columns, or the path of such a layer.

        Returns
        -------
        SVCRFit
            The estimates, with their tables, pictures and files.
        """
        return self._fitted(data)

    @property
    def _per_term(self) -> int:
        return 3

    def _extra(self, table: pd.DataFrame, schema: Schema) -> dict[str, Array]:
        name = self.measurement_variance
        return {name: numeric(table, name).to_numpy()} if isinstance(name, str) else {}

    def _fit(self, design: SpatialDesign, record: Record) -> "SVCRFit":
        space = Space(design, 1)
        two_step = TwoStep(design, space.targets, self.constants)
        sizes = self._sizes(space, two_step)
        first_bandwidth, first = self._first_stage(space, design, sizes, record)
        partial = two_step.partial(first)
        errors, table = self._errors(space, two_step, first_bandwidth, first, record)
        space.forget()
        size = self.bandwidth
        how = "as given"
        remarks = []
        searches = {}
        if size is None:
            score = cross_validation(two_step, errors, partial, self._criterion)
            sizes = replace(sizes, low=min(max(sizes.low, first_bandwidth.size / 1.3), sizes.high), rough=True)
            method = widen if len(design.sites) > SCORED_SITES else minimise
            search = searched(
                record,
                "search",
                lambda: method(lambda trial: score(self._at(trial)), sizes, "Second-stage search"),
                sizes,
            )
            size = search.best
            searches = {"": search}
            how = f"by {self._criterion}" + (" at a sample of the sites" if len(design.sites) > SCORED_SITES else "")
            remarks = search.remark("every varying term") if size > sizes.low else []
            if remarks and space.width(self._at(size)) < len(design.sites):
                remarks = [f"The best bandwidth is at the wide edge of the search, about {_SEARCHED_WIDTH} sites."]
        kriger = Kriger(two_step, errors, self._at(size))
        unit = design.region.plane.unit
        details = {
            "Kernel": f"{self.kernel}, local linear",
            "Bandwidth": f"{described(kriger.bandwidth, unit)}, {how}",
            "First-stage bandwidth": described(first_bandwidth, unit),
        }
        outcome = kriger.outcome(details | _described(kriger, unit), remarks)
        space.forget()
        fitted = self._fitted_model(record, kriger, Nugget(design, self._finished(outcome, record), kriger))
        return SVCRFit._of(self, fitted, kriger.bandwidth, space, searches, Weighting.of(design), kriger, table)

    def _sizes(self, space: Space, two_step: TwoStep) -> Range:
        """Windows that hold enough sites for a plane, and few enough to factorise."""
        unknowns = max(3 * two_step.local_terms, int(6 * space.targets.rows.mean()))
        sizes = self._range(space, unknowns)
        if self.bandwidth is not None:
            check_against_rows(self._at(self.bandwidth), two_step.design)
            width = space.width(self._at(self.bandwidth))
            if width > _MOST_WIDTH:
                raise InputError(
                    f"At this bandwidth a window holds about {width:,} sites; SVCR's limit is {_MOST_WIDTH:,}. "
                    "Narrow the bandwidth, use a kernel that ends (bisquare), or use GWR or SplineVC."
                )
        grid = sizes.grid(sizes.low, sizes.high, 100)
        fitting = [size for size in grid if space.width(self._at(size)) <= _SEARCHED_WIDTH + 1]
        return replace(sizes, high=max(fitting, default=sizes.low))

    def _first_stage(
        self, space: Space, design: SpatialDesign, sizes: Range, record: Record
    ) -> tuple[Bandwidth, LocalSolution]:
        """The local fit that ignores correlation, and its bandwidth. Its residuals give the covariance."""
        two_step = TwoStep(design, space.targets, "profile")
        size = self.bandwidth
        if size is None:
            every, sample = space.sample(SCORED_ROWS, space.targets.label)
            space.neighbourhoods(every=every).expect(256)
            rough = replace(sizes, rough=True)

            def score(trial: float) -> float:
                return Criterion("loo").score(two_step, space.view(self._at(trial), every=every), sample)

            size = searched(record, "first search", lambda: minimise(score, rough), rough).best
        return self._at(size), two_step.solve(space.view(self._at(size)))

    def _errors(
        self, space: Space, two_step: TwoStep, bandwidth: Bandwidth, first: LocalSolution, record: Record
    ) -> tuple[Errors, pd.DataFrame]:
        squares = first.residuals**2 / np.maximum(1 - first.leverage, 0.1)
        variance = max(squares.mean(), 1e-12 * np.var(two_step.design.y))
        width = space.width(bandwidth)
        holds_field = "Intercept" not in two_step.design.varying and record.methods.field_apart
        if holds_field:
            squares = _less_neighbours(first.residuals, two_step.design) ** 2
        spread = Spread.of(space, squares, width * space.targets.rows.mean(), record)
        given = self._given(two_step.design, variance)
        pairs = Pairs(space.sites)
        rows = Replicates(space.targets, 1 / (space.targets.each(spread.at_sites) if given is None else given))
        least = min(max(len(space.sites) // 6, 6 * two_step.x.shape[1] + 12), 60)  # over more, planes would not fit
        y = two_step.partial(first)
        if holds_field:  # the constants have taken part of it, which REML must allow for
            y = np.column_stack([two_step.z / np.linalg.norm(two_step.z, axis=0), y])
        found = patches(pairs, rows, spread.at_sites, two_step.x, y, int(np.clip(width, least, 150)))
        expected = np.ptp(space.sites.places.xy, axis=0).max() / 2 if holds_field else None
        errors = estimate(found, expected, self.correlation, variance, given, spread, pairs, record)
        return errors, variogram(found, errors)

    def _given(self, design: SpatialDesign, variance: float) -> Array | None:
        name = self.measurement_variance
        if name is None:
            return None
        given = design.extra[name] if isinstance(name, str) else np.full(len(design.y), float(name))
        if (given < 0).any():
            raise InputError(f"{name!r} is negative in {count((given < 0).sum(), 'row')}. A variance is 0 or more.")
        return np.maximum(given, 1e-4 * variance)


def _less_neighbours(residuals: Array, design: SpatialDesign) -> Array:
    """Each residual less the mean of the nearest sites'.

    Unless the intercept varies, residuals hold the correlated effect, whose peaks would pass for a larger variance.
    """
    if len(design.sites) <= _NEIGHBOURS:
        return residuals
    weights = neighbour_weights(design.sites, _NEIGHBOURS, None)
    means = np.bincount(design.site, residuals) / np.bincount(design.site)
    return residuals - (weights @ means / np.maximum(weights.sum(axis=1), 1))[design.site]


def _described(kriger: Kriger, unit: str) -> dict[str, str]:
    errors = kriger.errors
    sites = kriger.two_step.targets
    shape = (
        f"{name.replace('_', ' ')} {value:,.4g}" + (f" {unit}" if "range" in name else "")
        for name, value in errors.correlation.parameters.items()
    )
    repeats = len(sites.label) - sites.size
    estimated = f"estimated, with {count(repeats, 'repeat')}" if repeats else "estimated"
    source = estimated if errors.given is None else "as given"
    low, high = np.quantile(errors.spread.at_sites, [0, 1])
    return {
        "Correlation": f"{errors.correlation.kind}, {', '.join(shape)}",
        "Sill": f"{errors.sill:.4g}",
        "Nugget": f"{errors.nugget:.4g}, {source}",
        "Error variance": "the same everywhere" if low == high else f"{low:.2f} to {high:.2f} times its mean",
        "Covariance repairs": f"{kriger.repairs:,} of {count(sites.size, 'window')}",
    }


@dataclass(frozen=True, eq=False, repr=False)
class SVCRFit(KernelFit):
    """The result of `SVCR.fit`. Fitted values and predictions include the kriged error."""

    _kriger: Kriger
    _variogram: pd.DataFrame

    @property
    def covariance(self) -> pd.Series:
        """The errors' `sill`, `nugget` and `range`, and any further parameters of their correlation."""
        errors = self._kriger.errors
        return pd.Series({"sill": errors.sill, "nugget": errors.nugget} | errors.correlation.parameters)

    def variogram(self) -> pd.DataFrame:
        """The semivariance of the errors, by distance.

        Returns
        -------
        DataFrame
            That of the `residual`s, that `corrected` for the fit, and the `model`'s.
        """
        return self._variogram.copy()

    def plot_variogram(self, ax: "Axes | None" = None) -> "Axes":
        """Draw `variogram`, to see whether the model's correlation suits the residuals.

        Parameters
        ----------
        ax
            Matplotlib axes to draw on. By default, those of a new figure.

        Returns
        -------
        Axes
            The axes that were drawn on.
        """
        from geovc.plot.charts import variogram_chart

        return variogram_chart(self._variogram, self._design.region.plane.unit, ax)

    def _charts(self) -> Drawings:
        return super()._charts() | {"variogram": self.plot_variogram}

    def _bootstrap_errors(self, residuals: Array, draws: int, rng: np.random.Generator) -> Array:
        """Site effects with the fitted correlation, and noise resampled from the kriging residuals."""
        errors = self._kriger.errors
        noise = self._kriger.residuals * np.sqrt(errors.replicates.precision)
        return errors.simulate(rng.choice((noise - noise.mean()) / noise.std(), (len(noise), draws)), rng)
