"""A saved fit is the model's options, the columns that it read, and the outcome of each search.

Loading makes the fit again from these, without searching. So the format does not depend on how
the estimators hold their results.
"""

from dataclasses import fields
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

import geovc
from geovc._messages import InputError, keeping_notes, warn
from geovc._record import FIRST_READING, Record, replaying
from geovc._types import Array, PathLike
from geovc.geometry.domain import Domain
from geovc.geometry.given import graph_matrix, is_graph
from geovc.geometry.weights import as_graph
from geovc.io.archive import read_archive, write_archive
from geovc.results.model import Model


def save(model: Model, record: Record, fitted: Array, path: PathLike) -> None:
    options = {field.name: getattr(model, field.name) for field in fields(model)} | model._portable()  # type: ignore[arg-type]
    kinds = {
        name: "domain" if isinstance(value, Domain) else "graph"
        for name, value in options.items()
        if isinstance(value, Domain) or is_graph(value)
    }
    content = {
        "geovc": geovc.__version__,
        "model": type(model).__name__,
        "options": {name: value for name, value in options.items() if name not in kinds},
        "domains": {name: options[name]._taken_apart() for name, kind in kinds.items() if kind == "domain"},
        "graphs": {name: _graph_parts(options[name]) for name, kind in kinds.items() if kind == "graph"},
        "data": record.table,
        "choices": record.choices,
        "notes": record.notes,
        "layout": record.layout,
        "ids": record.ids,
        "fitted": fitted,
    }
    write_archive(content, path)


def load(path: PathLike) -> Any:
    """Open a fit that `save` wrote. Nothing in the file is run, and its formula is checked afresh."""
    content = read_archive(path)
    try:
        _migrate(content)
        kind = getattr(geovc, content["model"]) if content["model"] in geovc.__all__ else None
        if not (isinstance(kind, type) and issubclass(kind, Model)):
            raise KeyError(content["model"])
        with keeping_notes(quietly=True), replaying(content["choices"]):
            options = content["options"] | {
                name: Domain._restored(**parts) for name, parts in content["domains"].items()
            }
            options |= {name: _graph(**parts) for name, parts in content["graphs"].items()}
            fit = kind(**options).fit(content["data"])
        fit._record.notes[:] = content["notes"]
        fit._record.layout = content.get("layout")
        fit._record.ids = content.get("ids", [])
        saved = content["fitted"]
        change = np.nanmax(np.abs(fit._fitted_values() - saved))
    except InputError:
        raise
    except (KeyError, TypeError, IndexError, ValueError) as error:
        raise InputError(
            f"{path} is damaged: its contents do not fit together ({error!r}). Save the fit again."
        ) from None
    if change > 1e-4 * np.nanstd(saved):
        warn(f"This geovc's fitted values differ by up to {change:.3g} from those that geovc {content['geovc']} saved.")
    return fit


def _migrate(content: dict[str, Any]) -> None:
    """A file with no `layout` is of the first release. Its spline had classical errors, one mesh and no levelling."""
    if "layout" not in content:
        content["choices"] |= {FIRST_READING: True, "unplaced 1": []}
    if content["model"] == "SplineVC" and "errors" not in content["options"]:
        content["options"]["errors"] = "classical"
        content["choices"] |= {"level of slopes 1": 0, "gap 1": np.inf, "advice 1": []}


def _graph_parts(graph: Any) -> dict[str, Any]:
    ids, matrix = graph_matrix(graph)
    return {"ids": ids, "values": matrix.data, "columns": matrix.indices, "starts": matrix.indptr}


def _graph(ids: pd.Index, values: Array, columns: Array, starts: Array) -> Any:
    matrix = sparse.csr_array((values, columns, starts), (len(ids), len(ids)))
    matrix.check_format()
    return as_graph(matrix, ids)
