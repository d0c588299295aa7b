"""Prices that stop at a limit: which rows are censored, and whether some look so."""

from numbers import Real
from typing import Any

import numpy as np

from geovc._messages import InputError, count, note, warn
from geovc._types import Array
from geovc.design.tabular import Design

_SINGLE_PRECISION = 1e-7  # by which a price that was stored in 32 bits may miss its limit
_LEAST_SHARE = 0.005  # of the rows, that a heap at an end holds


def checked_limits(limits: Any, family: str) -> tuple[float | None, float | None] | None:
    """The option `censored`, or None if it sets no limit."""
    if limits is None:
        return None
    ends = list(limits) if isinstance(limits, tuple | list) or np.ndim(limits) == 1 else []
    if len(ends) != 2 or not all(isinstance(end, Real | None) and end == end for end in ends):
        raise InputError(f"censored takes the two limits of the price, such as (None, 500000), unlike {limits!r}.")
    low, high = (None if end is None or np.isinf(end) else float(end) for end in ends)
    if low is not None and high is not None and low >= high:
        raise InputError(f"censored takes the lower limit first, unlike {limits!r}.")
    if family != "gaussian":
        raise InputError("censored belongs to a normal response. Leave it out, or leave out family.")
    return None if low is None and high is None else (low, high)


def censoring(design: Design, limits: tuple[float | None, float | None]) -> tuple[Array, Array]:
    """Each row's side, which is ±1 if its response is only known to lie above or below a limit, and that limit."""
    response = design.encoder.formula.response
    name = response.columns[0]
    price = design.frame[name].to_numpy(float)
    low, high = (end if limit is None else limit for limit, end in zip(limits, (-np.inf, np.inf), strict=True))
    is_high = (price >= high) | np.isclose(price, high, _SINGLE_PRECISION, 0)
    is_low = (price <= low) | np.isclose(price, low, _SINGLE_PRECISION, 0)
    side = is_high.astype(int) - is_low
    if np.mean(side == 0) < 0.1:
        raise InputError(
            f"Nine in ten rows or more lie at or beyond the limits in censored, as {name} runs from {price.min():,.6g} "
            f"to {price.max():,.6g}. Give the limits in the units of {name}, with None for an open end."
        )
    if not side.any():
        warn(f"No row reaches the limits in censored: {name} runs from {price.min():,.6g} to {price.max():,.6g}.")
    limit, above = (
        np.asarray(response.evaluate(design.frame.assign(**{name: price.clip(low, high) + step})), float)
        for step in (0, 1e-6 * price.std())
    )
    return side * np.where(above >= limit, 1, -1), limit


def note_heaps(design: Design, limits: tuple[float | None, float | None] | None) -> None:
    """Note an end of the price at which far more rows lie than at any value near it, unless it has a limit."""
    name = design.encoder.formula.response.columns[0]
    values, rows = np.unique(design.frame[name].to_numpy(), return_counts=True)
    if len(values) < 20 or name in design.attributes:
        return
    for end, word, limit in zip((1, -1), ("least", "largest"), limits or (None, None), strict=True):
        heap, *near = rows[::end][:11]
        if limit is None and heap >= max(_LEAST_SHARE * rows.sum(), 4 * np.mean(near) + 2, 2 * max(near)):
            value = f"{values[::end][0]:.10g}"
            ends = (value, "None")[::end]
            note(
                f"{name} has its {word} value, {value}, in {count(heap, 'row')}. If it is capped there, slopes are "
                f"too flat where prices come near it: use SplineVC with censored=({', '.join(ends)}), "
                f"or --censored {':'.join(ends).replace('None', '')}."
            )
