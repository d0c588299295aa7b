"""The report's chapter on the data: how each column was read, and which rows were left out."""

import numpy as np
import pandas as pd

from geovc._messages import count
from geovc.design.formula.wording import response_name, response_words, words
from geovc.design.inspection import as_text, check, with_every_row
from geovc.inference.fitted import FittedModel
from geovc.io.reading import Kind, readings
from geovc.plot.numbers import figure
from geovc.report.contents import Contents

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


def _left_out(model: FittedModel, is_left_out: np.ndarray) -> str:
    """How many rows were left out, the category that lost most, and how their prices differ."""
    found = readings(model.record.table)
    sentences = [f"{count(is_left_out.sum(), 'row')} of {len(is_left_out):,} ({is_left_out.mean():.0%}) were left out."]
    losses: dict[str, float] = {}
    for name, reading in found.items():
        if reading.kind in (Kind.CATEGORY, Kind.ORDERED, Kind.FLAG):
            groups = pd.Series(is_left_out).groupby(reading.values).agg(["mean", "size"])
            shares = groups["mean"][groups["size"] >= _MANY * len(is_left_out)]
            losses |= {f"{words(model.design.encoder, name)} {level!r}": share for level, share in shares.items()}
    worst = max(losses, key=lambda kind: losses[kind], default=None)
    if worst and losses[worst] > is_left_out.mean() + _MANY:
        sentences.append(f"Among them are {losses[worst]:.0%} of those with {worst}.")
    price = found.get(response_name(model.design.encoder))
    if price and price.is_amount and price.values[is_left_out].notna().any():
        lost, used = (price.values[rows].median() for rows in (is_left_out, ~is_left_out))
        name = response_words(model.design.encoder)
        sentences.append(f"Their median {name} is {figure(lost)}, against {figure(used)} in the rest.")
    if not model.design.roles.fills_gaps:
        sentences.append("A spline with missing='keep' fits the rows that only lack an attribute.")
    return " ".join(sentences)
