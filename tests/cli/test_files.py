"""What the commands do with the files that they are given, and with those that they would replace."""

import os
import types
from pathlib import Path

import pandas as pd
import pytest

from geovc.design.source import Source

RATIOS = "--value price --price price --out ratios.csv"


def test_arguments_are_taken_as_typed_on_windows(run, town, monkeypatch):
    town.sales[["price"]].head(77).to_csv("sales[1].csv")
    town.sales[["price"]].head(33).to_csv("sales1.csv")
    monkeypatch.setattr("typer.core.os", types.SimpleNamespace(**vars(os) | {"name": "nt"}))
    run(f"ratio-study sales[1].csv {RATIOS}")
    assert pd.read_csv("ratios.csv")["sales"].tolist() == [77]


@pytest.mark.parametrize(
    ("command", "theirs"),
    [
        (f"ratio-study sales.gpkg {RATIOS}", "ratios.csv"),
        ("distance sales.gpkg --domain land.gpkg --distance-to sea=shore --out sea.shp", "sea_fields.csv"),
        ("spillover sales.gpkg --formula price~area --weights knn:4 --out .", "summary.txt"),
    ],
)
def test_what_another_command_writes_meanwhile_is_replaced_only_with_overwrite(run, monkeypatch, command, theirs):
    read = Source.of

    def while_another_command_ends(*arguments, **options):
        Path(theirs).write_text("theirs")
        return read(*arguments, **options)

    before = set(Path().iterdir())
    monkeypatch.setattr(Source, "of", while_another_command_ends)
    status, printed = run(command)
    assert status == 2 and f"{theirs} already exists" in printed
    assert set(Path().iterdir()) == before | {Path(theirs)} and Path(theirs).read_text() == "theirs"
    assert not run(command, "--overwrite")[0] and Path(theirs).read_bytes() != b"theirs"


def test_distance_counts_rows_with_no_place(run, town):
    sales = town.sales.head(5)
    sales.set_geometry(sales.geometry.mask(sales.index == 3)).to_file("gaps.gpkg")
    printed = run("distance gaps.gpkg --domain land.gpkg --distance-to a=shore --distance-to b=shore --out d.csv")[1]
    assert printed.count("1 row with no place on land: row 3.") == 1
    assert pd.read_csv("d.csv")["b"].isna().tolist() == [False, False, False, True, False]
