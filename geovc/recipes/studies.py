"""Ratio studies of a file or a saved fit, grouped as the options ask."""

from pathlib import Path
from typing import Any

import geopandas as gpd
import pandas as pd

import geovc
from geovc._messages import InputError, warn
from geovc.io.columns import column_of, has_column, numeric
from geovc.io.layers import as_layer
from geovc.maps.zones import zone_names
from geovc.valuation.ratios import RANGES, is_decile

STANDARD = "The IAAO's ranges: " + "; ".join(f"{name} {low:g} to {high:g}" for name, (low, high) in RANGES.items())


def of_fit(fit: Any, column: str | None, by: str | None, zones: Path | None, trim: float, time: Any) -> pd.DataFrame:
    if column is not None:
        raise InputError("A saved fit has its own values and prices. Leave out --value and --price.")
    table = fit._record.table
    groups = _groups(table, by) if table is not None and is_decile(by) else by
    return _on_zones(fit.ratio_study(zones or groups, trim=trim, time=time), zones)


def of_sales(
    sales: pd.DataFrame, value: str | None, price: str | None, by: str | None, zones: Path | None, trim: float
) -> pd.DataFrame:
    if value is None or price is None:
        raise InputError("Name the columns to compare, with --value and --price. Or give a saved fit.")
    groups = _groups(sales, by)
    if zones is not None:
        groups = _zone_of(as_layer(sales, "data"), as_layer(zones, "zones", ("Polygon",)))
    amounts = (numeric(sales, name).set_axis(sales.index) for name in (value, price))
    return _on_zones(geovc.ratio_study(*amounts, by=groups, trim=trim), zones)


def _groups(sales: pd.DataFrame, by: str | None) -> Any:
    if by is None or (is_decile(by) and not has_column(sales, by)):
        return by
    if is_decile(by):
        other = "decile" if by.lower() == "deciles" else "deciles"
        warn(f"The groups are those of the column {by!r}. For tenths of price, give --by {other}.")
    return column_of(sales, by)


def _zone_of(sales: gpd.GeoDataFrame, zones: gpd.GeoDataFrame) -> pd.Series:
    shapes = zones.geometry.to_crs(sales.crs) if zones.crs and sales.crs else zones.geometry
    sale, zone = shapes.make_valid().sindex.query(sales.representative_point().to_numpy(), "intersects")
    if not len(sale):
        raise InputError("No sale lies in any zone. Check the CRS of both layers.")
    names = pd.Series(zone_names(zones)).iloc[zone].set_axis(sale)
    return names[~names.index.duplicated()].reindex(range(len(sales))).set_axis(sales.index).rename("zone")


def _on_zones(table: pd.DataFrame, zones: Path | None) -> pd.DataFrame:
    """Attach the zones' shapes to the table, so that it can be mapped."""
    if zones is None:
        return table
    layer = as_layer(zones, "zones", ("Polygon",))
    shapes = layer.dissolve(pd.Series(zone_names(layer), layer.index)).geometry
    return gpd.GeoDataFrame(table, geometry=shapes[table.index].array)
