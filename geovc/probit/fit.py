"""The result of the heteroskedastic probit."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from geovc._messages import InputError, count, keeping_notes, listing, warn
from geovc._record import Record
from geovc._types import Array, Layer
from geovc.design.tabular import Design, new_design
from geovc.geometry.domain import Domain, region_for
from geovc.geometry.neighbours import Sites
from geovc.geometry.region import Region
from geovc.io.layers import as_layer, as_table
from geovc.probit.profile import Point, Profile, mills
from geovc.results.indexed import IndexFit
from geovc.results.scores import corrected_aic
from geovc.results.summary import Summary
from geovc.results.surface import Estimates, Outcome
from geovc.results.tables import checked_level, constants_table, prediction_table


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


@dataclass(frozen=True, eq=False)
class Link:
    """The fitted t, in the data's units. Its parameters are the constants and then λ, if there is one."""

    profile: Profile
    point: Point
    back: Array  # from the scaled coefficients of all terms to the data's
    farthest: float

    @property
    def to_units(self) -> Array:
        terms = self.profile.x.shape[1]
        return np.r_[self.back.diagonal()[terms:], np.full(self.profile.distance.shape[1], 1 / self.farthest)]

    @property
    def theta(self) -> Array:
        return self.point.theta * self.to_units

    @property
    def covariance(self) -> Array:
        return np.linalg.pinv(self.point.information) * np.outer(self.to_units, self.to_units)

    def smooth(self, index: Array) -> tuple[Array, Array, Array]:
        """g at some points, its derivative in the parameters, and its covariance if those were known."""
        point = self.point
        between = self.profile.lattice.interpolation(index)
        terms = self.profile.x.shape[1]
        own = self.back[:terms, :terms]
        shift = np.pad(self.back[:terms, terms:], ((0, 0), (0, self.profile.distance.shape[1])))
        values, slopes, covariance = (
            (between @ array.reshape(len(array), -1)).reshape(len(index), *array.shape[1:])
            for array in (point.smooth, point.slopes, point.covariance)
        )
        return values @ own.T + shift @ point.theta, (own @ slopes + shift) / self.to_units, own @ covariance @ own.T

    def t(
        self, x: Array, z: Array, index: Array, distance: Array, step: Array | float = 0.0
    ) -> tuple[Array, Array, Array]:
        """t, the scale, and the variance of t, with the parameters moved by `step`."""
        values, slopes, covariance = self.smooth(index)
        theta = self.theta + step
        scale = np.exp(distance @ theta[z.shape[1] :])
        t = (np.sum(x * (values + slopes @ (theta - self.theta)), axis=1) + z @ theta[: z.shape[1]]) / scale
        gradient = np.hstack([z, -(t * scale)[:, None] * distance]) + np.einsum("np,npk->nk", x, slopes)
        variance = np.einsum("np,npq,nq->n", x, covariance, x) + np.sum(gradient @ self.covariance * gradient, axis=1)
        return t, scale, variance / scale**2

    def estimates(self, index: Array) -> Estimates:
        values, slopes, covariance = self.smooth(index)
        ties = slopes @ self.covariance
        profile = self.profile
        classes = np.vstack(
            [
                weights @ np.column_stack([profile.sign > 0, profile.sign < 0])
                for _, weights in profile.lattice.weights()
            ]
        )
        one_class = (profile.lattice.interpolation(index) @ classes).min(axis=1) < 0.05
        unidentified = np.tile((one_class | profile.lattice.remote(index))[:, None], values.shape[1])
        return Estimates(values, covariance + ties @ slopes.mT, ties[:, :, : profile.z.shape[1]], unidentified)


@dataclass(frozen=True, eq=False, repr=False)
class ProbitFit(IndexFit):
    """The result of `HeteroskedasticProbit.fit`. Fitted values are probabilities."""

    _model: Any
    _link: Link
    _spots: Hotspots | None

    @property
    def bandwidth(self) -> float | tuple[float, ...]:
        """In the units of the index."""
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
            index, distance = self._places({name: values[rows] for name, values in extra.items()})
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
        design = self._design
        link = self._link
        names = [*design.constant, *["distance"] * bool(self._spots)]
        if not names:
            raise InputError("This model has no constant term. For the smooth one, use coefficients or plot.")
        steps = np.diag(1e-4 * np.sqrt(link.covariance.diagonal()))
        gradient = np.array([(self._effects(step) - self._effects(-step)) / (2 * step.sum()) for step in steps]).T
        table = constants_table(names, self._effects(0.0), gradient @ link.covariance @ gradient.T, 1e12)
        return table.drop("Intercept", errors="ignore")

    def _effects(self, step: Array | float) -> Array:
        design = self._design
        link = self._link
        index, distance = self._places(design.extra)
        t, scale, _ = link.t(design.x, design.z, index, distance, step)
        theta = link.theta + step
        density = np.exp(-(t**2) / 2) / np.sqrt(2 * np.pi)
        effects = []
        for beta, column, together in zip(theta, design.z.T, design.encoder.siblings, strict=False):
            is_dummy = np.isin(column, (0, 1)).all()
            without = t - design.z[:, together] @ theta[together] / scale
            effects.append(
                np.mean(ndtr(without + beta / scale) - ndtr(without) if is_dummy else density * beta / scale)
            )
        return np.array(effects + [-np.mean(density * t) * theta[-1]] * distance.shape[1])

    def _places(self, extra: Any) -> tuple[Array, Array]:
        index = np.column_stack([extra[name] for name in self._index])
        return index, extra["geometry"][:, None] if self._spots else index[:, :0]

    def _at(self, values: Array) -> Estimates:
        return self._link.estimates(values)

    def _summary(self) -> Summary:
        summary = super()._summary()
        if len(self._link.theta):
            summary.tables["Marginal effects"] = self.marginal_effects()
        return summary


def probit_fit(
    model: Any,
    design: Design,
    record: Record,
    profile: Profile,
    point: Point,
    back: Array,
    farthest: float,
    spots: Hotspots | None,
) -> ProbitFit:
    link = Link(profile, point, back, farthest)
    constants = len(design.constant)
    terms = len(design.varying)
    x = profile.x / np.exp(profile.distance @ point.theta[constants:])[:, None]
    inverse = (profile.between @ point.traces.reshape(-1, terms**2)).reshape(-1, terms, terms)
    spent = float(np.einsum("n,np,npq,nq->", mills(point.t) * mills(-point.t), x, inverse, x))
    sizes = zip(model._columns, profile.lattice.bandwidth, strict=True)
    details = {
        "Bandwidth": ", ".join(f"{size:.4g} in {name}" for name, size in sizes),
        "Log-likelihood": f"{point.loglik:,.2f}",
    }
    if spots:
        error = np.sqrt(link.covariance[-1, -1])
        details["Scale"] = (
            f"exp({link.theta[-1]:.4g} × {spots.region.unit} to a hot spot, {spots.region.way}); s.e. {error:.3g}"
        )
    outcome = Outcome.of_constants(
        fitted=ndtr(point.t),
        names=design.constant,
        constants=link.theta[:constants],
        covariance=link.covariance[:constants, :constants],
        variance=0.0,
        edf=spent + len(point.theta),
        aicc=corrected_aic(point.loglik, spent + len(point.theta), len(design.y)),
        details=details,
    )
    outcome = replace(outcome, df_resid=1e12).varying(
        design.varying, link.estimates(profile.lattice.index), spent / terms
    )
    unidentified = outcome.estimates.unidentified[:, 0].sum()
    if unidentified:
        warn(
            f"The smooth term cannot be estimated at {count(unidentified, 'row')}, near which all outcomes are "
            "alike, and is NaN there."
        )
    return ProbitFit(model, design, outcome, record, {name: design.extra[name] for name in model._columns}, link, spots)
