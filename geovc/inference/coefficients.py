"""The varying coefficients as tables, averages, maps and rasters."""

from collections.abc import Mapping, Sequence

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from geovc._messages import count, keeping_notes, warn
from geovc._parallel import map_blocks, serial_libraries
from geovc._types import Array, Layer, PathLike
from geovc.design.formula.wording import term_title, term_unit
from geovc.design.scaling import least_squares
from geovc.families.glm import global_fit
from geovc.geometry.terrain import Places
from geovc.inference.estimates import Outcome
from geovc.inference.fitted import FittedModel
from geovc.inference.predictor import LinearPredictor
from geovc.inference.tables import constants_table, layer_of
from geovc.io.layers import as_layer
from geovc.maps.canvas import GridLayer
from geovc.maps.themes import Theme
from geovc.maps.zones import are_zones, zone_places


def coefficient_table(model: FittedModel, at: Layer) -> gpd.GeoDataFrame:
    """The coefficients at the data, or at a layer's points and averaged over its polygons."""
    design = model.design
    steps = model.predictor.steps
    if at is None and not (steps and steps.is_given):
        estimates = model.outcome.estimates.placed(design.rows, len(design.index))
        return layer_of(model.outcome.columns(estimates.shown, estimates.errors), design.geometry)
    layer = as_layer(design.geometry if at is None else at, "places")
    geometry = layer.geometry
    if at is None and model.canvas.has_polygons:  # as in the fit, a point stands for each
        points = shapely.points(design.spread(design.row_places.xy))
        layer = as_layer(gpd.GeoSeries(points, layer.index, design.region.plane.crs), "places")
    elif steps and steps.is_given:  # in place of the rows' own times
        layer = as_layer(geometry, "places")
    with keeping_notes(), serial_libraries():
        return layer_of(model.outcome.columns(*_over(model, layer)), geometry)


def _over(model: FittedModel, layer: gpd.GeoDataFrame) -> tuple[Array, Array]:
    """Values and errors at the points and over the polygons of a layer."""
    region = model.design.region
    values, errors = np.full((2, len(layer), len(model.design.varying)), np.nan)
    is_zone = are_zones(layer)
    if not is_zone.all():
        places = model.places_of(layer[~is_zone], "places")[0]
        estimates = model.estimates_at(places)
        values[~is_zone] = estimates.shown
        errors[~is_zone] = estimates.errors
        dry = places.part >= 0
        model.warn_of_reach(places[dry], np.asarray(np.isnan(estimates.values[dry]).all(axis=1)))
    if is_zone.any():
        zones = zone_places(model.canvas, region.plane.project(layer.geometry[is_zone], "zones"))
        values[is_zone], errors[is_zone] = zone_means(model, zones)
        if blank := np.isnan(values[is_zone]).all(axis=1).sum():
            hint = " Check the zones' CRS." if blank == is_zone.sum() else ""
            warn(f"No result for {count(blank, 'zone')}, with no land within the reach of the data.{hint}")
    return values, errors


def zone_means(model: FittedModel, zones: list[Places]) -> tuple[Array, Array]:
    """Each zone's mean coefficients and their standard errors, as (zones, terms).

    The mean is over the places where a term can be estimated, and is missing if those are fewer than half.
    """
    terms = len(model.design.varying)

    def mean(places: Places) -> Array:
        if not len(places):
            return np.full((2, terms), np.nan)
        values = model.predictor.at(places).shown
        means, covariance = _means(model.predictor, places, values)
        errors = np.sqrt(np.maximum(covariance.diagonal(), 0))
        return np.where(np.isnan(values).mean(axis=0) <= 0.5, [means, errors], np.nan)

    means = np.array(list(map_blocks(mean, zones, "Zones"))).reshape(-1, 2, terms)
    return means[:, 0], means[:, 1]


def _means(predictor: LinearPredictor, places: Places, values: Array) -> tuple[Array, Array]:
    """Each term's mean over the places where it has a value, and the covariance of those means."""
    share = ~np.isnan(values) / np.maximum(np.sum(~np.isnan(values), axis=0), 1)
    covariance = predictor.covariance_of_sums(places, share[:, :, None] * np.eye(share.shape[1]))[0]
    return pd.DataFrame(values).mean().to_numpy(), covariance


def average_effects(model: FittedModel) -> pd.DataFrame:
    design = model.design
    if model.family.explains_a_price:
        overall = least_squares(design.linear_columns, design.y)
    else:
        overall = global_fit(model.family, design.y, design.linear_columns, design.offset)[0]
    with serial_libraries():
        means, covariance = _means(model.predictor, model.rows, model.outcome.estimates.shown)
    table = constants_table(design.varying, means, covariance.clip(min=0), model.outcome.df_resid)
    return table.assign(ols=overall[: len(table)])


def farthest_from_average(outcome: Outcome) -> pd.Series:
    """By varying term, the p-value of the place at which it lies farthest from its average."""
    values = pd.DataFrame(outcome.estimates.shown, columns=outcome.terms)
    p = outcome.p_values((values - values.mean()).to_numpy(), outcome.estimates.errors)
    return pd.DataFrame(p, columns=outcome.terms).min()


def term_theme(model: FittedModel, term: str, by_zone: gpd.GeoDataFrame | None, as_surface: bool = False) -> Theme:
    """A term's map: by zone, on the data's own polygons, or on the grid."""
    encoder = model.design.encoder
    words = term_title(encoder, term, model.family.linked), term_unit(encoder, term, model.family.linked)
    average = _market_average(model, model.design.varying.index(term))
    steps = model.predictor.steps
    if by_zone is None and (as_surface or model.canvas.has_surfaces):
        layer = model.grid_layer
        return Theme(*words, layer.values[term], layer.values[f"{term}_se"], average, at=layer.pair(term, f"{term}_se"))
    if by_zone is None:
        by_zone = coefficient_table(model.during(steps and steps.labels), None)
        by_zone = by_zone[~by_zone.geometry.to_wkb().duplicated()] if steps else by_zone
    return Theme(*words, by_zone[term].to_numpy(), by_zone[f"{term}_se"].to_numpy(), average, zones=by_zone.geometry)


def _market_average(model: FittedModel, term: int) -> float:
    if model.predictor.steps and model.predictor.steps.is_given:
        values = model.predictor.by_step(model.market[:: len(model.market) // 1000 + 1]).mean(axis=1)
    else:
        values = model.predictor.estimates(model.rows).shown
    return pd.Series(values[:, term]).mean()


def write_term_rasters(
    model: FittedModel, files: Mapping[PathLike, Sequence[str]], resolution: float | None, max_distance: float | None
) -> None:
    """Each file gets its terms' estimates and errors, and then a band for each of any time steps."""
    steps = model.predictor.steps
    times = steps.names if steps and len(steps.times) > 1 else []

    def at_each_step(places: Places) -> dict[str, Array]:
        names = (f"{term} at {time}" for time in times for term in model.design.varying)
        return dict(zip(names, model.predictor.by_step(places).reshape(len(places), -1).T, strict=True))

    bands = {
        path: [term + end for term in terms for end in ("", "_se")]
        + [f"{term} at {time}" for term in terms for time in times]
        for path, terms in files.items()
    }
    layers = [model.grid_layer, GridLayer(model.canvas, at_each_step)] if times else [model.grid_layer]
    model.canvas.write(bands, [layers], resolution, max_distance, {})
