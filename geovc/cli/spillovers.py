"""Models with weights, on the command line."""

from typing import Any

import pandas as pd

import geovc
from geovc._messages import InputError, choice
from geovc.cli.neighbours import Neighbours
from geovc.io.columns import column_of


def fit(
    table: pd.DataFrame, formula: str, model: str, weights: Neighbours, unit: str | None, options: dict[str, Any]
) -> Any:
    model = choice("--model", model, ("lag", "error", "durbin", "quantile"))
    given = {name: value for name, value in options.items() if value is not None}
    foreign = given.keys() & ({"time", "effects"} if model == "quantile" else {"quantile", "index", "knots"})
    if foreign:
        raise InputError(f"--{foreign.pop()} does not apply to --model {model}. Leave it out.")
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
