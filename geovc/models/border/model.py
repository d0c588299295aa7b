"""The options of a border study."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geovc._messages import InputError, count, keeping_notes, listing, positive, warn
from geovc._types import Array
from geovc.design.spatial import SpatialDesign
from geovc.geometry.domain import Domain
from geovc.io.columns import column_of, numeric
from geovc.io.layers import as_layer
from geovc.maps.zones import are_zones, zone_names
from geovc.models.border.borders import Zones
from geovc.models.border.estimate import BorderDesign, BorderEstimate
from geovc.models.border.fit import BorderFit
from geovc.models.study.model import Study, sample_of


@dataclass(frozen=True)
class BorderStudy(Study):
    """What a better school zone or a lower tax is worth, from the jump in prices where zones meet.

    Parameters
    ----------
    formula
        The controls, as for `SplineVC`, without the zones' value. The intercept must vary.
    domain
        The land. A shore, or a channel between two zones, is no border.
    zones
        Polygons.
    value
        Their column of numbers, such as a score or a tax rate. Without it there is only each border's jump.
    within
        Only sales within this distance of a border are used. By default all are, and those near a border are the
        nearer half.
    errors, sample_weight, penalty, smoothing, time, missing, valid, blank, distance_to, value_at, count_within
        As for `SplineVC`.
    names
        Words and units for titles, legends and sentences, as in ``{"area": "floor area [m²]"}``.

    Examples
    --------
    >>> import geovc
    >>> town = geovc.datasets.lagoon_town(600)
    >>> zones = town.districts.assign(score=range(len(town.districts)))
    >>> study = BorderStudy("log(price) ~ 1 | log(area)", zones=zones, value="score")
    >>> list(study.fit(town.sales).effect())
    ['estimate', 'se', 'p', 'sales', 'shadow_price', 'shadow_price_se']
    """

    formula: str
    domain: Domain | None = None
    _: KW_ONLY
    zones: Any
    value: str | None = None
    within: float | None = None
    errors: str | None = None
    sample_weight: str | None = None
    penalty: str | Mapping[str, str] = "auto"
    smoothing: str | float | Mapping[str, float] | None = "reml"
    time: str | None = None
    missing: str = "drop"
    valid: Mapping[str, tuple[Any, Any]] | None = None
    blank: Mapping[str, str] | None = None
    distance_to: Mapping[str, Any] | None = None
    value_at: Mapping[str, Any] | None = None
    count_within: Mapping[str, Any] | None = None
    names: Mapping[str, str] | None = None

    def fit(self, data: Any) -> BorderFit:
        """Fit the model.

        Parameters
        ----------
        data
            A GeoDataFrame of sales with the formula's columns, or the path of such a layer.

        Returns
        -------
        BorderFit
            The price of the value and the jumps, with their checks, pictures and report.
        """
        with self._fitting(data) as record:
            spline = self._spline._for_data(record.table)
            of_all = spline._design(record)
            design = BorderDesign(of_all, self._zones(of_all), self.value, self.within)
            sales, sample = sample_of(spline, record, of_all.rows[self._kept(design)])
            with keeping_notes(quietly=True):  # degrees are projected about the middle of the sales
                design = replace(design, sales=sales, zones=self._zones(sales))
            estimate = BorderEstimate.of(spline, design, sample)
            return BorderFit(replace(self, domain=spline.domain, value_at=spline.value_at), record, estimate)

    def _zones(self, sales: SpatialDesign) -> Zones:
        """Those that have a value, if one is asked for."""
        layer = self.zones
        if self.value is not None and (is_blank := layer[self.value].isna()).any():
            warn(f"Left out {count(is_blank.sum(), 'zone')} with no {self.value}: {listing(layer.index[is_blank])}.")
            layer = layer[~is_blank]
        shapes = shapely.make_valid(sales.region.plane.project(layer.geometry, "zones"))
        areas = shapely.buffer(shapes, 0)  # without the lines that a repair may leave
        values = None if self.value is None else layer[self.value].to_numpy(float)
        return Zones(sales.region, areas, layer.index.tolist(), values)

    def _kept(self, design: BorderDesign) -> Array:
        """Which sales lie in a zone, and near enough to a border."""
        is_kept = design.zone >= 0
        if not is_kept.any():
            raise InputError("No sale lies in a zone. Check the zones' CRS.")
        if not is_kept.all():
            warn(f"Left out {count((~is_kept).sum(), 'sale')} in no zone.")
        is_beside = design.nearest["border"].to_numpy() >= 0
        if self.within:
            is_kept &= design.is_near
        sides = pd.Series(design.zone).groupby(design.nearest["border"].where(is_kept & is_beside)).nunique()
        if not (sides == 2).any():
            raise InputError(
                "No border on land has sales on both sides. The zones must touch, and within must reach some sales."
            )
        return is_kept

    def _checked(self) -> dict[str, Any]:
        if "1" not in self._formula.varying:
            raise InputError(
                "A border study needs an intercept that varies, to carry what changes gradually, as in y ~ 1 | x. Its "
                "comparison() has the usual estimate without one."
            )
        layer = as_layer(self.zones, "zones", ("Polygon",))
        layer = layer[are_zones(layer) & ~layer.is_empty]
        if len(layer) < 2:
            raise InputError("A border study needs at least two zones. Give a layer of polygons.")
        value = None if self.value is None else str(column_of(layer, self.value).name)
        columns = {} if value is None else {value: numeric(layer, value).replace([-np.inf, np.inf], np.nan).to_numpy()}
        if value is not None and np.isnan(columns[value]).all():
            raise InputError(f"No zone has a {value}. Give another value.")
        names = pd.Index(zone_names(layer.drop(columns=list(columns))), name="zone")
        zones = gpd.GeoDataFrame(columns, geometry=layer.geometry.array).set_axis(names)
        within = None if self.within is None else positive("within", self.within)
        return super()._checked() | {"zones": zones, "value": value, "within": within}
