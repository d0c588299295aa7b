"""From the command line's words to the library's objects."""

import re
from dataclasses import fields
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import geovc
from geovc._messages import InputError, choice, listing, positive, unknown, whole
from geovc.design.formula.formula import Formula
from geovc.families.distributions import family_named
from geovc.io.columns import column_of
from geovc.io.layers import as_layer
from geovc.report.request import Request

MODELS = {"spline": "SplineVC", "gwr": "GWR", "mgwr": "MGWR", "svcr": "SVCR", "stvcr": "STVCR"}
LAGS = ("lag", "error", "durbin")


def domain(land: Path | None, **options: Any) -> "geovc.Domain | None":
    given = _given(options)
    if land is None and given and "water" not in given:
        raise InputError(f"--{next(iter(given))} needs the land that it belongs to. Give --domain too.")
    return geovc.Domain(land, **given) if land or given else None


def model(name: str, formula: str, second: Any, options: dict[str, Any]) -> Any:
    kind = getattr(geovc, MODELS[choice("--model", name, MODELS)])
    return kind(formula, second, **model_options(name, options))


def model_options(name: str, options: dict[str, Any]) -> dict[str, Any]:
    """The options that were given. One that the model lacks is refused."""
    kind = getattr(geovc, MODELS[choice("--model", name, MODELS)])
    given = _given(options)
    if option := min(given.keys() - {field.name for field in fields(kind)}, default=None):
        users = [key for key, other in MODELS.items() if option in {f.name for f in fields(getattr(geovc, other))}]
        flag = "fixed" if option == "adaptive" and not given[option] else option.replace("_", "-")
        raise InputError(f"--{flag} does not apply to {name}. Leave it out, or use --model {' or '.join(users)}.")
    return given


def compared(
    names: list[str], formula: str, land: Any, options: dict[str, Any], table: pd.DataFrame, links: tuple[str, Any]
) -> dict[str, Any]:
    """The models of --models. `links` holds --weights and --link-values."""
    lags = [name for name in names if choice("--models", name, (*MODELS, *LAGS)) in LAGS]
    chosen = {name: model(name, formula, land, options) for name in names if name not in lags}
    if lags:
        from geovc.cli.neighbours import Neighbours

        if option := min(_given(options).keys() & {"family", "exposure", "valid"}, default=None):
            raise InputError(f"--{option} does not apply to {lags[0]}. Leave it out.")
        weights = Neighbours(*links, land).among(table, by_index=False)
        chosen |= {name: geovc.SpatialRegression(formula, weights, kind=name) for name in lags}
    return {name: chosen[name] for name in names}


def curve_columns(flag: str, text: str, table: pd.DataFrame) -> list[Any]:
    """From FIRST:LAST, for those columns and all between, or from names with commas between."""
    first, colon, last = text.partition(":")
    if "," in text or not colon:
        return [column_of(table, name.strip()).name for name in text.split(",")]
    start, stop = (table.columns.get_loc(column_of(table, name.strip()).name) for name in (first, last))
    if start >= stop:
        raise InputError(f"{flag} takes FIRST:LAST in the file's order of columns, unlike {text!r}.")
    return list(table.columns[start : stop + 1])


def curve_grid(text: str | None, size: int) -> Any:
    """From FIRST:LAST, for even steps, or from numbers with commas between."""
    numbers = sizes(text and text.replace(":", ","))
    if text and text.count(":") == 1 and "," not in text:
        return np.linspace(numbers[0], numbers[1], size)
    return numbers


def fitted(estimator: Any, table: pd.DataFrame, output: dict[str, Any]) -> Any:
    """Fit the model, after checking the output options against the data."""
    return estimator._fitted(table, partial(Request.of(**output).check, family=family_named(estimator.family)))


def indexed(table: pd.DataFrame, name: str | None) -> pd.DataFrame:
    """Index the table by a column, which then names the rows in every message and output."""
    return table if name is None else table.set_axis(pd.Index(column_of(table, name)))


def sizes(text: str | None) -> Any:
    """Parse one number, several with commas between, or TERM=NUMBER for some terms."""
    if text is None:
        return None
    try:
        if "=" in text:
            return {term.strip(): float(size) for term, size in re.findall(r"(.+?)=([^,=]+)(?:,|$)", text)}
        numbers = tuple(float(word) for word in text.split(","))
    except ValueError:
        raise InputError(f"Expected a number, or several with commas between, not {text!r}.") from None
    return numbers[0] if len(numbers) == 1 else numbers


def number_or_name(text: str | None) -> float | str | None:
    try:
        return None if text is None else float(text)
    except ValueError:
        return text


def by_name(flag: str, form: str, pairs: list[str] | None) -> dict[str, str]:
    """Parse options of the form NAME=VALUE."""
    found = {name.strip(): value for name, _, value in (pair.partition("=") for pair in pairs or ())}
    if not all(found) or not all(found.values()) or len(found) < len(pairs or ()):
        raise InputError(f"{flag} takes {form}, each name once, unlike {listing(pairs or ())}.")
    return found


def place_variables(
    distance_to: list[str] | None, value_at: list[str] | None = None, count_within: list[str] | None = None
) -> dict[str, Any]:
    values = by_name("--value-at", "NAME=RASTER or NAME=POLYGONS:COLUMN", value_at)
    counts = by_name("--count-within", "NAME=LAYER:DISTANCE", count_within)
    return {
        "distance_to": by_name("--distance-to", "NAME=LAYER or NAME=shore", distance_to) or None,
        "value_at": {name: _file_and_rest(text) for name, text in values.items()} or None,
        "count_within": {name: _layer_and_distance(text) for name, text in counts.items()} or None,
    }


def _file_and_rest(text: str) -> str | tuple[str, str]:
    """Split FILE:REST, where both may hold a colon. A file alone stays as it is."""
    colons = [found.start() for found in re.finditer(":", text)]
    splits = [(text[:colon], text[colon + 1 :]) for colon in colons if Path(text[:colon]).expanduser().exists()]
    return splits[-1] if splits and not Path(text).exists() else text


def _layer_and_distance(text: str) -> tuple[str, float]:
    layer, _, distance = text.rpartition(":")
    if not layer or not isinstance(number := number_or_name(distance), float):
        raise InputError(f"--count-within takes NAME=LAYER:DISTANCE, such as shops=shops.gpkg:500, unlike {text!r}.")
    return layer, number


def ranges(texts: list[str] | None) -> dict[str, tuple[Any, ...]] | None:
    """Parse COLUMN=LOW:HIGH options, in which either end may be left out."""
    found = {}
    for text in texts or ():
        name, _, ends = text.rpartition("=")
        if not name or ends.count(":") != 1:
            raise InputError(f"--valid takes COLUMN=LOW:HIGH, such as rooms=1:20 or area=10:, unlike {text!r}.")
        found[name.strip()] = tuple(end.strip() or None for end in ends.split(":"))
    return found or None


def names(pairs: list[str] | None) -> dict[str, str] | None:
    return by_name("--names", "COLUMN=WORDS [UNIT], such as 'area=floor area [m²]'", pairs) or None


def extent(text: str | None) -> Any:
    """Four numbers, or else the text as it is."""
    numbers = [number_or_name(word) for word in (text or "").split(",")]
    return numbers if len(numbers) == 4 and all(isinstance(number, float) for number in numbers) else text


def limits(text: str | None) -> tuple[float | str | None, ...] | None:
    """From LOW:HIGH, where either end may be left out."""
    if text is not None and text.count(":") != 1:
        raise InputError(f"--censored takes LOW:HIGH, such as :500000 for a cap, unlike {text!r}.")
    return None if text is None else tuple(number_or_name(end.strip() or None) for end in text.split(":"))


def output_options(formula: str, zones: Path | None, reference: str | None, **others: Any) -> dict[str, Any]:
    """Check now what can be checked, so that a mistake does not cost a fit."""
    given = _given(others)
    for name in given.keys() & {"resolution", "max_distance"}:
        positive(f"--{name.replace('_', '-')}", given[name], infinite=name == "max_distance")
    layer = None if zones is None else as_layer(zones, "zones", ("Polygon",))
    if layer is not None and not layer.geom_type.str.endswith("Polygon").any():
        raise InputError(f"{zones} holds no polygons. --zones takes districts, tracts or other areas.")
    pairs = [[word.strip() for word in pair.split("=", 1)] for pair in reference.split(",")] if reference else []
    if any(len(pair) != 2 for pair in pairs):
        raise InputError(f"--reference describes a dwelling, as in area=100,rooms=3, unlike {reference!r}.")
    if "level" in given and not given.get("shadow_price"):
        raise InputError("--level belongs to the shadow price of a category. Give --shadow-price too.")
    known = Formula.parse(formula).columns[1:]
    lower = set(map(str.lower, known))
    lists = ([text] if text.lower() in lower else text.split(",") for text in given.get("shadow_price", ()))
    given["shadow_price"] = [name if name.lower() in lower else name.strip() for names in lists for name in names]
    for name in [name for name, _ in pairs] + given["shadow_price"]:
        if name.lower() not in lower:
            raise unknown("attribute", name, dict.fromkeys(known))
    if "submarkets" in given:
        given["submarkets"] = given["submarkets"].lower() == "auto" or whole(
            "--submarkets", number_or_name(given["submarkets"]), 1
        )
    if given.get("labels") == "auto":
        given["labels"] = True
    given |= {"zones": layer, "reference": {pair[0]: pair[1] for pair in pairs} or None}
    Request.of(**given)
    return given


def _given(options: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}
