"""The rows by which a model is chosen. They are settled before any column is tested."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from geovc._messages import InputError, count
from geovc._types import Array
from geovc.design.formula.expressions import Expression
from geovc.design.prices import are_logarithms, least_real_price, market_column, median_prices, on_shared_deeds
from geovc.geometry.domain import region_for
from geovc.io.columns import numeric
from geovc.io.coordinates import without_misplaced
from geovc.io.reading import Reading

_FEWEST = 30
_MOST = 40_000  # rows that are looked at, to bound the time


@dataclass(frozen=True, eq=False)
class Prices:
    """The price and the place of every row."""

    name: str
    amounts: Array
    xy: Array
    are_logged: bool
    market: str | None  # the column that parts them into markets, such as rents and sales
    floor: float | None  # below which a price is nominal, if any is

    @classmethod
    def of(cls, table: gpd.GeoDataFrame, name: str, found: Mapping[str, Reading], has_range: bool) -> "Prices":
        """With a range of the user's own, no price is taken for nominal."""
        amounts = numeric(table, name).to_numpy()
        shapes = without_misplaced(table.geometry, "data")
        xy = region_for(None, shapes)[0].place(shapes, "data", strict=False).xy
        if are_logarithms(amounts):
            return cls(name, amounts, xy, are_logged=True, market=None, floor=None)
        market = market_column(found, amounts)
        cheapest = amounts
        if market:
            labels = found[market].values
            cheapest = amounts[(labels == median_prices(labels, amounts).index[0]).to_numpy()]
        return cls(name, amounts, xy, False, market, None if has_range else least_real_price(cheapest))

    @property
    def response(self) -> str:
        written = Expression.column(self.name).written
        return written if self.are_logged else f"log({written})"

    def logs(self, rows: Array) -> Array:
        return self.amounts[rows] if self.are_logged else np.log(self.amounts[rows])

    def usable_rows(self, found: Mapping[str, Reading], time: str | None, ends: Any) -> Array:
        """The positions of the sales that are evidence of value, in an order that the file's own does not affect.

        They have a place and a real price within its valid `ends`, share no deed, and repeat no other.
        """
        low, high = (default if end is None else float(end) for end, default in zip(ends, (0, np.inf), strict=True))
        is_usable = np.isfinite(self.amounts) & np.isfinite(self.xy).all(axis=1) & (self.amounts > 0)
        is_usable &= (self.amounts >= (self.floor or low)) & (self.amounts <= high)
        if time and not self.are_logged:
            times = found[time].values.to_numpy(float)
            is_usable &= ~on_shared_deeds(np.where(is_usable, self.amounts, np.nan), times, self.xy)
        rows = np.flatnonzero(is_usable)
        numbers = [reading.values.to_numpy(float) for reading in found.values() if reading.is_amount]
        keys = pd.DataFrame(np.column_stack([self.amounts, self.xy, *numbers])[rows])
        hashes = pd.util.hash_pandas_object(keys, index=False).to_numpy()
        rows = rows[np.unique(hashes, return_index=True)[1][:_MOST]]
        if len(rows) < _FEWEST:
            raise InputError(
                f"Only {count(len(rows), 'row')} have a place, and {self.name} above zero. Choosing needs {_FEWEST}."
            )
        return rows
