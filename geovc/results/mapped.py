"""What every spatial result offers, on top of its surface."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy.special import stdtrit

from geovc._messages import count, keeping_notes, listing, warn
from geovc._parallel import serial_blas
from geovc._types import Array, Layer
from geovc.design.distances import Distances
from geovc.design.formula.money import money
from geovc.design.precision import relative_weights
from geovc.design.regressors import Regressors
from geovc.design.spatial import SpatialDesign, missing_geometry
from geovc.design.time.periods import Periods
from geovc.design.time.sale import TimeOfSale
from geovc.geometry.given import GivenRegion
from geovc.geometry.terrain import Places
from geovc.inference.diagnostics import Diagnostics
from geovc.inference.effects import Effects
from geovc.inference.estimates import Estimates, Surface
from geovc.inference.movement import Movement, PredictorMovement
from geovc.inference.novelty import warn_of_unlike
from geovc.inference.predictor import Predictor, SurfacePredictor
from geovc.inference.summary import Summary
from geovc.inference.tables import checked_level, layer_of
from geovc.io.coordinates import without_null_island
from geovc.io.layers import as_layer, as_table, located
from geovc.maps.zones import on_land, zone_means, zone_points
from geovc.report.chapters import Money
from geovc.report.request import Request
from geovc.results.fit import Fit
from geovc.results.maps import Maps
from geovc.results.model import SpatialModel
from geovc.results.outputs import Outputs


class Subjects(NamedTuple):
    """New rows, ready to be valued."""

    table: gpd.GeoDataFrame
    frame: pd.DataFrame  # the typed columns that the formula reads
    places: Places
    rows: Array  # that are complete and on land


@dataclass(frozen=True, eq=False, repr=False)
class MappedFit(Maps, Effects, Diagnostics, Outputs, Fit):
    """What every fit over a map offers: tables, maps and rasters of its coefficients, and values in money."""

    _model: SpatialModel
    _design: SpatialDesign
    _surface: Surface

    _are_rows_estimated = True  # whether the outcome's estimates are the surface's at the rows' places

    def __post_init__(self) -> None:
        for term, rows in zip(self._design.varying, self._outcome.estimates.unidentified.sum(axis=0), strict=True):
            if rows:
                warn(
                    f"{term} cannot be estimated at {count(rows, 'row')} of {len(self._design.y):,}, where the "
                    "neighbourhood has too little variation, and is NaN there. Widen the bandwidth, or move "
                    "terms that rarely change right of '|'."
                )

    def coefficients(self, at: Layer = None) -> gpd.GeoDataFrame:
        """The varying coefficients, with their errors.

        Parameters
        ----------
        at
            By default, the data. Points are evaluated, and polygons are averaged over their part on land.

        Returns
        -------
        GeoDataFrame
            For each varying term T, the columns `T`, `T_se` and `T_p`; p is adjusted for multiple testing. NaN marks
            where a term cannot be estimated.

        Examples
        --------
        >>> import geovc
        >>> town = geovc.datasets.lagoon_town(400)
        >>> fit = geovc.SplineVC("log(price) ~ log(area) | age").fit(town.sales)
        >>> by_district = fit.coefficients(town.districts)
        >>> len(by_district) == len(town.districts), "log(area)_se" in by_district
        (True, True)
        """
        design = self._design
        if at is None:
            estimates = self._outcome.estimates.placed(design.rows, len(design.index))
            return layer_of(self._columns(estimates.shown, estimates.errors), design.geometry)
        layer = as_layer(at, "places")
        with keeping_notes(), serial_blas():
            return layer_of(self._columns(*self._over(layer)), layer.geometry)

    def predict(self, data: Any, interval: float | None = None) -> pd.DataFrame:
        """Predict new rows, on the scale of the formula's left side.

        For counts and binary outcomes, that is the expected count or the probability, and the interval is for it.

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

        Examples
        --------
        >>> import geovc
        >>> town = geovc.datasets.lagoon_town(400)
        >>> fit = geovc.SplineVC("log(price) ~ log(area) | age").fit(town.sales)
        >>> list(fit.predict(town.sales.head(3), interval=0.9))
        ['prediction', 'lower', 'upper']
        """
        level = checked_level(interval)
        with keeping_notes(), serial_blas():
            return self._predicted(self._subjects(self.locate(data)), level)

    def _predicted(self, subjects: "Subjects", level: float | None) -> pd.DataFrame:
        table, frame, places, rows = subjects
        mean, variance = np.full((2, len(table)), np.nan)
        if len(rows):
            regressors = self._design.encoder.regressors(frame.iloc[rows])
            name = self._model._weight_column
            precision = relative_weights(table, name, *self._design.usual_weight(name))
            mean[rows], variance[rows] = self._predict(places[rows], regressors, precision[rows])
        self._warn_of_reach(places[rows], np.isnan(mean[rows]))
        predicted = pd.DataFrame({"prediction": mean}, index=table.index)
        if level is None:
            return predicted
        lower, upper = mean + np.outer(self._error_quantiles(level), np.sqrt(variance))
        return predicted.assign(lower=lower, upper=upper)

    def appraise(self, data: Any, interval: float | None = 0.95, *, time: Any = None) -> pd.DataFrame:
        """Value dwellings in money.

        With a logarithm on the left, the value is the median price of such dwellings, a little below the mean.
        A warning names the dwellings that lie far from every sale, or are unlike any that sold.

        Parameters
        ----------
        data
            New rows with the formula's columns: a table, a layer or a path.
        interval
            A level such as 0.95, or None for no interval.
        time
            The date of valuation, such as ``"2016-06-30"``, if the model has a time. By default, each row's own.

        Returns
        -------
        DataFrame
            The columns of `predict`, and the same in money: `value`, `value_lower` and `value_upper`.

        Examples
        --------
        >>> import geovc
        >>> town = geovc.datasets.lagoon_town(400)
        >>> fit = geovc.SplineVC("log(price) ~ log(area) | age").fit(town.sales)
        >>> list(fit.appraise(town.sales.head(3)))
        ['prediction', 'lower', 'upper', 'value', 'value_lower', 'value_upper']
        """
        level = checked_level(interval)
        response = self._design.encoder.formula.response
        with keeping_notes(), serial_blas():
            table, frame, places, rows = subjects = self._subjects(self._dated(self.locate(data), time))
            predicted = self._predicted(subjects, level)
            valued = rows[predicted["prediction"].notna().to_numpy()[rows]]
            self._warn_of_remote(places[valued], table.index[valued])
            warn_of_unlike(self._design, frame.iloc[valued], table.index[valued])
        others = self._design.encoder.schema.read(table, response.columns[1:])
        value, *ends = (self._in_money(predicted[name].to_numpy(), others) for name in predicted)
        return predicted.assign(
            value=value,
            **dict(zip(("value_lower", "value_upper"), np.sort(ends, axis=0) if ends else (), strict=False)),
        )

    def locate(self, data: Any) -> pd.DataFrame:
        """Give new rows their points, from the same columns as the fitted rows, if they have none.

        Parameters
        ----------
        data
            A table, a layer or a path.

        Returns
        -------
        DataFrame
            The rows, as a GeoDataFrame if they have points.
        """
        return located(as_table(data), self._record.layout)

    def _subjects(self, data: pd.DataFrame) -> "Subjects":
        table = as_layer(data, "data")
        if self._model.distance_to:
            table = self._distances.added_to(table)
        places, others = self._new_places(table, "new data", whole=True)
        frame, usable = self._design.encoder.new_rows(table, others)
        return Subjects(table, frame, places, np.flatnonzero(usable & (places.part >= 0)))

    @cached_property
    def _distances(self) -> Distances:
        return Distances(self._design.region, self._model.distance_to or {})

    def _warn_of_remote(self, places: Places, labels: pd.Index | None = None) -> None:
        """Of those that a map would leave blank."""
        reach = self._canvas.usual_reach
        remote = np.zeros(len(places), bool)
        remote[places.part >= 0] = self._canvas.remote(places.xy[places.part >= 0], reach)
        if remote.any() and not isinstance(self._design.region, GivenRegion):
            which = "" if labels is None else f" ({listing(labels[remote])})"
            warn(
                f"{count(remote.sum(), 'place')}{which} far from every sale: more than {reach:,.4g} "
                f"{self._design.region.unit}. No sale nearby supports their values, so trust them less."
            )

    @property
    def _has_index(self) -> bool:
        return self._design.time is not None and self._design.time.is_in_formula

    def _time_of_sale(self, column: str | None = None) -> TimeOfSale:
        return self._model._time_of_sale(self._design, column)

    def _dated(self, table: pd.DataFrame, time: Any) -> pd.DataFrame:
        """The rows as if they were all of one time."""
        if time is None:
            return table
        sale = self._time_of_sale()
        moment = sale.timeline.moment(time)
        sale.warn_of_limits(np.array([moment]))
        return sale.at(table, moment)

    def _during(self, time: Any) -> "MappedFit":
        """With its coefficients at a time, if they change with it."""
        if time is not None:
            sale = self._time_of_sale()
            sale.warn_of_range(np.array([sale.timeline.moment(time)]))
        return self

    def _movement(self, moments: Regressors, periods: Periods) -> Movement:
        return PredictorMovement(self._predictor, self._outcome.covariance, moments, periods)

    @property
    def _curve_steps(self) -> dict[str, Array]:
        """By the argument of a curve, where each of its steps starts and ends."""
        return {}

    def _money_chapters(self, request: Request) -> Money | None:
        return None

    def _in_money(self, values: Array, frame: pd.DataFrame) -> Array:
        return money(self._design.encoder.formula.response, values, frame)

    def _row_places(self) -> Places:
        return self._design.row_places

    def _predictor(self, places: Places) -> Predictor:
        return SurfacePredictor(self._surface, self._outcome, places, self._estimates(places), 0.0)

    def _predictor_at_rows(self) -> Predictor:
        outcome = self._outcome
        plain = SurfacePredictor(self._surface, outcome, self._row_places(), outcome.estimates, 0.0)
        return replace(plain, effect=outcome.fitted - plain.mean(self._design.regressors))

    def _error_quantiles(self, level: float) -> tuple[float, float]:
        """The ends of an interval for a new row's standardised error."""
        end = float(stdtrit(self._outcome.df_resid, (1 + level) / 2))
        return -end, end

    def _summary(self) -> Summary:
        summary = super()._summary()
        design = self._design
        facts = {"Rows": f"{summary.facts.pop('Rows')}, at {count(len(design.sites), 'site')}"}
        facts["Distance"] = f"{design.region.way}, in {design.region.unit}"
        if design.time:
            facts["Time"] = str(design.time)
        summary.facts = facts | summary.facts
        summary.notes += design.notes
        self._add_diagnostics(summary)
        return summary

    def _new_places(self, table: gpd.GeoDataFrame, role: str, whole: bool) -> tuple[Places, dict[str, Array]]:
        """Where new rows are, and the gaps that leave some of them nowhere. `whole` rows are observations."""
        places = self._design.region.place(without_null_island(table.geometry, role), role, strict=False)
        return places, missing_geometry(places)

    def _predict(self, places: Places, regressors: Regressors, precision: Array) -> tuple[Array, Array]:
        """The mean and variance of a new observation."""
        x = regressors.x
        z = regressors.z
        estimates = self._surface.at(places)
        outcome = self._outcome
        mean = np.einsum("np,np->n", x, estimates.values) + z @ outcome.constants
        noise = self._new_error_variance(places, regressors, precision)
        return mean, estimates.variance(x, z, outcome.covariance) + noise

    def _new_error_variance(self, places: Places, regressors: Regressors, precision: Array) -> Array:
        return self._outcome.variance / precision

    def _over(self, layer: gpd.GeoDataFrame) -> tuple[Array, Array]:
        """Values and errors at the points and over the polygons of a layer."""
        region = self._design.region
        terms = len(self._design.varying)
        geometry = layer.geometry
        values, errors = np.full((2, len(geometry), terms), np.nan)
        zone = shapely.get_dimensions(geometry.to_numpy()) == 2
        if not zone.all():
            places = self._new_places(layer[~zone], "places", whole=False)[0]
            estimates = self._at(places)
            values[~zone] = estimates.shown
            errors[~zone] = estimates.errors
            dry = places.part >= 0
            self._warn_of_reach(places[dry], np.asarray(np.isnan(estimates.values[dry]).all(axis=1)))
        if zone.any():
            shapes = on_land(region.plane.project(geometry[zone], "zones"), region)
            values[zone], errors[zone] = zone_means(self._surface, [zone_points(s, region) for s in shapes], terms)
            blank = np.isnan(values[zone]).all(axis=1).sum()
            if blank:
                warn(
                    f"No result for {count(blank, 'zone')}, with no land or mostly beyond the reach of the data. "
                    "Check the zones' CRS, and give islands links."
                )
        return values, errors

    def _warn_of_reach(self, places: Places, blank: Array) -> None:
        if blank.any():
            when = " Their times may lie in a gap in the data's." * (places.time is not None)
            warn(
                f"No result for {count(blank.sum(), 'point')} with no observation in reach.{when} "
                "If they are on an island, join it to other land with links; otherwise widen the bandwidth."
            )
        region = self._design.region
        if region.land is None and not isinstance(region, GivenRegion):
            remote = self._canvas.remote(places.xy[~blank], self._design.sites.span or np.inf).sum()
            if remote:
                warn(
                    f"The results at {count(remote, 'point')} mean little: they lie farther from the data than the "
                    "data are wide. Check their CRS, and that x and y are not swapped."
                )

    def _estimates(self, places: Places) -> Estimates:
        if places is self._design.row_places and self._design.has_rows and self._are_rows_estimated:
            return self._outcome.estimates
        if self._surface not in places.memo:
            places.memo[self._surface] = self._surface.at(places)
        return places.memo[self._surface]

    def _at(self, places: Places) -> Estimates:
        rows = np.flatnonzero(places.part >= 0)
        found = self._estimates(places.only(rows)) if len(rows) else self._outcome.estimates[:0]
        return found.placed(rows, len(places))

    def _evaluate(self, places: Places) -> dict[str, Array]:
        estimates = self._at(places)
        return self._columns(estimates.shown, estimates.errors)
