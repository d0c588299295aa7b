"""What the sales and a parcel's own columns say against its value."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from geovc._types import Array
from geovc.design.formula.wording import words
from geovc.design.gaps import gaps
from geovc.design.imputation import observed, spread_of
from geovc.design.schema.column import Column
from geovc.design.spatial import SpatialDesign
from geovc.inference.prediction import beyond_those_sold, is_strange
from geovc.inference.subjects import Subjects
from geovc.io.columns import has_column
from geovc.valuation.roll.parcels import described_by

#: By reason, in words, the parcels that it holds for.
Reasons = dict[str, Array]

UNVALUED = "it cannot be valued"
REMOTE = "it is far from any sale"
_FEW_SALES = 5  # of a category, below which the IAAO draws no conclusion


def faults_of(subjects: Subjects) -> Reasons:
    """What is wrong in each parcel's row. Either the gap was filled, or the parcel has no value."""
    design = subjects.model.design
    has_shape = ~(subjects.table.geometry.isna() | subjects.table.geometry.is_empty).to_numpy()
    reasons = {"it has no place": ~has_shape, "its place is off the land": has_shape & (subjects.places.part < 0)}
    for name in dict.fromkeys([*described_by(design), *design.roles.of_place.names]):
        if name in design.attributes and has_column(subjects.table, name):
            outcome = ", and was filled in" if spread_of(name) in subjects.frame else ""
            for fault, rows in _faults_of_column(subjects, design.encoder.schema[name]):
                reasons[f"its {words(design.encoder, name)} {fault}{outcome}"] = rows
    return reasons


def _faults_of_column(subjects: Subjects, column: Column) -> Iterator[tuple[str, Array]]:
    """Each row has at most one."""
    encoder = subjects.model.design.encoder
    cells = subjects.table[column.name]
    values = encoder.schema.read(subjects.table, [column.name])
    is_gap = gaps(values, [])[column.name]
    is_blank = column.read(cells).isna().to_numpy()
    is_unreadable = (cells == np.inf).to_numpy(bool, na_value=False)
    yield "cannot be read", is_unreadable
    yield "is blank", is_blank & ~is_unreadable
    yield "lies outside its valid range", is_gap & ~is_blank & ~is_unreadable
    is_unknown = ~is_gap & ~values[column.name].isin(column.levels).to_numpy() & bool(column.levels)
    yield "is one that no sale had", is_unknown
    own_factors = [factor for factor in encoder.formula.factors_of(column.name) if factor.columns == [column.name]]
    is_impossible = np.any(list(gaps(values, own_factors).values()), axis=0)
    if spread_of(column.name) in subjects.frame:
        is_impossible |= (subjects.frame[spread_of(column.name)] > 0).to_numpy()
    yield "is implausible", is_impossible & ~is_gap & ~is_unknown


def lack_of_evidence(subjects: Subjects) -> Reasons:
    """How each parcel that can be valued lies beyond the sales."""
    model = subjects.model
    design = model.design
    frame = subjects.frame.iloc[subjects.rows]
    found = {REMOTE: model.is_remote(subjects.usable_places)}
    is_beyond = np.zeros(len(frame), bool)
    for name, rows in beyond_those_sold(design, frame).items():
        if not (design.time and name in design.time.columns):
            found[f"its {words(design.encoder, name)} is beyond that of any sale"] = rows
            is_beyond |= rows
    if design.has_rows and len(frame):
        found["no sale had such a mix of attributes"] = is_strange(design, frame) & ~is_beyond
    found |= _of_rare_labels(design, observed(frame))
    reasons = {reason: np.zeros(len(subjects.frame), bool) for reason in found}
    for reason, rows in found.items():
        reasons[reason][subjects.rows] = rows
    return reasons


def _of_rare_labels(design: SpatialDesign, frame: pd.DataFrame) -> Reasons:
    """Groups with no sales or few. Where few is usual, as for buildings, it is no reason."""
    reasons = {}
    for name in described_by(design):
        levels = design.encoder.schema[name].levels
        if not levels or name not in frame:
            continue
        if design.has_rows:
            sales = design.frame[name].value_counts()
            if design.frame[name].map(sales).median() < 4 * _FEW_SALES:
                continue
            is_rare = frame[name].isin(sales.index[sales < _FEW_SALES]).to_numpy()
            reasons[f"few sales had its {words(design.encoder, name)}"] = is_rare
        is_new = (frame[name].notna() & ~frame[name].isin(levels)).to_numpy()
        reasons[f"no sale had its {words(design.encoder, name)}"] = is_new
    return reasons


def in_words(reasons: Reasons, size: int) -> Array:
    """Each parcel's reasons as one text, which is empty if it has none."""
    reasons = {reason: rows for reason, rows in reasons.items() if rows.any()}
    if not reasons:
        return np.full(size, "", object)
    holds = pd.DataFrame(reasons)
    pattern = holds.groupby(list(holds), sort=False).ngroup().to_numpy()
    first = np.unique(pattern, return_index=True)[1]
    return np.array(["; ".join(holds.columns[row]) for row in holds.to_numpy()[first]], object)[pattern]
