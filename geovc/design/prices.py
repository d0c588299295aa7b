"""Prices that are no evidence of a dwelling's value, and files that hold more than one market."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from geovc._messages import count, listing
from geovc._types import Array
from geovc.io.reading import Kind, Reading
from geovc.io.values import are_currencies

_NOMINAL_SPREADS = 5.0  # standard deviations of the log price below its middle,
_NOMINAL_RATIO = 30.0  # and at least so many times below it
_DEED_ROWS = 3
_DEED_RATIO = 3.0  # to the prices of other sales nearby
_NEIGHBOURS = 10
_MARKET_RATIO = 20.0  # between the median prices of two markets, such as rents and sales
_LEAST_MARKET = 0.03  # of the rows
_LEAST_CITY = 0.01
MOST_MARKETS = 200
_FEWEST_PRICES = 10
_APART = 10.0  # the distance between two cities, in units of their own size


def least_real_price(prices: Array) -> float | None:
    """The price below which a sale is nominal, as one for $1 is; or None if there is no such sale.

    Each distinct price counts once, so that the nominal ones may be most of the rows.

    >>> least_real_price(np.r_[np.ones(500), np.linspace(2e5, 4e5, 100)])
    10000.0
    """
    logs = np.log(np.unique(prices[np.isfinite(prices) & (prices > 0)]))
    if len(logs) < _FEWEST_PRICES:
        return None
    middle = np.median(logs)
    spread = np.median(np.abs(logs - middle)) / 0.6745
    floor = float(f"{np.exp(middle - max(_NOMINAL_SPREADS * spread, np.log(_NOMINAL_RATIO))):.1g}")
    return floor if logs[0] < np.log(floor) else None


def are_logarithms(prices: Array) -> bool:
    """Whether prices are logarithms already: small numbers that differ too little to be money."""
    known = prices[np.isfinite(prices)]
    if len(known) < _FEWEST_PRICES:
        return False
    low, middle, high = np.quantile(known, [0.05, 0.5, 0.95])
    return bool(2 < middle < 25 and high - low < 0.45 * middle and np.mean(known % 1 > 0) > 0.5)


def on_shared_deeds(prices: Array, times: Array, xy: Array) -> Array:
    """Which rows seem to carry the total of a deed for several parcels.

    Such rows have one price and one date. That price is seldom paid on other dates, as a round one is, and it is
    several times those of the other sales nearby.
    """
    is_known = np.isfinite(prices) & np.isfinite(times) & np.isfinite(xy).all(axis=1)
    found = np.zeros(len(prices), bool)
    if not is_known.any():
        return found
    rows = np.flatnonzero(is_known & (prices > np.median(prices[is_known])))
    sales = pd.DataFrame({"price": prices[rows], "time": times[rows]})
    on_that_date = sales.groupby(["price", "time"])["price"].transform("size")
    on_any_date = sales.groupby("price")["price"].transform("size")
    alike = rows[((on_that_date >= _DEED_ROWS) & (on_that_date > on_any_date / 2)).to_numpy()]
    is_known[alike] = False
    others = np.flatnonzero(is_known)
    if len(alike) and len(others) >= _NEIGHBOURS:
        nearest = KDTree(xy[others]).query(xy[alike], _NEIGHBOURS)[1]
        is_dear = pd.Series(prices[alike] > _DEED_RATIO * np.median(prices[others][nearest], axis=1))
        found[alike] = is_dear.groupby([prices[alike], times[alike]]).transform("all").to_numpy()
    return found


def shared_deeds(rows: pd.Index) -> str:
    """A sentence on the rows that `on_shared_deeds` found, or nothing."""
    if not len(rows):
        return ""
    return (
        f"{count(len(rows), 'row')} ({listing(rows)}) have the same price and date as others, at several times the "
        "prices nearby, as when one deed's total stands on each of its parcels. If so, leave them out."
    )


def market_column(found: Mapping[str, Reading], prices: Array) -> str | None:
    """The column, if any, that parts the rows into markets of very unequal prices, or of different currencies."""
    medians = {name: median_prices(labels, prices) for name, labels in _labelled(found).items()}
    steps = {name: _widest_step(medians[name]) for name in medians}
    widest = max(steps, key=steps.__getitem__, default=None)
    if widest is not None and steps[widest] > _MARKET_RATIO:
        return widest
    return next((name for name in medians if len(medians[name]) > 1 and are_currencies(medians[name].index)), None)


def _labelled(found: Mapping[str, Reading]) -> dict[str, pd.Series]:
    return {
        name: reading.values
        for name, reading in found.items()
        if reading.kind in (Kind.CATEGORY, Kind.FLAG) and reading.values.nunique() <= MOST_MARKETS
    }


def mixed_markets(found: Mapping[str, Reading], prices: Array | None, xy: Array | None) -> list[str]:
    """A sentence for the column that best parts the rows into markets by price, and one for the first by place."""
    labelled = _labelled(found)
    differences = {}
    if prices is not None and (name := market_column(found, prices)):
        medians = median_prices(labelled[name], prices)
        ends = (f"about {medians.iloc[end]:,.0f} for {medians.index[end]}" for end in (0, -1))
        kind = "in different currencies" if are_currencies(medians.index) else "of very unequal prices"
        differences[name] = f"{kind}, {' and '.join(ends)}"
    for name, labels in labelled.items():
        if xy is not None and _far_apart_in_place(labels.to_numpy(), xy):
            differences[name] = f"that lie far apart ({listing(labels.value_counts().index, 3)})"
            break
    return [
        f"{name} parts the rows into markets {difference}. Fit them apart with --by {name!r}, or keep one with --where."
        for name, difference in differences.items()
    ]


def median_prices(labels: pd.Series, prices: Array) -> pd.Series:
    """Those of the large categories, in order. Each distinct price counts once, so nominal ones make no market."""
    sales = pd.DataFrame({"label": labels.to_numpy(), "price": prices})[prices > 0]
    rows = sales["label"].value_counts()
    groups = sales.drop_duplicates().groupby("label", sort=False)["price"].agg(["median", "size"])
    is_large = (rows.reindex(groups.index).to_numpy() >= _LEAST_MARKET * len(sales)) & (
        groups["size"] >= _FEWEST_PRICES
    )
    return groups["median"][is_large].sort_values()


def _widest_step(medians: pd.Series) -> float:
    return float(np.max(medians.to_numpy()[1:] / medians.to_numpy()[:-1], initial=1))


def _far_apart_in_place(labels: Array, xy: Array) -> bool:
    points = pd.DataFrame(xy).groupby(labels, sort=False)
    centres = points.median()[points.size() >= _LEAST_CITY * len(xy)].dropna().to_numpy()
    size = np.hypot(*(pd.DataFrame(xy) - points.transform("median")).to_numpy().T)
    if len(centres) < 2 or not np.isfinite(size).any():
        return False
    gaps = KDTree(centres).query(centres, 2)[0][:, 1]
    usual_size = np.nanmedian(size)
    return bool(
        usual_size > 0 and np.median(gaps) > _APART * usual_size and np.nanquantile(size, 0.9) < np.median(gaps)
    )
