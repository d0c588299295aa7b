"""Models with weights, on the command line."""

from pathlib import Path
from typing import Any

import geopandas as gpd
import pandas as pd

import geovc
from geovc._messages import InputError, choice
from geovc.cli.neighbours import Neighbours
from geovc.cli.outputs import COMMON_FILES, replacing_results, write_common
from geovc.io.layers import column_of
from geovc.io.vector import write_csv

FILES = (*COMMON_FILES, "constants.csv", "impacts.csv", "coefficients.csv")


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


def write(result: Any, out: Path) -> None:
    with replacing_results(out, FILES) as folder:
        write_csv(result.constants.reset_index(), folder / "constants.csv")
        if getattr(result._model, "kind", "") != "error":
            write_csv(result.impacts().reset_index(), folder / "impacts.csv")
        has_geometry = isinstance(result.coefficients(), gpd.GeoDataFrame)
        result.to_file(folder / ("coefficients.gpkg" if has_geometry else "coefficients.csv"))
        write_common(result, folder, {})
