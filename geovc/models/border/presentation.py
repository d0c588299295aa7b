"""A border study in words and pictures."""

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from geovc._messages import count, listing
from geovc.design.formula.wording import amount, currency_of, is_logged, plain, response_words, scale_of, worded, words
from geovc.inference.summary import Summary, p_text
from geovc.maps.themes import NOT_CLEARLY_ZERO
from geovc.models.border.estimate import BorderEstimate
from geovc.models.study.wording import effect_in_words
from geovc.plot import Legend
from geovc.plot.numbers import figure
from geovc.report.contents import Contents, intervals
from geovc.report.page import summary_blocks

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LISTED_BORDERS = 10


def summary_of(estimate: BorderEstimate, formula: str, constants: pd.DataFrame, notes: Sequence[str]) -> Summary:
    design = estimate.design
    sales = design.sales
    jumps = estimate.jumps
    facts = {
        "Rows": f"{len(sales.y):,}, at {count(len(sales.sites), 'site')}",
        "Errors": str(estimate.study.first.fit._model.errors),
        "Zones": f"{len(estimate.zone_effects.centres):,} with sales",
        "Borders": f"{len(jumps):,}, of which {jumps['jump'].count():,} have sales on both sides",
        "Near a border": f"{count(design.is_near.sum(), 'sale')} within {design.reach:,g} {sales.region.unit}",
    }
    tables = {}
    if design.value_name:
        tables = {"Effect": estimate.effect(), "Beside the usual estimates": estimate.comparison()}
    return Summary(f"BorderStudy: {formula}", facts, tables | {"Constant terms": constants}, list(notes))


def contents_of(estimate: BorderEstimate, summary: Summary) -> Contents:
    encoder = estimate.design.sales.encoder
    contents = Contents(
        f"What the zones do to {response_words(encoder)}", f"{summary.facts['Near a border']} of a border."
    )
    chart = contents.drawn("charts", {"prices by distance": partial(draw_distances, estimate)})
    if estimate.design.value_name:
        _add_effect(estimate, contents)
    contents.add(
        "At the border",
        "Prices of like dwellings drift as one walks towards a border. What counts is the step across it.",
        *chart,
    )
    _add_jumps(estimate, contents)
    if estimate.design.value_name and len(estimate.balance):
        _add_balance(estimate, contents)
    contents.add("Technical details", plain(summary.title), *summary_blocks(summary))
    return contents


def _add_effect(estimate: BorderEstimate, contents: Contents) -> None:
    encoder = estimate.design.sales.encoder
    effect = estimate.effect().iloc[0]
    money = effect["shadow_price"] + effect["shadow_price_se"] * np.array([0, -1.96, 1.96])
    middle, low, high = (amount(value, currency_of(encoder, "")) for value in money)
    contents.headlines += [
        f"Where {_value(estimate)} is higher by 1, {response_words(encoder)} differs by "
        f"{effect_in_words(encoder, effect['estimate'], effect['se'])}.",
        f"For the average sale near a border, that is {middle} ({low} to {high}).",
    ]
    methods = estimate.comparison()
    cells = [effect_in_words(encoder, value, se) for value, se in methods[["estimate", "se"]].to_numpy()]
    contents.add(
        "The effect",
        "In brackets is the 95% interval. Whatever else changes at the same borders is part of the effect. The usual "
        "methods compare the two sides of each border by least squares, and take more of a gradual change for a jump.",
        pd.DataFrame({"Effect": cells, "p": methods["p"].map(p_text)}).rename(str.capitalize).rename_axis("Method"),
    )


def _add_jumps(estimate: BorderEstimate, contents: Contents) -> None:
    jumps = estimate.jumps.dropna(subset="jump")
    clear = jumps[jumps["jump_p"] < 0.05]
    contents.headlines.append(
        f"Prices jump clearly at {len(clear):,} of {count(len(jumps), 'border')}. Chance would give one in twenty."
    )
    clearest = jumps.nsmallest(_LISTED_BORDERS, "jump_p")
    encoder = estimate.design.sales.encoder
    cells = [effect_in_words(encoder, value, se) for value, se in clearest[["jump", "jump_se"]].to_numpy()]
    table = pd.DataFrame({"To": clearest["to_zone"], "Jump": cells, "Sales": clearest["sales"].map("{:,}".format)})
    contents.add(
        "Each border",
        *contents.drawn("maps", {"borders": partial(draw_borders, estimate)}),
        "These are the clearest jumps.",
        table.set_axis(pd.Index(clearest["from_zone"], name="From")),
    )


def _add_balance(estimate: BorderEstimate, contents: Contents) -> None:
    balance = estimate.balance.rename(partial(worded, estimate.design.sales.encoder))
    jumping = balance.index[balance["p"] * len(balance) < 0.05]
    if len(jumping):
        contents.headlines.append(
            f"The dwellings differ across the borders too, in {listing(jumping)}. What the data lack may do the same."
        )
    else:
        contents.headlines.append("No attribute of the dwellings clearly jumps at the borders.")
    text = {"Jump": balance["estimate"].map(figure), "95% interval": intervals(balance["estimate"], balance["se"])}
    contents.add(
        "Balance",
        f"This is the same study of each attribute, for one more of {_value(estimate)}. All should lie around zero.",
        pd.DataFrame(text | {"p": balance["p"].map(p_text)}).rename_axis("Attribute"),
    )


def draw_distances(estimate: BorderEstimate, ax: "Axes | None") -> "Axes":
    from geovc.plot.charts import border_chart

    sales = estimate.design.sales
    sides = (
        (f"lower {_value(estimate)}", f"higher {_value(estimate)}")
        if estimate.design.value_name
        else ("cheaper zone", "dearer zone")
    )
    label = f"Distance to the border ({sales.region.unit})"
    return border_chart(estimate.by_distance(), sides, label, f"{scale_of(sales.encoder)}, for like dwellings", ax)


def draw_borders(estimate: BorderEstimate, ax: "Axes | None") -> "Axes":
    from geovc.plot.maps import line_map

    canvas = estimate.study.first.fit._fitted.canvas
    encoder = canvas.design.encoder
    jumps = estimate.jumps
    values, unit = jumps["jump"].to_numpy(), f"Jump in {scale_of(encoder)}"
    if is_logged(encoder.formula.response):
        values, unit = 100 * np.expm1(values), f"Jump in {response_words(encoder)} (%)"
    towards = f"the higher {_value(estimate)}" if estimate.design.value_name else "the dearer zone"
    legend = Legend("The jump at each border", unit, f"Jumps are towards {towards}. Dots are sales.", NOT_CLEARLY_ZERO)
    backdrop = canvas.backdrop(canvas.frame(canvas.bounds))
    is_unclear = ~(jumps["jump_p"] < 0.05).to_numpy()
    return line_map(backdrop, jumps.geometry.to_numpy(), values, is_unclear, canvas.design.sites.places.xy, legend, ax)


def _value(estimate: BorderEstimate) -> str:
    return words(estimate.design.sales.encoder, str(estimate.design.value_name))
