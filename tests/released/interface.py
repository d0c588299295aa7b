"""List what a program can rely on: names, arguments, columns, flags and output files.

Run with a release on the path, to record it: ``python tests/released/interface.py first.txt``.
"""

import inspect
import sys
import tempfile
from pathlib import Path

import pandas as pd
import pyogrio
import typer.main

import geovc
from geovc.cli.commands import app


def arguments(name, call):
    """A line for each argument, with its place if it has one, and a line for each that may be left out."""
    for place, argument in enumerate(inspect.signature(call).parameters.values()):
        yield f"{name}({argument.name}=)"
        if argument.kind is argument.POSITIONAL_OR_KEYWORD:
            yield f"{name}({argument.name} at {place})"
        if argument.default is not argument.empty:
            yield f"{name}({argument.name} optional)"


def members(name, thing):
    for member in (member for member in dir(thing) if not member.startswith("_")):
        yield f"{name}.{member}"
        if inspect.isfunction(inspect.getattr_static(thing, member)):
            yield from arguments(f"{name}.{member}", getattr(thing, member))


def names():
    for module in (geovc, geovc.datasets):
        for name in module.__all__:
            thing = getattr(module, name)
            yield f"{module.__name__}.{name}"
            is_callable = callable(thing) and not (inspect.isclass(thing) and issubclass(thing, Exception))
            if is_callable and not any(argument.startswith("_") for argument in inspect.signature(thing).parameters):
                yield from arguments(name, thing)  # a result's constructor is private
            if inspect.isclass(thing) and not issubclass(thing, Exception):
                yield from members(name, thing)


def results(fits, rows):
    for name, fit in fits.items():
        if name == "gwr_poisson":  # its shadow prices could only refuse, and still do
            yield from (line for line in members(name, fit) if "shadow_price" not in line)
        else:
            yield from members(name, fit)
        for table in (fit.coefficients(), fit.constants, fit.predict(rows.iloc[:3], 0.9)):
            yield from (f"{name} column {column}" for column in table)


def flags():
    for name, command in typer.main.get_command(app).commands.items():
        for parameter in command.params:
            yield from (f"geovc {name} {flag}" for flag in (*parameter.opts, *parameter.secondary_opts))


def outputs(town, folder):
    for name in ("sales", "land", "links", "districts"):
        getattr(town, name).to_file(folder / f"{name}.gpkg")
    town.districts.assign(score=town.districts.index % 9).to_file(folder / "scores.gpkg")
    formula = ["--formula", "log(price) ~ log(area) | age"]
    commands = {
        "fit": "fit {0}/sales.gpkg --domain {0}/land.gpkg --links {0}/links.gpkg --zones {0}/districts.gpkg "
        "--shadow-price area --resolution 400",
        "spillover": "spillover {0}/sales.gpkg --weights knn:5",
        "event": "event {0}/sales.gpkg --features {0}/links.gpkg --date 2023-01-01 --time date --rings 1500",
        "border": "border {0}/sales.gpkg --zones {0}/scores.gpkg --value score",
        "roll": "roll {0}/fit/fit.geovc {0}/sales.gpkg --previous price",
    }
    for name, words in commands.items():
        out = folder / name
        last = ["--out", str(out)] if name == "roll" else [*formula, "--out", str(out)]
        app([word.format(folder) for word in words.split()] + last, standalone_mode=False)
        for file in (file for file in out.rglob("*") if file.is_file()):
            label = f"geovc {name} writes {file.relative_to(out).as_posix()}"
            yield label
            if file.suffix == ".gpkg":
                yield from (f"{label} column {column}" for column in pyogrio.read_info(file)["fields"])
            if file.suffix == ".csv":
                yield from (f"{label} column {column}" for column in pd.read_csv(file))


def interface(town, rows, fits, folder):
    land = geovc.Domain(town.land, links=town.links)
    return {*names(), *members("Domain", land), *results(fits, rows), *flags(), *outputs(town, folder)}


if __name__ == "__main__":
    sys.path.append(str(Path(__file__).parents[1]))
    from saved.make import models, sample

    town, rows = sample()
    fits = {name: model.fit(rows) for name, model in models(town, rows).items()}
    with tempfile.TemporaryDirectory() as folder:
        lines = sorted(interface(town, rows, fits, Path(folder)))
    Path(__file__).with_name(sys.argv[1]).write_text("\n".join(lines) + "\n", "utf-8")
