"""The result of the heteroskedastic probit, and the hot spots that it measures distances to."""

from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from geovc._messages import InputError, count, keeping_notes, listing, unknown, warn
from geovc._record import Record
from geovc._types import Array, Layer
from geovc.design.tabular import Design, new_design
from geovc.geometry.domain import Domain, region_for
from geovc.geometry.neighbours import Sites
from geovc.geometry.region import Region
from geovc.inference.estimates import Estimates, Outcome
from geovc.inference.hypotheses import Test
from geovc.inference.scores import corrected_aic
from geovc.inference.summary import Summary
from geovc.inference.tables import checked_level, constants_table, prediction_table
from geovc.io.layers import as_layer, as_table
from geovc.models.probit.link import ProbitLink, SmoothLink, constancy_test, scale_test
from geovc.report.contents import Drawings
from geovc.results.indexed import IndexFit

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False)
class Hotspots:
    region: Region
    sites: Sites

    @classmethod
    def of(cls, layer: Layer, domain: Domain | None, table: pd.DataFrame) -> "Hotspots":
        region = region_for(domain, as_layer(table, "data").geometry)[0]
        spots = as_layer(layer, "hot spots").geometry.explode()
        areas = (spots.geom_type == "Polygon").sum()
        if areas:
            warn(f"The hot spots hold {count(areas, 'polygon')}. Distances go to a point inside each, not to its edge.")
        return cls(region, region.sites(region.place(spots, "hot spots", strict=True)))

    def distances(self, table: pd.DataFrame, strict: bool) -> Array:
        places = self.region.place(as_layer(table, "data").geometry, "data", strict=strict)
        distance = self.sites.all_nearest(places, 1).distance[:, 0]
        cut_off = np.isinf(distance) & (places.part >= 0)
        if cut_off.any():
            warn(
                f"No path leads to a hot spot from {count(cut_off.sum(), 'row')} "
                f"({listing(table.index[cut_off])}). Add links."
            )
        return distance


@dataclass(frozen=True, eq=False, repr=False)
class ProbitFit(IndexFit):
    """The result of `HeteroskedasticProbit.fit`. Fitted values are probabilities."""

    _model: Any
    _link: ProbitLink
    _spots: Hotspots | None

    _centred = True

    @property
    def bandwidth(self) -> float | tuple[float, ...] | None:
        """The kernel's bandwidth in the units of the index, or None for the linear model."""
        if not isinstance(self._link, SmoothLink):
            return None
        sizes = self._link.profile.lattice.bandwidth.tolist()
        return sizes[0] if len(sizes) == 1 else tuple(sizes)

    @property
    def heteroskedasticity(self) -> float:
        """λ, per unit of distance; 0 without hot spots."""
        return float(self._link.theta[-1]) if self._spots else 0.0

    @property
    def heteroskedasticity_se(self) -> float:
        """The standard error of `heteroskedasticity`."""
        return float(np.sqrt(self._link.covariance[-1, -1])) if self._spots else 0.0

    @property
    def loglik(self) -> float:
        """The log-likelihood at the estimates."""
        return self._link.point.loglik

    def predict(self, data: Any, interval: float | None = None) -> pd.DataFrame:
        """The probability of a 1. The interval is for that probability.

        Parameters
        ----------
        data
            New rows with the formula's columns: a table, a layer or a path.
        interval
            A level such as 0.95, or None for no interval.

        Returns
        -------
        DataFrame
            `prediction` and, with an interval, `lower` and `upper`, on the index of `data`.
        """
        level = checked_level(interval)
        table = as_table(data)
        mean, variance = np.full((2, len(table)), np.nan)
        with keeping_notes():
            extra = self._model._extra(table, self._spots, False)
            rows, x, z = new_design(self._design, table, extra)
            index, distance = self._index_and_distance(
                {name: values[rows] for name, values in extra.items()}, len(rows)
            )
            self._warn_if_beyond(index, "the smooth term at its end is used")
        mean[rows], _, variance[rows] = self._link.t(x, z, index, distance)
        return prediction_table(table.index, mean, variance, self._outcome.df_resid, level).apply(ndtr)

    def marginal_effects(self) -> pd.DataFrame:
        """The mean change in probability per unit of each constant term and of `distance`, or a dummy's step.

        Returns
        -------
        DataFrame
            `estimate`, `se` and `p` for each term.
        """
        link = self._link
        names = self._effect_names
        if not names:
            raise InputError("This model has no constant term. For the smooth one, use coefficients or plot.")
        steps = np.diag(1e-4 * np.sqrt(link.covariance.diagonal()))
        gradient = np.array([(self._effects(step) - self._effects(-step)) / (2 * step.sum()) for step in steps]).T
        table = constants_table(names, self._effects(0.0), gradient @ link.covariance @ gradient.T, 1e12)
        return table.drop(["Intercept", *self._design.encoder.basis_columns], errors="ignore")

    def test_heteroskedasticity(self) -> Test:
        """The likelihood ratio test that the scale does not change with distance from the hot spots.

        Returns
        -------
        Test
            The `statistic` and its `p`.
        """
        if not self._spots:
            raise InputError("This model's scale is constant, so there is nothing to test. Fit with hotspots.")
        return scale_test(self._link, self._model.max_steps)

    def plot(self, term: str, zones: Layer = None, ax: "Axes | None" = None) -> "Axes":
        """Draw a smooth term over the index or, for any other term, its marginal effect; with 95% intervals.

        Parameters
        ----------
        term
            A term, as the formula spells it, or ``distance``.
        zones
            Must be None, since nothing varies by zone.
        ax
            Matplotlib axes to draw on. By default, those of a new figure.

        Returns
        -------
        Axes
            The axes that were drawn on.
        """
        from geovc.plot.charts import interval_chart

        names = self._drawn_effects
        if zones is not None or (self._index and term not in names):
            return super().plot(term, zones, ax)
        if term not in names:
            raise unknown("term", term, names)
        effect = self.marginal_effects().loc[[term], ["estimate", "se"]].to_numpy()[0]
        ax = interval_chart({term: effect}, f"Marginal effect of {term}", ax)
        ax.set_xlabel("Mean change in probability")
        return ax

    @property
    def _smooth_link(self) -> SmoothLink:
        assert isinstance(self._link, SmoothLink), "the linear model has no varying term to ask about"
        return self._link

    @property
    def _effect_names(self) -> list[str]:
        return [*self._design.constant, "distance"] if self._spots else list(self._design.constant)

    @property
    def _drawn_effects(self) -> list[str]:
        return [name for name in self._effect_names if name not in ("Intercept", *self._design.encoder.basis_columns)]

    def _charts(self) -> Drawings:
        if self._index:
            return super()._charts()
        return {name: partial(self.plot, name, None) for name in self._drawn_effects}

    def _further_tables(self) -> dict[str, pd.DataFrame]:
        return {"marginal_effects": self.marginal_effects()} if self._effect_names else {}

    def _test_constancy(self, term: int, draws: int, seed: int) -> Test:
        return constancy_test(self._smooth_link, term, self._model.max_steps)

    def _effects(self, step: Array | float) -> Array:
        """The average marginal effects, with the parameters moved by `step`."""
        design = self._design
        link = self._link
        index, distance = self._index_and_distance(design.extra, len(design.y))
        t, scale, _ = link.t(design.x, design.z, index, distance, step)
        theta = link.theta + step
        density = np.exp(-(t**2) / 2) / np.sqrt(2 * np.pi)
        effects = []
        for beta, column, together in zip(theta, design.z.T, design.encoder.siblings, strict=False):
            is_dummy = np.isin(column, (0, 1)).all()
            without = t - design.z[:, together] @ theta[together] / scale
            change = ndtr(without + beta / scale) - ndtr(without) if is_dummy else density * beta / scale
            effects.append(np.mean(change))
        if self._spots:
            effects.append(-np.mean(density * t) * theta[-1])
        return np.array(effects)

    def _index_and_distance(self, extra: Any, rows: int) -> tuple[Array, Array]:
        index = np.column_stack([np.zeros((rows, 0)), *(extra[name] for name in self._index)])
        return index, extra["geometry"][:, None] if self._spots else index[:, :0]

    def _at(self, values: Array) -> Estimates:
        return self._smooth_link.estimates(values)

    def _summary(self) -> Summary:
        summary = super()._summary()
        if len(self._link.theta):
            summary.tables["Marginal effects"] = self.marginal_effects()
        return summary


def probit_fit(model: Any, design: Design, record: Record, link: ProbitLink, spots: Hotspots | None) -> ProbitFit:
    point = link.point
    constants = len(design.constant)
    edf = 0.0
    details = {}
    if isinstance(link, SmoothLink):
        edf = link.edf
        sizes = zip(model._columns, link.profile.lattice.bandwidth, strict=True)
        details["Bandwidth"] = ", ".join(f"{size:.4g} in {name}" for name, size in sizes)
    details["Log-likelihood"] = f"{point.loglik:,.2f}"
    if spots:
        error = np.sqrt(link.covariance[-1, -1])
        distance = f"{spots.region.unit} to a hot spot, {spots.region.way}"
        details["Scale"] = f"exp({link.theta[-1]:.4g} × {distance}); s.e. {error:.3g}"
    outcome = Outcome.of_constants(
        fitted=ndtr(point.t),
        names=design.constant,
        constants=link.theta[:constants],
        covariance=link.covariance[:constants, :constants],
        variance=0.0,
        edf=edf + len(point.theta),
        aicc=corrected_aic(point.loglik, edf + len(point.theta), len(design.y)),
        details=details,
    )
    outcome = replace(outcome, df_resid=1e12)
    if isinstance(link, SmoothLink):
        estimates = link.estimates(link.profile.lattice.index)
        outcome = outcome.varying(design.varying, estimates, edf / len(design.varying))
        if unidentified := estimates.unidentified[:, 0].sum():
            warn(
                f"The smooth term cannot be estimated at {count(unidentified, 'row')}, near which all outcomes are "
                "alike, and is NaN there."
            )
    return ProbitFit(model, design, outcome, record, {name: design.extra[name] for name in model._columns}, link, spots)
