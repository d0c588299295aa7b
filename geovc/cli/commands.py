"""The list of commands. Each imports the library only when it runs."""

from pathlib import Path
from typing import Annotated

import typer

import geovc
from geovc._progress import stage
from geovc.cli import amenities, fitting, qgis, saved, tools, unmapped
from geovc.cli.declaring import command
from geovc.options.fitting import OUT, OVERWRITE
from geovc.options.option import Given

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


app.command()(fitting.fit)
app.command()(fitting.suggest)
app.command()(saved.predict)
app.command()(saved.roll)
app.command()(fitting.compare)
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
app.command()(amenities.border)
app.command()(amenities.scenario)
app.add_typer(qgis.app, name="qgis")


@app.command()
@command(OUT.but(default=Path("demo")), OVERWRITE)
def demo(given: Given) -> None:
    """Fit a synthetic lagoon town, and draw the truth beside straight-line and geodesic fits."""
    with stage("Starting", 0, 10):
        from geovc.cli.demo import run

    run(given["out"], given["overwrite"])


@app.command("data")
@command(OUT.but(default=Path("data/lagoon")), OVERWRITE)
def town_files(given: Given) -> None:
    """Write the synthetic lagoon town as shapefiles, for the manual's examples."""
    from geovc.cli.demo import write_town

    write_town(given["out"], given["overwrite"])
