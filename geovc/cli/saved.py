"""The commands that put a saved fit to work."""

from pathlib import Path

import geovc
from geovc._progress import stage
from geovc.cli.declaring import DATA, OUT, OUT_FILE, OUT_TABLE, SAVED, command
from geovc.options.fitting import COMPUTING, ID, OVERWRITE, READING, named
from geovc.options.option import Given, Option
from geovc.options.rolls import OF_ROLLS


@command(
    SAVED,
    DATA.but(help="The dwellings to value, with the columns of the formula's right side."),
    OUT_FILE,
    Option("interval", float, "The level of the intervals.", default=0.95),
    Option("explain", bool, "Add what the base, the place and each attribute contribute.", default=False),
    Option("comparables", int, "Also write this many similar sales for each, to NAME_comparables."),
    Option("report", Path, "Also write a printable page for each, to this .html file."),
    OVERWRITE,
    *READING,
    ID,
    *named("currency", "as_of", "threads"),
)
def predict(given: Given) -> None:
    """Value new dwellings with a saved fit, with intervals, also in money."""
    out = given["out"]
    others = out.with_stem(f"{out.stem}_comparables")
    time = given["as_of"]
    with stage("Reading", 0, 15):
        from geovc.cli import outputs
        from geovc.recipes.building import source
        from geovc.results.folder import results_folder

        outputs.check_free_file(given)
        if "comparables" in given:
            outputs.check_free(out.parent, [others.name], given["overwrite"])
        if "report" in given:
            outputs.check_free_page(given["report"], given["overwrite"])
        table = source(given).table
    with stage("Opening the fit", 15, 30):
        fit = geovc.load(given["saved"])
        outputs.check_is_a_fit(fit)
    with geovc.parallel(given["threads"]), stage("Valuing", 30, 100), results_folder(out.parent, ()) as folder:
        if given["explain"] or "report" in given or "comparables" in given:
            outputs.check_explains_a_price(fit)
        values = outputs.predictions(fit, table, given["interval"], time, given["explain"])
        with stage("Writing the values", 70, 80):
            geovc.write(values, folder / out.name)
        if "comparables" in given:
            geovc.write(fit.comparables(table, given["comparables"], time=time), folder / others.name)
        if "report" in given:
            currency = given["currency"] or ""
            k = given["comparables"] or 5
            fit.valuation_report(table, given["report"], k=k, time=time, currency=currency, id=given["id"])
    also = f", and their comparables to {others}" if "comparables" in given else ""
    print(f"Wrote {len(table):,} rows to {out}{also}")


@command(
    SAVED,
    DATA.but(help="The parcels, with the columns of the formula's right side."),
    OUT,
    *OF_ROLLS,
    OVERWRITE,
    *READING,
    *COMPUTING,
)
def roll(given: Given) -> None:
    """Value every parcel at one date, and say what to review, what changed and how even the values are."""
    out = given["out"]
    with stage("Reading", 0, 25):
        from geovc.cli import outputs
        from geovc.recipes.building import source
        from geovc.results.roll_folder import ROLL_FILES

        outputs.check_free(out, ROLL_FILES, given["overwrite"])
        table = source(given).table
        fit = geovc.load(given["saved"])
        outputs.check_explains_a_price(fit)
    options = given.of(OF_ROLLS)
    dates = {"time": options.pop("as_of", None), "previous_time": options.pop("previous_as_of", None)}
    with geovc.parallel(**given.of(COMPUTING)), stage("Valuing", 25, 100):
        fit.roll_to_folder(table, out, **options, **dates)
    print((out.expanduser() / "summary.txt").read_text("utf-8"))
    print(f"Wrote the roll to {out}")


@command(SAVED, OUT_FILE, Option("number", int, "How many. By default, the data say.", aliases=("-k",)), OVERWRITE)
def submarkets(given: Given) -> None:
    """Cut the land into connected submarkets, within which prices work alike."""
    with stage("Finding submarkets", 0, 100):
        from geovc.cli import outputs

        outputs.check_free_file(given)
        fit = geovc.load(given["saved"])
        outputs.check_explains_a_price(fit)
        table = fit.submarkets(given["number"])
    outputs.show(table, given["out"])


@command(
    SAVED,
    Option("term", str, "One varying term. By default, each in turn."),
    Option("draws", int, "How many bootstrap samples a kernel model makes.", default=199),
    OUT_TABLE,
    OVERWRITE,
    *named("seed", "threads"),
)
def test_constancy(given: Given) -> None:
    """Test which of a saved fit's terms really vary."""
    with geovc.parallel(given["threads"]), stage("Testing", 0, 100):
        import pandas as pd

        from geovc.cli import outputs

        outputs.check_free_file(given, has_geometry=False)
        fit = geovc.load(given["saved"])
        outputs.check_is_a_fit(fit)
        found = fit.test_constancy(given["term"], draws=given["draws"], seed=given["seed"] or 0)
    if isinstance(found, geovc.Test):
        found = pd.DataFrame({"statistic": found.statistic, "p": found.p}, pd.Index([given["term"]], name="term"))
    outputs.show(found.table if isinstance(found, geovc.Constancy) else found, given["out"])
    if isinstance(found, geovc.Constancy):
        print(f"\nSuggested formula: {found.formula}")
