"""The commands whose coefficients do not vary over a map: spillovers, curves, the probit and autocorrelation."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import geovc
from geovc._progress import stage
from geovc.cli.declaring import DATA, FORMULA, LINK_VALUES, OUT, UNIT, WEIGHTS, command
from geovc.options import parsing
from geovc.options.fitting import LAND, OPTIONS, OVERWRITE, READING
from geovc.options.option import Given, Option

_PICTURES = ("scatter", "lisa", "hotspots")

_OF_SPILLOVERS = (
    Option("lagged", str, "For durbin: the terms that get a lag, with commas between. By default, all."),
    Option("errors", str, "classical (the default) or robust. Not for quantile."),
    Option("time", str, "For a panel: the column of periods."),
    Option("effects", str, "For a panel: unit (the default), time, both or none."),
    Option("quantile", str, "One quantile, or several with commas between.", parse=parsing.sizes),
    Option("index", str, "For quantile: the column over which terms vary."),
    Option("knots", int, "For quantile: the number of inner knots."),
    OPTIONS["names"],
)
_OF_CURVES = (
    Option("method", str, "sieve (the default), fpca or tikhonov."),
    Option("basis", str, "bspline, fourier or legendre; with weights, also fpca."),
    Option("size", int, "How many functions. By default, the data say."),
    Option("penalty", float, "For tikhonov. By default, the data say."),
    Option("criterion", str, "What chooses the size or penalty, such as bic."),
    Option("endogenous", list[str], "With weights: a formula for a variable behind them. May repeat."),
    OPTIONS["names"],
)
_OF_THE_PROBIT = (
    Option("index", str, "One to three columns, with commas between.", parse=parsing.with_commas),
    Option("hotspots", Path, "Points. The noise grows with the distance from them."),
    Option("bandwidth", str, "In the units of the index. By default, the data say.", parse=parsing.sizes),
    Option("max_steps", int, "Of Fisher scoring. By default, 100."),
    OPTIONS["names"],
)


@command(
    DATA,
    FORMULA,
    OUT,
    OVERWRITE,
    WEIGHTS,
    LINK_VALUES,
    Option("model", str, "lag, error, durbin or quantile.", default="lag"),
    UNIT,
    *_OF_SPILLOVERS,
    *READING,
    *LAND,
)
def spillover(given: Given) -> None:
    """Fit a spatial lag, error, Durbin or quantile model, and write its tables and charts."""
    table, land = _inputs(given)
    from geovc.recipes import neighbours, spillovers

    among = neighbours.Neighbours(given["weights"], given["link_values"], land)
    options = given.of(_OF_SPILLOVERS)
    _fit_and_write(
        partial(spillovers.fit, table, given["formula"], given["model"], among, given["unit"], options), given["out"]
    )


@command(
    DATA,
    FORMULA.but(help='The response and any plain terms, such as "log(rain) ~ 1".'),
    Option("curve", str, "The curve's columns: FIRST:LAST, or all with commas between.", is_required=True),
    OUT,
    Option("grid", str, "Their arguments: FIRST:LAST for even steps, or all."),
    Option("instrument", str, "The columns of an instrument, as for --curve."),
    Option("weights", str, "Adds spillovers, with weights as for geovc spillover."),
    LINK_VALUES,
    UNIT,
    OVERWRITE,
    *_OF_CURVES,
    *READING,
    *LAND,
)
def functional(given: Given) -> None:
    """Regress on a curve, with or without spillovers, and write its slope, tables and charts."""
    table, land = _inputs(given)
    from geovc.recipes import neighbours, spillovers

    options = given.of(_OF_CURVES)
    for name in ("curve", "instrument"):
        if name in given:
            options[name] = spillovers.curve_columns(f"--{name}", given[name], table, given["formula"])
    options["grid"] = spillovers.curve_grid(given["grid"], len(options["curve"]))
    among = neighbours.Neighbours(given["weights"], given["link_values"], land) if "weights" in given else None
    _fit_and_write(partial(spillovers.fit_curves, table, given["formula"], among, given["unit"], options), given["out"])


@command(
    DATA,
    FORMULA.but(help='Such as "quick ~ 1 | log(area)". Terms left of | vary over --index.'),
    OUT,
    OVERWRITE,
    *_OF_THE_PROBIT,
    *READING,
    *LAND,
)
def probit(given: Given) -> None:
    """Fit a probit whose noise grows away from hot spots, and write its marginal effects and charts."""
    table, land = _inputs(given)
    model = geovc.HeteroskedasticProbit(given["formula"], land, **given.of(_OF_THE_PROBIT))
    _fit_and_write(partial(model.fit, table), given["out"])


@command(
    DATA,
    Option("column", str, "The numbers to test.", is_required=True),
    Option("out", Path, "A folder for the local clusters and their pictures."),
    WEIGHTS,
    LINK_VALUES,
    UNIT,
    Option("permutations", int, "How many shuffles give the local p-values.", default=999),
    OVERWRITE,
    *READING,
    *LAND,
    OPTIONS["seed"],
)
def autocorrelation(given: Given) -> None:
    """Test whether neighbours are alike, by Moran's I and Geary's C, and find clusters and hot spots."""
    out = given["out"]
    files = ["clusters.gpkg", "clusters.csv", *(f"{kind}.png" for kind in _PICTURES)]
    with stage("Reading", 0, 20):
        import geopandas as gpd

        from geovc.cli import outputs
        from geovc.recipes import building, neighbours
        from geovc.results.folder import results_folder

        if out is not None:
            outputs.check_free(out, files, given["overwrite"])
        land = building.domain(given)
        table = building.source(Given(OPTIONS, given.typed).but(id=given["unit"])).table
    with stage("Testing", 20, 60):
        graph = neighbours.Neighbours(given["weights"], given["link_values"], land).among(
            table, by_index="unit" in given
        )
        draws = {"permutations": given["permutations"], "seed": given["seed"] or 0}
        found = geovc.autocorrelation(table, given["column"], graph, **draws)
        tests = repr(found)
    print(tests)
    if out is None:
        return
    with stage("Writing the results", 60, 100), results_folder(out, files) as folder:
        is_layer = isinstance(table, gpd.GeoDataFrame)
        local = found.clusters().drop(columns="geometry", errors="ignore").reindex(table.index)
        clusters = outputs.beside(table.reset_index(drop=True) if "unit" in given else table, dict(local.items()))
        geovc.write(clusters, folder / ("clusters.gpkg" if is_layer else "clusters.csv"))
        for kind in _PICTURES if is_layer else _PICTURES[:1]:
            outputs.write_picture(partial(found.plot, kind), (8.5, 7), folder / f"{kind}.png")
    print(f"\nWrote the results to {out}")


def _inputs(given: Given) -> tuple[Any, Any]:
    """The rows and the land, once the folder is known to be free."""
    with stage("Reading", 0, 10):
        from geovc.cli import outputs
        from geovc.recipes import building
        from geovc.results.folder import TABLE_FILES

        outputs.check_free(given["out"], TABLE_FILES, given["overwrite"])
        land = building.domain(given)
        return building.source(given).table, land


def _fit_and_write(fit: Callable[[], Any], out: Path) -> None:
    with stage("Fitting", 10, 70):
        result = fit()
        summary = result.summary()
    print(summary)
    with stage("Writing the results", 70, 100):
        result.to_folder(out)
    print(f"\nWrote the results to {out}")
