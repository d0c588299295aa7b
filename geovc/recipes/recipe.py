"""A recipe, and the model that it states or has chosen."""

import os
import shlex
import subprocess
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from geovc._messages import InputError, keeping_notes, listing
from geovc._types import PathLike
from geovc.design.formula.formula import Formula
from geovc.design.inspection import NUMERIC
from geovc.design.source import Source
from geovc.geometry.domain import Domain
from geovc.io.files import replacing
from geovc.io.reading import Reading
from geovc.options.fitting import CHOOSING, OF_MODELS, OPTIONS, PLACE_VARIABLES
from geovc.options.option import Given
from geovc.options.parsing import joined_by_commas
from geovc.recipes import building
from geovc.recipes.columns import (
    OPEN,
    ColumnUse,
    as_stated,
    described,
    formula_for,
    model_options,
    reasons_of,
    with_flags,
)
from geovc.recipes.text import RecipeFile, as_text
from geovc.selection.suggestion import suggest

_MOST_PRICED = 3
_OF_COLUMNS = ("valid", "blank", "names")  # options that a recipe keeps with its columns


def read_recipe(path: PathLike) -> "Recipe":
    """Read a recipe, as ``geovc suggest`` and ``geovc fit`` write it. Nothing in the file is run.

    Parameters
    ----------
    path
        The TOML file. Paths inside it are relative to it.

    Returns
    -------
    Recipe
        With its `model`, and ready to `fit`.
    """
    file = RecipeFile(Path(path).expanduser().absolute())
    return overridden(Recipe(Given(OPTIONS, {}), file.columns()), file.given(), file.origins())


@dataclass(frozen=True, eq=False, repr=False)
class Recipe:
    """How to read a file, what each column is, the formula, and the outputs. `read_recipe` makes one."""

    _given: Given
    _columns: Mapping[str, ColumnUse] = field(default_factory=dict)
    _origins: Mapping[str, str] = field(default_factory=dict)  # of the options that come from a file

    def __repr__(self) -> str:
        return as_text(self._given, self._columns, Path())

    @cached_property
    def model(self) -> Any:
        """The model that it states or, if it has a price and no formula, the one that is chosen for its data."""
        if "formula" not in self._given:
            return plan(self, rows_of(self).table, building.domain(self._given)).model
        return _stated_model(self, building.domain(self._given), {})

    def fit(self, data: Any = None) -> Any:
        """Read the rows as the recipe says, and fit its model.

        Parameters
        ----------
        data
            A frame or a path, in place of the recipe's own. Its filter and its join apply to these too.

        Returns
        -------
        MappedFit
            The estimates, with their tables, pictures and files.
        """
        if "by" in self._given:
            raise InputError("This recipe fits several markets. Run geovc fit --recipe, or read one market's recipe.")
        with keeping_notes(inherit=True):
            planned = plan(self, rows_of(self, data).table, building.domain(self._given))
            return planned.model.fit(planned.table)

    def save(self, path: PathLike) -> None:
        """Write the recipe, with its paths relative to the new file.

        Parameters
        ----------
        path
            A file whose name ends in .toml.
        """
        with replacing(path) as file:
            file.write_text(text_in(self, Path(path).expanduser().parent), encoding="utf-8")


@dataclass(frozen=True, eq=False)
class Plan:
    """A recipe made definite for one table."""

    recipe: Recipe  # with its formula, and with every column
    model: Any
    table: pd.DataFrame  # with its columns of the stated kinds
    is_chosen: bool

    @property
    def given(self) -> Given:
        return self.recipe._given

    @property
    def columns(self) -> Mapping[str, ColumnUse]:
        return self.recipe._columns

    def roles(self) -> str:
        """A line for each column that is used, and one for each reason for which others are left out."""
        used = {}
        left_out: dict[str, list[str]] = {}
        for name, column in self.columns.items():
            if name == "geometry":  # a column of text that the places replaced
                continue
            if column.role in ("id", "coordinate", "unused"):
                left_out.setdefault(column.reason or "the recipe says so", []).append(name)
            else:
                used[name] = column.reason or f"the {column.role}"
        width = max(map(len, used))
        lines = [f"{name:<{width}}  {reason}" for name, reason in used.items()]
        for reason, names in left_out.items():
            lines.append(f"Left out: {listing(names, 6)} ({reason.removeprefix('left out: ')})")
        return "\n".join(lines)

    def command(self) -> str:
        """The command that fits the same model, with no recipe."""
        valid = [f"{name}={':'.join(map(_end, ends))}" for name, ends in (self.model.valid or {}).items()]
        blank = [f"{name}={meaning}" for name, meaning in (self.model.blank or {}).items() if meaning == "none"]
        names = [f"{name}={text}" for name, text in (self.model.names or {}).items()]
        given = self.given.but(valid=valid, blank=blank, names=names, time=self.model.time, recipe=None, overwrite=True)
        words = ["geovc", "fit"]
        for name, option in OPTIONS.items():
            value = given.typed.get(name)
            if isinstance(value, bool):
                words.append(option.flag if value else option.opposite)
            elif value is not None:
                for item in value if option.is_list else [value]:
                    words += [str(item)] if option.is_argument else [option.flag, str(item)]
        return subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)


def options_of(recipe: Recipe) -> Given:
    return recipe._given


def text_in(recipe: Recipe, folder: Path) -> str:
    """The recipe as it is written in a folder."""
    return as_text(recipe._given, recipe._columns, folder)


def overridden(recipe: Recipe, flags: Given, origins: Mapping[str, str] | None = None) -> Recipe:
    """The recipe with some options set. A formula replaces a price, and a price a formula, with the columns' roles."""
    flags = Given(OPTIONS, flags.typed)
    given = recipe._given
    columns = with_flags(recipe._columns, flags)
    if origins is None and ("formula" in flags or "price" in flags):
        given = given.but(formula=None, **dict.fromkeys(option.name for option in CHOOSING))
        given = given.but(shadow_price=None, level=None) if columns else given
        columns = {
            name: replace(column, role=OPEN if column.role else "", kind="", reason="")
            for name, column in columns.items()
        }
    kept = {name: origin for name, origin in recipe._origins.items() if name not in flags}
    given = given.but(**flags.typed).but(**dict.fromkeys(_OF_COLUMNS))
    return Recipe(given, columns, kept | dict(origins or {}))


def rows_of(recipe: Recipe, data: Any = None) -> Source:
    if data is None and "data" not in recipe._given:
        raise InputError("There is no file of data. Give one, as in: geovc fit sales.csv --price Price --out results")
    with _at_line(recipe, "where"):
        return building.source(recipe._given, data)


def check_request(recipe: Recipe) -> None:
    """Refuse a recipe that neither states a model nor asks for one, or does both."""
    given = recipe._given
    if "formula" not in given and _price(recipe) is None:
        raise InputError("Give --price with the column of prices, to have a model chosen, or write a --formula.")
    if "formula" in given and given.of(CHOOSING):
        raise InputError(
            "--formula states the model, and --price, --attributes and --exclude have one chosen. Give one of them."
        )
    if "formula" not in given and given["model"].lower() != "spline":
        raise InputError(f"--price chooses a spline. For --model {given['model']}, write a --formula.")


def plan(recipe: Recipe, table: pd.DataFrame, land: Domain | None) -> Plan:
    """Settle the formula and each column's use. The model is then built from the recipe that says so."""
    check_request(recipe)
    given = recipe._given
    is_chosen = "formula" not in given
    if is_chosen:
        model = _chosen_model(recipe, table, land)
        reasons = model.reasons
        given = given.but(missing=model.missing, distinct=model.distinct and joined_by_commas(model.distinct))
        given = given.but(**dict.fromkeys(option.name for option in CHOOSING))
        given = given.but(shadow_price=given["shadow_price"] or _priced_attributes(model.formula, table))
    else:
        model = _stated_model(recipe, land, {})
        reasons = reasons_of(recipe._columns, model.formula)
        table = as_stated(table, recipe._columns, model.formula, _computed(given))
        given = _without_dropped_outputs(given, model.formula)
    columns = described(table, model, recipe._columns, reasons)
    is_stated_by_role = model.time in columns
    given = given.but(formula=model.formula, time=None if is_stated_by_role else model.time)
    settled = Recipe(given, columns, recipe._origins)
    return Plan(settled, _stated_model(settled, land, reasons), table, is_chosen)


def _stated_model(recipe: Recipe, land: Domain | None, reasons: Mapping[str, str]) -> Any:
    given = recipe._given
    with _at_line(recipe, "formula", always=True):
        Formula.parse(given["formula"])
    formula = formula_for(given["formula"], recipe._columns)
    options = given.but(time=None).of(OF_MODELS) | model_options(recipe._columns, formula, given["time"])
    if reasons and given["model"].lower() == "spline":
        options["reasons"] = reasons
    with _at_line(recipe, *options):
        return building.model(given["model"], formula, land, options)


def _chosen_model(recipe: Recipe, table: pd.DataFrame, land: Domain | None) -> Any:
    given = recipe._given
    columns = recipe._columns
    options = given.but(time=None).of(OF_MODELS) | model_options(columns, None, given["time"])
    building.check_apply("spline", options)
    barred = [name for name, column in columns.items() if column.role in ("unused", "id") and name in table]
    asked = [name for name, column in columns.items() if column.role in ("attribute", "group")]
    return suggest(
        as_stated(table, columns, None, _computed(given)),
        str(_price(recipe)),
        building.columns_named(given["attributes"], table.columns) or asked or None,
        domain=land,
        exclude=building.columns_named(given["exclude"], table.columns) + barred,
        **options,
    )


def _price(recipe: Recipe) -> str | None:
    return recipe._given["price"] or next((name for name, one in recipe._columns.items() if one.role == "price"), None)


def _computed(given: Given) -> list[str]:
    """The columns that the model works out from the place."""
    return [name for sources in given.of(PLACE_VARIABLES).values() for name in sources]


def _priced_attributes(text: str, table: pd.DataFrame) -> list[str]:
    """Those whose shadow prices are mapped when none is asked for: numbers whose effects vary, and sizes."""
    formula = Formula.parse(text)
    names = [
        name for name in formula.attributes if name in table and (formula.varies_in(name) or formula.is_logged(name))
    ]
    return [name for name in names if Reading(name, table[name]).kind in NUMERIC][:_MOST_PRICED]


def _without_dropped_outputs(given: Given, formula: str) -> Given:
    """The options, with no shadow price of a column whose terms its role has dropped."""
    before, after = ({name.lower() for name in Formula.parse(text).uses} for text in (given["formula"], formula))
    priced = building.columns_named(given["shadow_price"], before)
    kept = [name for name in priced if name.lower() in after or name.lower() not in before]
    return given if kept == priced else given.but(shadow_price=kept, level=given["level"] if kept else None)


@contextmanager
def _at_line(recipe: Recipe, *names: str, always: bool = False) -> Iterator[None]:
    """Give an error the line of whichever of these options it names, if that comes from a file."""
    try:
        yield
    except InputError as error:
        words = str(error).replace("-", "_").replace(",", " ").split()
        for name in names:
            if name in recipe._origins and (always or name in words or f"__{name}" in words):
                raise InputError(f"{recipe._origins[name]}: {error}") from None
        raise


def _end(value: Any) -> str:
    if isinstance(value, str):
        return value
    return "" if value is None or np.isinf(value) else f"{value:.12g}"
