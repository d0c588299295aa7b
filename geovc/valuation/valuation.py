"""Shadow prices, for the fits over a map that explain a price."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import geopandas as gpd

from geovc._types import Layer, PathLike
from geovc.io.layers import as_layer
from geovc.maps.drawing import draw
from geovc.maps.zones import Labels, zone_labels
from geovc.valuation.base import MoneyMixin
from geovc.valuation.pricing import Pricing
from geovc.valuation.shadow import Attribute

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class ShadowPrices(MoneyMixin):
    def shadow_price(
        self,
        attribute: str,
        at: Layer = None,
        *,
        reference: Mapping[str, Any] | None = None,
        level: Any = None,
        time: Any = None,
    ) -> gpd.GeoDataFrame:
        """The money value of one more unit of a column: `shadow_price`, `shadow_price_se` and `elasticity`.

        It is taken at each dwelling's fitted price. For whole numbers, and across a step in a curve, it is what
        `appraise` gives for one more; otherwise it is the derivative. For a dummy it is the step, and the elasticity
        is that step as a share of the price without it.

        Parameters
        ----------
        attribute
            A column of the formula, such as ``"area"`` for ``log(area)``.
        at
            By default, each sale. For polygons, the mean over the sales in each, with their number
            in `sales`. For points, the dwellings that their columns describe or, if they have no
            such columns, the reference dwelling. Parcels that have all of the columns count as points.
        reference
            Values that describe one dwelling, to be priced everywhere: at the sales, at points or
            over the land of polygons. Columns left out are at their medians, so ``{}`` is a typical one.
        level
            For a category with more than two values, the one to step to from its base.
        time
            The date to price at, such as ``"2016-06-30"``, if the model has a time. By default, each dwelling's own.

        Returns
        -------
        GeoDataFrame
            `shadow_price`, `shadow_price_se` and `elasticity`, for each sale or each row of `at`.

        Examples
        --------
        >>> import geovc
        >>> town = geovc.datasets.lagoon_town(400)
        >>> fit = geovc.SplineVC("log(price) ~ log(area) | age").fit(town.sales)
        >>> bool(fit.shadow_price("area")["shadow_price"].median() > 0)
        True
        """
        return self._pricing(attribute, level, reference, time).table(at)

    def plot_shadow_price(
        self,
        attribute: str,
        zones: Layer = None,
        ax: "Axes | None" = None,
        *,
        scheme: str = "quantiles",
        labels: Labels = False,
        currency: str = "",
        reference: Mapping[str, Any] | None = None,
        level: Any = None,
        time: Any = None,
    ) -> "Axes":
        """A choropleth of the shadow price by zone or, without zones, its surface for the reference dwelling.

        Parameters
        ----------
        attribute
            A column of the formula, such as ``"area"`` for ``log(area)``.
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
        reference
            Values that describe the dwelling to price. Columns left out are at their medians.
        level
            For a category with more than two values, the one to step to from its base.
        time
            The date to price at, such as ``"2016-06-30"``, if the model has a time. By default, each dwelling's own.

        Returns
        -------
        Axes
            The axes that were drawn on.
        """
        pricing = self._pricing(attribute, level, reference, time)
        layer = None if zones is None else as_layer(zones, "zones")
        theme = pricing.theme(None if layer is None else pricing.table(layer), currency)
        return draw(pricing.fit._canvas, theme, ax, scheme, zone_labels(layer, labels))

    def shadow_price_raster(
        self,
        path: PathLike,
        attribute: str,
        reference: Mapping[str, Any] | None = None,
        resolution: float | None = None,
        *,
        level: Any = None,
        time: Any = None,
        max_distance: float | None = None,
    ) -> None:
        """Write the reference dwelling's shadow price, its error and the elasticity. The file's tags describe it.

        Parameters
        ----------
        path
            The GeoTIFF to write.
        attribute
            A column of the formula, such as ``"area"`` for ``log(area)``.
        reference
            Values that describe the dwelling to price. Columns left out are at their medians.
        resolution
            The side of a cell, in the units of the raster's CRS.
        level
            For a category with more than two values, the one to step to from its base.
        time
            The date to price at, such as ``"2016-06-30"``, if the model has a time. By default, each dwelling's own.
        max_distance
            Cells farther than this, in a straight line, from every observation are left empty. By default that is
            well beyond the usual gaps between them; inf keeps every cell.
        """
        self._pricing(attribute, level, reference, time).write_raster(path, resolution, max_distance)

    def _pricing(self, attribute: str, level: Any, reference: Mapping[str, Any] | None, time: Any) -> Pricing:
        fit = self._priced()
        return Pricing(fit._during(time), Attribute.of(fit._design, attribute, level), attribute, reference, time)
