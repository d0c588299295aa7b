"""The ratio study by which assessors are judged (IAAO 2013, Standard on Ratio Studies)."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import bdtr

from geovc._messages import InputError, count, positive, warn
from geovc._types import Array
from geovc.inference.fitted import FittedModel
from geovc.inference.groups import groups_of_rows
from geovc.io.columns import numeric

#: What the IAAO accepts for single-family homes.
RANGES = {"median_ratio": (0.9, 1.1), "cod": (5.0, 15.0), "prd": (0.98, 1.03), "prb": (-0.05, 0.05)}
_FEWEST = 5  # sales, below which the IAAO draws no conclusion
_Z = 1.96


def ratio_study(value: Any, price: Any, *, by: Any = None, trim: float | None = 3) -> pd.DataFrame:
    """How close values come to sale prices, and how evenly.

    For a model's values, use the fit's own `ratio_study`, in which no value has seen its own sale.

    Parameters
    ----------
    value, price
        One of each for every sale: an assessor's or a model's value, and the price.
    by
        A group for every sale, such as its zone; or ``"decile"`` for tenths of price, within which PRD and PRB
        mean nothing and are NaN.
    trim
        Within each group, ratios this many interquartile ranges beyond the quartiles are left out. None keeps all.

    Returns
    -------
    DataFrame
        A row for all the sales, or for each group: `sales`, `median_ratio`, `cod`, `prd` and `prb`, the `_lower` and
        `_upper` ends of their 95% intervals, the number `trimmed`, which lie `outside_iaao`'s ranges, and two measures
        of vertical equity, `vei` and `mki`.

    Examples
    --------
    >>> table = ratio_study([90, 200, 330, 400, 450], [100, 200, 300, 400, 500], trim=None)
    >>> table[["sales", "median_ratio", "cod"]].round(2).iloc[0].tolist()
    [5.0, 1.0, 6.0]
    """
    trim = None if trim is None else positive("trim", trim, infinite=True)
    table = _paired(value, price, by)
    groups = {
        label: _study(group["value"].to_numpy(), group["price"].to_numpy(), trim, is_decile(by))
        for label, group in table.groupby("group", observed=True)
    }
    name = "decile" if is_decile(by) else getattr(by, "name", None) or "group"
    return pd.DataFrame(groups.values(), pd.Index(list(groups), name=name))


def is_decile(by: Any) -> bool:
    return isinstance(by, str) and by.lower() in ("decile", "deciles")


def _paired(value: Any, price: Any, by: Any) -> pd.DataFrame:
    """Align values, prices and groups in one table."""
    if isinstance(by, str) and not is_decile(by):
        raise InputError(f"by takes each sale's group, as in by=sales[{by!r}], or the word 'decile'.")
    given = {"value": value, "price": price} | ({} if by is None or is_decile(by) else {"group": by})
    lengths = {name: np.shape(column) for name, column in given.items()}
    if len(set(lengths.values())) > 1 or len(lengths["value"]) != 1:
        raise InputError(f"Each of {', '.join(given)} needs one entry for every sale, but their shapes are {lengths}.")
    indexed = [column.index for column in given.values() if isinstance(column, pd.Series)]
    if any(not index.equals(indexed[0]) for index in indexed):
        if any(index.has_duplicates or not index.isin(indexed[0]).all() for index in indexed):
            raise InputError("These columns have different indexes. Align them, or give arrays in one order.")
        given |= {name: column.reindex(indexed[0]) for name, column in given.items() if isinstance(column, pd.Series)}
    table = pd.DataFrame({name: pd.Series(column).reset_index(drop=True) for name, column in given.items()})
    table = table.assign(value=numeric(table, "value").to_numpy(), price=numeric(table, "price").to_numpy())
    amounts = table[["value", "price"]]
    usable = (np.isfinite(amounts) & (amounts > 0)).all(axis=1) & table.notna().all(axis=1)
    if not usable.any():
        raise InputError("No sale has both a value and a price above zero. Give them in money, and not as logarithms.")
    if not usable.all():
        warn(f"Left out {count((~usable).sum(), 'sale')} with no group, or with no value or price above zero.")
    table = table[usable]
    if is_decile(by):
        return table.assign(group=np.ceil(10 * table["price"].rank(pct=True) - 1e-9).astype(int))
    return table if "group" in table else table.assign(group="all")


def _study(value: Array, price: Array, trim: float | None, is_by_price: bool) -> dict[str, Any]:
    """The ratio study of one group, after any trimming by the interquartile range."""
    kept = np.ones(len(value), bool)
    low, high = np.quantile(value / price, [0.25, 0.75])
    if trim is not None and high > low:
        kept = np.abs(value / price - (low + high) / 2) <= (trim + 0.5) * (high - low)
    with np.errstate(all="ignore"):
        found = _statistics(value[kept], price[kept])
    if is_by_price:  # where prices are alike, ratios rise with the value by construction
        found |= dict.fromkeys(("prd", "prb"), (np.nan, np.nan, np.nan))
    if kept.sum() < _FEWEST:
        found = {name: (statistic[0], np.nan, np.nan) for name, statistic in found.items()}
    outside = [name for name, (least, most) in RANGES.items() if found[name][0] < least or found[name][0] > most]
    return {
        "sales": int(kept.sum()),
        **{name: statistic[0] for name, statistic in found.items()},
        **{f"{name}_{end}": found[name][side] for name in found for side, end in ((1, "lower"), (2, "upper"))},
        "trimmed": int((~kept).sum()),
        "outside_iaao": ", ".join(outside) if kept.sum() >= _FEWEST else "too few sales",
        **({"vei": np.nan, "mki": np.nan} if is_by_price else _vertical_equity(value[kept], price[kept])),
    }


def _vertical_equity(value: Array, price: Array) -> dict[str, float]:
    """The vertical equity indicator of the IAAO's 2026 draft, and the modified Kakwani index (Quintos 2020)."""
    n = len(value)
    ratio = value / price
    median = np.median(ratio)
    groups = 10 if n > 500 else 4 if n > 50 else 2
    size = price + value / median
    cheapest = ratio[size <= np.quantile(size, 1 / groups)]
    dearest = ratio[size >= np.quantile(size, 1 - 1 / groups)]
    rank = (pd.Series(price).rank().to_numpy() - 0.5) / n - 0.5
    has_spread = n >= _FEWEST and np.ptp(price) > 0
    return {
        "vei": 100 * (np.median(dearest) - np.median(cheapest)) / median if n >= 20 else np.nan,
        "mki": (rank @ value / value.sum()) / (rank @ price / price.sum()) if has_spread else np.nan,
    }


def _statistics(value: Array, price: Array) -> dict[str, tuple[float, float, float]]:
    """The ratio statistics with intervals: the median's from order statistics, the others' from influence functions."""
    n = len(value)
    ratio = value / price
    median = np.median(ratio)
    tail = max(int(np.searchsorted(bdtr(np.arange(n // 2 + 1), n, 0.5), 0.025)) - 1, 0)
    lower, upper = np.sort(ratio)[[tail, n - 1 - tail]]
    on_median = np.sign(ratio - median) * np.sqrt(n) * (upper - lower) / (2 * _Z) / median
    deviation = (ratio - median) / median
    cod = np.abs(deviation).mean()
    prd = ratio.mean() * price.sum() / value.sum()
    size = np.log2((value / median + price) / 2)
    size -= size.mean()
    prb = size @ deviation / (size @ size)

    def around(estimate: float, influence: Array) -> tuple[float, float, float]:
        half = _Z * np.std(influence) / np.sqrt(max(n - 2, 1))
        return float(estimate), float(estimate - half), float(estimate + half)

    return {
        "median_ratio": (float(median), float(lower), float(upper)),
        "cod": around(100 * cod, 100 * (np.abs(deviation) - cod * on_median)),
        "prd": around(prd, prd * (ratio / ratio.mean() + price / price.mean() - value / value.mean())),
        "prb": around(prb, size * (deviation - deviation.mean() - prb * size) / np.mean(size**2)),
    }


def held_out_ratio_study(model: FittedModel, by: Any, trim: float | None) -> pd.DataFrame:
    """The ratio study of a fit, in which each sale is valued from all the others."""
    design = model.design
    value = model.in_money(model.held_out, design.frame)
    price = design.frame[design.encoder.formula.response.columns[0]].to_numpy()
    if by is None or is_decile(by):
        return ratio_study(value, price, by=by, trim=trim)
    return ratio_study(value, price, by=groups_of_rows(design, model.record, by), trim=trim)
