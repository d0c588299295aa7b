"""From format 2, in which a spline described its columns in four separate tables, to format 3 and its schema."""

import re
from typing import Any

import numpy as np
import pandas as pd

from geovc.design.formula.formula import Formula, Unchecked
from geovc.legacy.methods import OF_VERSION_1, OF_VERSION_2

_KINDS = {"label": "category", "date": "date", "dummy": "whole number", "number": "number"}
_LABELS = {"Stray rows": "Outliers", "Strayest rows": "Most outlying rows"}  # in a saved summary
_FEW_ALONE = 20  # with so many rows alone at their sites, their scale counted half for a new site
_MARGIN = 100  # times a column's range, beyond which format 2 named a value


def migrated(content: dict[str, Any]) -> dict[str, Any]:
    """Upgrade a fit of format 2, which kept implausible values. `first_reading` marks one made in format 1."""
    state = content["state"]
    is_first = content["first_reading"]
    state.get("choices", {}).update(OF_VERSION_2 | (OF_VERSION_1 if is_first else {}))
    if "shared" in state:
        shared = state["shared"]
        shared["time"] = None
        for part in ("facts", "tables"):
            shared[part] = {_LABELS.get(label, label): value for label, value in shared[part].items()}
    if (noise := state.get("choices", {}).get("noise")) and "scale" in noise:
        noise["scale"]["ceiling"] = np.inf
    if "noise" in state:
        state["noise"]["by_parts"] = _FEW_ALONE / (state["noise"]["alone"] + _FEW_ALONE)
    for estimate in state.get("estimates", ()):
        _migrate_estimate(estimate)
    if "encoder" in state:
        text = content["options"]["formula"]
        formula = Formula.parse(Unchecked(text) if is_first else text)
        state["encoder"] = _encoder(state["encoder"], formula, content["data"])
    return content | {"unchecked": is_first}


def _migrate_estimate(estimate: dict[str, Any]) -> None:
    """The scale of its errors had no ceiling, and a slope's share of the level was a fixed loading of that field."""
    robust = estimate.pop("pilot")
    estimate.update(robust=robust, site_precisions=None, gains={})
    if robust:
        robust["scale"]["ceiling"] = np.inf
        slopes = zip(estimate["terms"][1:], estimate["tilt"], robust["tilt_gain"], strict=False)
        estimate["gains"] = {term[1]: float(gain) for term, loading, gain in slopes if loading}


def _encoder(saved: dict[str, Any], formula: Formula, data: pd.DataFrame | None) -> dict[str, Any]:
    groups = {group.column: labels.tolist() for group, labels in zip(formula.groups, saved["groups"], strict=True)}
    categories = saved["learnt"]["categories"]
    return {
        "schema": [_column(name, saved, groups.get(name), formula, data) for name in formula.uses],
        "time": None,
        "names": saved["names"],
        "learnt": saved["learnt"]
        | {"categories": {re.sub(r"^column_\d+_$", r"C(\g<0>)", code): levels for code, levels in categories.items()}},
        "levels": saved["levels"],
        "ranges": saved["argument_ranges"],
        "bounds": saved["bounds"],
        "imputer": None,
    }


def _column(
    name: str, saved: dict[str, Any], groups: list[Any] | None, formula: Formula, data: pd.DataFrame | None
) -> dict[str, Any]:
    column = dict(saved["attributes"].get(name, {}))
    is_text = bool(formula.texts_compared_with(name))
    kind = _KINDS[column.pop("kind")] if column else "group" if groups else "category" if is_text else "number"
    if kind == "number" and column and _is_whole(column, None if data is None else data.get(name)):
        kind = "whole number"
    labels = column.pop("labels", [])
    calendar = saved["calendars"].get(name) if kind == "date" else None
    low, high = saved["ranges"].get(name, (-np.inf, np.inf))
    margin = np.inf if formula.is_logged(name) else _MARGIN * (high - low) or np.inf
    return column | {
        "name": name,
        "kind": kind,
        "levels": groups or labels,
        "calendar": calendar and dict(zip(("day_first", "digits"), calendar, strict=True)),
        "plausible": {"low": low, "high": high, "floor": low - margin, "ceiling": high + margin},
    }


def _is_whole(profile: dict[str, Any], values: pd.Series | None) -> bool:
    """Whether a column holds whole numbers. Without the data, its least, median and greatest values decide."""
    known = pd.Series([profile[name] for name in ("low", "typical", "high")]) if values is None else values
    return not (pd.to_numeric(known, errors="coerce").astype(float).dropna() % 1 > 0).any()
