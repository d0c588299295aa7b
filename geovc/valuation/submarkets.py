"""Connected parts of the land within which prices work alike."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geovc._messages import InputError, count, warn, whole
from geovc._types import Array
from geovc.design.spatial import time_of_sale
from geovc.geometry.land import diagonal, pieces
from geovc.geometry.straight import halvings
from geovc.geometry.tiles import Tiles
from geovc.inference.fitted import FittedModel
from geovc.maps.canvas import Canvas
from geovc.plot import Legend
from geovc.valuation.clustering import Units, components
from geovc.valuation.index import PriceIndex
from geovc.valuation.location import LocationValue

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_TILES = 6000
_EMPTY = 1e-3  # the weight of a tile with no sale, beside 1 for each sale
_SMOOTHING = 0.02  # the share of the sales over which tiles are averaged
_LEAST = 0.02  # of the sales, in a submarket that is no island
_USUAL = 5  # submarkets, unless fewer leave next to nothing to explain
_CLEAR = 0.1  # the share of the variance that is next to nothing
_DRAWS = 10
_PATCHES = 32
_SAMPLED = 1500  # sales, over which the patches' errors are worked out


def submarkets(model: FittedModel, k: int | None) -> gpd.GeoDataFrame:
    design = model.design
    location = LocationValue(model, None, None)
    level = location.levels(model.market)
    tiles, tile = _tiles(model)
    sales = np.bincount(tile, minlength=len(tiles.shapes))
    units = Units(np.maximum(sales, _EMPTY), tiles.pairs)

    def smoothed(by_sale: Array) -> Array:
        means = pd.DataFrame(by_sale).groupby(tile).mean().reindex(range(len(sales)), fill_value=0)
        return units.smoothed(means.to_numpy(), _SMOOTHING)

    values, scale = _features(model, level)
    features = smoothed(values * scale)
    place = shapely.get_coordinates(shapely.centroid(tiles.shapes))
    place *= np.sqrt(features[tile].var(axis=0).sum() / (place[tile].var(axis=0).sum() + 1e-300))
    number, is_clear = _number(k, units, features, int(np.count_nonzero(sales)))
    most = number if k else number + components(tiles.pairs, len(sales)).max()

    def clustered(features: Array) -> Array:
        labels = units.kmeans(features if is_clear else np.hstack([features, place]), number)
        return units.connected(labels, features, most, 0 if k else _LEAST)

    labels = clustered(features)
    by_sale = pd.Series(labels[tile], name="submarket")
    table = pd.DataFrame({"sales": by_sale.value_counts()})
    table["location_value"] = location.money(pd.Series(level[0]).groupby(by_sale).mean()[table.index].to_numpy())
    table = table.join(pd.DataFrame(model.outcome.estimates.shown, columns=design.varying).groupby(by_sale).mean())
    others = (clustered(features + smoothed(errors * scale))[tile] for errors in _errors(model, location, len(scale)))
    table["stability"] = pd.concat([_overlaps(by_sale, other) for other in others], axis=1).mean(axis=1)
    table = table.sort_values("location_value", ascending=False)
    crack = 1e-9 * design.sites.span
    shapes = [_joined(tiles.shapes[labels == label], crack) for label in table.index]
    table.index = pd.RangeIndex(1, len(table) + 1, name="submarket")
    found = gpd.GeoDataFrame(table, geometry=shapes, crs=design.region.plane.crs)
    return found.to_crs(design.geometry.crs) if found.crs and design.geometry.crs else found


def _errors(model: FittedModel, location: LocationValue, features: int) -> Iterator[Array]:
    """Draws of each sale's errors in the level and the slopes, from the covariance of their means over patches."""
    places = model.market
    patch = halvings(places.xy, max(len(places) // _PATCHES, 1))[-1]
    sample = np.argsort(patch, kind="stable")[:: len(places) // _SAMPLED + 1]
    shares = np.eye(patch.max() + 1)[patch[sample]] / np.bincount(patch[sample])[patch[sample], None]
    dwelling = np.nan_to_num(np.nanmean(location.reference.regressors(places[sample]).x, axis=0))
    slopes = np.eye(len(dwelling))[[term != "Intercept" for term in model.design.varying]]
    kinds = np.vstack([dwelling, slopes])
    loads = np.einsum("rp,kt->rtpk", shares, kinds).reshape(len(sample), len(dwelling), -1)
    variances, directions = np.linalg.eigh(np.nan_to_num(model.predictor.covariance_of_sums(places[sample], loads)[0]))
    for draw in np.random.default_rng(0).normal(size=(_DRAWS, len(variances))):
        errors = (directions @ (np.sqrt(variances.clip(min=0)) * draw)).reshape(-1, len(kinds))
        yield np.pad(errors[patch], ((0, 0), (0, features - len(kinds))))


def _overlaps(labels: pd.Series, others: Array) -> pd.Series:
    """For each cluster, the Jaccard index of the most similar one among the others (Hennig 2007)."""
    shared = pd.crosstab(labels, others)
    return (shared / (np.add.outer(shared.sum(axis=1).to_numpy(), shared.sum().to_numpy()) - shared)).max(axis=1)


def draw_submarkets(canvas: Canvas, table: gpd.GeoDataFrame, currency: str, ax: "Axes | None") -> "Axes":
    from geovc.plot.maps import region_map
    from geovc.plot.numbers import figure

    region = canvas.design.region
    shapes = region.plane.project(table.geometry, "submarkets")
    backdrop = canvas.backdrop(canvas.frame(tuple(shapely.total_bounds(shapes))))
    names = [f"{number}: {figure(value)}" for number, value in table["location_value"].items()]
    legend = Legend("Submarkets", "Value of a typical dwelling" + (f" ({currency})" if currency else ""))
    around = shapely.box(*backdrop.bounds).buffer(0.1 * diagonal(shapely.box(*backdrop.bounds)), join_style="mitre")
    shown = shapely.intersection(shapes, around)
    return region_map(backdrop, np.where(shapely.area(shown) > 0, shown, shapes), names, legend, ax)


def _joined(tiles: Array, crack: float) -> shapely.Geometry:
    """The union of some shapes, without the cracks that rounding leaves between them."""
    whole = shapely.union_all(shapely.buffer(tiles, crack, join_style="mitre")).buffer(-crack, join_style="mitre")
    parts = pieces(shapely.make_valid(whole), 2)
    return parts[0] if len(parts) == 1 else shapely.multipolygons(parts)


def _lattice(outline: shapely.Geometry) -> Array:
    """The centres of equal hexagons that cover the outline."""
    west, south, east, north = outline.bounds
    step = np.sqrt(max(outline.area, outline.envelope.area / 100) / _TILES)
    x, y = np.meshgrid(np.arange(west, east + step, step), np.arange(south, north + step, step * np.sqrt(3) / 2))
    x[::2] += step / 2
    return np.column_stack([x.ravel(), y.ravel()])[shapely.contains_xy(outline.buffer(step), x.ravel(), y.ravel())]


def _tiles(model: FittedModel) -> tuple[Tiles, Array]:
    """The tiles of land near the sales that a chain of tiles joins to a sale, and each sale's tile."""
    design = model.design
    xy = design.sites.places.xy
    outline = model.canvas.outline
    if design.region.land is not None:
        hull = shapely.multipoints(xy).convex_hull
        outline = outline.intersection(hull.buffer(hull.length / 100))
    tiles = Tiles.around(_lattice(outline), outline, design.region)
    tile = tiles.holding(xy)[design.site]
    component = components(tiles.pairs, len(tiles.shapes))
    kept = np.isin(component, component[tile])
    number = np.cumsum(kept) - 1
    return Tiles(tiles.shapes[kept], number[tiles.pairs[kept[tiles.pairs[:, 0]]]]), number[tile]


def _features(model: FittedModel, level: tuple[Array, Array]) -> tuple[Array, Array]:
    """Each sale's level, slopes and any growth, and the factors that standardise them and weigh their signal."""
    design = model.design
    estimates = model.outcome.estimates
    columns = [level] + [
        (estimates.shown[:, column], estimates.errors[:, column])
        for column, term in enumerate(design.varying)
        if term != "Intercept"
    ]
    if design.has_index and time_of_sale(design).is_local:
        columns.append(PriceIndex.of(model, None, None).growth(design.row_places))
    values, errors = np.transpose(columns, (1, 2, 0))
    variance = np.nanvar(values, axis=0)
    scale = np.sqrt(variance) / (variance + np.nanmean(errors**2, axis=0) + 1e-300)
    return np.nan_to_num(values - np.nanmean(values, axis=0)), scale


def _number(k: int | None, units: Units, features: Array, occupied: int) -> tuple[int, bool]:
    """How many clusters to look for, and whether the features alone fall clearly into that many."""
    islands = int(components(units.pairs, len(features)).max() + 1)
    total = units.spread(np.zeros(len(features), int), features)

    def are_clear(number: int) -> bool:
        return units.spread(units.kmeans(features, number), features) < _CLEAR * total

    if k is None:
        if total < 1e-3 * units.weights.sum():
            return 1, True
        return next(((few, True) for few in range(2, _USUAL) if are_clear(few)), (min(_USUAL, occupied), False))
    k = whole("k", k, 1)
    if k > occupied // 2:
        raise InputError(f"k={k:,} is more submarkets than these data can show. Give at most {occupied // 2:,}.")
    if k < islands:
        warn(f"Water parts the sales into {count(islands, 'group')}, so there are that many submarkets, and not {k}.")
    return k, k < _USUAL and are_clear(k)
