"""From the words that are typed for an option to the value that the library takes."""

import csv
import io
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from geovc._messages import InputError, listing, whole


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


def with_commas(text: str) -> list[str]:
    """The words between commas. One that holds a comma stands in double quotes, as in a CSV file."""
    return [word.strip() for word in next(csv.reader([text], skipinitialspace=True))]


def joined_by_commas(words: Iterable[str]) -> str:
    """The reverse of `with_commas`.

    >>> with_commas(joined_by_commas(["rooms", "area, m²"]))
    ['rooms', 'area, m²']
    """
    line = io.StringIO()
    csv.writer(line, lineterminator="").writerow(words)
    return line.getvalue()


def one_or_two_names(text: str) -> str | tuple[str, ...]:
    """A column's name, or OURS=THEIRS."""
    return tuple(name.strip() for name in text.split("=", 1)) if "=" in text else text


def features(pairs: list[str]) -> dict[str, str]:
    return by_name("--distance-to", "NAME=LAYER or NAME=shore", pairs)


def surfaces(pairs: list[str]) -> dict[str, Any]:
    found = by_name("--value-at", "NAME=RASTER or NAME=POLYGONS:COLUMN", pairs)
    return {name: _file_and_rest(text) for name, text in found.items()}


def counts(pairs: list[str]) -> dict[str, Any]:
    found = by_name("--count-within", "NAME=LAYER:DISTANCE", pairs)
    return {name: _layer_and_distance(text) for name, text in found.items()}


def blanks(pairs: list[str]) -> dict[str, str]:
    return by_name("--blank", "COLUMN=none or COLUMN=unknown", pairs)


def dwelling(text: str) -> dict[str, str]:
    pairs = [[word.strip() for word in pair.split("=", 1)] for pair in text.split(",")]
    if any(len(pair) != 2 for pair in pairs):
        raise InputError(f"--reference describes a dwelling, as in area=100,rooms=3, unlike {text!r}.")
    return dict(pairs)


def number_of_submarkets(text: str) -> int | bool:
    return text.lower() == "auto" or whole("--submarkets", number_or_name(text), 1)


def labels(text: str) -> str | bool:
    return True if text == "auto" else text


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
