"""The report of a fit over a map, chapter by chapter."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from geovc._messages import count, keeping_notes, overhearing
from geovc._parallel import meanwhile, serial_libraries
from geovc._progress import tracked
from geovc.design.encoding import Encoder
from geovc.design.formula.wording import (
    currency_of,
    is_money,
    plain,
    response_name,
    response_words,
    series,
    subject_of,
    term_title,
    unit,
    words,
)
from geovc.inference import confounding
from geovc.inference.coefficients import coefficient_table, farthest_from_average, term_theme, write_term_rasters
from geovc.inference.fitted import FittedModel
from geovc.inference.summary import Summary, p_text
from geovc.plot.numbers import figure
from geovc.report.contents import MAPS, Contents, Drawings, intervals, mapped
from geovc.report.counts import add_expected, add_held_out_deviance
from geovc.report.data import DATA, add_data
from geovc.report.explorer import explorer
from geovc.report.money import MoneyChapters
from geovc.report.page import summary_blocks
from geovc.report.request import Request

EXPLORER = "Explore the map"
CURVES = "Effects that bend"
_OF_PLACE = "Attributes of the place"
_MOST_LAYERS = 12


@dataclass(frozen=True, eq=False)
class Findings:
    """What a result hands to its report."""

    model: FittedModel
    summary: Summary
    curves: Drawings
    charts: Drawings  # for the technical details
    average_effects: Callable[[], pd.DataFrame]  # as the result's method
    test_constancy: Callable[..., Any]  # likewise
    is_quick_to_test: bool  # whether that test is run unasked


def contents_of(findings: Findings, request: Request) -> Contents:
    model = findings.model
    design = model.design
    encoder = design.encoder
    name = response_words(encoder)
    request, near_zones = request.cut_to(model.canvas)
    request = replace(request, currency=currency_of(encoder, request.currency))
    summary = findings.summary
    rows = count(len(design.y), "sale" if is_money(encoder) else "row") if design.has_rows else "Saved without its data"
    contents = Contents(f"How {name} varies over the map", rows, near_zones=near_zones)
    if design.time:
        contents.subtitle += f", from {design.time.timeline.extent}"
    with keeping_notes() as notes, overhearing() as heard, serial_libraries():
        money = MoneyChapters.of(model, request)
        chapters: list[Any] = [
            partial(_effects, findings, request),
            money.place if money else partial(add_expected, model, request),
            _leave_room_for_explorer,
            money and money.shadow_prices,
            partial(_term_maps, model, request),
            partial(_curves, findings),
            money and money.index,
            money.accuracy if money else partial(add_held_out_deviance, model),
            partial(_place_variables, model),
        ]
        with meanwhile(partial(_opening_and_closing, model, money)) as about_rows:
            for chapter in tracked(list(filter(None, chapters)), "Report"):
                chapter(contents)
            contents.put_between(*about_rows())
    _explorer(model, request, contents)
    warnings = list(dict.fromkeys(summary.notes + notes + heard))
    if warnings:
        contents.headlines.append(
            f"Read the {count(len(warnings), 'note')} under “Warnings and notes” before you rely on this."
        )
        contents.add("Warnings and notes", warnings)
    contents.remark = _how_to_label(encoder)
    contents.folded = {_OF_PLACE, DATA, "Warnings and notes", "Technical details"}
    summary.notes = []
    charts = tuple(chart for chart in contents.drawn("charts", findings.charts) if chart.name != "mesh")
    contents.add("Technical details", plain(summary.title), *summary_blocks(summary), charts)
    return contents


def _opening_and_closing(model: FittedModel, money: MoneyChapters | None) -> tuple[Contents, Contents]:
    """The chapters on mean shadow prices and on the data, which need no map."""
    opening = Contents("")
    closing = Contents("")
    if money:
        money.mean_shadow_prices(opening)
    add_data(model, closing)
    _ = model.canvas.water  # here, where a thread has time for it
    return opening, closing


def _how_to_label(encoder: Encoder) -> str:
    """A sentence if the price or a measure has no unit, or nothing."""
    measures = [name for name in encoder.attributes if encoder.formula.is_logged(name)]
    if all(unit(encoder, name) for name in [response_name(encoder), *measures]):
        return ""
    return "For other names, and for units and a currency, give a column's label and unit in the recipe, or in names."


def _effects(findings: Findings, request: Request, contents: Contents) -> None:
    """Add the table of average effects. The intercept is left to the chapter on the value of place."""
    model = findings.model
    design = model.design
    if not design.has_rows:
        return
    table = findings.average_effects()
    slopes = [term for term in design.varying if term != "Intercept"]
    if request.test_constancy:
        tests = findings.test_constancy()
        contents.tables["constancy"] = tests.table
        p = tests.table["p"]
    elif findings.is_quick_to_test:
        p = pd.Series({term: findings.test_constancy(term).p for term in slopes}, dtype=float)
    else:
        p = farthest_from_average(model.outcome)[slopes]
    spread = pd.DataFrame(model.outcome.estimates.shown, columns=design.varying).quantile([0.05, 0.95]).T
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
            f"{'yes' if p_value <= 0.05 else 'not clearly'} (p {p_text(p_value)})" for p_value in table["p_constant"]
        ],
    }
    titles = pd.Index([term_title(design.encoder, term, model.family.linked) for term in slopes], name="Term")
    is_tested = request.test_constancy or findings.is_quick_to_test
    caveat = "It asks whether any one place clearly differs from the average; the test of constancy is sharper."
    contents.add(
        "Which effects vary",
        "Each term that was free to vary, averaged over the data. “Ignoring place” is what an ordinary regression "
        "(OLS) on the same terms gives. Where the two differ, that one has mistaken place for the attribute.",
        pd.DataFrame(text).set_axis(titles),
        "The last column tests that the term is the same everywhere. " + ("" if is_tested else caveat),
    )
    by_attribute = varies.groupby([subject_of(design.encoder, term) for term in slopes], sort=False).any()
    for is_so, verdict in (
        (by_attribute, "differs from place to place"),
        (~by_attribute, "shows no clear difference between places"),
    ):
        if is_so.any():
            contents.headlines.append(f"The effect {series(f'of {name}' for name in is_so.index[is_so])} {verdict}.")


def _leave_room_for_explorer(contents: Contents) -> None:
    contents.add(EXPLORER)


def _term_maps(model: FittedModel, request: Request, contents: Contents) -> None:
    """Add each term's map. The intercept's is written, but shown only if there is no map of the value of place."""
    by_zone = None if request.zones is None else coefficient_table(model, request.zones)
    if by_zone is not None:
        contents.zone_columns |= {name: by_zone[name].to_numpy() for name in by_zone if name != "geometry"}
    has_place = any(picture.name in ("location value", "expected") for picture in contents.drawings)
    for term in model.design.varying:
        picture = mapped(model.canvas, request, contents, term, term_theme(model, term, by_zone))
        if term != "Intercept" or not has_place:
            contents.add(MAPS, picture)
            contents.surfaces += [term_theme(model, term, None, as_surface=True)] if model.canvas.has_grid else []

    def write(folder: Path) -> None:
        paths: dict[Any, list[str]] = {
            folder.parent / path: [term] for term, path in contents.raster_paths(model.design.varying).items()
        }
        write_term_rasters(model, paths, request.resolution, request.max_distance)

    contents.files["rasters/"] = write


def _curves(findings: Findings, contents: Contents) -> None:
    if pictures := contents.drawn("charts", findings.curves):
        encoder = findings.model.design.encoder
        response = response_words(encoder)
        by_category = {f"s({smooth.arguments[0].written})" for smooth in encoder.formula.smooths if smooth.by}
        pictures = tuple(picture for picture in pictures if picture.name not in by_category)  # those say more
        contents.add(
            CURVES, f"How each moves {response}, with all else held the same. The bands are 95% intervals.", pictures
        )


def _place_variables(model: FittedModel, contents: Contents) -> None:
    """Add how each effect of a regressor that depends on place moves with the control for place."""
    for one in model.confounding:
        from geovc.plot.charts import interval_chart

        name = words(model.design.encoder, one.column)
        if one.matters:
            contents.headlines.append(f"The effect of {name} is an association with place, and may not be a cause.")
        rows = {control: tuple(row) for control, row in one.by_control.iterrows()}
        draw = partial(interval_chart, rows, f"The slope of {name}, by the control for place")
        text = one.caution(model.errors.allows_for_zones) if one.matters else f"{name} is well apart from the map."
        contents.add(_OF_PLACE, text, *contents.drawn("charts", {f"controls {one.term}": draw} if rows else {}))
    if model.confounding:
        contents.tables["place_controls"] = confounding.as_table(model.confounding)


def _explorer(model: FittedModel, request: Request, contents: Contents) -> None:
    surfaces = [theme for theme in contents.surfaces if np.isfinite(theme.values).any()][:_MOST_LAYERS]
    if surfaces:
        sales = model.design.has_rows and request.data
        markup = explorer(model.canvas, surfaces, request.zones, request.view.basemap, sales, contents.markers)
        contents.add(EXPLORER, markup)
