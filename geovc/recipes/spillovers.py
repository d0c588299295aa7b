"""Models with weights or curves, from the options that were given."""

from typing import Any

import numpy as np
import pandas as pd

import geovc
from geovc._messages import InputError, choice
from geovc.design.formula.formula import Formula
from geovc.io.columns import column_of, has_column
from geovc.options.parsing import sizes, with_commas
from geovc.recipes.neighbours import Neighbours


def fit(
    table: pd.DataFrame, formula: str, model: str, weights: Neighbours, unit: str | None, options: dict[str, Any]
) -> Any:
    """Fit the model that --model names, after refusing options that do not apply to it."""
    model = choice("--model", model, ("lag", "error", "durbin", "quantile"))
    given = {name: value for name, value in options.items() if value is not None}
    mean_model_options = {"time", "effects", "errors", "lagged"}
    inapplicable = given.keys() & (mean_model_options if model == "quantile" else {"quantile", "index", "knots"})
    if inapplicable:
        raise InputError(f"--{min(inapplicable)} does not apply to --model {model}. Leave it out.")
    if "lagged" in given:
        given["lagged"] = _terms(given["lagged"])
    units = table if unit is None else table.set_axis(pd.Index(column_of(table, unit), name=None))
    if "time" in given:
        given["unit"] = unit
        units = units[~units.index.duplicated()]
    else:
        table = units
    neighbours = weights.among(units, by_index=unit is not None)
    if model == "quantile":
        return geovc.QuantileSAR(formula, neighbours, **given).fit(table)
    return geovc.SpatialRegression(formula, neighbours, kind=model, **given).fit(table)


def fit_curves(
    table: pd.DataFrame, formula: str, weights: Neighbours | None, unit: str | None, options: dict[str, Any]
) -> Any:
    """Fit FunctionalSAR if there are weights, and otherwise FunctionalRegression."""
    given = {name: value for name, value in options.items() if value is not None}
    if inapplicable := given.keys() & ({"method", "penalty", "instrument"} if weights else {"endogenous"}):
        raise InputError(f"--{min(inapplicable)} {'does not go with' if weights else 'needs'} --weights. Leave it out.")
    table = table if unit is None else table.set_axis(pd.Index(column_of(table, unit), name=None))
    if weights is None:
        return geovc.FunctionalRegression(formula, **given).fit(table)
    return geovc.FunctionalSAR(formula, weights.among(table, by_index=unit is not None), **given).fit(table)


def curve_columns(flag: str, text: str, table: pd.DataFrame, formula: str) -> list[Any]:
    """From FIRST:LAST, for those columns and all between, or from names with commas between."""
    ends = [(text[:colon].strip(), text[colon + 1 :].strip()) for colon, sign in enumerate(text) if sign == ":"]
    if "," in text or not ends:
        names = [column_of(table, name).name for name in with_commas(text)]
    else:
        pair = next((pair for pair in ends if all(has_column(table, name) for name in pair)), ends[0])
        start, stop = (table.columns.get_loc(column_of(table, name).name) for name in pair)
        if start >= stop:
            raise InputError(f"{flag} takes FIRST:LAST in the file's order of columns, unlike {text!r}.")
        names = list(table.columns[start : stop + 1])
    response = column_of(table, Formula.parse(formula).response.columns[0]).name
    if response in names:
        raise InputError(f"{flag} takes in {response}, which is the response. List the columns with commas between.")
    return names


def curve_grid(text: str | None, size: int) -> Any:
    """From FIRST:LAST, for even steps, or from numbers with commas between."""
    numbers = sizes(text and text.replace(":", ","))
    if text and text.count(":") == 1 and "," not in text:
        return np.linspace(numbers[0], numbers[1], size)
    return numbers


def _terms(text: str) -> list[str]:
    """Split at each comma or plus sign that is outside brackets."""
    terms = [""]
    depth = 0
    for letter in text:
        depth += (letter in "([") - (letter in ")]")
        if letter in ",+" and not depth:
            terms.append("")
        else:
            terms[-1] += letter
    return [term.strip() for term in terms]
