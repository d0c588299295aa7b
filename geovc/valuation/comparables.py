"""The nearest similar sales, adjusted to a subject."""

import geopandas as gpd
import numpy as np
import pandas as pd

from geovc._messages import count, warn
from geovc._types import Array
from geovc.design.formula.money import money
from geovc.design.schema.labels import spelling
from geovc.design.spatial import SpatialDesign
from geovc.geometry.terrain import Places
from geovc.inference.errors import OUTLYING
from geovc.inference.fitted import FittedModel
from geovc.inference.subjects import Subjects
from geovc.io.columns import column_of, has_column
from geovc.io.reading import names_a_fact_of_sale, words_of
from geovc.valuation.explanation import contributions

_SAME_PLACE = 1e-3  # of the span of the sales, by which coordinates may have been rounded
_CANDIDATES = 12  # sites that are looked at, for each comparable that is wanted
_PAIR = ("subject", "sale", "distance")
_PLACE = ""  # the key of the place among the attributes, which no column can have
_TYPE_WORDS = {"type", "kind", "class", "use", "category"}


def comparables(subjects: Subjects, k: int) -> gpd.GeoDataFrame:
    """The k best sales for each subject: those of its type first, and then by distance and gross adjustment."""
    model = subjects.model
    design = model.design
    subjects.check_some()
    table = subjects.table.iloc[subjects.rows]
    frame = subjects.with_divisors().iloc[subjects.rows]
    places = subjects.usable_places
    pairs = _candidates(model, frame, places, k)
    pairs = pairs[~_is_same_dwelling(model, table, frame, *(pairs[name].to_numpy() for name in _PAIR))]
    differences = _differences(model, frame, places, pairs)
    pairs = pairs.assign(gross=differences.drop(columns=_PLACE).abs().sum(axis=1, skipna=False))
    pairs = _ranked(design, pairs[differences.notna().all(axis=1)])
    pairs = pairs[pairs["rank"] <= k]
    subject, sale, distance = (pairs[name].to_numpy() for name in _PAIR)
    response = design.encoder.formula.response
    price = design.frame[response.columns[0]].to_numpy()[sale]
    sold = design.frame.iloc[sale]
    adjusted, adjustments = _adjustments(design, sale, frame.iloc[subject], differences.loc[pairs.index])
    unadjusted, grossed = (money(response, design.y[sale] + step, sold) for step in (0, pairs["gross"].to_numpy()))
    columns = {
        "sale": design.index[design.rows[sale]],
        "distance": distance,
        "price": price,
        "adjusted_price": adjusted,
        "gross_adjustment": np.abs(grossed / unadjusted - 1),
    }
    given = model.record.table.iloc[design.rows[sale]]
    others = [name for name in given if name not in (response.columns[0], given.active_geometry_name)]
    adjustments = {adjustment_of(name): amounts for name, amounts in adjustments.items()}
    columns |= {(f"{name}_" if name in columns | adjustments else str(name)): given[name].array for name in others}
    index = pd.MultiIndex.from_arrays([table.index[subject], pairs["rank"].to_numpy()], names=["subject", "rank"])
    if lacking := k * len(table) - len(index):
        warn(f"Too few sales lie within reach by land: the table lacks {count(lacking, 'comparable')}.")
    return gpd.GeoDataFrame(columns | adjustments, index, geometry=given.geometry.array.copy())


def adjustment_of(attribute: str = _PLACE) -> str:
    """The column with the adjustment for an attribute or, by default, for the place."""
    return "place_adjustment" if attribute == _PLACE else f"adjustment_for_{attribute}"


def _differences(model: FittedModel, frame: pd.DataFrame, places: Places, pairs: pd.DataFrame) -> pd.DataFrame:
    """For each pair, what the place and each attribute add to the subject's prediction beyond the sale's."""
    subject = pairs["subject"].to_numpy()
    sales, sale = np.unique(pairs["sale"].to_numpy(), return_inverse=True)
    our_place, ours, _ = contributions(model, frame, places)
    their_place, theirs, _ = contributions(model, model.design.frame.iloc[sales], model.rows[sales])
    differences = {_PLACE: our_place[subject] - their_place[sale]}
    differences |= {name: ours[name][subject] - theirs[name][sale] for name in ours}
    return pd.DataFrame(differences, pairs.index)


def _ranked(design: SpatialDesign, pairs: pd.DataFrame) -> pd.DataFrame:
    """The pairs by subject and `rank`. Distance and gross adjustment each count over their median."""
    measures = pairs[["distance", "gross"]]
    floors = [1e-9 * (design.sites.span or 1), 1e-9 * design.response_sd]
    usual = measures.groupby([pairs["subject"], pairs["is_other_type"]]).transform("median") + floors
    pairs = pairs.assign(score=((measures / usual) ** 2).sum(axis=1))
    pairs = pairs.sort_values(["subject", "is_other_type", "score"], kind="stable")
    return pairs.assign(rank=pairs.groupby("subject").cumcount() + 1)


def _adjustments(
    design: SpatialDesign, sale: Array, subjects: pd.DataFrame, differences: pd.DataFrame
) -> tuple[Array, dict[str, Array]]:
    """The adjusted prices, and the amounts that lead to them. All differences turn into money at one rate."""
    response = design.encoder.formula.response
    sold = design.frame.iloc[sale]
    y = design.y[sale]
    total = differences.sum(axis=1).to_numpy()
    least = 1e-7 * design.response_sd
    step = np.where(np.abs(total) > least, total, least)
    rate = (money(response, y + step, sold) - money(response, y, sold)) / step
    amounts = {name: rate * part.to_numpy() for name, part in differences.items()}
    adjusted = money(response, y + total, subjects)
    for divisor in response.columns[1:2]:  # as in log(price / area)
        amounts[divisor] = amounts.get(divisor, 0) + adjusted - money(response, y + total, sold)
    return adjusted, amounts


def type_column(design: SpatialDesign) -> str | None:
    """The category that tells types of property apart. Of those named so, or else of all, it parts the prices most."""
    in_time = design.time.columns if design.time else []
    labels = {
        name: design.frame[name].to_numpy(object)
        for name, column in design.attributes.items()
        if column.levels and name not in in_time and not names_a_fact_of_sale(name)
    }
    names = [name for name in labels if _TYPE_WORDS.intersection(words_of(name))]
    names = names or [name for name in labels if not design.neighbours.form_zones(labels[name][design.first_rows])]
    return max(names, key=lambda name: pd.Series(design.y).groupby(labels[name]).transform("mean").var(), default=None)


def _candidates(model: FittedModel, frame: pd.DataFrame, places: Places, k: int) -> pd.DataFrame:
    """Each `subject` with the nearest `sale`s of any type and of its own, and their `distance`. None is an outlier."""
    design = model.design
    sales = np.flatnonzero(~(np.abs(model.errors.standardised) > OUTLYING))
    found = [_nearest_sales(design, sales, places, np.arange(len(frame)), k)]
    name = type_column(design)
    ours = frame[name].to_numpy(object) if name else np.zeros(len(frame))
    theirs = design.frame[name].to_numpy(object) if name else np.zeros(len(design.y))
    for label in pd.unique(ours) if name else ():
        if len(of_type := sales[theirs[sales] == label]):
            found.append(_nearest_sales(design, of_type, places, np.flatnonzero(ours == label), k))
    pairs = pd.concat(found).drop_duplicates(["subject", "sale"], ignore_index=True)
    return pairs.assign(is_other_type=ours[pairs["subject"]] != theirs[pairs["sale"]])


def _nearest_sales(design: SpatialDesign, sales: Array, places: Places, subjects: Array, k: int) -> pd.DataFrame:
    """Pairs of some subjects and the nearest of some sales, by land."""
    members, first, sales_at = np.unique(design.site[sales], return_index=True, return_counts=True)
    near = design.sites.some(members).all_nearest(places[subjects], min(_CANDIDATES * k, len(members)))
    counts = sales_at[near.site] * np.isfinite(near.distance)
    counts[np.cumsum(counts, axis=1) - counts > 4 * _CANDIDATES * k] = 0  # towers hold enough within a few sites
    counts = counts.ravel()
    within_site = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
    pairs = {
        "subject": np.repeat(np.repeat(subjects, near.site.shape[1]), counts),
        "sale": sales[np.repeat(first[near.site.ravel()], counts) + within_site],
        "distance": np.repeat(near.distance.ravel(), counts),
    }
    return pd.DataFrame(pairs)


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
