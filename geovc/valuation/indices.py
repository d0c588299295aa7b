"""Price indices, for the fits over a map whose formula has a curve in the time of sale."""

from typing import TYPE_CHECKING, Any

import pandas as pd

from geovc._types import Layer, PathLike
from geovc.maps.drawing import draw
from geovc.maps.zones import Labels, as_zones, zone_labels
from geovc.valuation.base import MoneyMixin
from geovc.valuation.index import PriceIndex

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class PriceIndices(MoneyMixin):
    def price_index(
        self, at: Layer = None, *, base: Any = None, freq: Any = None, time: Any = None, column: str | None = None
    ) -> pd.DataFrame:
        """How the price of the same dwelling has moved. It needs ``s(date)``; left of the bar, places differ.

        Parameters
        ----------
        at
            By default, the whole market. Polygons get the index of their sales, and points their own.
        base
            The date or period, such as ``"2012"`` or ``"2012Q3"``, at which the index is 100. By default, the first.
        freq
            "month", "quarter" or "year" (or "M", "Q", "Y"); for a column of numbers, a step. By default it follows
            the data.
        time
            Dates or periods to report in place of regular ones. They may lie after the last sale.
        column
            The column of another curve, to take as the time of sale in place of the model's.

        Returns
        -------
        DataFrame
            `index` and `index_se` by period and, with `at`, by the labels of its rows.

        Examples
        --------
        >>> import geovc
        >>> town = geovc.datasets.lagoon_town(400)
        >>> fit = geovc.SplineVC("log(price) ~ s(date) | log(area)").fit(town.sales)
        >>> float(fit.price_index(freq="year")["index"].iloc[0])
        100.0
        """
        return self._price_index(base, freq, time, column).table(at)

    def plot_price_index(
        self,
        at: Layer = None,
        ax: "Axes | None" = None,
        *,
        base: Any = None,
        freq: Any = None,
        column: str | None = None,
    ) -> "Axes":
        """Draw the market's index with its 95% band.

        Parameters
        ----------
        at
            Zones or points to draw too. Of more than eight, the three that rose most and least are drawn.
        ax
            Matplotlib axes to draw on. By default, those of a new figure.
        base, freq, column
            As for `price_index`.

        Returns
        -------
        Axes
            The axes that were drawn on.
        """
        return self._price_index(base, freq, None, column).chart(at, ax)

    def plot_growth(
        self,
        zones: Layer = None,
        ax: "Axes | None" = None,
        *,
        start: Any = None,
        end: Any = None,
        scheme: str = "quantiles",
        labels: Labels = False,
        column: str | None = None,
    ) -> "Axes":
        """Map how much prices rose, in percent.

        Parameters
        ----------
        zones
            Polygons to average over, as a layer or a path.
        ax
            Matplotlib axes to draw on. By default, those of a new figure.
        start, end
            Dates, or periods such as ``"2016"``. By default, the first and the last period of `price_index`.
        scheme
            How to class the colours of zones: one of mapclassify's schemes.
        labels
            True to write each zone's name on it, or the column that holds the names.
        column
            As for `price_index`.

        Returns
        -------
        Axes
            The axes that were drawn on.
        """
        usual = self._priced()._time_of_sale(column).periods(None, None).labels
        start = usual[0] if start is None else start
        index = self._price_index(start, None, usual[-1] if end is None else end, column)
        layer = as_zones(zones)
        return draw(index.fit._canvas, index.theme(layer), ax, scheme, zone_labels(layer, labels))

    def price_index_raster(
        self,
        path: PathLike,
        resolution: float | None = None,
        *,
        base: Any = None,
        freq: Any = None,
        time: Any = None,
        max_distance: float | None = None,
        column: str | None = None,
    ) -> None:
        """Write a GeoTIFF with the index in each period as a band, the latest first.

        Parameters
        ----------
        path
            The GeoTIFF to write.
        resolution
            The side of a cell, in the units of the raster's CRS.
        base, freq, time, column
            As for `price_index`.
        max_distance
            Cells farther than this, in a straight line, from every observation are left empty. By default that is
            well beyond the usual gaps between them; inf keeps every cell.
        """
        self._price_index(base, freq, time, column).write_raster(path, resolution, max_distance)

    def _price_index(self, base: Any, freq: Any, time: Any = None, column: str | None = None) -> PriceIndex:
        return PriceIndex.of(self._priced(), base, freq, time, column)
