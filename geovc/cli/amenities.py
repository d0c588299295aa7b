"""The commands that price an amenity: from sales before and after it, and for a change that is proposed."""

from pathlib import Path
from typing import Annotated

import typer

import geovc
from geovc._progress import stage
from geovc.cli import options as o

_SCENARIO_FILES = ("scenario.gpkg", "scenario.png", "totals.csv", "zones.gpkg", "zones.png")


def event(
    data: o.Data,
    formula: o.Formula,
    features: Annotated[Path, typer.Option(help="What opened or closed: points, lines or polygons.")],
    date: Annotated[str, typer.Option(help="When, or the features' column of dates.")],
    time: Annotated[str, typer.Option(help="The column with the time of sale.")],
    out: o.Out,
    rings: Annotated[
        str | None, typer.Option(help="Outer radii, such as 400,800. By default, the effect's decay is estimated.")
    ] = None,
    parcels: Annotated[Path | None, typer.Option(help="Every dwelling, for the total in money.")] = None,
    overwrite: o.Overwrite = False,
    x: o.X = None,
    y: o.Y = None,
    crs: o.Crs = None,
    layer: o.LayerName = None,
    encoding: o.Encoding = None,
    decimal: o.Decimal = None,
    valid: o.Valid = None,
    domain: o.Land = None,
    water: o.Water = None,
    barriers: o.Barriers = None,
    links: o.Links = None,
    snap: o.Snap = None,
    outside: o.Outside = None,
    distance_to: o.DistanceTo = None,
    value_at: o.ValueAt = None,
    count_within: o.CountWithin = None,
    errors: o.Errors = None,
    sample_weight: o.SampleWeight = None,
    missing: o.Missing = None,
    names: o.Names = None,
    threads: o.Threads = None,
) -> None:
    """Estimate the effect of an opening or a closing, from sales before and after it."""
    with stage("Reading", 0, 10):
        from geovc.cli import building, outputs
        from geovc.results.folder import TABLE_FILES

        outputs.check_free(out, (*TABLE_FILES, "effects.csv", "total.csv"), overwrite)
        land = building.domain(domain, water=water or None, barriers=barriers, links=links, snap=snap, outside=outside)
        options = building.place_variables(distance_to, value_at, count_within)
        options |= {"errors": errors, "sample_weight": sample_weight, "missing": missing or "drop"}
        options |= {"rings": building.sizes(rings), "valid": building.ranges(valid), "names": building.names(names)}
        study = geovc.EventStudy(formula, land, features=features, date=date, time=time, **options)
        table = geovc.read(data, x, y, crs, layer, encoding=encoding, decimal=decimal)
        dwellings = None if parcels is None else geovc.read(parcels)
    with geovc.parallel(threads):
        with stage("Fitting", 10, 80):
            result = study.fit(table)
            summary = result.summary()
            total = None if dwellings is None else result.total(dwellings)
        print(summary, flush=True)
        with stage("Writing the results", 80, 100):
            result.to_folder(out)
    if total is not None:
        print("\nThe gain of the parcels")
        outputs.show(total, out / "total.csv")
    print(f"\nWrote the results to {out}")


def scenario(
    saved: o.Saved,
    data: Annotated[Path, typer.Argument(help="The dwellings, with the columns of the formula's right side.")],
    out: o.Out,
    change: Annotated[
        list[str] | None, typer.Option(help="COLUMN=VALUE, or a step such as area=+10 or noise=-5%. May repeat.")
    ] = None,
    add: Annotated[
        list[str] | None, typer.Option(help="NAME=LAYER: features that join those of a distance or a count.")
    ] = None,
    distance_to: o.DistanceTo = None,
    value_at: o.ValueAt = None,
    count_within: o.CountWithin = None,
    zones: Annotated[Path | None, typer.Option(help="Polygons to total by.")] = None,
    as_of: o.AsOf = None,
    currency: o.Currency = None,
    overwrite: o.Overwrite = False,
    x: o.X = None,
    y: o.Y = None,
    crs: o.Crs = None,
    layer: o.LayerName = None,
    encoding: o.Encoding = None,
    decimal: o.Decimal = None,
    id_column: o.IdColumn = None,
    threads: o.Threads = None,
) -> None:
    """Value a change with a saved fit: each dwelling's gain, and the totals."""
    with stage("Reading", 0, 30):
        from functools import partial

        from geovc.cli import building, outputs
        from geovc.io.files import staged
        from geovc.plot.furniture import rendered

        outputs.check_free(out, _SCENARIO_FILES, overwrite)
        options = building.place_variables(distance_to, value_at, count_within) | {"time": as_of}
        options["change"] = building.by_name("--change", "COLUMN=VALUE", change)
        options["add"] = building.by_name("--add", "NAME=LAYER", add)
        table = building.indexed(geovc.read(data, x, y, crs, layer, encoding=encoding, decimal=decimal), id_column)
        fit = geovc.load(saved)
        outputs.check_explains_a_price(fit)
    with geovc.parallel(threads), stage("Valuing", 30, 100), staged(out) as folder:
        table = fit.locate(table)
        layers = {"scenario": fit.scenario(table, **options)}
        totals = fit.scenario(table.assign(**{" ": 0}), by=zones or " ", **options)
        layers |= {"zones": totals[:-1]} if zones else {}
        totals = totals.drop(columns="geometry") if zones else totals[-1:]
        geovc.write(totals, folder / "totals.csv")
        for name, found in layers.items():
            geovc.write(found, folder / f"{name}.gpkg")
            if found["change"].abs().gt(0).any():
                draw = partial(fit.plot_scenario, found, currency=currency or "")
                (folder / f"{name}.png").write_bytes(rendered(draw, (8.5, 7.5), {"png"})["png"])
    outputs.show(totals, None)
    print(f"\nWrote the results to {out}")
