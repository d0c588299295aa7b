"""The report of a fit over a map, chapter by chapter."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
import pandas as pd

from geovc._messages import count, keeping_notes, overhearing
from geovc._parallel import serial_blas
from geovc._progress import tracked
from geovc.design.formula.wording import is_money, plain, response_name, term_title
from geovc.geometry.given import GivenRegion
from geovc.inference.summary import p_text
from geovc.maps.drawing import draw
from geovc.maps.themes import Theme
from geovc.maps.zones import zone_labels
from geovc.plot.numbers import figure
from geovc.report.contents import Contents, Picture
from geovc.report.explorer import explorer
from geovc.report.page import summary_blocks
from geovc.report.request import Request

if TYPE_CHECKING:
    from geovc.results.mapped import MappedFit

EXPLORER = "Explore the map"
MAPS = "Where the effects differ"
CURVES = "Effects that bend"
_MOST_LAYERS = 12


class Money(Protocol):
    """The chapters of a fit that explains a price."""

    def worth(self, contents: Contents) -> None: ...

    def place(self, contents: Contents) -> None: ...

    def shadow_prices(self, contents: Contents) -> None: ...

    def index(self, contents: Contents) -> None: ...

    def accuracy(self, contents: Contents) -> None: ...


def contents_of(fit: "MappedFit", request: Request) -> Contents:
    design = fit._design
    encoder = design.encoder
    name = response_name(encoder)
    summary = fit._summary()
    rows = count(len(design.y), "sale" if is_money(encoder) else "row") if design.has_rows else "Saved without its data"
    contents = Contents(f"How {name} varies over the map", f"{rows}. {plain(summary.title)}")
    with keeping_notes() as notes, overhearing() as heard, serial_blas():
        money = fit._money_chapters(request)
        chapters: list[Any] = [
            money and money.worth,
            partial(_effects, fit, request),
            money and money.place,
            _leave_room_for_explorer,
            money and money.shadow_prices,
            partial(_term_maps, fit, request),
            partial(_curves, fit),
            money and money.index,
            money and money.accuracy,
        ]
        for chapter in tracked(list(filter(None, chapters)), "Report"):
            chapter(contents)
    _explorer(fit, request, contents)
    warnings = list(dict.fromkeys(summary.notes + notes + heard))
    if warnings:
        contents.headlines.append(
            f"Read the {count(len(warnings), 'note')} under “Warnings and notes” before you rely on this."
        )
        contents.add("Warnings and notes", warnings)
    summary.notes = []
    charts = contents.drawn("charts", fit._charts())
    contents.add("Technical details", *summary_blocks(summary), tuple(own for own in charts if own.name != "mesh"))
    return contents


def mapped(fit: "MappedFit", request: Request, contents: Contents, name: str, theme: Theme) -> Picture:
    """Keep a theme's map for the folder."""
    is_by_zone = request.zones is not None and theme.zones is not None and theme.zones.index.equals(request.zones.index)
    labels = zone_labels(request.zones, request.labels) if is_by_zone else None
    return contents.drawn("maps", {name: partial(draw, fit._canvas, theme, scheme=request.scheme, labels=labels)})[0]


def has_grid(fit: "MappedFit") -> bool:
    return not isinstance(fit._design.region, GivenRegion)


def _effects(fit: "MappedFit", request: Request, contents: Contents) -> None:
    """The intercept is left to the value of place."""
    design = fit._design
    if not design.has_rows:
        return
    table = fit.average_effects()
    slopes = [term for term in design.varying if term != "Intercept"]
    if request.test_constancy:
        tests = fit.test_constancy()
        contents.tables["constancy"] = tests.table
        p = tests.table["p"]
    else:
        p = pd.Series({term: fit._quick_constancy(design.varying.index(term)) for term in slopes}, dtype=float)
    spread = pd.DataFrame(fit._outcome.estimates.shown, columns=design.varying).quantile([0.05, 0.95]).T
    table = table.assign(low=spread[0.05], high=spread[0.95], p_constant=p)
    contents.tables["average_effects"] = table
    if not slopes:
        return
    table = table.loc[slopes]
    varies = table["p_constant"] <= 0.05
    text = {
        "Average": table["estimate"].map(figure),
        "95% interval": intervals(table["estimate"], table["se"]),
        "Ignoring place": table["ols"].map(figure),
        "Nine in ten lie within": [
            f"{figure(low)} to {figure(high)}" for low, high in table[["low", "high"]].to_numpy()
        ],
        "Really varies?": [
            f"{'yes' if own <= 0.05 else 'not clearly'} (p {p_text(own)})" for own in table["p_constant"]
        ],
    }
    titles = pd.Index([term_title(design.encoder, term) for term in slopes], name="Term")
    is_tested = request.test_constancy or fit._is_quick_to_test
    contents.add(
        "Which effects vary",
        "Each term that was free to vary, averaged over the data. “Ignoring place” is what an ordinary regression "
        "(OLS) on the same terms gives. Where the two differ, that one has mistaken place for the attribute.",
        pd.DataFrame(text).set_axis(titles),
        "The last column tests that the term is the same everywhere. "
        + "It asks whether any one place clearly differs from the average; test_constancy is slower, and sharper."
        * (not is_tested),
    )
    for is_so, words in (
        (varies, "differs from place to place"),
        (~varies, "shows no clear difference between places"),
    ):
        if is_so.any():
            contents.headlines.append(f"The effect of {', of '.join(map(plain, table.index[is_so]))} {words}.")


def intervals(values: pd.Series, errors: pd.Series) -> list[str]:
    return [
        f"{figure(value - 1.96 * se)} to {figure(value + 1.96 * se)}" for value, se in zip(values, errors, strict=True)
    ]


def _leave_room_for_explorer(contents: Contents) -> None:
    contents.add(EXPLORER)


def _term_maps(fit: "MappedFit", request: Request, contents: Contents) -> None:
    """The intercept's files are written, but it is shown only if nothing better is."""
    by_zone = None if request.zones is None else fit.coefficients(request.zones)
    if by_zone is not None:
        contents.zone_columns |= {name: by_zone[name].to_numpy() for name in by_zone if name != "geometry"}
    has_place = any(picture.name == "location value" for picture in contents.drawings)
    for term in fit._design.varying:
        picture = mapped(fit, request, contents, term, fit._term_theme(term, by_zone))
        if term != "Intercept" or not has_place:
            contents.add(MAPS, picture)
            contents.surfaces += [fit._term_theme(term, None, as_surface=True)] if has_grid(fit) else []

    def write(folder: Path) -> None:
        paths: dict[Any, list[str]] = {
            folder.parent / path: [term] for term, path in contents.raster_paths(fit._design.varying).items()
        }
        fit._write_rasters(paths, request.resolution, request.max_distance)

    contents.files["rasters/"] = write


def _curves(fit: "MappedFit", contents: Contents) -> None:
    if pictures := contents.drawn("charts", fit._curve_charts()):
        response = plain(fit._design.encoder.formula.response.text)
        contents.add(
            CURVES, f"How each moves {response}, with all else held the same. The bands are 95% intervals.", pictures
        )


def _explorer(fit: "MappedFit", request: Request, contents: Contents) -> None:
    surfaces = [theme for theme in contents.surfaces if np.isfinite(theme.values).any()][:_MOST_LAYERS]
    if surfaces:
        contents.add(EXPLORER, "Drag to move, scroll or pinch to zoom.", explorer(fit._canvas, surfaces, request.zones))
