"""The commands that price an amenity: from sales before and after it, and for a change that is proposed."""

from functools import partial
from pathlib import Path

import geovc
from geovc._progress import stage
from geovc.cli.declaring import DATA, FORMULA, OUT, SAVED, command
from geovc.options import parsing
from geovc.options.fitting import ID, LAND, OVERWRITE, PLACE_VARIABLES, READING, named
from geovc.options.option import Given, Option

_EVENT_FILES = ("effects.csv", "by_period.csv", "rings.gpkg", "total.csv")
_SCENARIO_FILES = ("scenario.gpkg", "scenario.png", "totals.csv", "zones.gpkg", "zones.png")

_OF_EVENTS = (
    Option("features", Path, "What opened or closed: points, lines or polygons.", is_required=True),
    Option("date", str, "When, or the features' column of dates.", is_required=True),
    Option("time", str, "The column with the time of sale.", is_required=True),
    Option(
        "rings", str, "Outer radii, such as 400,800. By default, the effect's decay is estimated.", parse=parsing.sizes
    ),
    *named("valid", "blank", "names", "sample_weight"),
    *PLACE_VARIABLES,
    *named("errors", "missing"),
)
_OF_SCENARIOS = (
    Option(
        "change",
        list[str],
        "COLUMN=VALUE, or a step such as area=+10 or noise=-5%. May repeat.",
        parse=partial(parsing.by_name, "--change", "COLUMN=VALUE"),
    ),
    Option(
        "add",
        list[str],
        "NAME=LAYER: features that join those of a distance or a count.",
        parse=partial(parsing.by_name, "--add", "NAME=LAYER"),
    ),
    *PLACE_VARIABLES,
)


@command(
    DATA,
    FORMULA,
    OUT,
    *_OF_EVENTS,
    Option("parcels", Path, "Every dwelling, for the total in money."),
    OVERWRITE,
    *READING,
    *LAND,
    *named("threads"),
)
def event(given: Given) -> None:
    """Estimate the effect of an opening or a closing, from sales before and after it."""
    out = given["out"]
    with stage("Reading", 0, 10):
        from geovc.cli import outputs
        from geovc.recipes import building
        from geovc.results.folder import TABLE_FILES, results_folder

        outputs.check_free(out, (*TABLE_FILES, *_EVENT_FILES), given["overwrite"])
        study = geovc.EventStudy(given["formula"], building.domain(given), **given.of(_OF_EVENTS))
        table = building.source(given).table
        dwellings = geovc.read(given["parcels"]) if "parcels" in given else None
    with geovc.parallel(given["threads"]):
        with stage("Fitting", 10, 80):
            result = study.fit(table)
            summary = result.summary()
            total = None if dwellings is None else result.total(dwellings)
        print(summary, flush=True)
        with stage("Writing the results", 80, 100), results_folder(out, (*TABLE_FILES, *_EVENT_FILES)) as folder:
            result.to_folder(folder)
            if total is not None:
                geovc.write(total, folder / "total.csv")
    if total is not None:
        print("\nThe gain of the parcels")
        outputs.show(total, None)
    print(f"\nWrote the results to {out}")


@command(
    SAVED,
    DATA.but(help="The dwellings, with the columns of the formula's right side."),
    OUT,
    *_OF_SCENARIOS,
    Option("zones", Path, "Polygons to total by."),
    OVERWRITE,
    *READING,
    ID,
    *named("as_of", "currency", "threads"),
)
def scenario(given: Given) -> None:
    """Value a change with a saved fit: each dwelling's gain, and the totals."""
    out = given["out"]
    zones = given["zones"]
    with stage("Reading", 0, 30):
        from geovc.cli import outputs
        from geovc.recipes.building import source
        from geovc.results.folder import results_folder

        outputs.check_free(out, _SCENARIO_FILES, given["overwrite"])
        options = given.of(_OF_SCENARIOS) | {"time": given["as_of"]}
        table = source(given).table
        fit = geovc.load(given["saved"])
        outputs.check_explains_a_price(fit)
    with geovc.parallel(given["threads"]), stage("Valuing", 30, 100), results_folder(out, _SCENARIO_FILES) as folder:
        table = fit.locate(table)
        layers = {"scenario": fit.scenario(table, **options)}
        if zones:
            totals = fit.scenario(table, by=zones, **options)
            layers["zones"] = totals[:-1]
            totals = totals.drop(columns="geometry")
        else:
            totals = fit.scenario(table.assign(**{" ": 0}), by=" ", **options)[-1:]
        geovc.write(totals, folder / "totals.csv")
        for name, found in layers.items():
            geovc.write(found, folder / f"{name}.gpkg")
            if found["change"].abs().gt(0).any():
                draw = partial(fit.plot_scenario, found, currency=given["currency"] or "")
                outputs.write_picture(draw, (8.5, 7.5), folder / f"{name}.png")
    outputs.show(totals, None)
    print(layers["scenario"].attrs["prices"])
    print(f"\nWrote the results to {out}")
