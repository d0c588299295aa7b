"""The commands. Each imports the library only when it runs."""

from functools import cache
from pathlib import Path
from typing import Annotated, Any

import typer

import geovc
from geovc._progress import stage
from geovc.cli import amenities, qgis, saved, tools, unmapped
from geovc.cli import options as o

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)


def _version(asked: bool) -> None:
    if asked:
        print(f"geovc {geovc.__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[bool, typer.Option("--version", callback=_version, help="Show the version.")] = False,
) -> None:
    """Regression whose coefficients vary over a map with lakes, bays and peninsulas."""


@app.command()
def fit(
    context: typer.Context,
    data: o.Data,
    out: o.Out,
    formula: o.OptionalFormula = None,
    price: o.Price = None,
    attributes: o.Attributes = None,
    overwrite: o.Overwrite = False,
    x: o.X = None,
    y: o.Y = None,
    crs: o.Crs = None,
    layer: o.LayerName = None,
    encoding: o.Encoding = None,
    decimal: o.Decimal = None,
    id_column: o.IdColumn = None,
    valid: o.Valid = None,
    domain: o.Land = None,
    water: o.Water = None,
    barriers: o.Barriers = None,
    links: o.Links = None,
    snap: o.Snap = None,
    outside: o.Outside = None,
    model: o.ModelName = "spline",
    errors: o.Errors = None,
    sample_weight: o.SampleWeight = None,
    method: o.Method = None,
    penalty: o.Penalty = None,
    smoothing: o.Smoothing = None,
    censored: o.Censored = None,
    missing: o.Missing = None,
    boost: o.Boost = False,
    mesh_size: o.MeshSize = None,
    order: o.Order = None,
    bandwidth: o.Bandwidth = None,
    adaptive: o.Adaptive = None,
    kernel: o.Kernel = None,
    criterion: o.Criterion = None,
    degree: o.Degree = None,
    constants: o.Constants = None,
    correlation: o.Correlation = None,
    measurement_variance: o.Noise = None,
    time: o.Time = None,
    cycle: o.Cycle = None,
    family: o.Family = None,
    exposure: o.Exposure = None,
    standardize: o.Standardize = None,
    tolerance: o.Tolerance = None,
    distance_to: o.DistanceTo = None,
    value_at: o.ValueAt = None,
    count_within: o.CountWithin = None,
    seed: o.Seed = None,
    zones: o.Zones = None,
    resolution: o.Resolution = None,
    max_distance: o.MaxDistance = None,
    shadow_price: o.ShadowPrice = None,
    reference: o.Reference = None,
    level: o.Level = None,
    currency: o.Currency = None,
    scheme: o.Scheme = None,
    as_of: o.AsOf = None,
    base: o.Base = None,
    freq: o.Freq = None,
    submarkets: o.Submarkets = None,
    test_constancy: o.TestConstancy = False,
    zone_labels: o.ZoneLabels = None,
    extent: o.Extent = None,
    names: o.Names = None,
    map_format: o.MapFormat = None,
    rasters: o.Rasters = True,
    without_data: o.WithoutData = False,
    threads: o.Threads = None,
    scheduler: o.Scheduler = None,
) -> None:
    """Fit a model, and write its coefficients, rasters, maps and report."""
    with stage("Reading", 0, 10):
        from geovc.cli import building, outputs, suggesting
        from geovc.results.folder import MAP_FILES

        suggesting.check_request(formula, price, attributes, model)
        outputs.check_free(out, MAP_FILES, overwrite)
        land = building.domain(domain, water=water or None, barriers=barriers, links=links, snap=snap, outside=outside)
    options: dict[str, object] = {"adaptive": adaptive, "kernel": kernel, "criterion": criterion, "degree": degree}
    options |= {"bandwidth": building.sizes(bandwidth), "constants": constants, "seed": seed}
    options |= {"correlation": correlation, "measurement_variance": building.number_or_name(measurement_variance)}
    options |= {"time": time, "cycle": cycle, "method": method, "penalty": penalty, "order": order}
    options |= {"smoothing": building.number_or_name(smoothing), "mesh_size": mesh_size}
    options |= {"family": family, "exposure": exposure, "standardize": standardize, "tolerance": tolerance}
    options |= {"errors": errors, "sample_weight": sample_weight}
    options |= building.place_variables(distance_to, value_at, count_within)
    options |= {"valid": building.ranges(valid), "censored": building.limits(censored)}
    options |= {"missing": missing, "boost": boost or None, "names": building.names(names)}

    @cache
    def sales() -> Any:
        return building.indexed(geovc.read(data, x, y, crs, layer, encoding=encoding, decimal=decimal), id_column)

    if formula is None:
        with geovc.parallel(threads), stage("Choosing a model", 5, 10):
            estimator = suggesting.suggested(sales(), str(price), attributes, land, options)
        shadow_price = shadow_price or suggesting.priced_attributes(estimator, sales())
        print(suggesting.equivalent_command(context, estimator, shadow_price), flush=True)
    else:
        estimator = building.model(model, formula, land, options)
    asked: dict[str, object] = {"resolution": resolution, "max_distance": max_distance, "scheme": scheme}
    asked |= {"data": not without_data, "time": as_of, "base": base, "freq": building.number_or_name(freq)}
    asked |= {"submarkets": submarkets, "test_constancy": test_constancy, "labels": zone_labels}
    asked |= {"map_format": map_format, "rasters": rasters, "extent": building.extent(extent)}
    if without_data and not (isinstance(estimator, geovc.SplineVC) and estimator.method == "joint"):
        raise geovc.InputError("--without-data needs --model spline, by the joint method. Other fits need their rows.")
    output = building.output_options(
        estimator.formula, zones, reference, shadow_price=shadow_price, level=level, currency=currency, **asked
    )
    with geovc.parallel(threads, scheduler):
        with stage("Fitting", 10, 60):
            result = building.fitted(estimator, sales(), output)
            summary = result.summary()
        print(summary, flush=True)
        with stage("Writing the results", 60, 100):
            result.to_folder(out, **output)
            tests = f"\n{result.test_constancy()}\n" if test_constancy else ""
        print(tests, end="")
    print(f"\nWrote the results to {out}")


app.command()(saved.predict)


@app.command()
def compare(
    data: o.Data,
    formula: o.Formula,
    models: Annotated[
        str, typer.Option(help="With commas between: spline, gwr, mgwr, svcr, stvcr, lag, error, durbin.")
    ] = "spline,gwr",
    weights: o.Weights = "knn:8",
    link_values: o.LinkValues = None,
    folds: Annotated[int, typer.Option(help="How many parts the data are cut into.")] = 5,
    split: Annotated[
        str, typer.Option(help="What is held out: random rows, site, spatial blocks, or time.")
    ] = "random",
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
    time: o.Time = None,
    valid: o.Valid = None,
    family: o.Family = None,
    exposure: o.Exposure = None,
    distance_to: o.DistanceTo = None,
    value_at: o.ValueAt = None,
    count_within: o.CountWithin = None,
    seed: o.Seed = None,
    out: o.OutTable = None,
    overwrite: o.Overwrite = False,
    threads: o.Threads = None,
    scheduler: o.Scheduler = None,
) -> None:
    """Compare models by their error on held-out rows, with least squares as the baseline."""
    with stage("Reading", 0, 5):
        from geovc.cli import building, outputs

        outputs.check_free_file(out, overwrite)
        land = building.domain(domain, water=water or None, barriers=barriers, links=links, snap=snap, outside=outside)
        names = [name.strip().lower() for name in models.split(",")]
        options: dict[str, object] = {"family": family, "exposure": exposure, "time": time}
        options |= building.place_variables(distance_to, value_at, count_within) | {"valid": building.ranges(valid)}
        table = geovc.read(data, x, y, crs, layer, encoding=encoding, decimal=decimal)
        chosen = building.compared(names, formula, land, options, table, (weights, link_values))
    order = time if split.lower() == "time" else None
    with geovc.parallel(threads, scheduler), stage("Cross-validating", 5, 100):
        scores = geovc.compare(chosen, table, folds=folds, split=split, seed=seed or 0, time=order)
    outputs.show(scores, out)


app.command()(unmapped.spillover)
app.command()(unmapped.functional)
app.command()(unmapped.probit)
app.command()(unmapped.autocorrelation)
app.command()(tools.check)
app.command()(tools.ratio_study)
app.command()(saved.submarkets)
app.command()(saved.test_constancy)
app.command()(tools.distance)
app.command()(amenities.event)
app.command()(amenities.scenario)
app.add_typer(qgis.app, name="qgis")


@app.command()
def demo(out: o.Out = Path("demo"), overwrite: o.Overwrite = False) -> None:
    """Fit a synthetic lagoon town, and draw the truth beside straight-line and geodesic fits."""
    with stage("Starting", 0, 10):
        from geovc.cli.demo import run

    run(out, overwrite)


@app.command("data")
def town_files(out: o.Out = Path("data/lagoon"), overwrite: o.Overwrite = False) -> None:
    """Write the synthetic lagoon town as shapefiles, for the manual's examples."""
    from geovc.cli.demo import write_town

    write_town(out, overwrite)
