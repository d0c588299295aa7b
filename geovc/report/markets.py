"""The page that compares the fits of several markets."""

from html import escape
from typing import Any
from urllib.parse import quote

import numpy as np
import pandas as pd

from geovc._messages import InputError, count, keeping_notes
from geovc.design.formula.wording import response_name
from geovc.inference.coefficients import average_effects
from geovc.inference.fitted import FittedModel
from geovc.plot.numbers import figure
from geovc.report.contents import Contents, Markup
from geovc.report.page import page

_EFFECT = "effect of "  # before a varying term, in the name of its column


def line_of_fit(model: FittedModel) -> dict[str, Any]:
    """The figures by which markets are compared."""
    design = model.design
    price = design.frame[response_name(design.encoder)].to_numpy()
    line: dict[str, Any] = {"rows_used": len(design.y), "median_price": np.median(price)}
    with keeping_notes(quietly=True):
        try:
            if model.family.explains_a_price and (price > 0).all():
                misses = model.in_money(model.held_out, design.frame) / price - 1
                line["median_miss_percent"] = 100 * np.nanmedian(np.abs(misses))
        except InputError:  # the left side is no price
            pass
        effects = average_effects(model)["estimate"].drop("Intercept", errors="ignore")
    line |= {f"{_EFFECT}{term}": effects[term] for term in design.varying if term in effects}
    return line | {"formula": design.encoder.formula.text}


def markets_page(table: pd.DataFrame) -> str:
    """`table` has a row for each market: its `rows`, its `folder` and `line_of_fit`, or else its `problem`."""
    fitted = table[table["problem"] == ""]
    failed = table[table["problem"] != ""]
    contents = Contents(f"Markets by {table.index.name}", f"{count(len(fitted), 'market')}, each fitted on its own.")
    if len(failed):
        contents.headlines.append(f"{count(len(failed), 'market')} could not be fitted. The reasons are at the end.")
    links = (f'<a href="{quote(folder)}/report.html">{escape(name)}</a>' for name, folder in fitted["folder"].items())
    text = {
        "Rows": fitted["rows"].map("{:,.0f}".format),
        "Used": fitted["rows_used"].map("{:,.0f}".format),
        "Median price": fitted["median_price"].map(figure),
    }
    if "median_miss_percent" in fitted:
        text["Half are missed by less than"] = fitted["median_miss_percent"].map(lambda miss: f"{figure(miss, 2)}%")
    contents.add(
        "The markets",
        Markup(f"<p>Each one's own report: {', '.join(links)}.</p>"),
        pd.DataFrame(text),
        "Each row was predicted from the other rows of its market.",
    )
    effects = fitted[[name for name in fitted if name.startswith(_EFFECT)]]
    if len(effects.columns):
        shown = effects.map(figure, na_action="ignore").astype(object).fillna("")
        contents.add(
            "Effects that vary over the map",
            "Each is the average over the market's rows. A cell is empty where the term does not vary in that market.",
            shown.rename(columns=lambda name: name.removeprefix(_EFFECT)),
        )
    contents.add("The formulas", [f"{name}: {formula}" for name, formula in fitted["formula"].items()])
    if len(failed):
        contents.add("Not fitted", [f"{name}: {problem}" for name, problem in failed["problem"].items()])
    return page(contents, {})
