"""A recipe as TOML. docs/recipes.md describes the format."""

import datetime
import difflib
import json
import os
import re
import tomllib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

from geovc._messages import InputError, listing
from geovc.geometry.world import WORLD
from geovc.io.tables import decoded
from geovc.options.fitting import OF_THE_RUN, OPTIONS
from geovc.options.option import Given, Option
from geovc.recipes.columns import CHOICES, OPEN, ColumnUse

FORMAT = 1

_KEYS_OF_COLUMNS = [field.name for field in fields(ColumnUse) if field.name not in ("reason", "origin")]
_KEY = r"""(?:[\w-]+|"(?:[^"\\]|\\.)*"|'[^']*')"""
_HEADER = re.compile(rf"\s*(\[\s*{_KEY}(?:\s*\.\s*{_KEY})*\s*\])\s*(?:#\s*(.*))?")
_ENTRY = re.compile(rf"\s*({_KEY}(?:\s*\.\s*{_KEY})*)\s*=")
_TYPES = {
    bool: "true or false",
    int: "a whole number",
    float: "a number",
    str: "text in quotes",
    Path: "a path in quotes",
}
_PREAMBLE = """\
# A geovc recipe. Run it with: geovc fit --recipe FILE --out FOLDER
# Its keys are the flags of geovc fit, and its paths are relative to this file.
# To drop all of a column's terms, make its role "unused". To add its term, make its role "attribute"."""


def as_text(given: Given, columns: Mapping[str, ColumnUse], folder: Path) -> str:
    """The recipe, as it is written in this folder."""

    def relative(path: Path) -> str:
        try:
            return Path(os.path.relpath(path.expanduser().resolve(), folder.resolve())).as_posix()
        except ValueError:  # it is on another drive
            return path.resolve().as_posix()

    lines = [_PREAMBLE, f"format = {FORMAT}"]
    for name, option in OPTIONS.items():
        if name in given and name not in OF_THE_RUN:
            lines.append(f"{option.key} = {_written(_moved(option, given.typed[name], Path(), relative))}")
    for name, column in columns.items():
        comment = f"  # {' '.join(column.reason.split())}" if column.reason else ""
        lines += ["", f"[columns.{name if re.fullmatch(r'[A-Za-z0-9_-]+', name) else _written(name)}]{comment}"]
        lines += [
            f"{key} = {_written(value)}"
            for key in _KEYS_OF_COLUMNS
            if (value := getattr(column, key)) and (key, value) != ("role", OPEN)
        ]
    return "\n".join(lines) + "\n"


def _written(value: Any) -> str:
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_written, value))}]"
    if isinstance(value, float):
        return str(int(value)) if value.is_integer() and abs(value) < 1e15 else repr(value)
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def _moved(option: Option, value: Any, folder: Path, change: Callable[[Path], Any]) -> Any:
    """An option's value with a change to each path in it. Those are relative to the folder."""
    if option.is_list and isinstance(value, list):
        return [_moved(option, item, folder, change) for item in value]
    if option.name == "domain" and str(value) == WORLD and not (folder / WORLD).exists():
        return WORLD
    if option.item_type is Path:
        return change(folder / Path(value).expanduser())
    if not option.may_name_file:
        return value
    name, sign, text = value.partition("=") if option.is_list else ("", "", value)
    for end in (len(text), *(colon.start() for colon in reversed(list(re.finditer(":", text))))):
        path = folder / Path(text[:end]).expanduser()
        if path.suffix and os.path.exists(path):
            return f"{name}{sign}{change(path)}{text[end:]}"
    return value


class RecipeFile:
    """Reads a recipe. Each message names the line."""

    def __init__(self, path: Path) -> None:
        if not path.is_file():
            raise InputError(f"There is no file {os.fspath(path)!r}. Check the name and the working folder.")
        self._path = path
        text = decoded(path, None)
        try:
            self._content = tomllib.loads(text)
        except tomllib.TOMLDecodeError as error:
            raise InputError(
                f"{path.name} is not valid TOML: {error}. Text needs quotes around it, and a path needs / for \\."
            ) from None
        self._lines, self._comments = _positions(text)
        self._check_format()

    def given(self) -> Given:
        typed = {}
        for key, value in self._content.items():
            if key in ("format", "columns"):
                continue
            name = key.replace("-", "_")
            if name not in OPTIONS or name == "recipe":
                known = [option.key for option in OPTIONS.values() if option.name != "recipe"]
                raise self._error((key,), _no_such("key", key, [*known, "columns"]))
            option = OPTIONS[name]
            typed[name] = _moved(option, self._typed(key, option, value), self._path.parent, lambda path: path)
        given = Given(OPTIONS, {}).but(**typed)
        for key in self._content:
            self._check_value(key, given)
        return given

    def columns(self) -> dict[str, ColumnUse]:
        tables = self._content.get("columns", {})
        if not isinstance(tables, dict) or not all(isinstance(table, dict) for table in tables.values()):
            raise self._error(("columns",), "columns holds a table for each column, such as [columns.area].")
        return {name: self._column(name, table) for name, table in tables.items()}

    def origins(self) -> dict[str, str]:
        """Where each option stands, for messages."""
        return {key.replace("-", "_"): self._place((key,)) for key in self._content}

    def _check_format(self) -> None:
        number = self._content.get("format", FORMAT)
        if type(number) is not int or number < 1:
            raise self._error(("format",), f"format cannot be {number!r}. Write format = {FORMAT}.")
        if number > FORMAT:
            raise InputError(
                f"{self._path.name} has format {number}, and this geovc reads up to {FORMAT}. Upgrade geovc."
            )

    def _typed(self, key: str, option: Option, value: Any) -> Any:
        """A value as it would be typed after the option's flag."""
        if option.is_list:
            if isinstance(value, dict):
                return [f"{name}={_as_words(item, ':')}" for name, item in value.items()]
            return [
                self._typed(key, option.but(type=option.item_type), item)
                for item in (value if isinstance(value, list) else [value])
            ]
        if option.type is str and not isinstance(value, bool):
            return _as_words(value, {"on": "=", "censored": ":"}.get(option.name, ","))
        accepted = {float: (int, float), Path: (str,)}.get(option.type, (option.type,))
        if type(value) not in accepted:
            raise self._error((key,), f"{key} takes {_TYPES[option.type]}, unlike {value!r}. {option.help}")
        return option.type(value)

    def _check_value(self, key: str, given: Given) -> None:
        name = key.replace("-", "_")
        if name in given:
            try:
                value = given[name]
            except InputError as error:
                raise self._error((key,), str(error)) from None
            if (choices := OPTIONS[name].choices) and isinstance(value, str):
                self._check_choice((key,), value, choices)

    def _check_choice(self, keys: tuple[str, ...], value: Any, choices: Iterable[str]) -> None:
        if str(value).strip().lower() not in choices:
            raise self._error(keys, _no_such(keys[-1], value, choices))

    def _column(self, name: str, table: dict[str, Any]) -> ColumnUse:
        found: dict[str, Any] = {}
        for key, value in table.items():
            keys = "columns", name, key
            if key not in _KEYS_OF_COLUMNS:
                is_option = key.replace("-", "_") in OPTIONS
                misplaced = f"{key} is no key of a column. Move it above the first [columns] table."
                raise self._error(keys, misplaced if is_option else _no_such("key", key, _KEYS_OF_COLUMNS))
            if key == "valid":
                found[key] = self._range(keys, value)
            elif key in CHOICES:
                self._check_choice(keys, value, CHOICES[key])
                found[key] = value.strip().lower()
            elif isinstance(value, str):
                found[key] = value
            else:
                raise self._error(keys, f"{key} takes text in quotes, unlike {value!r}.")
        return ColumnUse(
            **found, reason=self._comments.get(("columns", name), ""), origin=self._place(("columns", name))
        )

    def _range(self, keys: tuple[str, ...], ends: Any) -> tuple[Any, Any]:
        if isinstance(ends, list) and len(ends) == 2 and not any(isinstance(end, list | dict | bool) for end in ends):
            low, high = (end if isinstance(end, int | float) else str(end) for end in ends)
            if isinstance(low, str) or isinstance(high, str) or low <= high:
                return low, high
        raise self._error(
            keys, f"valid takes the low end and the high end, such as [0, 2000] or [1, inf], unlike {ends!r}."
        )

    def _place(self, keys: tuple[str, ...]) -> str:
        while keys and keys not in self._lines:
            keys = keys[:-1]
        return f"{self._path.name}, line {self._lines[keys]}" if keys else self._path.name

    def _error(self, keys: tuple[str, ...], message: str) -> InputError:
        return InputError(f"{self._place(keys)}: {message}")


def _as_words(value: Any, between: str) -> str:
    if isinstance(value, dict):
        return ",".join(f"{name}={item}" for name, item in value.items())
    if isinstance(value, list):
        return between.join(map(str, value))
    return value.isoformat() if isinstance(value, datetime.date) else str(value)


def _no_such(what: str, word: Any, known: Iterable[str]) -> str:
    known = list(known)
    nearest = difflib.get_close_matches(str(word).lower().replace("_", "-"), known, 1, 0.4)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    others = f"Choose from: {listing(known, 20)}." if len(known) <= 20 else "geovc fit --help lists the keys."
    return f"there is no {what} {word!r}.{hint} {others}"


def _positions(text: str) -> tuple[dict[tuple[str, ...], int], dict[tuple[str, ...], str]]:
    """The line of each table and key, and the comment beside each table's header. tomllib gives neither."""
    lines: dict[tuple[str, ...], int] = {}
    comments = {}
    table: tuple[str, ...] = ()
    for number, line in enumerate(text.split("\n"), 1):
        if header := _HEADER.fullmatch(line):
            table = _keys_of(header[1])
            lines.setdefault(table, number)
            lines.setdefault(table[:1], number)
            comments[table] = header[2] or ""
        elif entry := _ENTRY.match(line):
            lines.setdefault(table + _keys_of(f"[{entry[1]}]"), number)
    return lines, comments


def _keys_of(header: str) -> tuple[str, ...]:
    """The parts of a dotted name in brackets."""
    try:
        table = tomllib.loads(header)
    except tomllib.TOMLDecodeError:  # the line lies inside a long text
        return ()
    keys = []
    while table:
        ((key, table),) = table.items()
        keys.append(key)
    return tuple(keys)
