"""The numbers in a formula that depend on place alone."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from geovc._types import Array
from geovc.design.formula.expressions import Expression
from geovc.design.place.sources import PolygonValue
from geovc.design.spatial import SpatialDesign

_LEAST_ZONES = 8
_LEAST_SITES = 30  # from which neighbours can show that a column depends on place


def place_regressors(design: SpatialDesign) -> list[Expression]:
    """The terms and curves' arguments that read one number, which is a place variable or behaves like one."""
    found = []
    for expression, name in _numbers(design):
        values = np.asarray(expression.evaluate(design.frame.iloc[design.first_rows]), float)
        is_declared = name in design.roles.of_place.names
        if (
            is_declared
            or (len(values) >= _LEAST_SITES and design.neighbours.are_smooth(values))
            or zones_of(design, name) is not None
        ):
            found.append(expression)
    return found


def zoned_columns(design: SpatialDesign) -> dict[str, Array]:
    """The zone of each site, by the columns that are attributes of zones and that no random effect allows for."""
    groups = design.regressors.groups[design.first_rows, : len(design.encoder.formula.groups)]
    known = list(groups.T)
    found = {}
    for name in dict.fromkeys(name for _, name in _numbers(design)):
        zones = zones_of(design, name)
        values = design.frame[name].iloc[design.first_rows]
        if zones is not None and not any(values.groupby(other).nunique().max() == 1 for other in known):
            found[name] = zones
            known.append(zones)
    return found


def zones_of(design: SpatialDesign, name: str) -> Array | None:
    """Each site's zone, if a column is the same throughout each of several zones."""
    source = design.place_variables.sources.get(name) if name in design.roles.of_place.value_at else None
    values = design.frame[name].to_numpy(float)[design.first_rows]
    if isinstance(source, PolygonValue):
        zones = source.zones(design.sites.places)
    elif pd.Series(values).value_counts(normalize=True).iloc[0] < 1 / 3 and design.neighbours.form_zones(values):
        zones = design.neighbours.zones(values)
    else:
        return None
    return zones if _LEAST_ZONES <= len(np.unique(zones)) <= len(zones) / 2 else None


def _numbers(design: SpatialDesign) -> Iterator[tuple[Expression, str]]:
    encoder = design.encoder
    terms = {*encoder.varying, *encoder.constant}
    plain = [factor for factor in encoder.formula.factors if factor.text in terms]
    times = design.time.columns if design.time else []
    for expression in {one.text: one for one in (*encoder.formula.arguments, *plain)}.values():
        name, *others = expression.columns
        if not others and encoder.schema[name].holds_numbers and name not in times:
            yield expression, name
