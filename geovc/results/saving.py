"""A saved fit is the model's options, the columns that it read, and its fitted state.

docs/saving.md describes the format. What the state is, each model decides.
"""

from dataclasses import fields
from typing import Any

import pandas as pd
from scipy import sparse

import geovc
from geovc._record import Record
from geovc._types import Array, PathLike
from geovc.design.formula.formula import Unchecked
from geovc.geometry.domain import Domain
from geovc.geometry.given import graph_matrix, is_graph
from geovc.geometry.weights import as_graph
from geovc.io.archive import write_archive
from geovc.results.model import Model


def save(model: Model, record: Record, state: dict[str, Any], path: PathLike) -> None:
    options = {field.name: getattr(model, field.name) for field in fields(model)} | model._portable()  # type: ignore[arg-type]
    domains = {name: value._taken_apart() for name, value in options.items() if isinstance(value, Domain)}
    graphs = {name: _graph_parts(value) for name, value in options.items() if is_graph(value)}
    content = {
        "geovc": geovc.__version__,
        "model": type(model).__name__,
        "options": {name: value for name, value in options.items() if name not in domains | graphs},
        "domains": domains,
        "graphs": graphs,
        "data": record.table,
        "ids": record.ids,
        "layout": record.layout,
        "notes": record.notes,
        "unchecked": isinstance(model.formula, Unchecked),
        "state": state,
    }
    write_archive(content, path)


def model_of(content: dict[str, Any]) -> Model:
    """The model that a file's contents describe."""
    kind = getattr(geovc, content["model"]) if content["model"] in geovc.__all__ else None
    if not (isinstance(kind, type) and issubclass(kind, Model)):
        raise KeyError(content["model"])
    domains = {name: Domain._restored(**parts) for name, parts in content["domains"].items()}
    graphs = {name: _graph(**parts) for name, parts in content["graphs"].items()}
    options = content["options"] | (
        {"formula": Unchecked(content["options"]["formula"])} if content["unchecked"] else {}
    )
    return kind(**options, **domains, **graphs)


def _graph_parts(graph: Any) -> dict[str, Any]:
    ids, matrix = graph_matrix(graph)
    return {"ids": ids, "values": matrix.data, "columns": matrix.indices, "starts": matrix.indptr}


def _graph(ids: pd.Index, values: Array, columns: Array, starts: Array) -> Any:
    matrix = sparse.csr_array((values, columns, starts), (len(ids), len(ids)))
    matrix.check_format()
    return as_graph(matrix, ids)
