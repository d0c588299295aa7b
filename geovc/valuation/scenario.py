"""What a change would add to the values of some dwellings, at today's prices."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geovc._messages import InputError, count, listing, named, warn
from geovc._types import Array
from geovc.design.formula.wording import currency_of, response_words
from geovc.design.place.options import PlaceOptions
from geovc.design.place.variables import PlaceVariables
from geovc.geometry.features import checked_features
from geovc.inference.fitted import FittedModel
from geovc.inference.prediction import Subjects, appraisals, dated_layer
from geovc.inference.predictor import Contrast
from geovc.inference.tables import layer_of
from geovc.io.columns import column_of, numeric
from geovc.io.layers import as_layer
from geovc.maps.themes import Theme
from geovc.maps.zones import zone_names

_STEP = re.compile(r"\s*([-+*])\s*(\d*\.?\d+)\s*(%?)\s*")


@dataclass(frozen=True, eq=False)
class Scenario:
    model: FittedModel
    before: Subjects
    after: Subjects

    @classmethod
    def of(cls, model: FittedModel, data: Any, change: Any, sources: PlaceOptions, add: Any, time: Any) -> "Scenario":
        design = model.design
        if not (change or sources.names or add):
            raise InputError(
                "A scenario needs something to change. Give change, add, distance_to, value_at or count_within."
            )
        known = design.encoder.formula.columns[1:]
        sources = _with_added(sources, design.roles.of_place, _by_column("add", add))
        before = design.place_variables.added_to(dated_layer(model, data, time))
        columns = PlaceVariables(design.region, sources).added_to(before[[before.active_geometry_name]])
        after = _assigned(before, {named("column of the model", name, known): columns[name] for name in sources.names})
        changes = {named("column of the model", name, known): how for name, how in _by_column("change", change).items()}
        after = _assigned(after, {name: _changed(after, name, how) for name, how in changes.items()})
        scenario = cls(model, Subjects.of_table(model, before), Subjects.of_table(model, after))
        scenario.after.check_some()
        for one in model.confounding:
            if one.matters and one.column in (*changes, *sources.names):
                warn(one.caution(model.errors.allows_for_zones))
        return scenario

    def by_row(self) -> gpd.GeoDataFrame:
        value, new_value = (table["value"].to_numpy() for table in self._appraised)
        errors = np.full(len(value), np.nan)
        variance = self.model.predictor.variance(self.before.places[self._rows], self._contrast)
        errors[self._rows] = np.sqrt(np.maximum(variance, 0))
        columns = {"change": new_value - value, "change_se": errors, "value": value, "new_value": new_value}
        return layer_of(columns, self.before.table.geometry)

    def by_zone(self, by: Any) -> pd.DataFrame:
        """The totals in each polygon, or for each value of a column, and then of all the rows."""
        table = self.before.table
        if isinstance(by, str) and by in table:
            groups = table[by].iloc[self._rows].reset_index(drop=True)
            members = dict(groups.groupby(groups, observed=True).indices)
            return self._totals(list(members), list(members.values()))
        zones = as_layer(by, "zones", ("Polygon",))
        shapes = shapely.make_valid(self.model.design.region.plane.project(zones.geometry, "zones"))
        zone, row = shapely.STRtree(shapely.points(self.before.places.xy[self._rows])).query(shapes, "intersects")
        if outside := len(self._rows) - len(np.unique(row)):
            warn(f"Found {count(outside, 'dwelling')} in no zone. They count only in the total of all.")
        totals = self._totals(zone_names(zones), [row[zone == number] for number in range(len(zones))])
        return gpd.GeoDataFrame(totals, geometry=[*zones.geometry, None], crs=zones.crs)

    def _totals(self, names: list[Any], members: list[Array]) -> pd.DataFrame:
        value, new_value = (table["value"].to_numpy()[self._rows] for table in self._appraised)
        places = self.before.places[self._rows]
        lines = []
        for rows in (*members, np.arange(len(value))):
            variance = self.model.predictor.variance_of_mean(places, rows, self._contrast) if len(rows) else 0.0
            error = len(rows) * np.sqrt(max(variance, 0))
            lines.append((np.sum(new_value[rows] - value[rows]), error, value[rows].sum(), len(rows)))
        return pd.DataFrame(
            lines, pd.Index([*names, "all"], name="zone"), ["change", "change_se", "value", "dwellings"]
        )

    @cached_property
    def _appraised(self) -> list[pd.DataFrame]:
        return [appraisals(self.model, subjects, None) for subjects in (self.before, self.after)]

    @cached_property
    def _rows(self) -> Array:
        """Those that have both values."""
        return np.flatnonzero(np.isfinite(self._appraised[0]["value"] + self._appraised[1]["value"]))

    @cached_property
    def _contrast(self) -> Contrast:
        """The change in money, to first order in the two predictions."""
        encoder = self.model.design.encoder
        nudge = 1e-5 * self.model.design.response_sd
        contrast = []
        for sign, subjects, appraised in zip((-1, 1), (self.before, self.after), self._appraised, strict=True):
            divisors = encoder.schema.read(subjects.table.iloc[self._rows], encoder.formula.response.columns[1:])
            linear = appraised["prediction"].to_numpy()[self._rows]
            slope = (self.model.in_money(linear + nudge, divisors) - self.model.in_money(linear - nudge, divisors)) / (
                2 * nudge
            )
            contrast.append((sign * slope, encoder.regressors(subjects.frame.iloc[self._rows])))
        return contrast


def scenario_theme(model: FittedModel, table: Any, currency: str) -> Theme:
    if not isinstance(table, gpd.GeoDataFrame) or "change" not in table:
        raise InputError("This draws the layer that scenario gives, by dwelling or by polygons.")
    is_by_zone = "dwellings" in table
    shown = table[table.geometry.notna() & (table["change"].abs() > 0)]
    if not len(shown):
        raise InputError("The scenario changes no value, so there is nothing to map.")
    title = "What the change adds to " + ("all the dwellings in each zone" if is_by_zone else "each dwelling")
    note = "At today's prices." + (" Where nothing changes, nothing is drawn." if table["change"].eq(0).any() else "")
    unit = currency_of(model.design.encoder, currency) or response_words(model.design.encoder)
    return Theme(title, unit, shown["change"].to_numpy(), note=note, zones=shown.geometry)


def _by_column(option: str, given: Any) -> Mapping[str, Any]:
    if not isinstance(given, Mapping | None):
        raise InputError(f"{option} takes a dict by column, unlike {given!r}.")
    return given or {}


def _assigned(table: gpd.GeoDataFrame, columns: Mapping[str, Any]) -> gpd.GeoDataFrame:
    """With these columns replaced, however the table spells their names."""
    return table.assign(**{str(column_of(table, name).name): values for name, values in columns.items()})


def _changed(table: gpd.GeoDataFrame, name: str, how: Any) -> Any:
    if callable(how):
        return how(column_of(table, name))
    if isinstance(how, str) and (step := _STEP.fullmatch(how)):
        values = numeric(table, name)
        amount = float(step[2]) / (100 if step[3] else 1)
        if step[1] == "*":
            return values * amount
        return values + (amount if step[1] == "+" else -amount) * (values if step[3] else 1)
    if np.ndim(how) and not isinstance(how, pd.Series) and len(how) != len(table):
        raise InputError(
            f"The change gives {count(len(how), 'value')} of {name} for {count(len(table), 'row')}. Give one for each."
        )
    return how


def _with_added(sources: PlaceOptions, fitted: PlaceOptions, add: Mapping[str, Any]) -> PlaceOptions:
    """The sources, and the fit's own features with more added to them."""
    distance_to = dict(sources.distance_to)
    count_within = dict(sources.count_within)
    distances = {name: one for name, one in (fitted.distance_to | distance_to).items() if not isinstance(one, str)}
    counts = fitted.count_within | count_within
    for name, layer in add.items():
        if name in distances:
            distance_to[name] = _joined(distances[name], layer)
        elif name in counts:
            count_within[name] = _joined(counts[name][0], layer), counts[name][1]
        else:
            known = listing([*distances, *counts]) or "none"
            raise InputError(f"Features cannot be added to {name!r}. The fit's distances and counts are: {known}.")
    return replace(sources, distance_to=distance_to, count_within=count_within)


def _joined(features: gpd.GeoSeries, layer: Any) -> gpd.GeoSeries:
    more = checked_features(layer)
    if isinstance(more, str):
        raise InputError("add takes a layer of new features, and not the shore.")
    more = more.to_crs(features.crs) if more.crs and features.crs else more
    return gpd.GeoSeries([*features, *more], crs=features.crs or more.crs)
