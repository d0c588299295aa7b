"""The commands that price an amenity: before and after it, across a border, and for a change that is proposed."""

from functools import partial
from pathlib import Path
from typing import Any

import geovc
from geovc._progress import stage
from geovc.cli.declaring import DATA, FORMULA, OUT, SAVED, command
from geovc.options.fitting import ID, LAND, OVERWRITE, READING, named
from geovc.options.option import Given, Option
from geovc.options.studies import CHECKS, OF_BORDERS, OF_EVENTS, OF_SCENARIOS, PARCELS

_STUDY_FILES = ("clustered.csv", "placebo.csv")
_EVENT_FILES = ("effects.csv", "by_period.csv", "by_event.csv", "rings.gpkg", "total.csv", *_STUDY_FILES)
_BORDER_FILES = ("effect.csv", "balance.csv", "comparison.csv", "borders.gpkg", *_STUDY_FILES)
_TITLES = {"total": "The gain of the parcels", "clustered": "With clustered errors", "placebo": "Among the placebos"}
_SCENARIO_FILES = ("scenario.gpkg", "scenario.png", "totals.csv", "zones.gpkg", "zones.png")


@command(DATA, FORMULA, OUT, *OF_EVENTS, PARCELS, *CHECKS, OVERWRITE, *READING, *LAND, *named("threads"))
def event(given: Given) -> None:
    """Estimate the effect of an opening or a closing, from sales before and after it."""
    _run_study(given, geovc.EventStudy, given.of(OF_EVENTS), _EVENT_FILES)


@command(DATA, FORMULA, OUT, *OF_BORDERS, *CHECKS, OVERWRITE, *READING, *LAND, *named("threads"))
def border(given: Given) -> None:
    """Estimate what a zone is worth, from the jump in prices at its borders."""
    _run_study(given, geovc.BorderStudy, given.of(OF_BORDERS), _BORDER_FILES)


def _run_study(given: Given, kind: Any, options: dict[str, Any], files: tuple[str, ...]) -> None:
    out = given["out"]
    with stage("Reading", 0, 10):
        from geovc.cli import outputs
        from geovc.recipes import building
        from geovc.results.folder import TABLE_FILES, results_folder

        outputs.check_free(out, (*TABLE_FILES, *files), given["overwrite"])
        study = kind(given["formula"], building.domain(given), **options)
        table = building.source(given).table
        dwellings = geovc.read(given["parcels"]) if "parcels" in given else None
    with geovc.parallel(given["threads"]):
        with stage("Fitting", 10, 80):
            result = study.fit(table)
            summary = result.summary()
            tables = {} if dwellings is None else {"total": result.total(dwellings)}
            if "cluster" in given:
                cluster = given["cluster"]
                tables["clustered"] = result.clustered(**{"by" if isinstance(cluster, str) else "distance": cluster})
            if "placebo" in given:
                tables["placebo"] = result.placebo(given["placebo"])
        print(summary, flush=True)
        with stage("Writing the results", 80, 100), results_folder(out, (*TABLE_FILES, *files)) as folder:
            result.to_folder(folder)
            for name, found in tables.items():
                geovc.write(found, folder / f"{name}.csv")
    for name, found in tables.items():
        print(f"\n{_TITLES[name]}")
        outputs.show(found.loc[[1], ["p"]].rename(index={1: "all"}, level=0) if name == "placebo" else found, None)
    print(f"\nWrote the results to {out}")


@command(
    SAVED,
    DATA.but(help="The dwellings, with the columns of the formula's right side."),
    OUT,
    *OF_SCENARIOS,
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
        options = given.of(OF_SCENARIOS) | {"time": given["as_of"]}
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
