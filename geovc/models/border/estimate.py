"""The price of the zones' value, each border's jump, and the checks on them.

The fields carry whatever changes gradually, and the zones carry the jump. Each zone has a random effect besides its
value, so the evidence is counted in zones, and not in sales.
"""

from dataclasses import dataclass
from functools import cached_property

import geopandas as gpd
import numpy as np
import pandas as pd
from scipy import ndimage

from geovc._messages import InputError, warn
from geovc._progress import tracked
from geovc._record import Record
from geovc._types import Array
from geovc.design.spatial import SpatialDesign
from geovc.families.reweighting import Working
from geovc.models.border.borders import Zones
from geovc.models.border.usual import within_borders
from geovc.models.spline.model import SplineVC
from geovc.models.spline.partialling import Contrasts, Controls, Partialled
from geovc.models.study.estimate import FirstFit, StudyEstimate, placebo_table
from geovc.smooth.terms.given import GivenColumns, dummies

_FEW_ZONES = 10
_BLUR = 0.15  # a Gaussian's standard deviation, as a share of a usual zone's width
_MOST_CELLS = 2000  # along a side of the grid on which the value is blurred
_OF_VALUE = np.array([[1.0], [0.0]])  # the loads on the value and on its blur
_BINS = 8  # of distance, on each side of a border


@dataclass(frozen=True, eq=False)
class BorderDesign:
    """The sales of a study, and how they stand to its zones."""

    sales: SpatialDesign
    zones: Zones
    value_name: str | None
    within: float | None

    @cached_property
    def zone(self) -> Array:
        return self.zones.at(self.sales.sites.places.xy)[self.sales.site]

    @cached_property
    def nearest(self) -> pd.DataFrame:
        """Each sale's `border`, or -1, and its `distance`."""
        xy = self.sales.sites.places.xy
        border, distance = self.zones.nearest_borders(xy, self.zone[self.sales.first_rows])
        return pd.DataFrame({"border": border[self.sales.site], "distance": distance[self.sales.site]})

    @cached_property
    def reach(self) -> float:
        """The distance within which a sale is near a border. By default, half of the sales are."""
        distance = self.nearest["distance"]
        return self.within or float(f"{distance[np.isfinite(distance)].median():.2g}")

    @property
    def is_near(self) -> Array:
        return (self.nearest["distance"] <= self.reach).to_numpy()

    @property
    def value(self) -> Array:
        """That of each sale's zone. A sale in no zone has the mean."""
        assert self.zones.values is not None
        return np.where(
            self.zone >= 0, self.zones.values[self.zone], self.zones.values[self.zone[self.zone >= 0]].mean()
        )

    @property
    def columns(self) -> Array:
        """The value, and then its blur over the sales around, which takes up whatever follows the value gradually."""
        centred = self.value - self.value.mean()
        xy = self.sales.row_places.xy
        blur = _BLUR * self.zones.width
        step = max(blur / 4, np.ptp(xy, axis=0).max() / _MOST_CELLS)
        position = (xy - xy.min(axis=0)).T / step
        shape = position.max(axis=1).astype(int) + 2
        cell = np.ravel_multi_index(np.round(position).astype(int), shape)
        grids = (np.bincount(cell, weights, shape.prod()).reshape(shape) for weights in (centred, np.ones(len(xy))))
        blurred = (ndimage.gaussian_filter(grid, blur / step, mode="constant") for grid in grids)
        sums, sales = (ndimage.map_coordinates(grid, position, order=1) for grid in blurred)
        return np.column_stack([centred, sums / sales])

    def zone_effects(self) -> GivenColumns:
        return GivenColumns.of_groups("the zones", self.zone, self.sales.row_places.xy)

    def attributes(self) -> dict[str, Array]:
        """The formula's columns, and the arguments of its curves."""
        sales = self.sales
        names = [*sales.varying, *sales.constant, *(argument.text for argument in sales.encoder.formula.arguments)]
        columns = np.hstack([sales.x, sales.z, sales.regressors.arguments]).T
        return {name: column for name, column in zip(names, columns, strict=True) if np.ptp(column) > 0}


@dataclass(frozen=True, eq=False)
class BorderEstimate:
    design: BorderDesign
    study: StudyEstimate  # whose one effect, if any, is that of the value
    zone_effects: GivenColumns

    @classmethod
    def of(cls, spline: SplineVC, design: BorderDesign, record: Record) -> "BorderEstimate":
        zone_effects = design.zone_effects()
        if design.value_name is None:
            first = FirstFit.of(spline, design.sales, record, [zone_effects])
            regression = first.controls.beside(np.zeros((len(design.zone), 0)))
            return cls(
                design, StudyEstimate(first, regression, regression.contrasts([], np.zeros((0, 0)))), zone_effects
            )
        if not np.ptp(design.value):
            raise InputError(f"All the sales' zones have the same {design.value_name}. Give another value.")
        columns = design.columns
        of_value = GivenColumns.of("the value", columns / columns[:, 0].std(), None)
        first = FirstFit.of(spline, design.sales, record, [zone_effects, of_value])
        regression = first.controls.changed(without=[of_value]).beside(columns)
        if not regression.is_estimable[0]:
            raise InputError(f"The formula or the islands absorb {design.value_name}. Take it out of the formula.")
        if (zones := len(zone_effects.centres)) < _FEW_ZONES:
            warn(
                f"Only {zones} zones have sales, so {design.value_name} can hardly be told from whatever else differs "
                "between them, and its standard error is too small. Rely on the jumps."
            )
        effect = regression.contrasts([design.value_name], _OF_VALUE)
        return cls(design, StudyEstimate(first, regression, effect), zone_effects)

    def effect(self) -> pd.DataFrame:
        """In money it is the mean, over the sales near a border, of the slope of their values."""
        self._check_value()
        model = self.study.first.fit._fitted
        is_near = self.design.is_near
        nudge = 1e-5 * model.design.response_sd
        lower, higher = (model.in_money(model.outcome.fitted + step, model.design.frame) for step in (-nudge, nudge))
        in_money = np.nanmean((higher - lower)[is_near]) / (2 * nudge)
        table = self.study.table(self.study.effects).assign(sales=is_near.sum())
        return table.assign(shadow_price=in_money * table["estimate"], shadow_price_se=in_money * table["se"])

    @cached_property
    def jumps(self) -> gpd.GeoDataFrame:
        """Each from the zone with the lower value to the other, or else to the dearer one."""
        design = self.design
        zones = design.zones
        borders = self._oriented
        near = pd.crosstab(design.nearest["border"][design.is_near], design.zone[design.is_near]).stack()
        lower, higher = (
            near.reindex(pd.MultiIndex.from_arrays([borders.index, borders[side]]), fill_value=0).to_numpy()
            for side in ("lower", "higher")
        )
        is_known = (lower > 0) & (higher > 0)
        table = self.study.table(self._jumps(borders[is_known])).reindex(borders.index)
        names = np.array(zones.names, object)
        columns = {"from_zone": names[borders["lower"]], "to_zone": names[borders["higher"]]}
        if zones.values is not None:
            columns["difference"] = zones.values[borders["higher"]] - zones.values[borders["lower"]]
        columns |= {"jump": table["estimate"], "jump_se": table["se"], "jump_p": table["p"], "sales": lower + higher}
        layer = gpd.GeoDataFrame(
            columns, borders.index, geometry=borders["line"].to_numpy(), crs=zones.region.plane.crs
        )
        return layer.rename_axis("border")

    def by_distance(self) -> pd.DataFrame:
        """The mean left side near the borders, less the dwellings' attributes and each border's own level."""
        design = self.design
        first = self.study.first.controls
        rows, terms = first.system.rows, first.system.terms
        level = [field for field in terms.fields if field.name == "Intercept"]
        of_place = [*level, *(term for term in terms if term.kind == GivenColumns.kind)]
        adjusted = first.residuals + sum(term.effect(rows, self.study.first.coefficients_of(term)) for term in of_place)
        table = pd.DataFrame({"adjusted": adjusted, "weight": first.working.weights, "signed": self._signed_distance})
        table = table.assign(border=design.nearest["border"])[design.is_near & (first.working.weights > 0)]
        sides = table.groupby(["border", table["signed"] > 0])["adjusted"].mean().unstack()
        table["adjusted"] -= table["border"].map(sides.mean(axis=1, skipna=False))
        width = design.reach / _BINS
        bins = (np.floor(table["signed"] / width).clip(-_BINS, _BINS - 1) + 0.5) * width
        found = table.dropna().groupby(bins.rename("distance"))["adjusted"].agg(["mean", "sem", "size"])
        return found.set_axis(["estimate", "se", "sales"], axis=1)

    @cached_property
    def balance(self) -> pd.DataFrame:
        """Each attribute in the place of the price, on the level's field, the zones and the value."""
        self._check_value()
        controls = self.study.regression.controls
        terms = controls.system.terms
        kept = [self.zone_effects, terms.sites, *(field for field in terms.fields if field.name == "Intercept")]
        others = [term for term in terms if term not in kept]
        is_counted = 1.0 * (controls.working.weights > 0)
        tables = []
        attributes = self.design.attributes()
        for name, column in tracked(attributes.items(), "Balance", len(attributes)):
            spread = column.std()
            own = controls.changed(without=others, working=Working((column - column.mean()) / spread, is_counted))
            found = own.beside(self.study.regression.columns).contrasts([name], spread * _OF_VALUE)
            tables.append(self.study.table(found))
        return pd.concat(tables) if tables else self.study.table(self.study.effects).iloc[:0]

    def comparison(self) -> pd.DataFrame:
        design = self.design
        ours = self.effect().iloc[0][["estimate", "se", "p", "sales"]].to_dict()
        rows = np.flatnonzero(design.is_near)
        border = design.nearest["border"].to_numpy()[rows]
        controls = np.column_stack([np.ones(len(design.zone)), *design.attributes().values(), *self._curves()])[rows]
        slope = self._signed_distance[rows] * self.jumps["difference"].to_numpy()[border]
        y, value = design.sales.y[rows], design.value[rows]
        methods = {
            "the spline": ours,
            "an effect for each border": within_borders(y, value, controls, border),
            "the same, with a slope in distance": within_borders(y, value, np.column_stack([controls, slope]), border),
        }
        return pd.DataFrame(methods).T.astype({"sales": int}).rename_axis("method")

    def placebo(self, draws: int, seed: int) -> pd.DataFrame:
        """The zones are moved by a quarter to a half of their width. The real ones stay in, as fixed effects."""
        self._check_value()
        real = self.design.zone_effects()
        controls = self.study.regression.controls.changed(without=[self.zone_effects], fixed=[real])
        tables = []
        for draw in tracked(range(draws), "Placebos", draws):
            rng = np.random.default_rng([seed, draw])
            step = self.design.zones.width * rng.uniform(0.25, 0.5) * np.exp(2j * np.pi * rng.random())
            zones = self.design.zones.shifted(np.array([step.real, step.imag]))
            false = BorderDesign(self.design.sales, zones, self.design.value_name, None)
            regression = controls.changed(random=[false.zone_effects()]).beside(false.columns)
            tables.append(self.study.table(regression.contrasts([false.value_name], _OF_VALUE)))
        return placebo_table(tables, self.effect())

    def _curves(self) -> list[Array]:
        """The fitted curves, so that the usual estimate has the same shapes to work with."""
        first = self.study.first
        system = first.controls.system
        curves = [term for term in system.terms if term.bends_in is not None]
        return [term.effect(system.rows, first.coefficients_of(term)) for term in curves]

    @cached_property
    def _by_zone(self) -> Partialled:
        """With a fixed effect for each zone that has sales."""
        controls: Controls = self.study.regression.controls.changed(without=[self.zone_effects])
        return controls.beside(dummies(self.design.zone))

    def _jumps(self, borders: pd.DataFrame) -> Contrasts:
        with_sales = np.unique(self.design.zone)[:, None]
        loads = 1.0 * (with_sales == borders["higher"].to_numpy()) - (with_sales == borders["lower"].to_numpy())
        is_told = self._by_zone.tells(loads)
        return self._by_zone.contrasts(borders.index[is_told].tolist(), loads[:, is_told])

    @cached_property
    def _oriented(self) -> pd.DataFrame:
        """The borders, each with its `lower` and its `higher` zone."""
        zones = self.design.zones
        rank = zones.values
        if rank is None:
            rank = np.zeros(len(zones.shapes))
            rank[np.unique(self.design.zone)] = self._by_zone.coefficients
        first, second = zones.borders["first"], zones.borders["second"]
        rises = rank[first] <= rank[second]
        return zones.borders.assign(lower=first.where(rises, second), higher=second.where(rises, first))

    @cached_property
    def _signed_distance(self) -> Array:
        """To each sale's border: negative on its lower side."""
        nearest = self.design.nearest
        is_higher = self._oriented["higher"].to_numpy()[nearest["border"]] == self.design.zone
        return np.where(is_higher, 1, -1) * (nearest["distance"].to_numpy() + 1e-9)

    def _check_value(self) -> None:
        if self.design.value_name is None:
            raise InputError("This needs a value for each zone, such as a score. Give value, or look at jumps().")
