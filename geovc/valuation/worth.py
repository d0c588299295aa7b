"""What each attribute is worth, over the market and in each zone."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from geovc._types import Array
from geovc.design.schema.column import Kind
from geovc.results.mapped import MappedFit
from geovc.valuation.shadow import Attribute

_MOST_STEPS = 12  # a category with more is a control, such as the street, and not an attribute
_SAMPLED = 2000  # rows, whose mean has nearly the error of that of all


def worth_tables(fit: MappedFit, time: Any, zones: Sequence[Array]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Mean shadow prices over the sales: a row for each way to change an attribute, and a row for each zone.

    `zones` holds the rows of each.
    """
    design = fit._design
    frame = fit._dated(design.frame, time)
    predictor = fit._predictor_at_rows()
    in_time = fit._time_of_sale().columns if fit._has_index else []
    names = [name for name, own in design.attributes.items() if own.kind != Kind.DATE and name not in in_time]
    overall = []
    by_zone = {}
    for steps in (Attribute.steps(design, name) for name in names):
        for attribute in steps if len(steps) <= _MOST_STEPS else ():
            priced = attribute.price(frame, predictor, fit._curve_steps)
            known = np.flatnonzero(np.isfinite(priced.values))
            if not len(known):
                continue
            mean = priced.values[known].mean()
            error = priced.mean(known[:: len(known) // _SAMPLED + 1])[1]
            overall.append((attribute.name, attribute.change, mean, error, 100 * mean / priced.prices[known].mean()))
            label = (
                attribute.name
                if len(steps) == 1 and not attribute.is_category
                else f"{attribute.name}: {attribute.change}"
            )
            by_zone[label] = [pd.Series(priced.values[rows]).mean() for rows in zones]
    table = pd.DataFrame(overall, columns=["attribute", "change", "shadow_price", "shadow_price_se", "percent"])
    return table.set_index("attribute"), pd.DataFrame(by_zone, range(len(zones)))
