"""A printable page for each dwelling: its value, the reasons, and comparable sales with their map."""

from dataclasses import replace
from functools import partial
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd

from geovc._messages import count, lines_of, row_name
from geovc.design.formula.wording import amount, axis_label, currency_of
from geovc.inference.fitted import FittedModel
from geovc.inference.prediction import appraisals
from geovc.inference.subjects import Subjects
from geovc.io.columns import column_of, has_column
from geovc.io.identifiers import id_columns
from geovc.plot.numbers import figure
from geovc.report.contents import Contents, Heading
from geovc.valuation.comparables import adjustment_of, comparables
from geovc.valuation.explanation import explanation, in_money
from geovc.valuation.reference import Reference

_PARTS = {
    "base": "A typical dwelling in this market",
    "place": "Its place",
    "trees": "Further patterns in sales nearby",
    "value": "Value",
}


def valuation_pages(subjects: Subjects, k: int, currency: str, id: str | None, notes: list[str]) -> Contents:
    """`notes` collects the warnings, those of this work included."""
    model = subjects.model
    encoder = model.design.encoder
    currency = currency_of(encoder, currency)
    table = subjects.table
    numbered = replace(subjects, table=table.reset_index(drop=True))
    values = appraisals(subjects, 0.95)
    reasons = in_money(subjects, explanation(subjects))
    sales = comparables(subjects if table.index.is_unique else numbered, k)
    labels = table.index if table.index.is_unique else numbered.table.index
    contents = Contents(f"Valuation of {count(len(table), 'dwelling')}", is_paged=True)
    ids = [id] if id else [name for name in (*model.record.ids, *id_columns(table)) if has_column(table, name)]
    for row, label in enumerate(labels):
        title = _title(table, ids, row, label)
        title += f" ({row + 1})" if title in contents.sections else ""
        value, lower, upper = values[["value", "value_lower", "value_upper"]].iloc[row]
        if np.isnan(value):
            contents.add(title, "It cannot be valued. The notes at the end say why.")
            continue
        contents.add(
            title,
            Heading(f"Value: {amount(value, currency)}"),
            f"Of such dwellings there, 19 in 20 would sell for {amount(lower, currency)} to {amount(upper, currency)}.",
            Heading("Why"),
            _reasons(model, table.iloc[[row]], reasons.iloc[row], currency),
        )
        if label in sales.index.get_level_values("subject"):
            near = sales[sales.index.get_level_values("subject") == label]
            drawing = partial(_draw, model, subjects.places.xy[row], near)
            contents.add(title, Heading("Comparable sales"), _grid(model, table.iloc[[row]], near, currency))
            contents.add(title, *contents.drawn("insets", {f"comparables of {title}": drawing}))
    if notes:
        contents.add("Notes", list(notes))
    return contents


def _title(table: pd.DataFrame, ids: list[str], row: int, label: Any) -> str:
    if ids:
        return f"{ids[0]} {_cell(column_of(table, ids[0]).iloc[row])}"
    if lines_of(table.index) is not None:
        return f"The dwelling on {row_name(table.index, label)}"
    return f"{table.index.name or 'Dwelling'} {label}"


def _reasons(model: FittedModel, subject: pd.DataFrame, parts: pd.Series, currency: str) -> pd.DataFrame:
    """A line for each part of the value, and a last one for their sum."""
    encoder = model.design.encoder
    typical = Reference(model.canvas).dwelling.iloc[0]
    unit = 10.0 ** (np.floor(np.log10(abs(parts["value"]) or 1)) - 2)
    rounded = _rounded_to_add_up(parts.drop("value") / unit) * unit
    titles = []
    lines = []
    for name, part in [*rounded.items(), ("value", rounded.sum())]:
        money = amount(part, currency, _digits(part, unit))
        if part > 0 and name not in ("base", "value"):
            money = f"+{money}"
        if name in _PARTS:
            titles.append(_PARTS[name])
            lines.append(("", "", money))
        else:
            column = name if name in typical else name.removesuffix("_")
            titles.append(axis_label(encoder, column))
            lines.append((_own_cell(model, subject, column), _cell(typical[column]), money))
    return pd.DataFrame(lines, titles, ["This dwelling", "Typical", "Adds"])


def _rounded_to_add_up(parts: pd.Series) -> pd.Series:
    """Whole numbers whose sum is the rounded sum, by the method of the largest remainder."""
    floors = np.floor(parts)
    rounded_up = round(parts.sum() - floors.sum())
    return floors + ((parts - floors).rank(method="first", ascending=False) <= rounded_up)


def _grid(model: FittedModel, subject: pd.DataFrame, sales: gpd.GeoDataFrame, currency: str) -> pd.DataFrame:
    """A column for each sale, which leads from its price, by an adjustment for each difference, to the adjusted one."""
    encoder = model.design.encoder
    names = [name for name in encoder.formula.uses if adjustment_of(name) in sales]
    unit = 10.0 ** (np.floor(np.log10(sales["price"].abs().median() or 1)) - 2)
    adjustments = pd.DataFrame(sales[[adjustment_of(), *map(adjustment_of, names)]]) / unit
    adjustments = adjustments.apply(_rounded_to_add_up, axis=1) * unit

    def beside(cells: list[str], column: str) -> list[str]:
        """Each sale's cell, with its adjustment below."""
        steps = (_signed(step, currency, unit) if step else "" for step in adjustments[column])
        return [f"{cell}\n{step}".strip() for cell, step in zip(cells, steps, strict=True)]

    distances = [f"{figure(distance, 2)} {model.design.region.unit} away" for distance in sales["distance"]]
    lines = [
        _names_of_sales(model, subject, sales),
        ("Price", ["", *(_in_full(price, currency) for price in sales["price"])]),
        ("Place", ["", *beside(distances, adjustment_of())]),
    ]
    for name in names:
        given = str(column_of(model.record.table, name).name)
        theirs = _cells(model, name, sales[f"{given}_" if f"{given}_" in sales else given])
        lines.append(
            (axis_label(encoder, name), [_own_cell(model, subject, name), *beside(theirs, adjustment_of(name))])
        )
    adjusted = sales["price"] + adjustments.sum(axis=1)
    lines.append(("Adjusted price", ["", *(_in_full(price, currency) for price in adjusted)]))
    lines.append(("Gross adjustment", ["", *(f"{share:.0%}" for share in sales["gross_adjustment"])]))
    headings = ["Subject", *(f"Sale {rank + 1}" for rank in range(len(sales)))]
    return pd.DataFrame([cells for _, cells in lines], [title for title, _ in lines], headings)


def _names_of_sales(model: FittedModel, subject: pd.DataFrame, sales: pd.DataFrame) -> tuple[str, list[str]]:
    """The grid's first line: the sales' ids or, if they have none, their rows in the data."""
    for name in model.record.ids:
        own = _cell(column_of(subject, name).iloc[0]) if has_column(subject, name) else ""
        return name, [own, *map(_cell, sales[f"{name}_" if f"{name}_" in sales else name])]
    index = model.design.index
    if index.name is None or lines_of(index) is not None:
        return "In the data", ["", *(row_name(index, label) for label in sales["sale"])]
    return str(index.name), ["", *map(_cell, sales["sale"])]


def _own_cell(model: FittedModel, subject: pd.DataFrame, name: str) -> str:
    return _cells(model, name, column_of(subject, name))[0] if has_column(subject, name) else _cell(None)


def _in_full(price: float, currency: str) -> str:
    digits = len(f"{abs(price):.2f}".rstrip("0").replace(".", "").lstrip("0"))
    return amount(price, currency, max(digits, 1))


def _signed(part: float, currency: str, unit: float) -> str:
    return ("+" if part > 0 else "") + amount(part, currency, _digits(part, unit))


def _draw(model: FittedModel, subject: np.ndarray, sales: gpd.GeoDataFrame, ax: Any) -> None:
    from geovc.plot.maps import comparables_map

    design = model.design
    xy = design.region.place(sales.geometry, "comparables", strict=False).xy
    half = 1.25 * np.abs(xy - subject).max() + model.canvas.span / 1000
    bounds = np.r_[subject - [1.6 * half, half], subject + [1.6 * half, half]]
    comparables_map(model.canvas.backdrop(tuple(bounds)), subject, xy, design.sites.places.xy, ax)


def _digits(value: float, unit: float) -> int:
    return max(int(np.log10(abs(value) / unit + 0.5)) + 1, 1)


def _cells(model: FittedModel, name: str, values: pd.Series) -> list[str]:
    return [_cell(value) for value in model.design.encoder.schema[name].read(values)]


def _cell(value: Any) -> str:
    if pd.isna(value):
        return "–"
    if isinstance(value, float):
        return f"{value:.0f}" if value % 1 == 0 else figure(value, 4)
    return str(value).removesuffix(" 00:00:00")
