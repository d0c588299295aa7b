"""The report's chapter on how far values can be trusted."""

from functools import partial

import geopandas as gpd
import numpy as np
import pandas as pd

from geovc._messages import as_shown, keeping_notes
from geovc._types import Array
from geovc.design.formula.wording import is_logged, is_money, plain_scale, response_name, response_words, words
from geovc.geometry.terrain import Places
from geovc.inference.diagnostics import outliers
from geovc.inference.fitted import FittedModel
from geovc.maps.canvas import Canvas
from geovc.maps.hexagons import hexagons
from geovc.maps.names import written_name
from geovc.maps.themes import Theme
from geovc.maps.zones import zone_of_rows
from geovc.plot.numbers import figure, round_length
from geovc.report import ratios
from geovc.report.contents import Contents, Heading, Marker, MarkerLink, mapped
from geovc.report.request import Request
from geovc.valuation.ratios import ratio_study

_ACCURACY = "How far to trust it"
_LISTED_OUTLIERS = 10
_HEXAGONS = 45  # across the data, at most
_HEXAGONS_OF_CITY = 14  # across a usual one of several
_TYPES = 31  # values of a category that are listed
_FEWEST = 4  # sales in a hexagon that is drawn
_TOO_GOOD = 1.0  # a median miss, in percent


def add_accuracy(model: FittedModel, request: Request, contents: Contents) -> None:
    design = model.design
    encoder = design.encoder
    price = design.frame[response_name(encoder)].to_numpy()
    predicted = model.held_out
    value = model.in_money(predicted, design.frame)
    is_ratio = bool((price > 0).all()) and (is_money(encoder) or is_logged(encoder.formula.response))
    misses = 100 * (value / price - 1) if is_ratio else value - price
    unit = "%" if is_ratio else ""
    typical, most = np.nanquantile(np.abs(misses), [0.5, 0.9])
    rmse = np.sqrt(np.nanmean((design.y - predicted) ** 2))
    scores = {"median_miss": typical, "miss_of_nine_in_ten": most, "rmse": rmse}
    contents.tables["held_out_error"] = pd.DataFrame(scores, pd.Index(["leave one out"], name="method"))
    noun = "sale" if is_money(encoder) else "row"
    contents.headlines.append(
        f"Predicted from the other {noun}s, half of the {noun}s are missed by less than {figure(typical, 2)}{unit}, "
        f"and nine in ten by less than {figure(most, 2)}{unit}."
    )
    if is_ratio and is_money(encoder) and typical < _TOO_GOOD:
        contents.headlines.append("That is closer than prices can be known. Some column probably gives the price away.")
    contents.add(
        _ACCURACY,
        f"Each {noun} was predicted from all the others, at the fit's own smoothness. Half are missed by less than "
        f"{figure(typical, 2)}{unit}, and nine in ten by less than {figure(most, 2)}{unit}. The root mean squared "
        f"error of {plain_scale(encoder)} is {figure(rmse)}. Expect larger misses far from the data, and at "
        "later dates.",
    )
    if is_ratio and is_money(encoder):
        _ratio_study(model, request, contents, value, price)
    _by_type(model, contents, misses, unit)
    contents.add(
        _ACCURACY,
        Heading("Where it misses"),
        "Scattered colours are chance. A broad patch of one colour means that the model lacks something there.",
        mapped(model.canvas, request, contents, "residuals", _residual_theme(model, misses, unit)),
    )
    _list_outliers(model, contents, noun)


def _ratio_study(model: FittedModel, request: Request, contents: Contents, value: Array, price: Array) -> None:
    groups = {"": None, "_deciles": "decile"}
    with keeping_notes(quietly=True):  # sales in no zone are counted elsewhere
        tables = {name: ratio_study(value, price, by=by) for name, by in groups.items()}
        if request.zones is not None and (zone := zone_of_rows(model.design, request.zones)).notna().any():
            tables["_zones"] = ratio_study(value, price, by=zone)
    contents.tables |= {f"ratio_study{name}": table for name, table in tables.items()}
    deciles = tables["_deciles"].rename(lambda tenth: f"Price decile {tenth}")
    contents.headlines.append(ratios.verdict(tables[""].iloc[0]))
    contents.add(
        _ACCURACY,
        Heading("Ratio study"),
        ratios.MEANING,
        pd.concat([ratios.as_text(tables[""].rename({"all": "All sales"})), ratios.STANDARD, ratios.as_text(deciles)]),
        "Any valuation looks too high in the lowest decile of price and too low in the highest, since chance put some "
        "sales there. Judge fairness by the PRB of all sales.",
    )
    if "_zones" in tables:
        by_zone = pd.concat([ratios.STANDARD, ratios.as_text(tables["_zones"])])
        contents.add(_ACCURACY, Heading("Ratio study by zone"), by_zone)


def _by_type(model: FittedModel, contents: Contents, misses: Array, unit: str) -> None:
    """Add the held-out errors for each value of the formula's categories."""
    design = model.design
    names = [name for name, column in design.attributes.items() if column.holds_labels and len(column.levels) <= _TYPES]
    if not names:
        return
    errors = pd.DataFrame({"median_error": misses, "median_miss": np.abs(misses)})
    groups = {name: errors.groupby(design.frame[name].to_numpy()) for name in names}
    table = pd.concat({name: group.median().assign(sales=group.size()) for name, group in groups.items()})
    contents.tables["held_out_error_by_type"] = table.rename_axis(["column", "type"])
    text = {
        "Rows": table["sales"].map("{:,}".format),
        "Half are missed by less than": [f"{figure(miss, 2)}{unit}" for miss in table["median_miss"]],
        "Typically too high by": [f"{figure(error, 2)}{unit}" for error in table["median_error"]],
    }
    labels = [f"{words(design.encoder, name)}: {level}" for name, level in table.index]
    contents.add(_ACCURACY, Heading("By type"), pd.DataFrame(text).set_axis(labels))


def _residual_theme(model: FittedModel, misses: Array, unit: str) -> Theme:
    """The map of prediction errors: by row or, with many sites, as medians in hexagons."""
    design = model.design
    words = "Where predictions are too high or too low", "Prediction minus truth" + (f" ({unit})" if unit else "")
    typical = float(np.nanmedian(np.abs(misses))) or 1.0
    if not model.canvas.has_surfaces or len(design.sites) < 50 * _FEWEST:
        return Theme(*words, design.spread(misses), zones=design.geometry, step=round_length(typical / 2))
    note = f"The median in each hexagon that has {_FEWEST} or more, each predicted from all the others."
    if model.canvas.cities:  # as a surface, which gives each city its panel
        at = partial(_misses_in_cities, model.canvas, misses)
        return Theme(*words, model.canvas.cells.filled(at(model.canvas.cells.places)[0]), note=note, at=at)
    width = model.canvas.span / min(_HEXAGONS * 1.4, np.sqrt(len(misses)) / 1.5)
    cells, hexagon = hexagons(design.row_places.xy, width)
    medians = _medians(misses, hexagon).dropna()
    shapes = gpd.GeoSeries(cells[medians.index], crs=design.region.plane.crs)
    return Theme(*words, medians.to_numpy(), note=note, zones=shapes, step=round_length(typical / 4))


def _misses_in_cities(canvas: Canvas, misses: Array, places: Places) -> tuple[Array, Array]:
    """The median in each place's hexagon, with no standard error."""
    width = np.median([east - west for west, _, east, _ in canvas.cities]) / _HEXAGONS_OF_CITY
    hexagon = hexagons(np.vstack([canvas.design.row_places.xy, places.xy]), width)[1]
    of_rows, of_places = np.split(hexagon, [len(misses)])
    return _medians(misses, of_rows).reindex(of_places).to_numpy(), np.zeros(len(places))


def _medians(misses: Array, hexagon: Array) -> pd.Series:
    """By hexagon, and NaN for one with too few rows."""
    groups = pd.Series(misses).groupby(hexagon).agg(["median", "count"])
    return groups["median"].where(groups["count"] >= min(_FEWEST, groups["count"].max()))


def _list_outliers(model: FittedModel, contents: Contents, noun: str) -> None:
    found = pd.DataFrame(outliers(model)).drop(columns="geometry")
    rows_in_design = model.errors.outlying_rows
    rows = model.design.rows[rows_in_design]
    record = model.record
    ids = {name: record.table[name].iloc[rows].array for name in record.ids if name not in found.index.names}
    contents.tables["outliers"] = pd.DataFrame(ids | {name: found[name].array for name in found}, found.index)
    if not len(found):
        return
    first = as_shown(found.head(_LISTED_OUTLIERS))
    text = {name: list(map(str, column[:_LISTED_OUTLIERS])) for name, column in ids.items()}
    text |= _where_and_when(model, rows_in_design[:_LISTED_OUTLIERS])
    text |= {
        response_words(model.design.encoder).capitalize(): [f"{price:,.10g}" for price in first["price"].round(4)],
        "Model's value": list(map(figure, first["value"])),
        "Miss, in standard deviations": [f"{z:+.1f}".replace("-", "−") for z in first["standardised_residual"]],
        "Weight in the fit": [f"{weight:.0%}" for weight in first["weight"]],
    }
    labels: list[str | MarkerLink] = list(map(str, first.index))
    if model.canvas.has_grid:
        for number, (x, y) in enumerate(model.design.row_places.xy[rows_in_design[:_LISTED_OUTLIERS]]):
            price, value = first[["price", "value"]].iloc[number]
            about = f"Outlier, {labels[number]}: {figure(price)}, where the model has {figure(value)}."
            labels[number] = MarkerLink(str(labels[number]), len(contents.markers))
            contents.markers.append(Marker(x, y, about))
    contents.add(
        _ACCURACY,
        Heading(f"The most outlying {noun}s"),
        f"{len(found):,} lie more than three standard deviations from their prediction. Check them for errors"
        + (", and for transfers that were not at arm's length." if noun == "sale" else "."),
        pd.DataFrame(text, pd.Index(labels, name=first.index.name or "Row")),
    )


def _where_and_when(model: FittedModel, rows: Array) -> dict[str, list[str]]:
    """The place and the time of some of the design's rows, as far as the data name them."""
    design = model.design
    columns = {}
    if (names := model.canvas.names_of_sites) is not None:
        columns["Place"] = ["" if pd.isna(name) else written_name(name) for name in names[design.site[rows]]]
    if design.time:
        times = design.encoder.schema[design.time.name].times(design.frame[design.time.name].iloc[rows])
        columns["Date"] = [design.time.timeline.text(time) if np.isfinite(time) else "" for time in times]
    return columns
