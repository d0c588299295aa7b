"""Pictures. These modules take frames and arrays, and know no model."""

from typing import Any, NamedTuple

from geovc._types import Array


class Streets(NamedTuple):
    """A picture to lie behind a map."""

    image: Array
    extent: tuple[float, float, float, float]  # west, east, south and north
    credit: str


class Backdrop(NamedTuple):
    """What a map shows besides its subject."""

    bounds: tuple[float, float, float, float]
    land: Any  # a shapely geometry, or None
    links: Array
    unit: str
    water: Any = None  # to draw where there is no `land`
    streets: Streets | None = None


class Legend(NamedTuple):
    """A map's title, unit and captions."""

    title: str
    unit: str = ""
    note: str = ""
    hatching: str = ""  # what the hatched areas mean
