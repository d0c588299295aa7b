"""Which sale is a parcel's own, and whether the sales represent the parcels."""

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from geovc._types import Array
from geovc.design.formula.wording import words
from geovc.design.imputation import observed
from geovc.design.joining import keys_of
from geovc.design.spatial import SpatialDesign
from geovc.inference.fitted import FittedModel
from geovc.io.columns import column_of, has_column
from geovc.io.reading import names_a_fact_of_sale
from geovc.valuation.roll.parcels import described_by

_SAME_PLACE = 1e-4  # of the span of the sales, by which coordinates may have been rounded
_NEAR = 0.02  # of that span, by which two geocoders may differ
_MOST_LEVELS = 12  # of a category, whose shares are compared
_QUARTERS = [["south-west", "south", "south-east"], ["west", "centre", "east"], ["north-west", "north", "north-east"]]


def fingerprints(design: SpatialDesign, frame: pd.DataFrame) -> Array:
    """A number for each row's attributes, which is the same for one dwelling at any time."""
    names = [name for name in _own_attributes(design) if name in frame]
    frame = observed(frame)[names].reset_index(drop=True)
    frame = frame.astype({name: "float32" if frame[name].dtype == float else str for name in names})
    return pd.util.hash_pandas_object(frame.assign(**{" ": 0}), index=False).to_numpy()


def keys_by_place(design: SpatialDesign, xy: Array, attributes: Array) -> tuple[pd.Series, pd.Series]:
    """For the parcels and for the sales, keys that are equal where the place and the attributes are."""
    is_placed = np.isfinite(xy).all(axis=1)
    site = np.full(len(xy), len(design.sites))
    reach = _SAME_PLACE * design.sites.span
    site[is_placed] = KDTree(design.sites.places.xy).query(xy[is_placed], distance_upper_bound=reach)[1]
    sides = (site, attributes), (design.site, fingerprints(design, design.frame))
    ours, theirs = (pd.util.hash_pandas_object(pd.DataFrame(dict(enumerate(side))), index=False) for side in sides)
    return ours, theirs


def keys_by_id(model: FittedModel, ids: pd.Series) -> tuple[pd.Series, pd.Series] | None:
    """The same by the parcels' ids, if the sales have that column."""
    design = model.design
    if has_column(model.record.table, str(ids.name)):
        theirs = column_of(model.record.table, str(ids.name))
    elif design.index.name == ids.name:
        theirs = design.index.to_series()
    else:
        return None
    return keys_of(ids), keys_of(theirs.iloc[design.rows])


def name_the_same_places(design: SpatialDesign, xy: Array, of_parcels: pd.Series, of_sales: pd.Series) -> bool:
    """Whether most parcels lie near the sales with their keys. They do not if each file only numbers its own rows."""
    sale = last_match(of_parcels, of_sales)
    distances = np.hypot(*(xy[sale >= 0] - design.row_places.xy[sale[sale >= 0]]).T)
    return bool(np.sum(distances <= _NEAR * design.sites.span) > len(distances) / 2)


def last_match(keys: pd.Series, among: pd.Series, order: Array | None = None) -> Array:
    """For each key, the position of the last equal one among others, by their `order`; or -1."""
    positions = pd.Series(np.arange(len(among)), among.to_numpy())
    if order is not None:
        positions = positions.iloc[np.argsort(order, kind="stable")]
    positions = positions[positions.index.notna() & ~positions.index.duplicated(keep="last")]
    return np.r_[positions.to_numpy(), -1][positions.index.get_indexer(keys)]


def by_attribute(design: SpatialDesign, parcels: pd.DataFrame) -> pd.DataFrame:
    """The `sold` and the `unsold` parcels side by side: medians of numbers, and shares of categories.

    `difference` is that of the mean ranks or of the shares, in standard deviations.
    """
    sales = observed(design.frame)
    rows = {}
    for name in (name for name in _own_attributes(design) if name in parcels and name not in design.districts):
        column = design.encoder.schema[name]
        sold, others = (frame[name].replace(np.inf, np.nan).dropna() for frame in (sales, parcels))
        label = words(design.encoder, name)
        if not len(others):
            continue
        if column.levels:
            commonest = (
                sold.value_counts(normalize=True).add(others.value_counts(normalize=True), fill_value=0)
            ).nlargest(_MOST_LEVELS)
            for level in commonest.index:
                has_it = 1.0 * (sold == level), 1.0 * (others == level)
                written = f"{level:g}" if isinstance(level, float) else level
                rows[f"{label}: {written}"] = "share", has_it[0].mean(), has_it[1].mean(), _difference(*has_it)
        elif column.is_dummy:
            rows[label] = "share", sold.mean(), others.mean(), _difference(sold, others)
        elif column.holds_numbers:
            ranks = pd.concat([sold, others]).rank()
            difference = _difference(ranks.iloc[: len(sold)], ranks.iloc[len(sold) :])
            rows[label] = "median", sold.median(), others.median(), difference
    table = pd.DataFrame(list(rows.values()), list(rows), ["measure", "sold", "unsold", "difference"])
    return table.rename_axis("attribute")


def by_district(of_sales: pd.Series, of_parcels: pd.Series) -> pd.DataFrame:
    """The `parcels` and the `sales` of each district, with the thinnest evidence first."""
    table = pd.DataFrame({"parcels": of_parcels.value_counts()})
    table["sales"] = of_sales.value_counts().reindex(table.index, fill_value=0)
    table["sales_per_100_parcels"] = 100 * table["sales"] / table["parcels"]
    return table.sort_values(["sales_per_100_parcels", "parcels"], ascending=[True, False]).rename_axis("district")


def quarters_of_the_map(xy: Array, frame: Array) -> pd.Series:
    """Each point's ninth of the map, such as "north-east". The thirds are those of the points in `frame`."""
    frame = frame if np.isfinite(frame).any() else np.zeros((1, 2))
    limits = np.nanquantile(frame, [1 / 3, 2 / 3], axis=0)
    east, north = (np.searchsorted(limits[:, axis], xy[:, axis]) for axis in (0, 1))
    return pd.Series(np.array(_QUARTERS, object)[north, east]).where(np.isfinite(xy).all(axis=1))


def _own_attributes(design: SpatialDesign) -> list[str]:
    return [name for name in described_by(design) if not names_a_fact_of_sale(name)]


def _difference(sold: pd.Series, unsold: pd.Series) -> float:
    spread = np.sqrt((sold.var(ddof=0) + unsold.var(ddof=0)) / 2)
    gap = sold.mean() - unsold.mean()
    if spread == 0:
        return 0.0 if gap == 0 else np.copysign(np.inf, gap)
    return gap / spread
