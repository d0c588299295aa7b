"""The commands that put a saved fit to work."""

from pathlib import Path
from typing import Annotated

import typer

import geovc
from geovc._progress import stage
from geovc.cli import options as o


def predict(
    saved: o.Saved,
    data: Annotated[Path, typer.Argument(help="The dwellings to value, with the columns of the formula's right side.")],
    out: o.OutFile,
    interval: Annotated[float, typer.Option(help="The level of the intervals.")] = 0.95,
    explain: Annotated[
        bool, typer.Option("--explain", help="Add what the base, the place and each attribute contribute.")
    ] = False,
    comparables: Annotated[
        int | None, typer.Option(help="Also write this many similar sales for each, to NAME_comparables.")
    ] = None,
    report: Annotated[
        Path | None, typer.Option(help="Also write a printable page for each, to this .html file.")
    ] = None,
    currency: o.Currency = None,
    as_of: o.AsOf = None,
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
    """Value new dwellings with a saved fit, with intervals, also in money."""
    with stage("Reading", 0, 15):
        from geovc.cli import building, outputs
        from geovc.io.files import staged

        others = out.with_stem(f"{out.stem}_comparables")
        outputs.check_free(out.parent, [out.name] if comparables is None else [out.name, others.name], overwrite)
        outputs.check_free_file(report, overwrite)
        table = building.indexed(geovc.read(data, x, y, crs, layer, encoding=encoding, decimal=decimal), id_column)
    with stage("Opening the fit", 15, 30):
        fit = geovc.load(saved)
    with geovc.parallel(threads), stage("Valuing", 30, 100), staged(out.parent) as folder:
        if explain or report or comparables is not None:
            outputs.check_explains_a_price(fit)
        values = outputs.predictions(fit, table, interval, as_of, explain)
        with stage("Writing the values", 70, 80):
            geovc.write(values, folder / out.name)
        if comparables is not None:
            geovc.write(fit.comparables(table, comparables, time=as_of), folder / others.name)
        if report is not None:
            fit.valuation_report(table, report, k=comparables or 5, time=as_of, currency=currency or "")
    also = "" if comparables is None else f", and their comparables to {others}"
    print(f"Wrote {len(table):,} rows to {out}{also}")


def submarkets(
    saved: o.Saved,
    out: o.OutFile,
    number: Annotated[int | None, typer.Option("--number", "-k", help="How many. By default, the data say.")] = None,
    overwrite: o.Overwrite = False,
) -> None:
    """Cut the land into connected submarkets, within which prices work alike."""
    with stage("Finding submarkets", 0, 100):
        from geovc.cli import outputs

        outputs.check_free_file(out, overwrite)
        fit = geovc.load(saved)
        outputs.check_explains_a_price(fit)
        table = fit.submarkets(number)
    outputs.show(table, out)


def test_constancy(
    saved: o.Saved,
    term: Annotated[str | None, typer.Option(help="One varying term. By default, each in turn.")] = None,
    draws: Annotated[int, typer.Option(help="How many bootstrap samples a kernel model makes.")] = 199,
    seed: o.Seed = None,
    out: o.OutTable = None,
    overwrite: o.Overwrite = False,
    threads: o.Threads = None,
) -> None:
    """Test which of a saved fit's terms really vary."""
    with geovc.parallel(threads), stage("Testing", 0, 100):
        from geovc.cli import outputs
        from geovc.inference.hypotheses import tests_table

        outputs.check_free_file(out, overwrite)
        found = geovc.load(saved).test_constancy(term, draws=draws, seed=seed or 0)
    if isinstance(found, geovc.Test):
        found = tests_table({str(term): found}, "term")
    outputs.show(found.table if isinstance(found, geovc.Constancy) else found, out)
    if isinstance(found, geovc.Constancy):
        print(f"\nSuggested formula: {found.formula}")
