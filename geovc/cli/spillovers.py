"""Models with weights, on the command line."""

import warnings
from pathlib import Path
from typing import Any

import geopandas as gpd
import pandas as pd
import shapely
from libpysal import graph
from scipy import sparse

import geovc
from geovc._messages import InputError, choice, listing
from geovc.cli.outputs import COMMON_FILES, replacing_results, write_common
from geovc.geometry.plane import Plane
from geovc.geometry.weights import as_graph
from geovc.io.layers import as_layer, column_of, numeric
from geovc.io.vector import write_csv

FILES = (*COMMON_FILES, "constants.csv", "impacts.csv", "coefficients.csv")


def fit(
    table: pd.DataFrame, formula: str, model: str, weights: str, land: Any, unit: str | None, options: dict[str, Any]
) -> Any:
    model = choice("--model", model, ("lag", "error", "durbin", "quantile"))
    given = {name: value for name, value in options.items() if value is not None}
    foreign = given.keys() & ({"time", "effects"} if model == "quantile" else {"quantile", "index", "knots"})
    if foreign:
        raise InputError(f"--{foreign.pop()} does not apply to --model {model}. Leave it out.")
    units = table if unit is None else table.set_axis(pd.Index(column_of(table, unit), name=None))
    if "time" in given:
        given["unit"], units = unit, units[~units.index.duplicated()]
    else:
        table = units
    neighbours = _weights(weights, units, land)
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


def _weights(text: str, units: pd.DataFrame, land: Any) -> Any:
    if Path(text).suffix.lower() in (".gal", ".gwt", ".csv", ".xlsx"):
        return _from_file(Path(text))
    kind, _, size = text.partition(":")
    kind, layer = choice("--weights", kind, ("queen", "rook", "knn", "band")), as_layer(units, "data")
    if layer.index.has_duplicates:
        raise InputError(
            f"--unit repeats {listing(layer.index[layer.index.duplicated()].unique())}. For a panel, give --time too."
        )
    if kind in ("queen", "rook"):
        if not layer.geom_type.str.endswith("Polygon").all():
            raise InputError("Contiguity needs polygons. For points, give --weights knn:8 or band:DISTANCE.")
        return graph.Graph.build_contiguity(layer, rook=kind == "rook")
    try:
        number = float(size)
    except ValueError:
        raise InputError(f"--weights {kind} needs a number, such as knn:8 or band:1000, not {text!r}.") from None
    if land is None:  # open land all around
        plane = Plane.of(layer.geometry, "data")
        box = shapely.box(*shapely.total_bounds(plane.project(layer.geometry, "data")))
        land = geovc.Domain(gpd.GeoSeries([box.buffer(box.length / 10 or 1, quad_segs=1)], crs=plane.crs))
    return land.weights(layer, **{"k" if kind == "knn" else "threshold": number})


def _from_file(path: Path) -> Any:
    """A table is a square matrix whose first column names the units."""
    if path.suffix.lower() in (".csv", ".xlsx"):
        table = geovc.read(path)
        if table.shape[1] != len(table) + 1:
            raise InputError(
                f"{path.name} must have a column of ids, and then a column for each row in the same order."
            )
        matrix = pd.concat([numeric(table, name) for name in table.columns[1:]], axis=1).fillna(0)
        ids = table.iloc[:, 0].astype(str)
        matrix = matrix[list(ids)] if set(ids) == set(matrix.columns) else matrix
        return as_graph(sparse.csr_array(matrix.to_numpy()), pd.Index(table.iloc[:, 0]))
    try:
        with warnings.catch_warnings(action="ignore"):
            return (graph.read_gal if path.suffix.lower() == ".gal" else graph.read_gwt)(path)
    except (OSError, ValueError, IndexError, KeyError) as error:
        raise InputError(f"{path} cannot be read as weights ({error}). Check the file.") from None
