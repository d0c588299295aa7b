"""The ratio study by which assessors are judged (IAAO 2013, Standard on Ratio Studies)."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import bdtr

from geovc._messages import InputError, count, listing, positive, warn
from geovc._types import Array
from geovc.design.prices import least_real_price
from geovc.io.columns import numeric

#: What the IAAO accepts for single-family homes.
RANGES = {
    "median_ratio": (0.9, 1.1),
    "cod": (5.0, 15.0),
    "prd": (0.98, 1.03),
    "prb": (-0.05, 0.05),
    "vei": (-10.0, 10.0),
    "mki": (0.95, 1.05),
}
_JUDGED_BY_INTERVAL = ("prb", "vei", "mki")
_NOMINAL = 10.0  # times the usual ratio, beyond which a very low price is no sale at arm's length
_UNKNOWN = (np.nan, np.nan, np.nan)
_FEWEST = 5  # sales, below which the IAAO draws no conclusion
_Z = 1.96

#: A statistic, and the ends of its interval.
Statistic = tuple[float, float, float]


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
        Within each group, ratios this many interquartile ranges beyond the quartiles are left out, and so are sales at
        nominal prices. None keeps all.

    Returns
    -------
    DataFrame
        A row for all the sales, or for each group: `sales`, `median_ratio`, `cod`, `prd`, `prb`, `vei` and `mki`, the
        `_lower` and `_upper` ends of their intervals, the number `trimmed`, and which lie `outside_iaao`'s ranges.

    Examples
    --------
    >>> table = ratio_study([90, 200, 330, 400, 450], [100, 200, 300, 400, 500], trim=None)
    >>> table[["sales", "median_ratio", "cod"]].round(2).iloc[0].tolist()
    [5.0, 1.0, 6.0]
    """
    trim = None if trim is None else positive("trim", trim, infinite=True)
    table = _paired(value, price, by)
    is_nominal = _nominal_sales(table, is_trimmed=trim not in (None, np.inf))
    nominal_groups = _grouped(table, by)["group"][is_nominal]
    table = _grouped(table[~is_nominal], by)
    groups = {
        label: _study(group["value"].to_numpy(), group["price"].to_numpy(), trim, is_decile(by))
        for label, group in table.groupby("group", observed=True)
    }
    name = "decile" if is_decile(by) else getattr(by, "name", None) or "group"
    study = pd.DataFrame(groups.values(), pd.Index(list(groups), name=name))
    study["trimmed"] += nominal_groups.value_counts().reindex(study.index, fill_value=0).to_numpy()
    return study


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
    return table.set_axis(indexed[0] if indexed else table.index)[usable.to_numpy()]


def _nominal_sales(table: pd.DataFrame, is_trimmed: bool) -> Array:
    """Which sales to leave out for prices such as $1. A warning names them, also if they are kept."""
    price = table["price"].to_numpy()
    ratio = table["value"].to_numpy() / price
    is_low = price < (least_real_price(price) or 0)
    is_nominal = is_low & (ratio > _NOMINAL * np.median(ratio[~is_low]))
    if is_nominal.any():
        fate = "They are left out." if is_trimmed else "Untrimmed, they ruin COD and PRD: leave them out."
        warn(
            f"Found {count(is_nominal.sum(), 'sale')} at nominal prices, of {price[is_nominal].max():,.10g} or less "
            f"({listing(table.index[is_nominal])}). {fate}"
        )
    return is_nominal & is_trimmed


def _grouped(table: pd.DataFrame, by: Any) -> pd.DataFrame:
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
        equity = {"vei": _vei(value[kept], price[kept]), "mki": _mki(value[kept], price[kept])}
    if is_by_price:  # where prices are alike, ratios rise with the value by construction
        found |= dict.fromkeys(("prd", "prb"), _UNKNOWN)
        equity = dict.fromkeys(equity, _UNKNOWN)
    if kept.sum() < _FEWEST:
        found = {name: (statistic[0], np.nan, np.nan) for name, statistic in found.items()}
    outside = [name for name, statistic in (found | equity).items() if _is_outside(name, statistic)]
    return {
        "sales": int(kept.sum()),
        **_columns(found),
        "trimmed": int((~kept).sum()),
        "outside_iaao": ", ".join(outside) if kept.sum() >= _FEWEST else "too few sales",
        **_columns(equity),
    }


def _columns(found: dict[str, Statistic]) -> dict[str, float]:
    """The estimates, and then the ends of their intervals."""
    columns = {name: estimate for name, (estimate, _, _) in found.items()}
    for name, (_, lower, upper) in found.items():
        columns |= {f"{name}_lower": lower, f"{name}_upper": upper}
    return columns


def _is_outside(name: str, statistic: Statistic) -> bool:
    """Whether a statistic misses its range. A measure of vertical equity does so only if all of its interval does."""
    estimate, lower, upper = statistic
    least, most = RANGES[name]
    if name in _JUDGED_BY_INTERVAL:
        return upper < least or lower > most
    return estimate < least or estimate > most


def _vei(value: Array, price: Array) -> Statistic:
    """The vertical equity indicator of the IAAO's 2026 draft. Its interval joins the two groups' 90% intervals."""
    n = len(value)
    if n < 20:
        return _UNKNOWN
    ratio = value / price
    median = np.median(ratio)
    groups = 10 if n > 500 else 4 if n > 50 else 2
    size = price + value / median
    cheapest = np.array(_median(ratio[size <= np.quantile(size, 1 / groups)], 0.9))
    dearest = np.array(_median(ratio[size >= np.quantile(size, 1 - 1 / groups)], 0.9))
    estimate, lower, upper = 100 * (dearest - cheapest[[0, 2, 1]]) / median
    return estimate, lower, upper


def _mki(value: Array, price: Array) -> Statistic:
    """The modified Kakwani index (Quintos 2020): the concentration of value by rank in price, over that of price."""
    n = len(value)
    if n < _FEWEST or not np.ptp(price):
        return _UNKNOWN
    rank = (pd.Series(price).rank().to_numpy() - 0.5) / n - 0.5
    step = np.unique(-price, return_inverse=True)[1]  # from the dearest price down

    def concentration(amounts: Array) -> tuple[float, Array]:
        """Half of the index, and each sale's relative influence on it, which includes that on the others' ranks."""
        shares = amounts / amounts.mean()
        index = np.mean(rank * shares)
        at_step = np.bincount(step, shares) / n
        above = (np.cumsum(at_step) - at_step / 2)[step]
        return index, (rank * shares + above) / index - shares

    of_value, on_value = concentration(value)
    of_price, on_price = concentration(price)
    return _around(of_value / of_price, of_value / of_price * (on_value - on_price))


def _median(ratio: Array, level: float) -> Statistic:
    """The median, with an interval from order statistics."""
    n = len(ratio)
    tail = max(int(np.searchsorted(bdtr(np.arange(n // 2 + 1), n, 0.5), (1 - level) / 2)) - 1, 0)
    lower, upper = np.sort(ratio)[[tail, n - 1 - tail]]
    return float(np.median(ratio)), float(lower), float(upper)


def _around(estimate: float, influence: Array) -> Statistic:
    """An estimate with its 95% interval, from each sale's influence on it."""
    half = _Z * np.std(influence) / np.sqrt(max(len(influence) - 2, 1))
    return float(estimate), float(estimate - half), float(estimate + half)


def _statistics(value: Array, price: Array) -> dict[str, Statistic]:
    ratio = value / price
    median, lower, upper = _median(ratio, 0.95)
    on_median = np.sign(ratio - median) * np.sqrt(len(ratio)) * (upper - lower) / (2 * _Z) / median
    deviation = (ratio - median) / median
    cod = np.abs(deviation).mean()
    prd = ratio.mean() * price.sum() / value.sum()
    size = np.log2((value / median + price) / 2)
    size -= size.mean()
    prb = size @ deviation / (size @ size)
    return {
        "median_ratio": (median, lower, upper),
        "cod": _around(100 * cod, 100 * (np.abs(deviation) - cod * on_median)),
        "prd": _around(prd, prd * (ratio / ratio.mean() + price / price.mean() - value / value.mean())),
        "prb": _around(prb, size * (deviation - deviation.mean() - prb * size) / np.mean(size**2)),
    }
