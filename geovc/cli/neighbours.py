"""From --weights to a Graph."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from libpysal import graph
from scipy import sparse

import geovc
from geovc._messages import InputError, choice, listing, note
from geovc.geometry.plane import Plane
from geovc.geometry.weights import as_graph
from geovc.io.columns import numeric
from geovc.io.coordinates import without_null_island
from geovc.io.layers import as_layer
from geovc.io.weights import PAIR_FILES, Links

_MEANINGS = {
    "binary": "ignored, so that each link counts as 1",
    "given": "the weights",
    "inverse": "distances, and inverted",
}


@dataclass(frozen=True)
class Neighbours:
    text: str
    values: str | None  # what a .gwt's third column is used as
    land: Any

    def among(self, units: pd.DataFrame, by_index: bool) -> Any:
        path = Path(self.text)
        if self.values and path.suffix.lower() not in (".gwt", ".kwt"):
            raise InputError("--link-values is for the third column of a .gwt or .kwt file. Leave it out.")
        if path.suffix.lower() in (".csv", ".xlsx"):
            return _from_matrix(path)
        if units.index.has_duplicates:
            repeated = listing(units.index[units.index.duplicated()].unique())
            raise InputError(f"--unit repeats {repeated}. For a panel, give --time too.")
        if path.suffix.lower() in PAIR_FILES:
            return self._from_pairs(Links.read(path), units, by_index)
        kind, _, size = self.text.partition(":")
        kind = choice("--weights", kind, ("queen", "rook", "knn", "band"))
        shapes = without_null_island(as_layer(units, "data").geometry, "data")
        return _contiguity(shapes, kind) if kind in ("queen", "rook") else self._nearby(shapes, kind, size)

    def _nearby(self, shapes: gpd.GeoSeries, kind: str, size: str) -> Any:
        try:
            number = float(size)
        except ValueError:
            raise InputError(
                f"--weights {kind} needs a number, such as knn:8 or band:1000, not {self.text!r}."
            ) from None
        land = self.land
        if land is None:  # open land all around
            plane = Plane.of(shapes, "data")
            box = shapely.box(*shapely.total_bounds(plane.project(shapes, "data")))
            land = geovc.Domain(gpd.GeoSeries([box.buffer(box.length / 10 or 1, quad_segs=1)], crs=plane.crs))
        return land.weights(shapes, **{"k" if kind == "knn" else "threshold": number})

    def _from_pairs(self, links: Links, units: pd.DataFrame, by_index: bool) -> Any:
        matrix = links.among(units, by_index)
        if links.values is not None:
            usual = "given" if links.file.lower().endswith(".kwt") else "binary"  # a .kwt holds kernel weights
            use = choice("--link-values", self.values or usual, _MEANINGS)
            if use == "inverse" and not (matrix.data > 0).all():
                raise InputError(
                    f"Some distances in {links.file} are zero, and have no inverse. Use --link-values binary."
                )
            if use != "given":
                matrix.data = np.ones(matrix.nnz) if use == "binary" else 1 / matrix.data
            note(f"The links of {links.file} are {use}: its values are {_MEANINGS[use]}. See --link-values.")
        return as_graph(matrix, units.index)


def _contiguity(shapes: gpd.GeoSeries, kind: str) -> Any:
    placed = np.flatnonzero(~(shapes.isna() | shapes.is_empty))
    polygons = shapes.iloc[placed].reset_index(drop=True)
    if not polygons.geom_type.str.endswith("Polygon").all():
        raise InputError("Contiguity needs polygons. For points, give --weights knn:8 or band:DISTANCE.")
    pairs = sparse.coo_array(graph.Graph.build_contiguity(polygons, rook=kind == "rook").sparse)
    matrix = sparse.csr_array((pairs.data, (placed[pairs.row], placed[pairs.col])), (len(shapes),) * 2, dtype=float)
    matrix.eliminate_zeros()
    return as_graph(matrix, shapes.index)


def _from_matrix(path: Path) -> Any:
    """A square table whose first column names the units."""
    table = geovc.read(path)
    if table.shape[1] != len(table) + 1:
        raise InputError(f"{path.name} must have a column of ids, and then a column for each row in the same order.")
    matrix = pd.concat([numeric(table, name) for name in table.columns[1:]], axis=1).fillna(0)
    ids = table.iloc[:, 0].astype(str)
    matrix = matrix[list(ids)] if set(ids) == set(matrix.columns) else matrix
    return as_graph(sparse.csr_array(matrix.to_numpy()), pd.Index(table.iloc[:, 0]))
