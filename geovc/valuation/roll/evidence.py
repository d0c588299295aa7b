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
from geovc.io.columns import column_of, has_column
from geovc.io.dates import dates
from geovc.io.reading import Kind, Reading
from geovc.maps.zones import are_zones, zone_names
from geovc.valuation.comparables import type_column
from geovc.valuation.ratios import is_decile, ratio_study
from geovc.valuation.roll import sold
from geovc.valuation.roll.roll import Roll

ALL = "All sales"
_BLANK = "(blank)"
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
        if self.zones is not None and not are_zones(self.zones).any():
            raise InputError("The zones hold no polygons. Give districts, tracts or other areas.")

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
        groups["part of the map" if "district" in groups else "district"] = self._districts[0].to_numpy()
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
        unsold = np.flatnonzero(roll.own_sale < 0)
        if not len(unsold):
            return None
        some = roll.parcels.table.iloc[unsold[:: len(unsold) // _MOST_UNSOLD + 1]]
        schema = roll.model.design.encoder.schema
        with keeping_notes(quietly=True):
            return sold.by_attribute(
                roll.model.design, schema.read(some, [name for name in some if name in schema.columns])
            )

    @cached_property
    def by_district(self) -> pd.DataFrame:
        return sold.by_district(*self._districts).rename(index=_label)

    def _groups(self, name: str) -> Array | str:
        """Each sale's label, from its own column or else from its parcel's."""
        roll = self.roll
        try:
            labels = groups_of_rows(roll.model.design, roll.model.record, name)
        except InputError as error:
            if is_decile(name) and not has_column(roll.layer, name):
                return name
            if not has_column(roll.layer, name):
                raise InputError(f"{error} Nor do the parcels have it.") from None
            of_parcels = column_of(roll.layer, name).reset_index(drop=True)
            labels = _in_classes(of_parcels.reindex(roll.parcel_of_sale), name).where(roll.parcel_of_sale >= 0)
            if labels.isna().all():
                raise InputError(
                    f"No sale could be matched to a parcel, for its {name}. Fit with the parcels' ids."
                ) from None
            return labels.array
        return _in_classes(labels, name).array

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


def _in_classes(column: pd.Series, name: str) -> pd.Series:
    """Labels in their order: dates by year, amounts in fifths, and blanks as a class of their own."""
    reading = Reading(name, column.reset_index(drop=True))
    labels = reading.cells
    if reading.kind == Kind.DATE and not reading.holds_decimal_years:
        labels = pd.Series(dates(reading.values).year)
    elif reading.kind in (Kind.NUMBER, Kind.WHOLE, Kind.DATE) and labels.nunique() > _MOST_VALUES:
        labels = pd.qcut(reading.values, 5, duplicates="drop", precision=6)
    classes = labels.astype("category").cat.rename_categories(_label)
    if _BLANK not in classes.cat.categories:
        classes = classes.cat.add_categories(_BLANK)
    return classes.fillna(_BLANK)


def _label(group: object) -> str:
    if isinstance(group, pd.Interval):
        return " to ".join(_label(float(f"{end:.4g}")) for end in (group.left, group.right))
    return f"{group:.15g}" if isinstance(group, float) else str(group)
