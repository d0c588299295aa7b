"""What a spatial fit says in money."""

import textwrap
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geovc._messages import InputError, count, keeping_notes, warn
from geovc._parallel import map_blocks, serial_blas
from geovc._types import Array, Layer, PathLike
from geovc.design.money import money
from geovc.geometry.terrain import Places
from geovc.io.layers import as_layer, has_column, numeric
from geovc.market.shadow import COLUMNS, Attribute, Priced, reference_dwelling
from geovc.results.predictor import Predictor, SurfacePredictor
from geovc.results.spatial import MappedFit, layer_of
from geovc.results.zones import on_land, zone_points

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_STRAY = 3.0  # standard deviations


@dataclass(frozen=True, eq=False, repr=False)
class SpatialFit(MappedFit):
    """A fit whose coefficients vary over a map. The price is the first column on the formula's left."""

    def shadow_price(
        self, attribute: str, at: Layer = None, *, reference: Mapping[str, Any] | None = None, level: Any = None
    ) -> gpd.GeoDataFrame:
        """The money value of one more unit of a column: `shadow_price`, `shadow_price_se` and `elasticity`.

        It is taken at each dwelling's fitted price. For a dummy it is the step, and the elasticity
        is that step as a share of the price without it.

        Parameters
        ----------
        at
            By default, each sale. For polygons, the mean over the sales in each, with their number
            in `sales`. For points, the dwellings that their columns describe or, if they have no
            such columns, the reference dwelling. Parcels that have all of the columns count as points.
        reference
            Values that describe one dwelling, to be priced everywhere: at the sales, at points or
            over the land of polygons. Columns left out are at their medians, so ``{}`` is a typical one.
        level
            For a category with more than two values, the one to step to from its base.
        """
        wanted = self._attribute(attribute, level)
        design = self._design
        layer = None if at is None else as_layer(at, "places")
        with keeping_notes(), serial_blas():
            if layer is None:
                return design.table(self._price_sales(wanted, reference).columns())
            given = [has_column(layer, name) for name in design.attributes]
            has_areas = (shapely.get_dimensions(layer.geometry.to_numpy()) == 2).any()
            if has_areas and not (all(given) and reference is None and self._are_parcels(layer.geometry)):
                return layer_of(self._price_zones(wanted, layer.geometry, reference), layer.geometry)
            places, gaps = self._new_places(layer, "places", whole=False)
            if reference is not None or not any(given):
                return layer_of(
                    self._price_places(wanted, reference_dwelling(design, reference), places), layer.geometry
                )
            frame, usable = design.encoder.new_rows(layer, gaps)
            frame = frame.assign(
                **{name: numeric(layer, name).to_numpy() for name in design.attributes if name not in frame}
            )
            return layer_of(self._price_places(wanted, frame, places, usable), layer.geometry)

    def plot_shadow_price(
        self,
        attribute: str,
        zones: Layer = None,
        ax: "Axes | None" = None,
        *,
        scheme: str = "quantiles",
        currency: str = "",
        reference: Mapping[str, Any] | None = None,
        level: Any = None,
    ) -> "Axes":
        """A choropleth of the shadow price by zone or, without zones, its surface for the reference dwelling.

        `scheme` is one of mapclassify's, and `currency` labels the legend.
        """
        wanted = self._attribute(attribute, level)
        by_zone = None if zones is None else self.shadow_price(attribute, zones, reference=reference, level=level)
        return self._draw_shadow(wanted, by_zone, reference, scheme, currency, ax)

    def shadow_price_raster(
        self,
        path: PathLike,
        attribute: str,
        reference: Mapping[str, Any] | None = None,
        resolution: float | None = None,
        *,
        level: Any = None,
        max_distance: float | None = None,
    ) -> None:
        """Write the reference dwelling's shadow price, its error and the elasticity. The file's tags describe it."""
        dwelling = reference_dwelling(self._design, reference)
        evaluate = partial(self._price_places, self._attribute(attribute, level), dwelling)
        self._canvas.write(
            {path: COLUMNS}, evaluate, resolution, max_distance, {"REFERENCE_DWELLING": _stated(dwelling)}
        )

    def appraise(self, data: Any, interval: float | None = 0.95) -> pd.DataFrame:
        """`predict`, and the same in money: `value`, `value_lower` and `value_upper`.

        With a logarithm on the left, the value is the median price of such dwellings, a little below the mean.
        """
        table = self._table(data)
        response = self._design.encoder.formula.response
        predicted = self.predict(table, interval)
        others = pd.DataFrame({name: numeric(table, name).to_numpy() for name in response.columns[1:]})
        value, *ends = (self._in_money(predicted[name].to_numpy(), others) for name in predicted)
        return predicted.assign(
            value=value,
            **dict(zip(("value_lower", "value_upper"), np.sort(ends, axis=0) if ends else (), strict=False)),
        )

    def outliers(self) -> gpd.GeoDataFrame:
        """The rows that the fit distrusts, strayest first, with the input's index.

        They miss their prediction from the other rows by more than 3 standard deviations. Each has
        its `price`, its fitted `value`, its `standardised_residual`, and the `weight` that it
        kept in the fit, which is 1 unless errors are robust.
        """
        design = self._design
        standardised = self._standardised_residuals
        rows = np.flatnonzero(np.abs(standardised) > _STRAY)
        rows = rows[np.argsort(-np.abs(standardised[rows]), kind="stable")]
        try:
            value = self._in_money(self._outcome.fitted[rows], design.frame.iloc[rows])
            price = design.frame[design.encoder.formula.response.columns[0]].to_numpy()[rows]
        except InputError:  # a left side that cannot be undone
            value = self._outcome.fitted[rows]
            price = design.y[rows]
        columns = {"price": price, "value": value, "standardised_residual": standardised[rows]}
        return layer_of(columns | {"weight": self._robustness_weights()[rows]}, design.geometry.iloc[design.rows[rows]])

    def _robustness_weights(self) -> Array:
        return np.ones(len(self._design.y))

    def _attribute(self, name: str, level: Any) -> Attribute:
        return Attribute.of(self._design, name, level)

    def _in_money(self, values: Array, frame: pd.DataFrame) -> Array:
        return money(self._design.encoder.formula.response, values, frame)

    def _effect(self, places: Places) -> Array | float:
        """What a prediction there holds besides the terms."""
        return 0.0

    def _row_places(self) -> Places:
        return self._design.sites.places[self._design.site]

    def _in_plane(self, zones: gpd.GeoSeries) -> Array:
        return shapely.make_valid(self._design.region.plane.project(zones, "zones"))

    def _members(self, zones: gpd.GeoSeries) -> tuple[Array, list[Array]]:
        """The zones in the plane, and the rows in each."""
        shapes = self._in_plane(zones)
        zone, row = shapely.STRtree(shapely.points(self._row_places().xy)).query(shapes, "intersects")
        ends = np.cumsum(np.bincount(zone, minlength=len(shapes)))[:-1]
        return shapes, np.split(row[np.argsort(zone, kind="stable")], ends)

    def _are_parcels(self, polygons: gpd.GeoSeries) -> bool:
        """Whether nearly all of them hold one site or none."""
        return bool(
            np.mean([len(rows) <= 1 or np.ptp(self._design.site[rows]) == 0 for rows in self._members(polygons)[1]])
            > 0.9
        )

    def _predictor(self, places: Places) -> Predictor:
        return SurfacePredictor(self._surface, self._outcome, places, self._surface.at(places), self._effect(places))

    def _predictor_at_rows(self) -> Predictor:
        outcome = self._outcome
        plain = SurfacePredictor(self._surface, outcome, self._row_places(), outcome.estimates, 0.0)
        return replace(plain, effect=outcome.fitted - plain.mean(self._design.regressors))

    def _price_sales(self, wanted: Attribute, reference: Mapping[str, Any] | None) -> Priced:
        frame = self._design.frame
        if reference is not None:
            frame = reference_dwelling(self._design, reference).iloc[np.zeros(len(frame), int)]
        return wanted.price(frame, self._predictor_at_rows())

    def _price_places(
        self, wanted: Attribute, frame: pd.DataFrame, places: Places, usable: Array | bool = True
    ) -> dict[str, Array]:
        """`frame` has a row for each place, or one for all."""
        rows = np.flatnonzero((places.part >= 0) & usable)
        found = np.full((3, len(places)), np.nan)
        if len(rows):
            some = frame.iloc[rows if len(frame) == len(places) else 0 * rows]
            found[:, rows] = list(wanted.price(some, self._predictor(places[rows])).columns().values())
        return dict(zip(COLUMNS, found, strict=True))

    def _price_zones(
        self, wanted: Attribute, zones: gpd.GeoSeries, reference: Mapping[str, Any] | None
    ) -> dict[str, Array]:
        region = self._design.region
        shapes, members = self._members(zones)
        if reference is None:
            priced = self._price_sales(wanted, None)
            members = [rows[np.isfinite(priced.values[rows])] for rows in members]
            means = list(map_blocks(priced.mean, members, "Zones"))
        else:
            dwelling = reference_dwelling(self._design, reference)

            def over_land(places: Places) -> list[float]:
                if not len(places):
                    return [np.nan] * 3
                found = wanted.price(dwelling.iloc[[0] * len(places)], self._predictor(places))
                return found.mean(np.arange(len(places)))

            means = list(
                map_blocks(over_land, [zone_points(shape, region) for shape in on_land(shapes, region)], "Zones")
            )
        empty = np.isnan(means)[:, 0].sum()
        if empty:
            warn(
                f"No shadow price for {count(empty, 'zone')}, with no sale that has one. To price land, give "
                "a reference."
            )
        return dict(zip(COLUMNS, np.transpose(means), strict=True)) | {"sales": np.array(list(map(len, members)))}

    def _draw_shadow(
        self,
        wanted: Attribute,
        by_zone: gpd.GeoDataFrame | None,
        reference: Mapping[str, Any] | None,
        scheme: str,
        currency: str,
        ax: "Axes | None",
    ) -> "Axes":
        price = currency or self._design.encoder.formula.response.columns[0]
        unit = f"{price} per unit of {wanted.name}" if wanted.step is None else f"{price} for the step"
        title = f"Shadow price of {wanted.name}"
        if by_zone is not None:
            values, errors = (by_zone[name].to_numpy() for name in COLUMNS[:2])
            return self._canvas.draw_zones(
                by_zone.geometry, values, np.abs(values) < 1.96 * errors, title, ax, scheme, unit
            )
        dwelling = reference_dwelling(self._design, reference)
        picture = self._canvas.picture(self._canvas.grid(), partial(self._price_places, wanted, dwelling))
        ax = self._canvas.draw_surface(
            picture[COLUMNS[0]], np.abs(picture[COLUMNS[0]]) < 1.96 * picture[COLUMNS[1]], title, ax, unit
        )
        ax.set_xlabel(f"{ax.get_xlabel()}\nFor: {_stated(dwelling, 110)}".strip().replace("$", r"\$"), loc="left")
        return ax


def _stated(dwelling: pd.DataFrame, width: int = 10_000) -> str:
    def written(value: Any) -> str:
        return f"{value:g}" if isinstance(value, float) else str(value).removesuffix(" 00:00:00")

    values = {name: dwelling[name].iloc[0] for name in dwelling}
    return textwrap.fill(", ".join(f"{name}={written(v)}" for name, v in values.items() if v is not None), width)
