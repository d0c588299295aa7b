"""The linear or partially linear probit whose errors grow with distance from hot spots (Gharbi 2019, chapter 5)."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from geovc._messages import InputError, count, listing, positive, warn, whole
from geovc._record import Record
from geovc._types import Array, Layer
from geovc.design.scaling import Scaling, least_squares
from geovc.design.tabular import Design, tabular_design
from geovc.families.distributions import Binomial
from geovc.geometry.domain import Domain
from geovc.io.columns import numeric
from geovc.io.layers import as_layer
from geovc.models.probit.fit import Hotspots, ProbitFit, probit_fit
from geovc.models.probit.lattice import Lattice, cross_validated
from geovc.models.probit.link import ProbitLink, SmoothLink
from geovc.models.probit.profile import ProfileLikelihood, likelihood_of, plain_probit
from geovc.results.model import Model


@dataclass(frozen=True)
class HeteroskedasticProbit(Model):
    """P(y = 1) = Φ((x′g(index) + z′β) / exp(λ × distance to the nearest hot spot)).

    Parameters
    ----------
    formula
        ``y ~ 1 | x1 + x2`` has a smooth intercept and constant slopes. Other terms may vary too.
    domain
        The land, if distances are to go around the water.
    index
        The column, or up to three, over which the terms left of ``|`` vary. Without it the model
        is linear, as in ``y ~ x1 + x2``.
    hotspots
        A layer of points. Without it the scale is constant.
    bandwidth
        Of the Gaussian kernel, in the units of the index; one for each column. By default the
        rule of Severini & Staniswalis (1994) chooses.
    max_steps
        Of Fisher scoring.
    names
        Words and units for titles, legends and sentences, as in ``{"area": "floor area [m²]"}``.
    """

    formula: str
    domain: Domain | None = None
    _: KW_ONLY
    index: str | Sequence[str] | None = None
    hotspots: Layer = field(default=None, repr=False)
    bandwidth: float | Sequence[float] | None = None
    max_steps: int = 100
    names: Mapping[str, str] | None = None

    def _checked(self) -> dict[str, Any]:
        self._check_index()
        given = [] if self.bandwidth is None else np.ravel(self.bandwidth).tolist()
        sizes = [positive("bandwidth", size) for size in given]
        if sizes and len(sizes) not in (1, len(self._columns)):
            raise InputError(f"Give one bandwidth for each of {listing(self._columns)}, not {len(sizes)}.")
        domain = self.domain if isinstance(self.domain, Domain | None) else Domain(self.domain)
        spots = None if self.hotspots is None else as_layer(self.hotspots, "hot spots").geometry.copy()
        return {"domain": domain, "hotspots": spots, "max_steps": whole("max_steps", self.max_steps, 1)}

    def _check_index(self) -> None:
        formula = self._formula
        slopes = [str(term) for term in formula.varying if term != "1"]
        if len(self._columns) > 3:
            raise InputError(f"index names {len(self._columns)} columns. Keep three at most.")
        if self._columns and not formula.varying:
            raise InputError("No term varies over the index. Put one left of '|', or leave out index.")
        if not self._columns and slopes and formula.constant:
            raise InputError(
                f"{slopes[0]} stands left of '|', but has nothing to vary over. Name one to three columns as index or, "
                "for the linear model, write + for '|'."
            )
        if not self._columns and self.bandwidth is not None:
            raise InputError("A bandwidth belongs to a smooth term. Name its column as index, or leave out bandwidth.")

    @property
    def _columns(self) -> list[str]:
        return [self.index] if isinstance(self.index, str) else list(self.index or ())

    def _reads(self) -> list[Any]:
        return self._columns

    def _needs_places(self) -> bool:
        return self.hotspots is not None

    def fit(self, data: Any) -> ProbitFit:
        """Fit the model.

        Parameters
        ----------
        data
            A GeoDataFrame or a path or, without hot spots, a DataFrame.

        Returns
        -------
        ProbitFit
            The estimates, with their tables, pictures and files.
        """
        if self.domain and self.domain._of_world:
            return replace(self, domain=self.domain._around(data)).fit(data)
        with self._fitting(data) as record:
            table = record.table
            spots = None if self.hotspots is None else Hotspots.of(self.hotspots, self.domain, table)
            formula = self._formula if self._columns else self._formula.all_constant()
            return self._fit(tabular_design(formula, table, self._extra(table, spots, True), 15), spots, record)

    def _extra(self, table: pd.DataFrame, spots: Hotspots | None, strict: bool) -> dict[str, Array]:
        columns = {name: numeric(table, name).to_numpy() for name in self._columns}
        return columns | ({"geometry": spots.distances(table, strict)} if spots else {})

    def _fit(self, design: Design, spots: Hotspots | None, record: Record) -> ProbitFit:
        Binomial().check(design.y, design.encoder.formula.response.text)
        index = np.column_stack([design.z[:, :0], *(design.extra[name] for name in self._columns)])
        sign = 2 * design.y - 1
        distance = design.extra["geometry"][:, None] if spots else design.z[:, :0]
        self._check_identified(design, index, distance)
        names = design.varying + design.constant
        columns = np.hstack([design.x, design.z])
        scaling = Scaling.around(columns, 0 if names[0] == "Intercept" else None)
        x, z = np.split(columns @ scaling.matrix, [design.x.shape[1]], axis=1)
        start, exists = plain_probit(np.hstack([x, z]), sign)
        if not exists:
            name = names[int(np.argmax(np.abs(start) * (np.ptp(columns, axis=0) > 0)))]
            raise InputError(
                f"Separation: {name} tells the two outcomes apart, so no estimate exists. Take it out, or "
                "merge its rare values."
            )
        lattice = None
        if self._columns:
            lattice = Lattice(index, record.chosen("bandwidth", lambda: self._bandwidth(design, index)))
        max_distance = distance.max(initial=0) or 1.0
        profile = likelihood_of(lattice, x, z, distance / max_distance, sign, start[: x.shape[1]])
        point, converged = profile.maximise(np.r_[start[x.shape[1] :], np.zeros(distance.shape[1])], self.max_steps)
        if not converged:
            name = [*design.constant, "the scale's lambda"][int(np.argmax(np.abs(point.theta)))]
            widen = "widen the bandwidth, " if lattice else ""
            warn(
                f"Non-convergence: after at most {count(self.max_steps, 'step')}, {name} was still moving, so "
                f"the estimates are unreliable. Raise max_steps, {widen}or leave out the hot spots."
            )
        parts = point, scaling.matrix, max_distance
        link = SmoothLink(profile, *parts) if isinstance(profile, ProfileLikelihood) else ProbitLink(profile, *parts)
        return probit_fit(self, design, record, link, spots)

    def _check_identified(self, design: Design, index: Array, distance: Array) -> None:
        names = [*self._columns, "The distance to the hot spots"]
        for name, values in zip(names, [*index.T, *distance.T], strict=False):
            if np.ptp(values) == 0:
                raise InputError(f"{name} is the same in every row, so nothing can vary over it.")
        twice = [name for name in self._columns if name in design.constant]
        if twice and design.varying[0] == "Intercept":
            raise InputError(
                f"{twice[0]} is in the index, so the smooth term holds its effect. Take it out of the formula."
            )

    def _bandwidth(self, design: Design, index: Array) -> Array:
        """The given bandwidth, or one cross-validated on the residuals of y's normal scores from a linear fit."""
        if self.bandwidth is not None:
            return np.resize(np.array(self.bandwidth, float), index.shape[1])
        scores = ndtri(0.1 + 0.8 * design.y)
        linear = np.column_stack([np.ones(len(index)), design.z[:, np.ptp(design.z, axis=0) > 0]])
        return cross_validated(index, scores - linear @ least_squares(linear, scores))
