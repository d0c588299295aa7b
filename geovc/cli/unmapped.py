"""The commands whose coefficients do not vary over a map: spillovers, curves, the probit and autocorrelation."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

import geovc
from geovc._progress import stage
from geovc.cli import options as o

_PICTURES = ("scatter", "lisa", "hotspots")


def spillover(
    data: o.Data,
    formula: o.Formula,
    out: o.Out,
    overwrite: o.Overwrite = False,
    weights: o.Weights = "queen",
    link_values: o.LinkValues = None,
    model: Annotated[str, typer.Option(help="lag, error, durbin or quantile.")] = "lag",
    lagged: Annotated[
        str | None, typer.Option(help="For durbin: the terms that get a lag, with commas between. By default, all.")
    ] = None,
    errors: Annotated[str | None, typer.Option(help="classical (the default) or robust. Not for quantile.")] = None,
    unit: o.Unit = None,
    time: Annotated[str | None, typer.Option(help="For a panel: the column of periods.")] = None,
    effects: Annotated[str | None, typer.Option(help="For a panel: unit (the default), time, both or none.")] = None,
    quantile: Annotated[str | None, typer.Option(help="One quantile, or several with commas between.")] = None,
    index: Annotated[str | None, typer.Option(help="For quantile: the column over which terms vary.")] = None,
    knots: Annotated[int | None, typer.Option(help="For quantile: the number of inner knots.")] = None,
    x: o.X = None,
    y: o.Y = None,
    crs: o.Crs = None,
    layer: o.LayerName = None,
    encoding: o.Encoding = None,
    decimal: o.Decimal = None,
    domain: o.Land = None,
    water: o.Water = None,
    barriers: o.Barriers = None,
    links: o.Links = None,
    snap: o.Snap = None,
    outside: o.Outside = None,
    names: o.Names = None,
) -> None:
    """Fit a spatial lag, error, Durbin or quantile model, and write its tables and charts."""
    with stage("Reading", 0, 10):
        from geovc.cli import building, neighbours, outputs, spillovers
        from geovc.results.folder import TABLE_FILES

        outputs.check_free(out, TABLE_FILES, overwrite)
        land = building.domain(domain, water=water or None, barriers=barriers, links=links, snap=snap, outside=outside)
        table = geovc.read(data, x, y, crs, layer, encoding=encoding, decimal=decimal)
    options = {"time": time, "effects": effects, "quantile": building.sizes(quantile), "index": index, "knots": knots}
    options |= {"lagged": lagged, "errors": errors, "names": building.names(names)}
    among = neighbours.Neighbours(weights, link_values, land)
    _fit_and_write(lambda: spillovers.fit(table, formula, model, among, unit, options), out)


def functional(
    data: o.Data,
    formula: Annotated[str, typer.Option(help='The response and any plain terms, such as "log(rain) ~ 1".')],
    curve: Annotated[str, typer.Option(help="The curve's columns: FIRST:LAST, or all with commas between.")],
    out: o.Out,
    grid: Annotated[str | None, typer.Option(help="Their arguments: FIRST:LAST for even steps, or all.")] = None,
    method: Annotated[str | None, typer.Option(help="sieve (the default), fpca or tikhonov.")] = None,
    basis: Annotated[str | None, typer.Option(help="bspline, fourier or legendre; with weights, also fpca.")] = None,
    size: Annotated[int | None, typer.Option(help="How many functions. By default, the data say.")] = None,
    penalty: Annotated[float | None, typer.Option(help="For tikhonov. By default, the data say.")] = None,
    criterion: Annotated[str | None, typer.Option(help="What chooses the size or penalty, such as bic.")] = None,
    instrument: Annotated[str | None, typer.Option(help="The columns of an instrument, as for --curve.")] = None,
    weights: Annotated[str | None, typer.Option(help="Adds spillovers, with weights as for geovc spillover.")] = None,
    link_values: o.LinkValues = None,
    unit: o.Unit = None,
    endogenous: Annotated[
        list[str] | None, typer.Option(help="With weights: a formula for a variable behind them. May repeat.")
    ] = None,
    overwrite: o.Overwrite = False,
    x: o.X = None,
    y: o.Y = None,
    crs: o.Crs = None,
    layer: o.LayerName = None,
    encoding: o.Encoding = None,
    decimal: o.Decimal = None,
    domain: o.Land = None,
    water: o.Water = None,
    barriers: o.Barriers = None,
    links: o.Links = None,
    snap: o.Snap = None,
    outside: o.Outside = None,
    names: o.Names = None,
) -> None:
    """Regress on a curve, with or without spillovers, and write its slope, tables and charts."""
    with stage("Reading", 0, 10):
        from geovc.cli import building, neighbours, outputs, spillovers
        from geovc.results.folder import TABLE_FILES

        outputs.check_free(out, TABLE_FILES, overwrite)
        land = building.domain(domain, water=water or None, barriers=barriers, links=links, snap=snap, outside=outside)
        table = geovc.read(data, x, y, crs, layer, encoding=encoding, decimal=decimal)
    columns = building.curve_columns("--curve", curve, table)
    options: dict[str, Any] = {"curve": columns, "grid": building.curve_grid(grid, len(columns)), "basis": basis}
    options |= {"method": method, "size": size, "penalty": penalty, "criterion": criterion}
    options |= {"instrument": instrument and building.curve_columns("--instrument", instrument, table)}
    options |= {"endogenous": endogenous or None, "names": building.names(names)}
    among = neighbours.Neighbours(weights, link_values, land) if weights else None
    _fit_and_write(lambda: spillovers.fit_curves(table, formula, among, unit, options), out)


def probit(
    data: o.Data,
    formula: Annotated[str, typer.Option(help='Such as "quick ~ 1 | log(area)". Terms left of | vary over --index.')],
    out: o.Out,
    index: Annotated[str | None, typer.Option(help="One to three columns, with commas between.")] = None,
    hotspots: Annotated[Path | None, typer.Option(help="Points. The noise grows with the distance from them.")] = None,
    bandwidth: Annotated[str | None, typer.Option(help="In the units of the index. By default, the data say.")] = None,
    max_steps: Annotated[int, typer.Option(help="Of Fisher scoring.")] = 100,
    overwrite: o.Overwrite = False,
    x: o.X = None,
    y: o.Y = None,
    crs: o.Crs = None,
    layer: o.LayerName = None,
    encoding: o.Encoding = None,
    decimal: o.Decimal = None,
    domain: o.Land = None,
    water: o.Water = None,
    barriers: o.Barriers = None,
    links: o.Links = None,
    snap: o.Snap = None,
    outside: o.Outside = None,
    names: o.Names = None,
) -> None:
    """Fit a probit whose noise grows away from hot spots, and write its marginal effects and charts."""
    with stage("Reading", 0, 10):
        from geovc.cli import building, outputs
        from geovc.results.folder import TABLE_FILES

        outputs.check_free(out, TABLE_FILES, overwrite)
        land = building.domain(domain, water=water or None, barriers=barriers, links=links, snap=snap, outside=outside)
        table = geovc.read(data, x, y, crs, layer, encoding=encoding, decimal=decimal)
    model = geovc.HeteroskedasticProbit(
        formula,
        land,
        index=[name.strip() for name in index.split(",")] if index else None,
        hotspots=hotspots,
        bandwidth=building.sizes(bandwidth),
        max_steps=max_steps,
        names=building.names(names),
    )
    _fit_and_write(partial(model.fit, table), out)


def autocorrelation(
    data: o.Data,
    column: Annotated[str, typer.Option(help="The numbers to test.")],
    out: Annotated[Path | None, typer.Option(help="A folder for the local clusters and their pictures.")] = None,
    weights: o.Weights = "queen",
    link_values: o.LinkValues = None,
    unit: o.Unit = None,
    permutations: Annotated[int, typer.Option(help="How many shuffles give the local p-values.")] = 999,
    seed: o.Seed = None,
    overwrite: o.Overwrite = False,
    x: o.X = None,
    y: o.Y = None,
    crs: o.Crs = None,
    layer: o.LayerName = None,
    encoding: o.Encoding = None,
    decimal: o.Decimal = None,
    domain: o.Land = None,
    water: o.Water = None,
    barriers: o.Barriers = None,
    links: o.Links = None,
    snap: o.Snap = None,
    outside: o.Outside = None,
) -> None:
    """Test whether neighbours are alike, by Moran's I and Geary's C, and find clusters and hot spots."""
    with stage("Reading", 0, 20):
        from geovc.cli import building, neighbours, outputs
        from geovc.io.files import staged
        from geovc.io.layers import has_geometry
        from geovc.plot.furniture import rendered

        if out is not None:
            files = ["clusters.gpkg", "clusters.csv", *(f"{kind}.png" for kind in _PICTURES)]
            outputs.check_free(out, files, overwrite)
        land = building.domain(domain, water=water or None, barriers=barriers, links=links, snap=snap, outside=outside)
        table = geovc.read(data, x, y, crs, layer, encoding=encoding, decimal=decimal)
    with stage("Testing", 20, 60):
        table = building.indexed(table, unit)
        graph = neighbours.Neighbours(weights, link_values, land).among(table, by_index=unit is not None)
        found = geovc.autocorrelation(table, column, graph, permutations=permutations, seed=seed or 0)
        tests = repr(found)
    print(tests)
    if out is None:
        return
    with stage("Writing the results", 60, 100), staged(out) as folder:
        local = found.clusters().drop(columns="geometry", errors="ignore").reindex(table.index)
        clusters = outputs.beside(table if unit is None else table.reset_index(drop=True), dict(local.items()))
        geovc.write(clusters, folder / f"clusters.{'gpkg' if has_geometry(table) else 'csv'}")
        for kind in _PICTURES if has_geometry(table) else _PICTURES[:1]:
            (folder / f"{kind}.png").write_bytes(rendered(partial(found.plot, kind), (8.5, 7), {"png"})["png"])
    print(f"\nWrote the results to {out}")


def _fit_and_write(fit: Callable[[], Any], out: Path) -> None:
    with stage("Fitting", 10, 70):
        result = fit()
        summary = result.summary()
    print(summary)
    with stage("Writing the results", 70, 100):
        result.to_folder(out)
    print(f"\nWrote the results to {out}")
