"""An encoder as plain values, and back, so that a saved fit codes new rows without its data."""

from dataclasses import asdict
from typing import Any

import pandas as pd

from geovc.design.encoding import Encoder
from geovc.design.formula.formula import Formula
from geovc.design.imputation import Imputer
from geovc.design.matrix import Matrix
from geovc.design.schema.column import Column, Kind
from geovc.design.schema.plausible import Range
from geovc.design.schema.schema import Schema
from geovc.io.dates import Calendar


def encoder_parts(encoder: Encoder) -> dict[str, Any]:
    """The encoder as plain values. The price column's statistics are left out."""
    price = encoder.schema[encoder.formula.response.columns[0]]
    columns = dict(encoder.schema.columns)
    if price.name not in encoder.attributes:
        columns[price.name] = Column(price.name, price.kind, price.levels)
    return {
        "schema": [_column_parts(column) for column in columns.values()],
        "time": encoder.schema.time,
        "names": list(encoder.matrix.names),
        "learnt": encoder.matrix.learnt,
        "levels": encoder.levels,
        "ranges": encoder.ranges,
        "bounds": encoder.bounds,
        "imputer": encoder.imputer and encoder.imputer.parts(),
    }


def _column_parts(column: Column) -> dict[str, Any]:
    parts = asdict(column) | {"kind": str(column.kind)}
    return {name: value for name, value in parts.items() if value or name not in ("blank_is_none", "unit")}


def encoder_from(formula: Formula, parts: dict[str, Any]) -> Encoder:
    schema = Schema({column["name"]: _column(**column) for column in parts["schema"]}, parts["time"])
    typical = pd.DataFrame([{name: schema[name].typical for name in formula.attributes}])
    matrix = Matrix.learn(formula, typical, parts["levels"], parts["learnt"])[0]
    if list(matrix.names) != parts["names"]:
        raise ValueError("the formula's columns")
    varying, constant = map(matrix.names_of, (formula.varying, formula.constant))
    imputer = parts["imputer"] and Imputer.from_parts(parts["imputer"])
    return Encoder(
        formula, schema, matrix, varying, constant, parts["levels"], parts["ranges"], parts["bounds"], (), imputer
    )


def _column(kind: str, calendar: dict[str, Any] | None, plausible: dict[str, Any], **others: Any) -> Column:
    return Column(
        kind=Kind(kind),
        calendar=None if calendar is None else Calendar(**calendar),
        plausible=Range(**plausible),
        **others,
    )
