"""What places are worth and where markets part, for the fits over a map that explain a price."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import geopandas as gpd

from geovc._parallel import serial_blas
from geovc._types import Layer, PathLike
from geovc.maps.drawing import draw
from geovc.maps.zones import Labels, as_zones, zone_labels
from geovc.valuation.base import MoneyMixin
from geovc.valuation.location import LocationValue
from geovc.valuation.submarkets import draw_submarkets, submarkets

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class PlaceValues(MoneyMixin):
    def location_value(
        self, at: Layer = None, reference: Mapping[str, Any] | None = None, *, time: Any = None
    ) -> gpd.GeoDataFrame:
        """What one and the same dwelling costs in each place.

        Parameters
        ----------
        at
            By default, the data's own places. Polygons are averaged over their land near the data.
        reference
            Values that describe the dwelling. Columns left out are at their medians or commonest values.
        time
            The date of valuation, if the model has a time. By default, the median one.

        Returns
        -------
        GeoDataFrame
            `value`, and the 95% interval of that typical price: `value_lower` and `value_upper`.

        Examples
        --------
        >>> import geovc
        >>> town = geovc.datasets.lagoon_town(400)
        >>> fit = geovc.SplineVC("log(price) ~ log(area) | age").fit(town.sales)
        >>> list(fit.location_value(town.districts, {"area": 100}))
        ['value', 'value_lower', 'value_upper', 'geometry']
        """
        return self._location(reference, time).table(at)

    def plot_location_value(
        self,
        zones: Layer = None,
        ax: "Axes | None" = None,
        *,
        scheme: str = "quantiles",
        labels: Labels = False,
        currency: str = "",
        reference: Mapping[str, Any] | None = None,
        time: Any = None,
    ) -> "Axes":
        """Map `location_value`, by zone or as a surface.

        Parameters
        ----------
        zones
            Polygons to average over, as a layer or a path.
        ax
            Matplotlib axes to draw on. By default, those of a new figure.
        scheme
            How to class the colours of zones: one of mapclassify's schemes.
        labels
            True to write each zone's name on it, or the column that holds the names.
        currency
            The name of the money, for the legend.
        reference, time
            As for `location_value`.

        Returns
        -------
        Axes
            The axes that were drawn on.
        """
        location = self._location(reference, time)
        layer = as_zones(zones)
        theme = location.theme(None if layer is None else location.table(layer), currency)
        return draw(location.fit._canvas, theme, ax, scheme, zone_labels(layer, labels))

    def location_value_raster(
        self,
        path: PathLike,
        reference: Mapping[str, Any] | None = None,
        resolution: float | None = None,
        *,
        time: Any = None,
        max_distance: float | None = None,
    ) -> None:
        """Write `location_value` and the ends of its interval as a GeoTIFF, whose tags describe the dwelling.

        Parameters
        ----------
        path
            The GeoTIFF to write.
        reference, time
            As for `location_value`.
        resolution
            The side of a cell, in the units of the raster's CRS.
        max_distance
            Cells farther than this, in a straight line, from every observation are left empty. By default that is
            well beyond the usual gaps between them; inf keeps every cell.
        """
        self._location(reference, time).write_raster(path, resolution, max_distance)

    def submarkets(self, k: int | None = None) -> gpd.GeoDataFrame:
        """Connected parts of the land that are alike in the value of place, in their slopes and in any growth.

        Parameters
        ----------
        k
            How many. By default, the number that stands out in the data or, if none does, six.

        Returns
        -------
        GeoDataFrame
            A polygon for each `submarket`, dearest first, with its `sales`, its `location_value` and each varying
            term's mean. None crosses water, except by a link. `geovc.write` saves them with a style for QGIS.
        """
        with serial_blas():
            return submarkets(self._priced(), k)

    def plot_submarkets(self, k: int | None = None, ax: "Axes | None" = None, *, currency: str = "") -> "Axes":
        """Map `submarkets`.

        Parameters
        ----------
        k
            How many.
        ax
            Matplotlib axes to draw on. By default, those of a new figure.
        currency
            The name of the money, for the legend.

        Returns
        -------
        Axes
            The axes that were drawn on.
        """
        return draw_submarkets(self._priced(), self.submarkets(k), currency, ax)

    def _location(self, reference: Mapping[str, Any] | None, time: Any) -> LocationValue:
        return LocationValue(self._priced()._during(time), reference, time)
