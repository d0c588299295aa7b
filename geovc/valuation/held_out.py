"""The fitted sales, each valued from all the others and brought to one date."""

from typing import Any

import pandas as pd

from geovc._messages import keeping_notes
from geovc._types import Array
from geovc.design.formula.wording import response_name
from geovc.inference.fitted import FittedModel
from geovc.inference.groups import groups_of_rows
from geovc.inference.subjects import Subjects
from geovc.valuation.ratios import is_decile, ratio_study


def held_out_sales(model: FittedModel, time: Any = None) -> pd.DataFrame:
    """The `value` and the `price` of each of the design's rows. With a time, the market's change moves both to it."""
    design = model.design
    if time is None:
        price = design.frame[response_name(design.encoder)].to_numpy()
        return pd.DataFrame({"value": model.in_money(model.held_out, design.frame), "price": price})
    change = _change_until(model, time)
    columns = {"value": model.held_out + change, "price": design.y + change}
    return pd.DataFrame({name: model.in_money(values, design.frame) for name, values in columns.items()})


def _change_until(model: FittedModel, time: Any) -> Array:
    """What the time from each sale until this one adds to its prediction."""
    design = model.design
    sales = model.record.table.iloc[design.rows]
    design.dated(sales.iloc[:1], time)  # warns of what a value at that time leaves out
    with keeping_notes(quietly=True):  # the fit has warned of its rows
        later, sold = (Subjects.of(model, sales, when) for when in (time, None))
        return later.without_trees() - sold.without_trees()


def held_out_ratio_study(model: FittedModel, by: Any, trim: float | None, time: Any = None) -> pd.DataFrame:
    sales = held_out_sales(model, time)
    if by is not None and not is_decile(by):
        by = groups_of_rows(model.design, model.record, by).set_axis(model.design.index[model.design.rows])
    sales = sales.set_axis(model.design.index[model.design.rows])
    return ratio_study(sales["value"], sales["price"], by=by, trim=trim)
