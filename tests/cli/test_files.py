"""What the commands do with the files that they are given, and with those that they would replace."""

import os
import types

import pandas as pd

RATIOS = "--value price --price price --out ratios.csv"


def test_arguments_are_taken_as_typed_on_windows(run, town, monkeypatch):
    town.sales[["price"]].head(77).to_csv("sales[1].csv")
    town.sales[["price"]].head(33).to_csv("sales1.csv")
    monkeypatch.setattr("typer.core.os", types.SimpleNamespace(**vars(os) | {"name": "nt"}))
    run(f"ratio-study sales[1].csv {RATIOS}")
    assert pd.read_csv("ratios.csv")["sales"].tolist() == [77]
