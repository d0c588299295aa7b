"""What a report shows and a folder holds, before any of it is drawn or written."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from geovc._progress import tracked
from geovc.io.names import file_names
from geovc.maps.canvas import Canvas
from geovc.maps.themes import Theme, draw
from geovc.plot.numbers import figure
from geovc.plot.rendering import Drawing, Rendered, start_rendering
from geovc.report.request import Request

#: By name, what draws each picture on given axes.
Drawings = dict[str, Drawing]

MAPS = "Where the effects differ"  # the title of a section
_SIZES = {"maps": (8.5, 7.5), "charts": (7.0, 4.2), "insets": (5.5, 3.4)}  # inches


@dataclass(frozen=True)
class Picture:
    folder: str  # "maps", "charts" or "insets"
    name: str

    @property
    def description(self) -> str:
        return f"{self.folder.capitalize().removesuffix('s')} of {self.name}"


@dataclass(frozen=True)
class Heading:
    text: str


@dataclass(frozen=True)
class Markup:
    """HTML that is safe as it is."""

    html: str


@dataclass(frozen=True)
class Marker:
    """A point that the interactive map marks, with its words."""

    x: float
    y: float
    text: str


@dataclass(frozen=True)
class MarkerLink:
    """A cell of a table that leads to one of the markers."""

    text: str
    marker: int


#: A paragraph, a table of text, a list of notes, a picture, several side by side, a heading, or HTML.
Block: TypeAlias = str | pd.DataFrame | list[str] | Picture | tuple[Picture, ...] | Heading | Markup


@dataclass(eq=False)
class Contents:
    title: str
    subtitle: str = ""
    headlines: list[str] = field(default_factory=list)
    sections: dict[str, list[Block]] = field(default_factory=dict)
    drawings: dict[Picture, Drawing] = field(default_factory=dict)
    surfaces: list[Theme] = field(default_factory=list)  # for the interactive map
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)  # in numbers, by the name of their CSV file
    files: dict[str, Callable[[Path], None]] = field(default_factory=dict)  # what writes each, by its path
    shadow_price_rasters: dict[str, Theme] = field(default_factory=dict)  # what each of those files shows
    markers: list[Marker] = field(default_factory=list)
    remark: str = ""  # below the headlines
    folded: set[str] = field(default_factory=set)  # the sections of the appendix
    is_paged: bool = False  # whether each section is printed on a page of its own
    zone_columns: dict[str, Any] = field(default_factory=dict)  # for the zones that are near the data,
    near_zones: Any = None  # which have these positions among all

    def add(self, section: str, *blocks: Block) -> None:
        self.sections.setdefault(section, []).extend(blocks)

    def put_between(self, opening: "Contents", closing: "Contents") -> None:
        """Take in some chapters that have no pictures. The closing ones' headlines are cautions, and come first."""
        self.headlines = [*closing.headlines, *opening.headlines, *self.headlines]
        self.sections = opening.sections | self.sections | closing.sections
        self.tables = opening.tables | self.tables | closing.tables

    def drawn(self, folder: str, drawings: Drawings) -> tuple[Picture, ...]:
        """Keep some drawings for the folder, and give the pictures by which a section can show them.

        A name that is taken gets a number, since a column may be named like one of geovc's own pictures.
        """
        pictures = []
        for name, drawing in drawings.items():
            picture = Picture(folder, name)
            number = 1
            while picture in self.drawings:
                number += 1
                picture = Picture(folder, f"{name} {number}")
            self.drawings[picture] = drawing
            pictures.append(picture)
        return tuple(pictures)

    def raster_paths(self, titles: Iterable[str]) -> dict[str, str]:
        """A path in the folder for each title's raster, which none of `files` has."""
        taken = [Path(path).stem for path in self.files if path.endswith(".tif")]
        return {title: f"rasters/{stem}.tif" for title, stem in file_names(titles, taken).items()}

    @property
    def shown(self) -> list[Picture]:
        blocks = [block for section in self.sections.values() for block in section]
        groups = [(block,) if isinstance(block, Picture) else block for block in blocks]
        return [picture for group in groups if isinstance(group, tuple) for picture in group]

    def start_rendering(self, pictures: Sequence[Picture], formats: set[str]) -> dict[Picture, Callable[[], Rendered]]:
        """By picture, what waits for its files."""
        return {
            picture: start_rendering(self.drawings[picture], _SIZES[picture.folder], formats)
            for picture in tracked(pictures, "Pictures", len(pictures))
        }


def mapped(canvas: Canvas, request: Request, contents: Contents, name: str, theme: Theme) -> Picture:
    """Keep a theme's map for the folder."""
    is_by_zone = request.zones is not None and theme.zones is not None and theme.zones.index.equals(request.zones.index)
    view = request.view if is_by_zone or request.zones is None else replace(request.view, named=None)
    return contents.drawn("maps", {name: partial(draw, canvas, theme, view=view)})[0]


def intervals(values: pd.Series, errors: pd.Series) -> list[str]:
    """The 95% intervals, in words."""
    return [
        f"{figure(value - 1.96 * se)} to {figure(value + 1.96 * se)}" for value, se in zip(values, errors, strict=True)
    ]
