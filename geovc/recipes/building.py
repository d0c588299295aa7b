"""From the options that were given to the library's objects."""

from collections.abc import Collection
from dataclasses import fields
from typing import Any

import geovc
from geovc._messages import InputError, choice, positive, unknown
from geovc.design.formula.formula import Formula
from geovc.design.source import Source
from geovc.geometry.domain import Domain
from geovc.io.layers import as_layer
from geovc.options.fitting import ID, LAND, MODELS, OPTIONS, OUTPUT, READING
from geovc.options.option import Given
from geovc.report.request import Request


def source(given: Given, data: Any = None) -> Source:
    """The rows of the file that was given, or of other `data`."""
    return Source.of(given["data"] if data is None else data, **given.of([*READING, ID]))


def domain(given: Given) -> Domain | None:
    options = given.of(LAND)
    land = options.pop("domain", None)
    if land is None and options and "water" not in options:
        raise InputError(f"--{next(iter(options))} needs the land that it belongs to. Give --domain too.")
    return Domain(land, **options) if land or options else None


def model(name: str, formula: str, land: Domain | None, options: dict[str, Any]) -> Any:
    check_apply(name, options)
    return _class_of(name)(formula, land, **options)


def check_apply(name: str, options: dict[str, Any]) -> None:
    """Refuse an option that the model lacks."""
    for option in sorted(options.keys() - _options_of(name)):
        users = [other for other in MODELS if option in _options_of(other)]
        flag = OPTIONS[option].opposite if options[option] is False else OPTIONS[option].flag
        raise InputError(f"{flag} does not apply to {name}. Leave it out, or use --model {' or '.join(users)}.")


def _class_of(name: str) -> Any:
    return getattr(geovc, MODELS[choice("--model", name, MODELS)])


def _options_of(name: str) -> set[str]:
    return {field.name for field in fields(_class_of(name))}


def columns_named(texts: list[str] | None, known: Collection[Any]) -> list[str]:
    """Names that were given one by one, or with commas between. A `known` name may hold a comma."""
    lower = {str(name).lower() for name in known}
    names = [name for text in texts or () for name in ([text] if text.lower() in lower else text.split(","))]
    return [name if name.lower() in lower else name.strip() for name in names]


def output(given: Given, estimator: Any) -> dict[str, Any]:
    """The keywords of `to_folder`. All that can be checked is checked now, so that a mistake does not cost a fit."""
    options = given.of(OUTPUT)
    for ours, theirs in (("as_of", "time"), ("zone_labels", "labels")):
        if ours in options:
            options[theirs] = options.pop(ours)
    options["data"] = not options.pop("without_data", False)
    if not options["data"] and not (isinstance(estimator, geovc.SplineVC) and estimator.method == "joint"):
        raise InputError("--without-data needs --model spline, by the joint method. Other fits need their rows.")
    for name in options.keys() & {"resolution", "max_distance"}:
        positive(OPTIONS[name].flag, options[name], infinite=name == "max_distance")
    if "level" in options and "shadow_price" not in options:
        raise InputError("--level belongs to the shadow price of a category. Give --shadow-price too.")
    known = Formula.parse(estimator.formula).columns[1:]
    options["shadow_price"] = columns_named(given["shadow_price"], known)
    for name in (*options.get("reference", ()), *options["shadow_price"]):
        if name.lower() not in map(str.lower, known):
            raise unknown("attribute", name, dict.fromkeys(known))
    options["zones"] = _zones(given["zones"]) if "zones" in given else None
    Request.of(**options)
    return options


def _zones(path: Any) -> Any:
    layer = as_layer(path, "zones", ("Polygon",))
    if not layer.geom_type.str.endswith("Polygon").any():
        raise InputError(f"{path} holds no polygons. --zones takes districts, tracts or other areas.")
    return layer
