"""The checked arrays that every spatial model starts from."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from geovc._messages import InputError, count, listing, warn
from geovc._record import is_first_reading
from geovc._types import Array
from geovc.design.checks import check_columns, check_size
from geovc.design.encoding import Encoder
from geovc.design.formula import Formula
from geovc.design.gaps import complete_rows
from geovc.design.limits import MOST_VARYING
from geovc.design.schema.schema import Schema
from geovc.design.tabular import Design, model_frame, screen
from geovc.geometry.domain import Domain, region_for
from geovc.geometry.given import GivenRegion, is_graph
from geovc.geometry.neighbours import Sites
from geovc.geometry.region import Region
from geovc.geometry.straight import compact_order
from geovc.geometry.terrain import Places
from geovc.io.coordinates import without_null_island
from geovc.io.layers import as_layer, as_table


@dataclass(frozen=True, eq=False)
class SpatialDesign(Design):
    """Rows at one site follow one another, and so do sites that lie close together. The input's order plays no part."""

    region: Region
    sites: Sites
    site: Array  # of each row
    notes: tuple[str, ...]  # from the domain

    @cached_property
    def row_places(self) -> Places:
        return self.sites.places[self.site]


def spatial_design(
    formula: Formula,
    data: Any,
    domain: Domain | None,
    per_term: int = 1,
    extra: Mapping[str, Array] | None = None,
    most_varying: int = MOST_VARYING,
    encoder: Encoder | None = None,
    schema: Schema | None = None,
) -> SpatialDesign:
    """Check the data against the formula and the domain.

    `per_term` is how many numbers a local fit spends on each varying term. A saved fit brings its
    `encoder`, and its columns are not checked again.
    """
    if not formula.varying:
        raise InputError(f"No term of {formula.text!r} varies. Put at least one, or 1, left of '|'.")
    table = as_layer(as_table(data), "data")
    extra = extra or {}
    schema = encoder.schema if encoder else schema or Schema.infer(formula, table)
    frame, found = model_frame(formula, schema, table, extra)
    shapes = table.geometry if is_first_reading() else without_null_island(table.geometry, "data")
    region, notes = (GivenRegion.of(domain, shapes), []) if is_graph(domain) else region_for(domain, shapes)
    places = region.place(shapes, "data", strict=True)
    rows = np.flatnonzero(complete_rows(found | missing_geometry(places), "Left out") & (places.part >= 0))
    check_size(len(rows), 3)
    if encoder is None:
        schema = schema.screened(formula, frame.iloc[rows])
        rows, encoder, x, z = _checked(formula, frame, rows, places, table.index, schema, per_term, most_varying)
        screen(encoder, frame.iloc[rows], {name: values[rows] for name, values in extra.items()}, table.index[rows])
        if domain is None:
            _warn_of_strays(places.xy[rows], table.index[rows], region.unit)
    else:
        rows = rows[~_stranded(places.part[rows], per_term * len(encoder.varying) + 2, table.index[rows])]
        x, z = encoder.encode(frame.iloc[rows])
    y = np.asarray(formula.response.evaluate(frame.iloc[rows]), float)
    first, site = _distinct_sites(places[rows], region)
    order = np.lexsort((*z.T, *x.T, y, *(values[rows] for values in extra.values()), site))
    sites = region.sites(places[rows[first]])
    rows = rows[order]
    return SpatialDesign(
        encoder=encoder,
        index=table.index.copy(),
        rows=rows,
        frame=frame.iloc[rows],
        y=y[order],
        x=x[order],
        z=z[order],
        geometry=shapes.copy(),
        region=region,
        sites=sites,
        site=site[order],
        extra={name: values[rows] for name, values in extra.items()},
        notes=tuple(notes),
    )


def _checked(
    formula: Formula,
    frame: pd.DataFrame,
    rows: Array,
    places: Places,
    labels: pd.Index,
    schema: Schema,
    per_term: int,
    most_varying: int,
) -> tuple[Array, Encoder, Array, Array]:
    """The rows that can be fitted, the encoder that they give, and their varying and constant columns."""

    def learn(some: Array) -> tuple[Encoder, Array, Array]:
        encoder, x, z = Encoder.learn(formula, schema, frame.iloc[some], most_varying)
        check_size(len(some), per_term * x.shape[1] + z.shape[1] + len(formula.arguments) + 4)
        return encoder, x, z

    encoder, x, z = learn(rows)
    stranded = _stranded(places.part[rows], per_term * x.shape[1] + 2, labels[rows])
    if stranded.any():
        rows = rows[~stranded]
        encoder, x, z = learn(rows)
    y = np.asarray(formula.response.evaluate(frame.iloc[rows]), float)
    check_columns(y, formula.response.text, np.hstack([x, z]), encoder.varying + encoder.constant)
    return rows, encoder, x, z


def missing_geometry(places: Places) -> dict[str, Array]:
    return {"geometry": np.isnan(places.xy.sum(axis=1))}


def _stranded(part: Array, needed: int, labels: pd.Index) -> Array:
    """The rows on islands with too few of them for a fit of their own."""
    stranded = np.bincount(part)[part] < needed
    remedy = "Join them to other land with links (bridges, ferries)"
    if stranded.all():
        raise InputError(f"No connected piece of land holds the {needed} rows that a local fit needs. {remedy}.")
    if stranded.any():
        warn(
            f"No result for {count(stranded.sum(), 'row')} ({listing(labels[stranded])}) on "
            f"{count(len(set(part[stranded])), 'island')} with fewer than the {needed} rows that a local fit "
            f"needs. {remedy}."
        )
    return stranded


def _warn_of_strays(xy: Array, labels: pd.Index, unit: str) -> None:
    away = np.hypot(*(xy - np.median(xy, axis=0)).T)
    stray = away > (50 * np.quantile(away, 0.9) or np.inf)
    if stray.any():
        warn(
            f"Found {count(stray.sum(), 'row')} ({listing(labels[stray])}) up to {away.max():,.0f} {unit} from the "
            "rest. If a geocoder failed on them, as at (0, 0), correct them or leave them out."
        )


def _distinct_sites(places: Places, region: Region) -> tuple[Array, Array]:
    """A row at each distinct site, and each row's site."""
    _, first, site = np.unique(region.key(places), return_index=True, return_inverse=True)
    order = compact_order(places.xy[first])
    return first[order], np.argsort(order)[site]
