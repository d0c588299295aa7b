"""Pictures. These modules take frames and arrays, and know no model."""

from typing import Any, NamedTuple

from geovc._types import Array


class Backdrop(NamedTuple):
    """What a map shows besides its subject."""

    bounds: tuple[float, float, float, float]
    land: Any  # a shapely geometry, or None
    links: Array
    unit: str


class Legend(NamedTuple):
    """A map's title, unit and captions."""

    title: str
    unit: str = ""
    note: str = ""
    hatching: str = ""  # what the hatched areas mean
