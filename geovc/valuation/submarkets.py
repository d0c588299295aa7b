"""Connected parts of the land within which prices work alike."""

from typing import TYPE_CHECKING

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geovc._messages import InputError, count, warn, whole
from geovc._types import Array
from geovc.design.spatial import time_of_sale
from geovc.geometry.land import pieces
from geovc.geometry.tiles import Tiles
from geovc.inference.fitted import FittedModel
from geovc.maps.canvas import Canvas
from geovc.plot import Legend
from geovc.valuation.clustering import Merges, components, refined
from geovc.valuation.index import PriceIndex
from geovc.valuation.location import LocationValue

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_TILES = 2500
_EMPTY = 1e-3  # the weight of a tile with no sale, beside 1 for each sale
_MOST = 12  # the most submarkets that are tried
_CLEAR = 3.0  # the fall in the gain from one more submarket that marks a clear number of them
_USUAL = 6  # the number of submarkets where none is clear


def submarkets(model: FittedModel, k: int | None) -> gpd.GeoDataFrame:
    design = model.design
    location = LocationValue(model, None, None)
    effects = pd.DataFrame(model.outcome.estimates.shown, columns=design.varying)
    level = location.levels(model.market)
    tiles, tile = _tiles(model)
    sales = np.bincount(tile, minlength=len(tiles.shapes))
    features = _features(model, level, tile, tiles)
    weights = np.maximum(sales, _EMPTY)
    merges = Merges.of(features, weights, tiles.pairs)
    labels = refined(merges.labels(_number(k, merges, int(np.count_nonzero(sales)))), features, weights, tiles.pairs)
    by_sale = pd.Series(labels[tile], name="submarket")
    table = pd.DataFrame({"sales": by_sale.value_counts()})
    table["location_value"] = location.money(pd.Series(level[0]).groupby(by_sale).mean()[table.index].to_numpy())
    table = table.join(effects.groupby(by_sale).mean()).sort_values("location_value", ascending=False)
    crack = 1e-9 * design.sites.span
    shapes = [_joined(tiles.shapes[labels == label], crack) for label in table.index]
    table.index = pd.RangeIndex(1, len(table) + 1, name="submarket")
    found = gpd.GeoDataFrame(table, geometry=shapes, crs=design.region.plane.crs)
    return found.to_crs(design.geometry.crs) if found.crs and design.geometry.crs else found


def draw_submarkets(canvas: Canvas, table: gpd.GeoDataFrame, currency: str, ax: "Axes | None") -> "Axes":
    from geovc.plot.maps import region_map
    from geovc.plot.numbers import figure

    region = canvas.design.region
    shapes = region.plane.project(table.geometry, "submarkets")
    backdrop = region.backdrop(canvas.frame(tuple(shapely.total_bounds(shapes))))
    names = [f"{number}: {figure(value)}" for number, value in table["location_value"].items()]
    legend = Legend("Submarkets", "Value of a typical dwelling" + (f" ({currency})" if currency else ""))
    return region_map(backdrop, shapes, names, legend, ax)


def _joined(tiles: Array, crack: float) -> shapely.Geometry:
    """The union of some shapes, without the cracks that rounding leaves between them."""
    whole = shapely.union_all(shapely.buffer(tiles, crack, join_style="mitre")).buffer(-crack, join_style="mitre")
    parts = pieces(shapely.make_valid(whole), 2)
    return parts[0] if len(parts) == 1 else shapely.multipolygons(parts)


def _tiles(model: FittedModel) -> tuple[Tiles, Array]:
    """The tiles of land near the sales that a chain of tiles joins to a sale, and each sale's tile."""
    design = model.design
    xy = design.sites.places.xy
    outline = model.canvas.outline
    if design.region.land is not None:
        hull = shapely.multipoints(xy).convex_hull
        outline = outline.intersection(hull.buffer(hull.length / 100))
    tiles = Tiles.around(xy[:: len(xy) // _TILES + 1], outline, design.region)
    tile = tiles.holding(xy)[design.site]
    component = components(tiles.pairs, len(tiles.shapes))
    kept = np.isin(component, component[tile])
    number = np.cumsum(kept) - 1
    return Tiles(tiles.shapes[kept], number[tiles.pairs[kept[tiles.pairs[:, 0]]]]), number[tile]


def _features(model: FittedModel, level: tuple[Array, Array], tile: Array, tiles: Tiles) -> Array:
    """Each tile's level, slopes and any growth, standardised and weighted by their share of signal."""
    design = model.design
    estimates = model.outcome.estimates
    columns = [level] + [
        (estimates.shown[:, column], estimates.errors[:, column])
        for column, term in enumerate(design.varying)
        if term != "Intercept"
    ]
    if design.has_index and time_of_sale(design).is_local:
        columns.append(PriceIndex.of(model, None, None).growth(design.row_places))
    features = []
    for values, errors in columns:
        variance = np.nanvar(values)
        reliability = variance / (variance + np.nanmean(errors**2) + 1e-300)
        features.append(np.nan_to_num(values - np.nanmean(values)) * reliability / np.sqrt(variance + 1e-300))
    by_tile = pd.DataFrame(np.transpose(features)).groupby(tile).mean().reindex(range(len(tiles.shapes)))
    unit, other = np.vstack([tiles.pairs, tiles.pairs[:, ::-1]]).T
    while by_tile[0].isna().any():  # an empty tile is like its neighbours
        by_tile = by_tile.fillna(by_tile.iloc[other].groupby(unit).mean())
    return by_tile.to_numpy().copy()


def _number(k: int | None, merges: Merges, occupied: int) -> int:
    least = merges.components
    if k is None:
        gains = np.minimum.accumulate(merges.costs[::-1][:_MOST])  # of each further submarket
        if len(gains) < 2 or gains[0] < 1e-6 * merges.units:
            return least
        falls = gains[:-1] / np.maximum(gains[1:], 1e-300)
        return min(least + 1 + int(falls.argmax()) if falls.max() >= _CLEAR else least - 1 + _USUAL, occupied)
    k = whole("k", k, 1)
    if k > occupied // 2:
        raise InputError(f"k={k:,} is more submarkets than these data can show. Give at most {occupied // 2:,}.")
    if k < least:
        warn(f"Water parts the sales into {count(least, 'group')}, so there are that many submarkets, and not {k}.")
    return max(k, least)
