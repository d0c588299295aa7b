"""What every fit over a map offers. Each method is a docstring, and a call to the packages below."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Self

import geopandas as gpd
import pandas as pd

import geovc
from geovc._messages import InputError, count, keeping_notes, whole
from geovc._parallel import serial_libraries
from geovc._types import Layer, PathLike
from geovc.design.exclusions import reasons_for_leaving_out
from geovc.design.place.options import PlaceOptions
from geovc.design.spatial import SpatialDesign
from geovc.inference.coefficients import average_effects, coefficient_table, term_theme, write_term_rasters
from geovc.inference.curves import named_curve, plot_for_readers
from geovc.inference.diagnostics import add_diagnostics, influence, outliers
from geovc.inference.fitted import FittedModel
from geovc.inference.gradient import DistanceGradient
from geovc.inference.prediction import appraisals, predictions
from geovc.inference.subjects import Subjects
from geovc.inference.summary import Summary
from geovc.inference.tables import checked_level, with_ids
from geovc.io.layers import as_layer, as_table, located
from geovc.maps.themes import draw
from geovc.maps.view import Labels, View
from geovc.maps.zones import as_zones
from geovc.report.chapters import Findings, contents_of
from geovc.report.contents import Contents, Drawings
from geovc.report.notebook import Interactive, interactive
from geovc.report.request import Request
from geovc.report.valuation import valuation_pages
from geovc.results.fit import Fit
from geovc.results.folder import write_mapped, write_report
from geovc.results.model import SpatialModel
from geovc.results.roll_folder import write_roll
from geovc.valuation.comparables import comparables
from geovc.valuation.explanation import explanation, in_money
from geovc.valuation.held_out import held_out_ratio_study
from geovc.valuation.index import PriceIndex
from geovc.valuation.location import LocationValue
from geovc.valuation.pricing import Pricing
from geovc.valuation.roll.evidence import Evidence
from geovc.valuation.roll.roll import Roll
from geovc.valuation.scenario import Scenario, scenario_theme
from geovc.valuation.submarkets import draw_submarkets, submarkets

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class MappedFit(Fit):
    """What every fit over a map offers: tables, maps and rasters of its coefficients, and answers in money.

    The price is the first column on the formula's left. For counts and binary outcomes, coefficients are on the scale
    of the log or the logit, and there are no answers in money.
    """

    _model: SpatialModel
    _design: SpatialDesign
    _fitted: FittedModel

    _is_quick_to_test = False  # whether the report runs `test_constancy` unasked

    @classmethod
    def _of(cls, model: SpatialModel, fitted: FittedModel, *further: Any) -> Self:
        return cls(model, fitted.design, fitted.outcome, fitted.record, fitted, *further)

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
        return coefficient_table(self._fitted, at)

    def average_effects(self) -> pd.DataFrame:
        """Each varying term's mean over the data, beside the coefficient of an ordinary regression.

        Returns
        -------
        DataFrame
            By varying term: `estimate`, `se` and `p`, and `ols`. For counts and binary outcomes, `ols` is the global
            generalised linear model's.
        """
        return self._average_effects.copy()

    def coefficients_by_distance(self, centre: Layer, rings: int = 10) -> pd.DataFrame:
        """The mean coefficients in rings around a centre, with errors that allow for their correlation.

        Parameters
        ----------
        centre
            A point, or a layer. The distance is to its nearest feature, by land.
        rings
            How many there are. Each holds as many sites as the others.

        Returns
        -------
        DataFrame
            By the ring's mean `distance`: `T`, `T_se` and `T_p` for each varying term T.
        """
        return DistanceGradient(self._fitted, centre, whole("rings", rings, 1)).table()

    def plot_by_distance(self, term: str, centre: Layer, ax: "Axes | None" = None, *, rings: int = 10) -> "Axes":
        """Draw a term at each site against the distance from a centre, with `coefficients_by_distance`.

        Parameters
        ----------
        term
            A varying term, as the formula spells it.
        centre
            A point, or a layer. The distance is to its nearest feature, by land.
        ax
            Matplotlib axes to draw on. By default, those of a new figure.
        rings
            How many means the line joins.

        Returns
        -------
        Axes
            The axes that were drawn on.
        """
        return DistanceGradient(self._fitted, centre, whole("rings", rings, 1)).plot(self._term(term), ax)

    def plot(
        self,
        term: str,
        zones: Layer = None,
        ax: "Axes | None" = None,
        *,
        scheme: str = "quantiles",
        labels: Labels = False,
        extent: Any = None,
        basemap: Any = None,
    ) -> "Axes":
        """Map a term: by zone if there are `zones` or the data are polygons, and otherwise as a surface.

        It is hatched where the 95% interval holds the term's average over the data. Land far from the data is left
        blank.

        Parameters
        ----------
        term
            A varying term, as the formula spells it.
        zones
            Polygons to average over, as a layer or a path.
        ax
            Matplotlib axes to draw on. By default, those of a new figure.
        scheme
            How to class the colours of zones: one of mapclassify's schemes.
        labels
            True to write each zone's name, or the column that holds the names, or a layer of places to name.
        extent
            The part to draw: ``(west, south, east, north)``, a layer, or "all". By default, the bulk of the data.
        basemap
            Streets to draw behind it: the name of an xyzservices provider, or a URL with {z}, {x} and {y}.

        Returns
        -------
        Axes
            The axes that were drawn on.
        """
        return self._plot(self._fitted, term, zones, ax, scheme, labels, extent, basemap)

    def to_raster(
        self,
        path: PathLike,
        term: str | None = None,
        resolution: float | None = None,
        *,
        max_distance: float | None = None,
    ) -> None:
        """Write a GeoTIFF with two bands for each term: the estimate and its standard error.

        Parameters
        ----------
        path
            The GeoTIFF to write.
        term
            A varying term. By default, all of them.
        resolution
            The side of a cell, in the units of the raster's CRS.
        max_distance
            Cells farther than this, in a straight line, from every observation are left empty. By default that is
            well beyond the usual gaps between them; inf keeps every cell.
        """
        write_term_rasters(self._fitted, {path: self._terms(term)}, resolution, max_distance)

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
        with keeping_notes(), serial_libraries():
            return predictions(Subjects.of(self._fitted, data), level)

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
        with keeping_notes(), serial_libraries():
            return appraisals(Subjects.of(self._fitted, data, time), level)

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

    def explain(self, data: Any, *, time: Any = None, money: bool = False) -> pd.DataFrame:
        """Why each dwelling has its value, on the scale of the formula's left side.

        With a logarithm there, a part of 0.10 raises the value by about 10%.

        Parameters
        ----------
        data
            New rows with the formula's columns: a table, a layer or a path.
        time
            The date of valuation, if the model has a time. By default, each row's own.
        money
            Whether the parts are in money. They then sum to `value`, which takes the place of `prediction`.

        Returns
        -------
        DataFrame
            `base`, a typical dwelling over the whole market; `place`, what moving it here adds; a column for what each
            attribute adds to it here; with ``boost=True``, what the `trees` add; and their sum, `prediction`.

        Examples
        --------
        >>> import geovc
        >>> town = geovc.datasets.lagoon_town(400)
        >>> fit = geovc.SplineVC("log(price) ~ log(area) | age").fit(town.sales)
        >>> list(fit.explain(town.sales.head(3)))
        ['base', 'place', 'area', 'age', 'prediction']
        """
        with keeping_notes(), serial_libraries():
            subjects = Subjects.of(self._priced, data, time)
            parts = explanation(subjects)
            return in_money(subjects, parts) if money else parts

    def valuation_report(
        self, data: Any, path: PathLike, *, k: int = 5, time: Any = None, currency: str = "", id: str | None = None
    ) -> None:
        """Write one HTML file with a printable page for each dwelling: its value, why, and comparables with a map.

        Parameters
        ----------
        data
            The dwellings, as for `appraise`.
        path
            The file to write, ending in .html.
        k
            How many comparables each gets.
        time
            The date of valuation. By default, each row's own.
        currency
            The unit of money.
        id
            The column that names each dwelling, if its name does not show it.
        """

        def pages() -> Contents:
            with keeping_notes() as notes, serial_libraries():
                subjects = Subjects.of(self._priced, data, time)
                return valuation_pages(subjects, whole("k", k, 1), currency, id, notes)

        write_report(pages, path)

    def roll(
        self,
        parcels: Any,
        *,
        time: Any = None,
        id: str | None = None,
        previous: Any = None,
        previous_time: Any = None,
        equalise: bool = False,
    ) -> gpd.GeoDataFrame:
        """Value every parcel at one date, and say which to review and why its value changed.

        Parameters
        ----------
        parcels
            A layer or a path, with the columns of the formula's right side.
        time
            The date of valuation. By default, that of the last sale.
        id
            The column that names each parcel, if its name does not show it.
        previous
            An earlier fit or its file; or the parcels' column of earlier values.
        previous_time
            The date at which that fit values. By default, that of its last sale.
        equalise
            Whether to rescale the values so that held-out PRB is zero. A warning says what that costs in COD.

        Returns
        -------
        GeoDataFrame
            Every parcel in order, with its id and geometry: `value`, its 95% interval from `value_lower` to
            `value_upper`, the reasons for `review`, and its `priority`, of which 1 comes first. With `previous`, also
            `previous_value` and `change`, which is the sum of `change_market`, `change_place`, `change_attributes` and
            `change_model`. A column of earlier values gives only the first and the last of those.
        """
        with keeping_notes(), serial_libraries():
            return Roll.of(self._priced, parcels, time, id, _previous(previous), previous_time, equalise).table

    def roll_to_folder(
        self,
        parcels: Any,
        path: PathLike,
        *,
        time: Any = None,
        id: str | None = None,
        previous: Any = None,
        previous_time: Any = None,
        equalise: bool = False,
        by: str | Sequence[str] | None = None,
        zones: Layer = None,
        currency: str = "",
    ) -> None:
        """Write a `roll` as `geovc roll` does: a workbook, a GeoPackage that is styled for QGIS, and a short report.

        Parameters
        ----------
        parcels, time, id, previous, previous_time, equalise
            As for `roll`.
        path
            The folder.
        by
            Columns of the sales or of the parcels, each of which gets a ratio study.
        zones
            Polygons, by which the sales are studied and counted. By default, the fit's districts or parts of the map.
        currency
            The unit of money.
        """
        with keeping_notes() as notes, serial_libraries():
            columns = [by] if isinstance(by, str) else list(by or ())
            polygons = as_zones(zones)
            roll = Roll.of(self._priced, parcels, time, id, _previous(previous), previous_time, equalise)
            write_roll(path, Evidence(roll, columns, polygons), currency, notes)

    def explore(self, term: str | None = None, zones: Layer = None) -> Interactive:
        """The report's interactive map, for a notebook. It needs no network.

        Parameters
        ----------
        term
            A varying term. By default there is a menu, of the value of place and every term.
        zones
            Polygons to outline, whose names show as the pointer passes.

        Returns
        -------
        object
            A notebook shows it as the map.
        """
        with keeping_notes(), serial_libraries():
            return interactive(self._fitted, self._terms(term), term is None, as_zones(zones))

    def comparables(self, data: Any, k: int = 5, *, time: Any = None) -> gpd.GeoDataFrame:
        """The nearest similar sales, by land, with their prices adjusted to each subject and its date.

        Parameters
        ----------
        data
            The subjects, with the formula's columns: a table, a layer or a path.
        k
            How many sales each subject gets, those of its type first. Outliers, and its own, are never among them.
        time
            The date of valuation, if the model has a time. By default, each subject's own.

        Returns
        -------
        GeoDataFrame
            By `subject` and `rank`: the `sale`'s label, its `distance`, `price` and `adjusted_price`, the
            `gross_adjustment` for its attributes as a share of its price, and its own columns and geometry. The
            `place_adjustment` and an `adjustment_for_` each attribute lead from the price to the adjusted one.
        """
        with keeping_notes(), serial_libraries():
            return comparables(Subjects.of(self._priced, data, time), whole("k", k, 1))

    def ratio_study(self, by: Any = None, *, trim: float | None = 3, time: Any = None) -> pd.DataFrame:
        """`geovc.ratio_study` of this fit, in which each sale is valued from all the others.

        Parameters
        ----------
        by
            Zones, as polygons or a path; ``"decile"`` for tenths of price; a column of the data; or a group for each
            of its rows.
        trim
            Within each group, ratios this many interquartile ranges beyond the quartiles are left out. None keeps all.
        time
            The date of valuation, to which the prices are adjusted. By default, each sale is valued at its own.

        Returns
        -------
        DataFrame
            `sales`, `median_ratio`, `cod`, `prd`, `prb`, `vei` and `mki`, with their intervals.
        """
        with serial_libraries():
            return held_out_ratio_study(self._priced, by, trim, time)

    def shadow_price(
        self,
        attribute: str,
        at: Layer = None,
        *,
        reference: Mapping[str, Any] | None = None,
        level: Any = None,
        time: Any = None,
    ) -> gpd.GeoDataFrame:
        """The money value of one more unit of a column: `shadow_price`, `shadow_price_se` and `elasticity`.

        It is taken at each dwelling's fitted price. For whole numbers, and across a step in a curve, it is what
        `appraise` gives for one more; otherwise it is the derivative. For a dummy it is the step, and the elasticity
        is that step as a share of the price without it.

        Parameters
        ----------
        attribute
            A column of the formula, such as ``"area"`` for ``log(area)``.
        at
            By default, each sale. For polygons, the mean over the sales in each, with their number
            in `sales`. For points, the dwellings that their columns describe or, if they have no
            such columns, the reference dwelling. Parcels that have all of the columns count as points.
        reference
            Values that describe one dwelling, to be priced everywhere: at the sales, at points or
            over the land of polygons. Columns left out are at their medians, so ``{}`` is a typical one.
        level
            For a category with more than two values, the one to step to from its base.
        time
            The date to price at, such as ``"2016-06-30"``, if the model has a time. By default, each dwelling's own.

        Returns
        -------
        GeoDataFrame
            `shadow_price`, `shadow_price_se` and `elasticity`, for each sale or each row of `at`.

        Examples
        --------
        >>> import geovc
        >>> town = geovc.datasets.lagoon_town(400)
        >>> fit = geovc.SplineVC("log(price) ~ log(area) | age").fit(town.sales)
        >>> bool(fit.shadow_price("area")["shadow_price"].median() > 0)
        True
        """
        return Pricing.of(self._priced, attribute, level, reference, time).table(at)

    def plot_shadow_price(
        self,
        attribute: str,
        zones: Layer = None,
        ax: "Axes | None" = None,
        *,
        scheme: str = "quantiles",
        labels: Labels = False,
        extent: Any = None,
        basemap: Any = None,
        currency: str = "",
        reference: Mapping[str, Any] | None = None,
        level: Any = None,
        time: Any = None,
    ) -> "Axes":
        """A choropleth of the shadow price by zone or, without zones, its surface for the reference dwelling.

        Parameters
        ----------
        attribute
            A column of the formula, such as ``"area"`` for ``log(area)``.
        zones
            Polygons to average over, as a layer or a path.
        ax
            Matplotlib axes to draw on. By default, those of a new figure.
        scheme
            How to class the colours of zones: one of mapclassify's schemes.
        labels
            True to write each zone's name, or the column that holds the names, or a layer of places to name.
        extent
            The part to draw: ``(west, south, east, north)``, a layer, or "all". By default, the bulk of the data.
        basemap
            Streets to draw behind it: the name of an xyzservices provider, or a URL with {z}, {x} and {y}.
        currency
            The name of the money, for the legend.
        reference
            Values that describe the dwelling to price. Columns left out are at their medians.
        level
            For a category with more than two values, the one to step to from its base.
        time
            The date to price at, such as ``"2016-06-30"``, if the model has a time. By default, each dwelling's own.

        Returns
        -------
        Axes
            The axes that were drawn on.
        """
        pricing = Pricing.of(self._priced, attribute, level, reference, time)
        layer = None if zones is None else as_layer(zones, "zones")
        theme = pricing.theme(None if layer is None else pricing.table(layer), currency)
        return draw(self._fitted.canvas, theme, ax, View.of(layer, scheme, labels, extent, basemap))

    def shadow_price_raster(
        self,
        path: PathLike,
        attribute: str,
        reference: Mapping[str, Any] | None = None,
        resolution: float | None = None,
        *,
        level: Any = None,
        time: Any = None,
        max_distance: float | None = None,
    ) -> None:
        """Write the reference dwelling's shadow price, its error and the elasticity. The file's tags describe it.

        Parameters
        ----------
        path
            The GeoTIFF to write.
        attribute
            A column of the formula, such as ``"area"`` for ``log(area)``.
        reference
            Values that describe the dwelling to price. Columns left out are at their medians.
        resolution
            The side of a cell, in the units of the raster's CRS.
        level
            For a category with more than two values, the one to step to from its base.
        time
            The date to price at, such as ``"2016-06-30"``, if the model has a time. By default, each dwelling's own.
        max_distance
            Cells farther than this, in a straight line, from every observation are left empty. By default that is
            well beyond the usual gaps between them; inf keeps every cell.
        """
        Pricing.of(self._priced, attribute, level, reference, time).write_raster(path, resolution, max_distance)

    def location_value(
        self, at: Layer = None, reference: Mapping[str, Any] | None = None, *, time: Any = None
    ) -> gpd.GeoDataFrame:
        """What one and the same dwelling costs in each place.

        Parameters
        ----------
        at
            By default, the data's own places. Polygons are averaged over their land near the data.
        reference
            Values that describe the dwelling. Columns left out are at their medians or commonest values.
        time
            The date of valuation, if the model has a time. By default, the median one.

        Returns
        -------
        GeoDataFrame
            `value`, and the 95% interval of that typical price: `value_lower` and `value_upper`.

        Examples
        --------
        >>> import geovc
        >>> town = geovc.datasets.lagoon_town(400)
        >>> fit = geovc.SplineVC("log(price) ~ log(area) | age").fit(town.sales)
        >>> list(fit.location_value(town.districts, {"area": 100}))
        ['value', 'value_lower', 'value_upper', 'geometry']
        """
        return LocationValue.of(self._priced, reference, time).table(at)

    def plot_location_value(
        self,
        zones: Layer = None,
        ax: "Axes | None" = None,
        *,
        scheme: str = "quantiles",
        labels: Labels = False,
        extent: Any = None,
        basemap: Any = None,
        currency: str = "",
        reference: Mapping[str, Any] | None = None,
        time: Any = None,
    ) -> "Axes":
        """Map `location_value`, by zone or as a surface.

        Parameters
        ----------
        zones
            Polygons to average over, as a layer or a path.
        ax
            Matplotlib axes to draw on. By default, those of a new figure.
        scheme
            How to class the colours of zones: one of mapclassify's schemes.
        labels
            True to write each zone's name, or the column that holds the names, or a layer of places to name.
        extent
            The part to draw: ``(west, south, east, north)``, a layer, or "all". By default, the bulk of the data.
        basemap
            Streets to draw behind it: the name of an xyzservices provider, or a URL with {z}, {x} and {y}.
        currency
            The name of the money, for the legend.
        reference, time
            As for `location_value`.

        Returns
        -------
        Axes
            The axes that were drawn on.
        """
        location = LocationValue.of(self._priced, reference, time)
        layer = as_zones(zones)
        theme = location.theme(None if layer is None else location.table(layer), currency)
        return draw(self._fitted.canvas, theme, ax, View.of(layer, scheme, labels, extent, basemap))

    def location_value_raster(
        self,
        path: PathLike,
        reference: Mapping[str, Any] | None = None,
        resolution: float | None = None,
        *,
        time: Any = None,
        max_distance: float | None = None,
    ) -> None:
        """Write `location_value` and the ends of its interval as a GeoTIFF, whose tags describe the dwelling.

        Parameters
        ----------
        path
            The GeoTIFF to write.
        reference, time
            As for `location_value`.
        resolution
            The side of a cell, in the units of the raster's CRS.
        max_distance
            Cells farther than this, in a straight line, from every observation are left empty. By default that is
            well beyond the usual gaps between them; inf keeps every cell.
        """
        LocationValue.of(self._priced, reference, time).write_raster(path, resolution, max_distance)

    def scenario(
        self,
        data: Any,
        *,
        change: Mapping[str, Any] | None = None,
        add: Mapping[str, Layer] | None = None,
        distance_to: Mapping[str, Any] | None = None,
        value_at: Mapping[str, Any] | None = None,
        count_within: Mapping[str, Any] | None = None,
        by: Any = None,
        time: Any = None,
    ) -> pd.DataFrame:
        """What a change would add to the values of some dwellings, with all else about them held the same.

        That is capitalisation at the prices of `time`, or of each row's own date. It is not welfare, and a large change
        would move the prices. Gaps are filled once, before the change, and any trees have no part in it.

        Parameters
        ----------
        data
            The dwellings, as for `appraise`.
        change
            By column: its new value, or one for each row; a step such as ``"+10"``, ``"-5%"`` or ``"*2"``; or a
            function of the column.
        add
            By a column of `distance_to` or `count_within`, features that join those of the fit.
        distance_to, value_at, count_within
            Sources that replace those of the fit.
        by
            Polygons, or a column of the data, to total by.
        time
            The date of valuation. By default, each row's own.

        Returns
        -------
        DataFrame
            For each row: `change` and `change_se` in money, `value` and `new_value`. With `by`, each zone's total
            `change`, its `change_se`, its `value` and its `dwellings`, and a last row named "all". The table's
            ``attrs["prices"]`` says which date was used.

        Examples
        --------
        >>> import geovc
        >>> town = geovc.datasets.lagoon_town(400)
        >>> fit = geovc.SplineVC("log(price) ~ log(area) | age").fit(town.sales)
        >>> bool(fit.scenario(town.sales, change={"area": "+1%"}, by="kind").loc["all", "change"] > 0)
        True
        """
        with keeping_notes(), serial_libraries():
            sources = PlaceOptions.of(distance_to, value_at, count_within)
            scenario = Scenario.of(self._priced, data, change, sources, add, time)
            return scenario.by_row() if by is None else scenario.by_zone(by)

    def plot_scenario(
        self, table: gpd.GeoDataFrame, ax: "Axes | None" = None, *, scheme: str = "quantiles", currency: str = ""
    ) -> "Axes":
        """Map the changes of a scenario.

        Parameters
        ----------
        table
            What `scenario` gave, by dwelling or by polygons.
        ax
            Matplotlib axes to draw on. By default, those of a new figure.
        scheme
            How values are cut into classes, as for `plot`.
        currency
            The unit of money, for the legend.

        Returns
        -------
        Axes
            The axes that were drawn on.
        """
        return draw(self._fitted.canvas, scenario_theme(self._priced, table, currency), ax, View(scheme))

    def submarkets(self, k: int | None = None) -> gpd.GeoDataFrame:
        """Connected parts of the land that are alike in the value of place, in their slopes and in any growth.

        Parameters
        ----------
        k
            How many. By default, the number that stands out in the data or, if none does, six.

        Returns
        -------
        GeoDataFrame
            A polygon for each `submarket`, dearest first, with its `sales`, its `location_value` and each varying
            term's mean. None crosses water, except by a link. `geovc.write` saves them with a style for QGIS.
        """
        with serial_libraries():
            return submarkets(self._priced, k)

    def plot_submarkets(self, k: int | None = None, ax: "Axes | None" = None, *, currency: str = "") -> "Axes":
        """Map `submarkets`.

        Parameters
        ----------
        k
            How many.
        ax
            Matplotlib axes to draw on. By default, those of a new figure.
        currency
            The name of the money, for the legend.

        Returns
        -------
        Axes
            The axes that were drawn on.
        """
        return draw_submarkets(self._fitted.canvas, self.submarkets(k), currency, ax)

    def price_index(
        self, at: Layer = None, *, base: Any = None, freq: Any = None, time: Any = None, column: str | None = None
    ) -> pd.DataFrame:
        """How the price of the same dwelling has moved. It needs ``s(date)``; left of the bar, places differ.

        Parameters
        ----------
        at
            By default, the whole market. Polygons get the index of their sales, and points their own.
        base
            The date or period, such as ``"2012"`` or ``"2012Q3"``, at which the index is 100. By default, the first.
        freq
            "month", "quarter" or "year" (or "M", "Q", "Y"); for a column of numbers, a step. By default it follows
            the data.
        time
            Dates or periods to report in place of regular ones. They may lie after the last sale.
        column
            The column of another curve, to take as the time of sale in place of the model's.

        Returns
        -------
        DataFrame
            `index` and `index_se` by period and, with `at`, by the labels of its rows.

        Examples
        --------
        >>> import geovc
        >>> town = geovc.datasets.lagoon_town(400)
        >>> fit = geovc.SplineVC("log(price) ~ s(date) | log(area)").fit(town.sales)
        >>> float(fit.price_index(freq="year")["index"].iloc[0])
        100.0
        """
        return PriceIndex.of(self._priced, base, freq, time, column).table(at)

    def plot_price_index(
        self,
        at: Layer = None,
        ax: "Axes | None" = None,
        *,
        base: Any = None,
        freq: Any = None,
        column: str | None = None,
    ) -> "Axes":
        """Draw the market's index with its 95% band.

        Parameters
        ----------
        at
            Zones or points to draw too. Of more than eight, the three that rose most and least are drawn.
        ax
            Matplotlib axes to draw on. By default, those of a new figure.
        base, freq, column
            As for `price_index`.

        Returns
        -------
        Axes
            The axes that were drawn on.
        """
        return PriceIndex.of(self._priced, base, freq, None, column).chart(at, ax)

    def plot_growth(
        self,
        zones: Layer = None,
        ax: "Axes | None" = None,
        *,
        start: Any = None,
        end: Any = None,
        scheme: str = "quantiles",
        labels: Labels = False,
        extent: Any = None,
        basemap: Any = None,
        column: str | None = None,
    ) -> "Axes":
        """Map how much prices rose, in percent.

        Parameters
        ----------
        zones
            Polygons to average over, as a layer or a path.
        ax
            Matplotlib axes to draw on. By default, those of a new figure.
        start, end
            Dates, or periods such as ``"2016"``. By default, the first and the last period of `price_index`.
        scheme
            How to class the colours of zones: one of mapclassify's schemes.
        labels
            True to write each zone's name, or the column that holds the names, or a layer of places to name.
        extent
            The part to draw: ``(west, south, east, north)``, a layer, or "all". By default, the bulk of the data.
        basemap
            Streets to draw behind it: the name of an xyzservices provider, or a URL with {z}, {x} and {y}.
        column
            As for `price_index`.

        Returns
        -------
        Axes
            The axes that were drawn on.
        """
        layer = as_zones(zones)
        theme = PriceIndex.between(self._priced, start, end, column).theme(layer)
        return draw(self._fitted.canvas, theme, ax, View.of(layer, scheme, labels, extent, basemap))

    def price_index_raster(
        self,
        path: PathLike,
        resolution: float | None = None,
        *,
        base: Any = None,
        freq: Any = None,
        time: Any = None,
        max_distance: float | None = None,
        column: str | None = None,
    ) -> None:
        """Write a GeoTIFF with the index in each period as a band, the latest first.

        Parameters
        ----------
        path
            The GeoTIFF to write.
        resolution
            The side of a cell, in the units of the raster's CRS.
        base, freq, time, column
            As for `price_index`.
        max_distance
            Cells farther than this, in a straight line, from every observation are left empty. By default that is
            well beyond the usual gaps between them; inf keeps every cell.
        """
        PriceIndex.of(self._priced, base, freq, time, column).write_raster(path, resolution, max_distance)

    def left_out(self) -> pd.DataFrame:
        """List the rows that the fit did not use.

        Returns
        -------
        DataFrame
            Those rows, with their index and ids, and the first `reason` that applies to each.
        """
        reasons = reasons_for_leaving_out(self._design, self._record.table)
        return with_ids(pd.DataFrame({"reason": reasons}, self._design.index), self._record)[reasons != ""]

    def outliers(self) -> gpd.GeoDataFrame:
        """The rows that miss their prediction from the other rows by more than 3 standard deviations.

        Returns
        -------
        GeoDataFrame
            Most outlying first, with the input's index. Each has its `price`, its `value` from the other rows, its
            `standardised_residual`, and the `weight` that it kept in the fit, which is 1 unless errors are robust.
        """
        return outliers(self._fitted)

    def influence(self) -> gpd.GeoDataFrame:
        """How much each row pulls on the fit.

        Returns
        -------
        GeoDataFrame
            `leverage`, `standardised_residual` and `cooks_distance`.
        """
        return influence(self._fitted)

    def report(
        self,
        path: PathLike,
        *,
        zones: Layer = None,
        shadow_price: str | Sequence[str] | None = None,
        reference: Mapping[str, Any] | None = None,
        level: Any = None,
        currency: str = "",
        time: Any = None,
        base: Any = None,
        freq: Any = None,
        submarkets: int | bool | None = None,
        test_constancy: bool = False,
        scheme: str = "quantiles",
        labels: Labels = False,
        extent: Any = None,
        basemap: Any = None,
    ) -> None:
        """Write one HTML page, which needs no network: the answers, their maps, and how far to trust them.

        Parameters
        ----------
        path
            The file to write, ending in .html.
        zones, shadow_price, reference, level, currency, time, base, freq, submarkets, test_constancy
            As for `to_folder`.
        scheme, labels, extent, basemap
            Likewise.
        """
        request = _request(locals())
        write_report(lambda: contents_of(self._findings(), request), path)

    def to_folder(
        self,
        path: PathLike,
        *,
        zones: Layer = None,
        shadow_price: str | Sequence[str] | None = None,
        reference: Mapping[str, Any] | None = None,
        level: Any = None,
        currency: str = "",
        time: Any = None,
        base: Any = None,
        freq: Any = None,
        submarkets: int | bool | None = None,
        test_constancy: bool = False,
        scheme: str = "quantiles",
        labels: Labels = False,
        extent: Any = None,
        basemap: Any = None,
        map_format: str = "png",
        rasters: bool = True,
        resolution: float | None = None,
        max_distance: float | None = None,
        data: bool = True,
    ) -> None:
        """Write all that ``geovc fit`` writes: the report, its tables, layers, rasters, pictures and the saved fit.

        Parameters
        ----------
        path
            The folder to write into.
        zones
            Polygons to average over, as a layer or a path.
        shadow_price
            A column to price, or a list of them. Each gets a map.
        reference
            Values that describe the dwelling to price. Columns left out are at their medians.
        level
            For a category with more than two values, the one to step to from its base.
        currency
            The name or sign of the money.
        time
            The date of the values. By default, each sale's own, and the median one for the reference dwelling.
        base, freq
            Those of the price index, which is given if the formula has a curve in the time of sale.
        submarkets
            How many submarkets to find, or True to let the data say.
        test_constancy
            Whether to run `test_constancy` on every varying term, which is slow for kernel models.
        scheme
            How to class the colours of zones: one of mapclassify's schemes.
        labels
            True to write each zone's name, or the column that holds the names, or a layer of places to name.
        extent
            The part to draw: ``(west, south, east, north)``, a layer, or "all". By default, the bulk of the data.
        basemap
            Streets to draw behind it: the name of an xyzservices provider, or a URL with {z}, {x} and {y}.
        map_format
            "svg" or "pdf" writes each map and chart in that format too.
        rasters
            False leaves the rasters out.
        resolution
            The side of a cell, in the units of the raster's CRS.
        max_distance
            Cells farther than this, in a straight line, from every observation are left empty. By default that is
            well beyond the usual gaps between them; inf keeps every cell.
        data
            False leaves the rows out of the saved fit, as in `save`.
        """
        self._to_folder(path, _request(locals()))

    def _to_folder(self, path: PathLike, request: Request) -> list[str]:
        return write_mapped(path, self._export(), self._findings(), request, self.summary(), self.save)

    @property
    def _priced(self) -> FittedModel:
        """The fitted model, if it explains a price."""
        self._fitted.family.check_explains_a_price()
        return self._fitted

    def _terms(self, term: str | None) -> Sequence[str]:
        return self._design.varying if term is None else [self._term(term)]

    def _plot(
        self,
        model: FittedModel,
        term: str,
        zones: Layer,
        ax: "Axes | None",
        scheme: str,
        labels: Labels,
        extent: Any,
        basemap: Any,
    ) -> "Axes":
        layer = as_zones(zones)
        theme = term_theme(model, self._term(term), None if layer is None else coefficient_table(model, layer))
        return draw(model.canvas, theme, ax, View.of(layer, scheme, labels, extent, basemap))

    @cached_property
    def _average_effects(self) -> pd.DataFrame:
        return average_effects(self._fitted)

    def _leading_estimates(self) -> list[pd.DataFrame]:
        return [self.average_effects().drop(columns="ols")] if self._design.has_rows else []

    def _curve_charts(self) -> Drawings:
        smooths = self._design.encoder.formula.smooths
        slopes = pd.concat([*self._leading_estimates(), self.constants]) if smooths else None
        curves = {smooth.name: named_curve(smooth.name, self._curves(), self._design) for smooth in smooths}
        is_price = self._fitted.family.explains_a_price
        return {name: partial(plot_for_readers, curve, slopes, is_price) for name, curve in curves.items()}

    def _findings(self) -> Findings:
        drawings = self._curve_charts(), self._charts()
        tests = self.test_constancy, self._is_quick_to_test
        return Findings(self._fitted, self._summary(), *drawings, self.average_effects, *tests)

    def _summary(self) -> Summary:
        summary = super()._summary()
        design = self._design
        facts = {"Rows": f"{summary.facts.pop('Rows')}, at {count(len(design.sites), 'site')}"}
        facts["Distance"] = f"{design.region.way}, in {design.region.unit}"
        if design.time:
            facts["Time"] = str(design.time)
        summary.facts = facts | summary.facts
        summary.notes += design.notes
        add_diagnostics(summary, self._fitted)
        return summary


def _previous(previous: Any) -> FittedModel | str | None:
    """An earlier fit's model, also from its file; or the name of a column."""
    if isinstance(previous, os.PathLike) or (isinstance(previous, str) and previous.lower().endswith(".geovc")):
        previous = geovc.load(previous)
    if isinstance(previous, MappedFit):
        return previous._priced
    if previous is None or isinstance(previous, str):
        return previous
    raise InputError(
        f"previous is a fit over a map, its file, or a column of the parcels, and not a {type(previous).__name__}."
    )


def _request(arguments: dict[str, Any]) -> Request:
    return Request.of(**{name: value for name, value in arguments.items() if name not in ("self", "path")})
