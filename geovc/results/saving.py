"""A saved fit is the model's options, the columns that it read, and its fitted state.

docs/saving.md describes the format. What the state is, each model decides.
"""

from dataclasses import fields
from typing import Any

import pandas as pd
from scipy import sparse

import geovc
from geovc._messages import InputError, keeping_notes, warn
from geovc._record import Record, reading_as
from geovc._types import Array, PathLike
from geovc.geometry.domain import Domain
from geovc.geometry.given import graph_matrix, is_graph
from geovc.geometry.weights import as_graph
from geovc.io.archive import read_archive, refuse_newer, write_archive
from geovc.legacy import migrated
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
        "first_reading": record.first_reading,
        "state": state,
    }
    write_archive(content, path)


def load(path: PathLike) -> Any:
    """Open a saved fit, of this release or an earlier one. Nothing in the file is run.

    Parameters
    ----------
    path
        The file that a result's `save`, or ``geovc fit``, wrote.

    Returns
    -------
    The result, of the same class as the one that was saved.
    """
    content = read_archive(path)
    try:
        content = migrated(content)
        record = Record(content["data"], [], {}, content["ids"], content["layout"], content["first_reading"])
        with keeping_notes(quietly=True), reading_as(record.first_reading):
            fit = _model(content)._restored(record, content["state"])
        record.notes = content["notes"]
        changes = fit._changes_since(content["state"].get("results", {}))
    except InputError:
        refuse_newer(content, path)
        raise
    except (KeyError, TypeError, IndexError, ValueError, AttributeError) as error:
        refuse_newer(content, path)
        raise InputError(
            f"{path} is damaged: its contents do not fit together ({error!r}). Save the fit again."
        ) from None
    for name, change in changes.items():
        warn(f"This geovc's {name} differ by up to {change:.3g} from those that geovc {content['geovc']} saved.")
    for fault in fit._known_faults():
        warn(fault)
    return fit


def _model(content: dict[str, Any]) -> Model:
    kind = getattr(geovc, content["model"]) if content["model"] in geovc.__all__ else None
    if not (isinstance(kind, type) and issubclass(kind, Model)):
        raise KeyError(content["model"])
    domains = {name: Domain._restored(**parts) for name, parts in content["domains"].items()}
    graphs = {name: _graph(**parts) for name, parts in content["graphs"].items()}
    return kind(**content["options"], **domains, **graphs)


def _graph_parts(graph: Any) -> dict[str, Any]:
    ids, matrix = graph_matrix(graph)
    return {"ids": ids, "values": matrix.data, "columns": matrix.indices, "starts": matrix.indptr}


def _graph(ids: pd.Index, values: Array, columns: Array, starts: Array) -> Any:
    matrix = sparse.csr_array((values, columns, starts), (len(ids), len(ids)))
    matrix.check_format()
    return as_graph(matrix, ids)
