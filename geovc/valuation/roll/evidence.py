"""What the sales say of a roll: how even its values are, and how well they represent its parcels."""

from dataclasses import dataclass
from functools import cached_property

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geovc._messages import InputError, keeping_notes
from geovc._types import Array
from geovc.design.formula.wording import words
from geovc.design.spatial import without_rows
from geovc.inference.groups import groups_of_rows
from geovc.inference.subjects import Subjects
from geovc.io.columns import column_of, has_column
from geovc.io.reading import Kind, readings
from geovc.maps.zones import zone_names
from geovc.valuation.comparables import type_column
from geovc.valuation.ratios import is_decile, ratio_study
from geovc.valuation.roll import sold
from geovc.valuation.roll.roll import Roll

ALL = "All sales"
_MOST_UNSOLD = 50_000  # parcels that are compared with the sales
_MOST_VALUES = 20  # of a number, beyond which it is cut into fifths


@dataclass(frozen=True, eq=False)
class Evidence:
    roll: Roll
    by: list[str]  # the columns that get a ratio study
    zones: gpd.GeoDataFrame | None

    def __post_init__(self) -> None:
        if (self.by or self.zones is not None) and not self.has_sales:
            raise without_rows()

    @property
    def has_sales(self) -> bool:
        return self.roll.model.design.has_rows

    @cached_property
    def ratio_studies(self) -> pd.DataFrame:
        """By `study` and `group`, of held-out values against the prices at the date of valuation."""
        roll = self.roll
        design = roll.model.design
        price = roll.sales["price"].to_numpy()
        plain = roll.sales["value"].to_numpy()
        value = roll.equaliser(plain) if roll.equaliser else plain
        groups = {words(design.encoder, name): self._groups(name) for name in self.by}
        if (kind := type_column(design)) and not self.by:
            groups[words(design.encoder, kind)] = design.frame[kind].to_numpy()
        groups["district"] = self._districts[0].to_numpy()
        with keeping_notes(quietly=True):  # the fit has warned of its prices
            of_all = {"this roll": ratio_study(value, price)}
            if roll.equaliser:
                of_all["before equalising"] = ratio_study(plain, price)
            if (
                roll.previous is not None
                and np.isfinite(earlier := np.r_[roll.previous, np.nan][roll.parcel_of_sale]).any()
            ):
                of_all["the previous values"] = ratio_study(earlier, price)
            studies = {ALL: pd.concat(of_all).droplevel(1)}
            studies |= {name: ratio_study(value, price, by=labels) for name, labels in groups.items()}
        return pd.concat(
            {name: table.rename(index=_label) for name, table in studies.items()}, names=["study", "group"]
        )

    @cached_property
    def by_attribute(self) -> pd.DataFrame | None:
        """None if every parcel sold."""
        roll = self.roll
        unsold = np.flatnonzero((roll.own_sale < 0) & np.isfinite(roll.value))
        if not len(unsold):
            return None
        some = roll.parcels.table.iloc[unsold[:: len(unsold) // _MOST_UNSOLD + 1]]
        with keeping_notes(quietly=True):
            return sold.by_attribute(Subjects.of(roll.model, some, roll.time))

    @cached_property
    def by_district(self) -> pd.DataFrame:
        return sold.by_district(*self._districts).rename(index=_label)

    def _groups(self, name: str) -> Array | str:
        """Each sale's label, from its own column or else from its parcel's."""
        roll = self.roll
        try:
            labels = groups_of_rows(roll.model.design, roll.model.record, name)
        except InputError:
            if is_decile(name) and not has_column(roll.layer, name):
                return name
            labels = column_of(roll.layer, name).reset_index(drop=True).reindex(roll.parcel_of_sale)
        if labels.isna().all():
            raise InputError(f"No sale has a {name}, nor a parcel with one. Fit the sales with their parcels' ids.")
        if labels.nunique() > _MOST_VALUES and _holds_amounts(labels.rename(name)):
            labels = pd.qcut(labels, 5, duplicates="drop", precision=6)
        return labels.array

    @cached_property
    def _districts(self) -> tuple[pd.Series, pd.Series]:
        """That of each sale, and of each parcel."""
        roll = self.roll
        design = roll.model.design
        points = design.row_places.xy, roll.xy
        if self.zones is not None:
            of_sales, of_parcels = (self._zone_at(xy) for xy in points)
            if of_sales.isna().all():
                raise InputError("No sale lies in any zone. Check the zones' CRS.")
            return of_sales, of_parcels
        for name in design.districts:
            return design.frame[name], design.encoder.schema[name].read(roll.parcels.table[name])
        return sold.quarters_of_the_map(points[0], roll.xy), sold.quarters_of_the_map(roll.xy, roll.xy)

    def _zone_at(self, xy: Array) -> pd.Series:
        assert self.zones is not None
        shapes = shapely.make_valid(self.roll.model.design.region.plane.project(self.zones.geometry, "zones"))
        zone, point = shapely.STRtree(shapely.points(xy)).query(shapes, "intersects")
        names = np.full(len(xy), None, object)
        names[point[::-1]] = np.array(zone_names(self.zones), object)[zone[::-1]]
        return pd.Series(names)


def _holds_amounts(column: pd.Series) -> bool:
    (reading,) = readings(column.to_frame()).values()
    return pd.api.types.is_numeric_dtype(column) and reading.kind in (Kind.NUMBER, Kind.WHOLE)


def _label(group: object) -> str:
    if isinstance(group, pd.Interval):
        return f"{group.left:,.5g} to {group.right:,.5g}"
    return f"{group:.10g}" if isinstance(group, float) else str(group)
