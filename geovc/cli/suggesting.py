"""`geovc fit --price`: a model chosen from the file, and the command that states it."""

import os
import shlex
import subprocess
from typing import Any

import pandas as pd
import typer

import geovc
from geovc._messages import InputError
from geovc.cli.building import model_options
from geovc.design.formula.formula import Formula
from geovc.design.inspection import NUMERIC, readings

_MOST_PRICED = 3


def check_request(formula: str | None, price: str | None, attributes: list[str] | None, model: str) -> None:
    if formula is None and price is None:
        raise InputError("Give --price with the column of prices, to have a model chosen, or write a --formula.")
    if formula is not None and (price is not None or attributes):
        raise InputError("--formula states the model, and --price and --attributes have one chosen. Give one of them.")
    if formula is None and model.lower() != "spline":
        raise InputError(f"--price chooses a spline. For --model {model}, write a --formula.")


def suggested(
    sales: pd.DataFrame, price: str, attributes: list[str] | None, land: Any, options: dict[str, Any]
) -> "geovc.SplineVC":
    names = [name.strip() for text in attributes or () for name in ([text] if text in sales else text.split(","))]
    return geovc.suggest(sales, price, names or None, domain=land, **model_options("spline", options))


def priced_attributes(model: "geovc.SplineVC", sales: pd.DataFrame) -> list[str]:
    """Those whose shadow prices are mapped when none is asked for: numbers whose effects vary, and sizes."""
    formula = Formula.parse(model.formula)
    varying = Formula.parse(model.formula.partition(" | ")[0]).attributes
    names = [name for name in formula.attributes if name in sales and (name in varying or formula.is_logged(name))]
    return [name for name, reading in readings(sales[names]).items() if reading.kind in NUMERIC][:_MOST_PRICED]


def equivalent_command(context: typer.Context, model: "geovc.SplineVC", shadow_price: list[str]) -> str:
    """The command as it was given, with the chosen model in place of --price."""
    valid = [f"{name}={_end(low)}:{_end(high)}" for name, (low, high) in (model.valid or {}).items()]
    chosen = {"formula": model.formula, "missing": model.missing, "time": model.time, "valid": valid}
    values = context.params | chosen | {"price": None, "attributes": None, "shadow_price": shadow_price}
    words = ["geovc", "fit", str(values.pop("data"))]
    for option in context.command.params:
        value = True if option.name == "overwrite" else values.get(str(option.name))
        if value is None or value == option.default:
            continue
        if isinstance(value, bool):
            words.append((option.opts if value else option.secondary_opts)[0])
        else:
            for one in value if isinstance(value, list | tuple) else [value]:
                words += [option.opts[0], str(one)]
    line = subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)
    return f"This command fits the same model. Edit it and run it again, if you like:\n\n{line}\n"


def _end(value: Any) -> str:
    return "" if value is None else f"{value:.12g}" if isinstance(value, float) else str(value)
