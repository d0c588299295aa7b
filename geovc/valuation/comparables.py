"""The nearest similar sales, adjusted to a subject."""

import geopandas as gpd
import numpy as np
import pandas as pd

from geovc._messages import count, warn
from geovc._types import Array
from geovc.design.formula.money import money
from geovc.design.schema.labels import spelling
from geovc.geometry.terrain import Places
from geovc.inference.errors import OUTLYING
from geovc.inference.fitted import FittedModel
from geovc.inference.subjects import Subjects
from geovc.io.columns import column_of, has_column
from geovc.valuation.explanation import contributions

_SAME_PLACE = 1e-3  # of the span of the sales, by which coordinates may have been rounded
_CANDIDATES = 12  # sites that are looked at, for each comparable that is wanted


def comparables(subjects: Subjects, k: int) -> gpd.GeoDataFrame:
    """The k best sales for each subject, ranked by distance and gross adjustment, each over its median."""
    model = subjects.model
    design = model.design
    subjects.check_some()
    frame = subjects.with_divisors()
    table, frame, places = subjects.table.iloc[subjects.rows], frame.iloc[subjects.rows], subjects.places[subjects.rows]
    subject, sale, distance = _candidates(model, places, k)
    kept = ~_is_same_dwelling(model, table, frame, subject, sale, distance)
    subject, sale, distance = (array[kept] for array in (subject, sale, distance))
    sales, sale_position = np.unique(sale, return_inverse=True)
    _, ours, prediction = contributions(model, frame, places)
    _, theirs, fitted = contributions(model, design.frame.iloc[sales], model.rows[sales])
    gross = sum((np.abs(ours[name][subject] - theirs[name][sale_position]) for name in ours), np.zeros(len(sale)))
    pairs = pd.DataFrame({"distance": distance, "gross": gross})
    usual = pairs.groupby(subject).transform("median") + [1e-9 * design.sites.span + 1e-300, 1e-9 * design.response_sd]
    rank = ((pairs / usual) ** 2).sum(axis=1, skipna=False).groupby(subject).rank(method="first").to_numpy()
    best = np.flatnonzero((rank <= k) & np.isfinite(prediction[subject]))
    best = best[np.lexsort((rank[best], subject[best]))]
    subject, sale, sale_position = (array[best] for array in (subject, sale, sale_position))
    response = design.encoder.formula.response
    price = design.frame[response.columns[0]].to_numpy()[sale]
    adjusted = money(response, design.y[sale] + prediction[subject] - fitted[sale_position], frame.iloc[subject])
    unadjusted, grossed = (money(response, design.y[sale] + step, design.frame.iloc[sale]) for step in (0, gross[best]))
    columns = {
        "sale": design.index[design.rows[sale]],
        "distance": distance[best],
        "price": price,
        "adjusted_price": adjusted,
        "gross_adjustment": np.abs(grossed / unadjusted - 1),
    }
    given = model.record.table.iloc[design.rows[sale]]
    others = [name for name in given if name not in (response.columns[0], given.active_geometry_name)]
    columns |= {(f"{name}_" if name in columns else str(name)): given[name].array for name in others}
    index = pd.MultiIndex.from_arrays([table.index[subject], rank[best].astype(int)], names=["subject", "rank"])
    if lacking := k * len(table) - len(index):
        warn(f"Too few sales lie within reach by land: the table lacks {count(lacking, 'comparable')}.")
    return gpd.GeoDataFrame(columns, index, geometry=given.geometry.array.copy())


def _candidates(model: FittedModel, places: Places, k: int) -> tuple[Array, Array, Array]:
    """Pairs of a subject and a sale, with the distance between them. Outliers are left out."""
    design = model.design
    near = design.sites.all_nearest(places, min(_CANDIDATES * k, len(design.sites)))
    rows = np.bincount(design.site)
    counts = (rows[near.site] * np.isfinite(near.distance)).astype(int)
    counts[np.cumsum(counts, axis=1) - counts > 4 * _CANDIDATES * k] = 0  # towers hold enough within a few sites
    counts = counts.ravel()
    subject = np.repeat(np.arange(near.site.size) // near.site.shape[1], counts)
    within = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
    sale = np.repeat((np.cumsum(rows) - rows)[near.site.ravel()], counts) + within
    distance = np.repeat(near.distance.ravel(), counts)
    kept = ~(np.abs(model.errors.standardised[sale]) > OUTLYING)
    return subject[kept], sale[kept], distance[kept]


def _is_same_dwelling(
    model: FittedModel, table: pd.DataFrame, frame: pd.DataFrame, subject: Array, sale: Array, distance: Array
) -> Array:
    """Which pairs are one dwelling: those with one id or, where ids cannot tell, one place and the same attributes.

    Ids that only number the rows of a file cannot tell.
    """
    design = model.design
    rows = design.rows[sale]
    ids = [
        column_of(table, name).iloc[subject].map(spelling).to_numpy(object)
        == model.record.table[name].iloc[rows].map(spelling).to_numpy(object)
        for name in model.record.ids
        if has_column(table, name) and not _numbers_rows(column_of(table, name))
    ]
    nearest = pd.Series(distance).groupby(subject).transform("min").to_numpy()
    is_alike = (distance <= nearest) & (distance <= _SAME_PLACE * design.sites.span)
    read = frame.columns.intersection(list(design.encoder.schema.columns))
    for name in read.difference(design.time.columns if design.time else []):
        ours = frame[name].to_numpy()[subject]
        theirs = design.frame[name].to_numpy()[sale]
        is_alike &= np.isclose(ours, theirs, 1e-4, 0) if design.encoder.schema[name].holds_numbers else ours == theirs
    has_label = design.index[rows].to_numpy(object) == table.index[subject].to_numpy(object)
    is_same_dwelling = np.all(ids, axis=0) | (is_alike & np.any(ids, axis=0)) if ids else is_alike
    return is_same_dwelling | (has_label & (distance <= 1e-7 * design.sites.span))


def _numbers_rows(ids: pd.Series) -> bool:
    counts = (list(range(first, first + len(ids))) for first in (0, 1))
    return pd.api.types.is_numeric_dtype(ids) and ids.dropna().tolist() in counts
