"""The report's chapter on the data: how each column was read, and which rows were left out."""

import numpy as np
import pandas as pd

from geovc._messages import count
from geovc.design.exclusions import reasons_for_leaving_out
from geovc.design.formula.wording import is_money, response_name, response_words, words
from geovc.design.inspection import as_text, check, with_every_row
from geovc.design.prices import market_column
from geovc.inference.fitted import FittedModel
from geovc.io.reading import Kind, readings
from geovc.plot.numbers import figure
from geovc.report.contents import Contents
from geovc.valuation.reference import written

DATA = "The data"
_MANY = 0.05  # of the rows


def add_data(model: FittedModel, contents: Contents) -> None:
    if not model.design.has_rows:
        return
    checked = check(model.record.table)
    contents.tables["data_check"] = with_every_row(checked, model.design.index)
    contents.add(
        DATA,
        "How each column that the model uses was read. Gaps are empty cells, codes are zeros that seem to stand for "
        "none or unknown, and implausible values lie far from all the others.",
        as_text(checked, model.design.index),
    )
    is_left_out = np.ones(len(model.design.index), bool)
    is_left_out[model.design.rows] = False
    if is_left_out.mean() > _MANY:
        contents.headlines.insert(0, _left_out(model, is_left_out))
    if mixture := _mixed_markets(model):
        contents.headlines.insert(0, mixture)


def _mixed_markets(model: FittedModel) -> str:
    """A sentence if a category of the model parts the rows into markets such as rents and sales, or nothing."""
    design = model.design
    encoder = design.encoder
    names = [name for name, column in design.attributes.items() if column.holds_labels]
    if not (names and is_money(encoder)):
        return ""
    name = market_column(readings(design.frame[names]), design.frame[response_name(encoder)].to_numpy(float))
    if name is None:
        return ""
    return (
        f"The rows mix markets of very unequal prices, and so do these averages. Fit each {words(encoder, name)} apart."
    )


def _left_out(model: FittedModel, is_left_out: np.ndarray) -> str:
    """How many rows were left out, the category that lost most, and how their prices differ."""
    found = readings(model.record.table)
    sentences = [f"{count(is_left_out.sum(), 'row')} of {len(is_left_out):,} ({is_left_out.mean():.0%}) were left out."]
    reasons = pd.Series(reasons_for_leaving_out(model.design, model.record.table)[is_left_out]).value_counts()
    reason = str(reasons.index[0]).replace(response_name(model.design.encoder), response_words(model.design.encoder))
    sentences.append(f"The commonest reason: “{reason}”.")
    losses: dict[str, float] = {}
    for name, reading in found.items():
        if reading.kind in (Kind.CATEGORY, Kind.ORDERED, Kind.FLAG):
            groups = pd.Series(is_left_out).groupby(reading.values).agg(["mean", "size"])
            shares = groups["mean"][groups["size"] >= _MANY * len(is_left_out)]
            losses |= {
                f"{words(model.design.encoder, name)} = {written(level)}": share for level, share in shares.items()
            }
    worst = max(losses, key=lambda kind: losses[kind], default=None)
    if worst and losses[worst] > is_left_out.mean() + _MANY:
        sentences.append(f"Among them are {losses[worst]:.0%} of those with {worst}.")
    price = found.get(response_name(model.design.encoder))
    if price and price.is_amount and price.values[is_left_out].notna().any():
        lost, used = (price.values[rows].median() for rows in (is_left_out, ~is_left_out))
        name = response_words(model.design.encoder)
        sentences.append(f"Those left out have a median {name} of {figure(lost)}, against {figure(used)} in the rest.")
    if not model.design.roles.fills_gaps:
        sentences.append("A spline with missing='keep' fits the rows that only lack an attribute.")
    return " ".join(sentences)
