"""Valuing the parcels, a block at a time."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from geovc._messages import InputError, keeping_notes
from geovc._parallel import map_blocks, slices, threads
from geovc.inference.fitted import FittedModel
from geovc.inference.prediction import predictions
from geovc.inference.subjects import Subjects
from geovc.valuation.roll.change import Baseline
from geovc.valuation.roll.doubts import Reasons, faults_of, lack_of_evidence
from geovc.valuation.roll.parcels import Parcels
from geovc.valuation.roll.sold import fingerprints

_BLOCK = 25_000  # parcels
_LEVEL = 0.95
_COLUMNS = ["value", "lower", "upper", "x", "y", "reference", "in_common"]


@dataclass(frozen=True, eq=False)
class Valued:
    """Some parcels' unrounded `value`, `lower` and `upper`, their places `x` and `y`, and their `attributes` as a key.

    With a baseline, they have its steps too: `reference` and `in_common`.
    """

    table: pd.DataFrame
    faults: Reasons
    lack_of_evidence: Reasons

    @classmethod
    def of(
        cls, model: FittedModel, parcels: Parcels, time: Any, baseline: Baseline | None, is_reviewed: bool = True
    ) -> "Valued":
        blocks = [
            parcels.table.iloc[rows]
            for rows in slices(len(parcels), min(_BLOCK, max(len(parcels) // threads() + 1, _BLOCK // 5)))
        ]
        work = partial(_valued, model, time, baseline, is_reviewed)
        parts = list(map_blocks(work, blocks, "Parcels", portable=True))
        sizes = [len(part.table) for part in parts]
        table = pd.concat([part.table for part in parts], ignore_index=True)
        faults = _joined([part.faults for part in parts], sizes)
        return cls(table, faults, _joined([part.lack_of_evidence for part in parts], sizes))


def _valued(
    model: FittedModel, time: Any, baseline: Baseline | None, is_reviewed: bool, block: gpd.GeoDataFrame
) -> Valued:
    with keeping_notes(quietly=True):  # each parcel's review takes the place of the warnings
        try:
            subjects = Subjects.of(model, block, time)
        except InputError as error:  # as when every one of them lacks a place
            table = pd.DataFrame(np.nan, range(len(block)), _COLUMNS).assign(attributes=np.uint64(0))
            return Valued(table, {str(error): np.ones(len(block), bool)}, {})
        frame = subjects.with_divisors()
        predicted = predictions(subjects, _LEVEL if is_reviewed else None)
        value, *ends = (model.in_money(predicted[name].to_numpy(), frame) for name in predicted)
        columns = {"value": value, "x": subjects.places.xy[:, 0], "y": subjects.places.xy[:, 1]}
        if baseline:
            columns["reference"], columns["in_common"] = baseline.steps(subjects)
        if not is_reviewed:
            return Valued(pd.DataFrame(columns), {}, {})
        columns |= {
            "lower": np.minimum(*ends),
            "upper": np.maximum(*ends),
            "attributes": fingerprints(model.design, frame),
        }
        return Valued(pd.DataFrame(columns), faults_of(subjects), lack_of_evidence(subjects))


def _joined(parts: list[Reasons], sizes: list[int]) -> Reasons:
    """The reasons of blocks of these sizes, end to end. Those that hold for no parcel are dropped."""
    found = dict.fromkeys(reason for part in parts for reason in part)
    return {
        reason: np.concatenate(
            [part.get(reason, np.zeros(size, bool)) for part, size in zip(parts, sizes, strict=True)]
        )
        for reason in found
        if any(reason in part and part[reason].any() for part in parts)
    }
