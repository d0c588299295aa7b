"""The names of places, from the column of the data that holds suburbs, towns or districts."""

import numpy as np
import pandas as pd

from geovc._record import Record
from geovc._types import Array
from geovc.design.spatial import SpatialDesign
from geovc.io.values import BLANKS, is_text

_MOST_NAMES = 600  # beyond which they are streets or buildings
_FEWEST_NAMES = 3
_WORD = r"[^\W\d_]{3}|[\u2e80-\ud7af]{2}"  # three letters, or two characters of an East Asian script


def names_of_sites(design: SpatialDesign, record: Record | None) -> Array | None:
    """Each site's place: a district of the model, or else any column that forms zones. Words come before codes."""
    districts = sorted(design.districts.values(), key=lambda labels: -len(pd.unique(labels)))
    for labels in districts:
        if _are_words(pd.Series(labels)):
            return labels
    return next(iter([*_worded_zones(design, record), *districts]), None)


def place_names(design: SpatialDesign, labels: Array | None) -> pd.DataFrame:
    """By name, each place's middle `x` and `y`, and its number of `sites`. The largest comes first."""
    if labels is None:
        return pd.DataFrame(columns=["x", "y", "sites"], dtype=float)
    sites = pd.DataFrame(design.sites.places.xy, columns=["x", "y"]).groupby(labels, sort=False)
    table = sites.median().assign(sites=sites.size()).sort_values("sites", ascending=False, kind="stable")
    table = table.rename(index=written_name)
    return table[~table.index.str.lower().isin(BLANKS)]


def written_name(label: object) -> str:
    return f"{label:.15g}" if isinstance(label, float) else str(label)


def _worded_zones(design: SpatialDesign, record: Record | None) -> list[Array]:
    """The columns of words that part the map into zones, the finest first."""
    if record is None or not design.has_rows:
        return []
    found = []
    rows = design.rows[design.first_rows]
    for table in (table for table in (record.table, record.unread) if table is not None):
        for _, column in table.items():
            if is_text(column) and pd.api.types.infer_dtype(column.head(100)) == "string":
                labels = column.iloc[rows]
                number = labels.nunique()
                if _FEWEST_NAMES <= number <= _MOST_NAMES and _are_words(labels) and _lie_apart(design, labels):
                    found.append((number, labels.to_numpy(object)))
    return [labels for _, labels in sorted(found, key=lambda pair: -pair[0])]


def _are_words(labels: pd.Series) -> bool:
    distinct = labels.dropna().drop_duplicates().astype(str).astype(object)
    return bool(distinct.str.contains(_WORD).mean() > 0.8)


def _lie_apart(design: SpatialDesign, labels: pd.Series) -> bool:
    """Whether neighbours share a label, and each label keeps to one part of the map, as no zoning class does."""
    if not design.neighbours.form_zones(labels.to_numpy(object)):
        return False
    xy = pd.DataFrame(design.sites.places.xy)
    within = np.hypot(*(xy - xy.groupby(labels.to_numpy(object)).transform("median")).to_numpy().T)
    return bool(np.nanmedian(within) < 0.5 * np.median(np.hypot(*(xy - xy.median()).to_numpy().T)))
