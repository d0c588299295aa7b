"""The groups by which a user divides the fitted rows."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import shapely

from geovc._messages import InputError, listing, warn
from geovc._record import Record
from geovc.design.spatial import SpatialDesign
from geovc.io.columns import column_of, has_column
from geovc.maps.zones import as_zones, zone_of_rows


def groups_of_rows(design: SpatialDesign, record: Record, by: Any) -> pd.Series:
    """Each of the design's rows' label: from a column of the data, from a label for each row, or from polygons."""
    if isinstance(by, str) and not Path(by).expanduser().is_file():
        by = _column(record, by)
    if np.ndim(by) == 1 and not shapely.is_geometry(np.asarray(by, object)).any():
        labels = _aligned(by, design.index).iloc[design.rows].reset_index(drop=True)
        return labels.rename(labels.name or "group")
    return zone_of_rows(design, as_zones(by))


def _column(record: Record, name: str) -> pd.Series:
    tables = [table for table in (record.table, record.unread) if table is not None]
    for table in tables:
        if has_column(table, name):
            return column_of(table, name)
    known = listing([column for table in tables for column in table if column != "geometry"], 30)
    if record.unread is None:
        raise InputError(
            f"A saved fit holds only the columns that it read, {known}, and not {name!r}. Give that column itself, "
            "as a Series with the data's index, or give polygons."
        )
    raise InputError(f"The data have no column {name!r}. They have {known}.")


def _aligned(groups: Any, index: pd.Index) -> pd.Series:
    """A group for each row of the data: by label if it is a Series that has their labels, and otherwise in order."""
    is_labelled = isinstance(groups, pd.Series) and not groups.index.equals(index)
    if is_labelled and groups.index.is_unique and index.isin(groups.index).all():
        return groups.reindex(index)
    if len(groups) != len(index):
        raise InputError(f"by has {len(groups):,} groups, but the data had {len(index):,} rows. Give one each.")
    if is_labelled and not groups.index.equals(pd.RangeIndex(len(index))):
        warn("The labels of by are not those of the data's rows, so its groups are taken in order.")
    return pd.Series(groups)
