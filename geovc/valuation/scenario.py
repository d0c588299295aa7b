"""What a change would add to the values of some dwellings."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geovc._messages import InputError, count, listing, named, warn
from geovc._types import Array
from geovc.design.formula.smooths import YEAR
from geovc.design.formula.wording import currency_of, response_words
from geovc.design.place.options import PlaceOptions
from geovc.design.place.variables import PlaceVariables
from geovc.geometry.features import checked_features
from geovc.geometry.plane import Plane
from geovc.inference.fitted import FittedModel
from geovc.inference.prediction import appraisals, warn_of_unlike
from geovc.inference.subjects import Subjects, own_times
from geovc.inference.tables import layer_of
from geovc.io.columns import numeric
from geovc.io.layers import as_layer
from geovc.io.values import as_numbers
from geovc.maps.themes import Theme
from geovc.maps.zones import zone_names
from geovc.valuation.difference import Difference, Ends

_STEP = re.compile(r"\s*([-+*−])\s*(.*?)\s*(%?)\s*")

#: From a column of some rows, and their positions among all, its new values.
_Rule = Callable[[pd.Series, Array], pd.Series]


@dataclass(frozen=True, eq=False)
class Scenario:
    before: Subjects
    rules: Mapping[str, _Rule]  # by the column that each changes
    prices: str  # in words, the date whose prices are used
    features: list[str]  # that are added or replace others, as well-known text in the plane

    @classmethod
    def of(cls, model: FittedModel, data: Any, change: Any, sources: PlaceOptions, add: Any, time: Any) -> "Scenario":
        design = model.design
        if not (change or sources.names or add):
            raise InputError(
                "A scenario needs something to change. Give change, add, distance_to, value_at or count_within."
            )
        new = [*_by_column("add", add).values(), *sources.distance_to.values()]
        new += [layer for layer, _ in sources.count_within.values()]
        sources = _with_added(sources, design.roles.of_place, _by_column("add", add), design.region.plane)
        before = Subjects.of(model, data, time)
        before.check_some()
        columns = PlaceVariables(design.region, sources).added_to(before.table[[before.table.active_geometry_name]])
        rules: dict[str, _Rule] = {}
        for name, how in [*((name, columns[name]) for name in sources.names), *_by_column("change", change).items()]:
            name = named("column of the model", name, design.encoder.formula.columns[1:])
            rule = _rule(how, before, name)
            rules[name] = _in_turn(rules[name], rule) if name in rules else rule
        for confounded in model.confounding:
            if confounded.matters and confounded.column in rules:
                warn(confounded.caution(model.errors.allows_for_zones))
        return cls(before, rules, _date_of_prices(before, time), _as_text(new, design.region.plane))

    def by_row(self) -> gpd.GeoDataFrame:
        change, errors = np.full((2, len(self._value)), np.nan)
        change[self._rows] = self._difference.values
        errors[self._rows] = self._difference.errors()
        columns = {"change": change, "change_se": errors, "value": self._value, "new_value": self._value + change}
        return self._dated(layer_of(columns, self.before.table.geometry))

    def by_zone(self, by: Any) -> pd.DataFrame:
        """The totals in each polygon, or for each value of a column, and then of all the rows."""
        table = self.before.table
        if isinstance(by, str) and by in table:
            groups = table[by].iloc[self._rows].reset_index(drop=True)
            if blank := groups.isna().sum():
                warn(f"Found {count(blank, 'dwelling')} with no {by}. They count only in the total of all.")
            members = dict(groups.groupby(groups, observed=True).indices)
            return self._dated(self._totals(list(members), list(members.values())))
        zones = as_layer(by, "zones", ("Polygon",))
        shapes = shapely.make_valid(self.before.model.design.region.plane.project(zones.geometry, "zones"))
        zone, row = shapely.STRtree(shapely.points(self.before.places.xy[self._rows])).query(shapes, "intersects")
        if outside := len(self._rows) - len(np.unique(row)):
            warn(f"Found {count(outside, 'dwelling')} in no zone. They count only in the total of all.")
        totals = self._totals(zone_names(zones), [row[zone == number] for number in range(len(zones))])
        return self._dated(gpd.GeoDataFrame(totals, geometry=[*zones.geometry, None], crs=zones.crs))

    def _dated(self, table: pd.DataFrame) -> Any:
        table.attrs["prices"] = self.prices
        table.attrs["features"] = self.features
        return table

    def _totals(self, names: list[Any], members: list[Array]) -> pd.DataFrame:
        changes = self._difference.values
        value = self._value[self._rows]
        lines = []
        for rows in (*members, np.arange(len(value))):
            rows = rows[np.isfinite(changes[rows])]
            error = len(rows) * self._difference.error_of_mean(rows) if len(rows) else 0.0
            lines.append((changes[rows].sum(), error, value[rows].sum(), len(rows)))
        return pd.DataFrame(
            lines, pd.Index([*names, "all"], name="zone"), ["change", "change_se", "value", "dwellings"]
        )

    @cached_property
    def _value(self) -> Array:
        return appraisals(self.before, None)["value"].to_numpy()

    @cached_property
    def _rows(self) -> Array:
        """Those that have a value both before and after. Warnings name any that the change makes unlike a sale."""
        frame = self.before.with_divisors()
        try:
            after = self.before.with_frame(self._changed(frame, np.arange(len(frame))))
        except InputError as error:
            cause = str(error).removesuffix(" Fill them, or drop those terms.")
            raise InputError(
                f"The change cannot be valued. {cause} A number sets a value, and text such as '-10' is a step."
            ) from None
        after.check_some()
        rows = after.rows[np.isfinite(self._value[after.rows])]
        warn_of_unlike(after.model.design, after.frame.iloc[rows], after.table.index[rows])
        return rows

    @cached_property
    def _difference(self) -> Difference:
        def change(frame: pd.DataFrame, positions: Array) -> Ends:
            return Ends(frame, self._changed(frame, self._rows[positions]))

        frame = self.before.with_divisors().iloc[self._rows]
        return Difference.of(self.before.model, frame, self.before.places[self._rows], change)

    def _changed(self, frame: pd.DataFrame, rows: Array) -> pd.DataFrame:
        """Some of the completed rows after the change. `rows` are their positions among all."""
        columns = {name: rule(frame[name], rows) for name, rule in self.rules.items()}
        return self.before.model.design.encoder.changed(frame, columns)


def _as_text(layers: list[Any], plane: Plane) -> list[str]:
    """Each layer's shapes as one collection. The shore is left out."""
    checked = [checked_features(layer) for layer in layers]
    shapes = [plane.project(layer, "features") for layer in checked if not isinstance(layer, str)]
    return [shapely.geometrycollections(some).wkt for some in shapes]


def _date_of_prices(subjects: Subjects, time: Any) -> str:
    """Which prices a scenario is at. A warning tells if the rows' own dates span years."""
    design = subjects.model.design
    if time is not None:
        return f"At the prices of {str(time).removesuffix(' 00:00:00')}."
    if not design.has_index:
        return "At the prices of each row's own time." if design.clock else "At the prices of the fitted sales."
    assert design.time
    timeline = design.time.timeline
    times = own_times(design, subjects.table)[subjects.rows]
    times = times[np.isfinite(times)]
    if not len(times):
        return "At the prices of each row's own date."
    first, last = (str(end).removesuffix(" 00:00:00") for end in timeline.values(np.array([times.min(), times.max()])))
    if np.ptp(times) > (2 * YEAR if timeline.calendar else (timeline.last - timeline.first) / 2):
        warn(
            f"Each dwelling is valued at its own {timeline.column}, from {first} to {last}, so totals add up the "
            "prices of different years. For those of one date, give time (--as-of)."
        )
    return (
        f"At the prices of {first}." if first == last else f"At the prices of each row's own date, {first} to {last}."
    )


def scenario_theme(model: FittedModel, table: Any, currency: str) -> Theme:
    if not isinstance(table, gpd.GeoDataFrame) or "change" not in table:
        raise InputError("This draws the layer that scenario gives, by dwelling or by polygons.")
    is_by_zone = "dwellings" in table
    shown = table[table.geometry.notna() & (table["change"].abs() > 0)]
    if not len(shown):
        raise InputError("The scenario changes no value, so there is nothing to map.")
    title = "What the change adds to " + ("all the dwellings in each zone" if is_by_zone else "each dwelling")
    note = table.attrs.get("prices", "")
    if table["change"].eq(0).any():
        note += " Where nothing changes, nothing is drawn."
    unit = currency_of(model.design.encoder, currency) or response_words(model.design.encoder)
    marked = gpd.GeoSeries.from_wkt(table.attrs.get("features", []), crs=model.design.region.plane.crs)
    if len(marked):
        note += " Triangles or lines are the new features."
    changes, errors = shown["change"].to_numpy(), shown.get("change_se")
    errors = None if errors is None else errors.to_numpy()
    return Theme(
        title, unit, changes, errors, 0.0, note.strip(), shown.geometry, marked=marked if len(marked) else None
    )


def _by_column(option: str, given: Any) -> Mapping[str, Any]:
    if not isinstance(given, Mapping | None):
        raise InputError(f"{option} takes a dict by column, unlike {given!r}.")
    return given or {}


def _rule(how: Any, subjects: Subjects, name: str) -> _Rule:
    """A user's change of one column: a function, a step such as "+10%", one new value, or one for each row."""
    labels = subjects.table.index
    if callable(how):
        completed = subjects.with_divisors()[name].set_axis(labels).infer_objects()

        def applied(values: pd.Series, rows: Array) -> pd.Series:
            column = completed.copy()  # the function may need the whole column, as for its mean
            column.iloc[rows] = values.to_numpy()
            return _for_each_row(how(column), labels, name).iloc[rows]

        return applied
    column = subjects.model.design.encoder.schema[name]
    if isinstance(how, str) and how not in column.levels and (step := _STEP.fullmatch(how)):
        return _step(step, name)
    stated = _for_each_row(how, labels, name)
    return lambda _, rows: stated.iloc[rows]


def _step(step: re.Match[str], name: str) -> _Rule:
    sign, number, percent = step.groups()
    amount = as_numbers(pd.Series([number])).values.iloc[0]
    if not np.isfinite(amount):
        raise InputError(f"The change of {name} cannot be {step[0]!r}. Write a step such as '+10', '-5%' or '*2'.")
    if percent:
        amount /= 100

    def stepped(values: pd.Series, _: Array) -> pd.Series:
        numbers = numeric(values.to_frame(name).infer_objects(), name)
        if sign == "*":
            return numbers * amount
        rise = numbers * amount if percent else amount
        return numbers + rise if sign == "+" else numbers - rise

    return stepped


def _in_turn(first: _Rule, second: _Rule) -> _Rule:
    return lambda values, rows: second(first(values, rows), rows)


def _for_each_row(values: Any, labels: pd.Index, name: str) -> pd.Series:
    """One value, or one for each row, as a column. A Series is matched by its index."""
    if np.ndim(values) and not isinstance(values, pd.Series) and len(values) != len(labels):
        raise InputError(
            f"The change gives {count(len(values), 'value')} of {name} for {count(len(labels), 'row')}. Give one for "
            "each."
        )
    return pd.DataFrame(index=labels).assign(**{name: values})[name]


def _with_added(sources: PlaceOptions, fitted: PlaceOptions, add: Mapping[str, Any], plane: Plane) -> PlaceOptions:
    """The sources, and the fit's own features with more added to them."""
    distance_to = dict(sources.distance_to)
    count_within = dict(sources.count_within)
    distances = {name: one for name, one in (fitted.distance_to | distance_to).items() if not isinstance(one, str)}
    counts = fitted.count_within | count_within
    for name, layer in add.items():
        if name in distances:
            distance_to[name] = _joined(distances[name], layer, plane)
        elif name in counts:
            count_within[name] = _joined(counts[name][0], layer, plane), counts[name][1]
        else:
            known = listing([*distances, *counts]) or "none"
            raise InputError(f"Features cannot be added to {name!r}. The fit's distances and counts are: {known}.")
    return replace(sources, distance_to=distance_to, count_within=count_within)


def _joined(features: gpd.GeoSeries, layer: Any, plane: Plane) -> gpd.GeoSeries:
    """Both sets of features, in the plane. New ones with no CRS are taken to have that of the others."""
    more = checked_features(layer)
    if isinstance(more, str):
        raise InputError("add takes a layer of new features, and not the shore.")
    old = plane.project(features, "features")
    new = Plane(plane.crs, features.crs or plane.given).project(more, "new features")
    return gpd.GeoSeries([*old, *new], crs=plane.crs)
