"""Spatial weights as a libpysal Graph, from the option --weights."""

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
from geovc._messages import InputError, choice, keeping_notes, listing, note
from geovc.geometry.plane import Plane
from geovc.geometry.weights import UNPLACED, as_graph, inverse_weights
from geovc.io.columns import numeric
from geovc.io.coordinates import without_misplaced
from geovc.io.layers import as_layer
from geovc.io.weights import PAIR_FILES, Links

_MEANINGS = {
    "binary": "ignored, so that each link counts as 1",
    "given": "the weights",
    "inverse": "distances, and inverted",
    "inverse-squared": "distances, and squared and inverted",
}
_POWERS = {"binary": 0, "inverse": 1, "inverse-squared": 2}
_MOST_JOINED = 2000  # units among which every pair may have a weight: 4 million pairs, fitted in seconds


@dataclass(frozen=True)
class Neighbours:
    text: str
    values: str | None  # what a link's distance, or a .gwt's third column, is used as
    land: Any

    def among(self, units: pd.DataFrame, by_index: bool) -> Any:
        """The Graph among these units. With `by_index`, a file's ids are matched to their index."""
        path = Path(self.text)
        kind, _, size = self.text.partition(":")
        suffix = path.suffix.lower()
        if self.values and suffix not in (".gwt", ".kwt") and kind.lower() not in ("knn", "band", "inverse"):
            raise InputError(
                "--link-values is for knn, band and inverse weights, or a .gwt or .kwt file. Leave it out."
            )
        if suffix in (".csv", ".xlsx"):
            return _from_matrix(path)
        if units.index.has_duplicates:
            repeated = listing(units.index[units.index.duplicated()].unique())
            raise InputError(f"--unit repeats {repeated}. For a panel, give --time too.")
        if suffix in PAIR_FILES:
            return self._from_pairs(Links.read(path), units, by_index)
        kind = choice("--weights", kind, ("queen", "rook", "knn", "band", "inverse"))
        shapes = without_misplaced(as_layer(units, "data").geometry, "data")
        return _contiguity(shapes, kind) if kind in ("queen", "rook") else self._nearby(shapes, kind, size)

    def _nearby(self, shapes: gpd.GeoSeries, kind: str, size: str) -> Any:
        power = _POWERS[choice("--link-values", self.values or ("inverse" if kind == "inverse" else "binary"), _POWERS)]
        if kind == "inverse" and not power:
            raise InputError("--weights inverse cannot be binary. Use band:DISTANCE, or leave out --link-values.")
        k, threshold = self._k_or_threshold(kind, size, len(shapes))
        land = self.land
        if land is None:  # open land all around
            plane = Plane.of(shapes, "data")
            box = shapely.box(*shapely.total_bounds(plane.project(shapes, "data")))
            land = geovc.Domain(gpd.GeoSeries([box.buffer(box.length / 10 or 1, quad_segs=1)], crs=plane.crs))
        binary = land.weights(shapes, k, threshold)
        if not power:
            return binary
        with keeping_notes(quietly=True):  # the binary weights have warned of any point that was moved or lost
            sites = land._region.sites(land._places(shapes))
        matrix = inverse_weights(sites, None if k is None else int(k), threshold, power)
        return as_graph(matrix, shapes.index, getattr(binary, UNPLACED))

    def _k_or_threshold(self, kind: str, size: str, units: int) -> tuple[float | None, float | None]:
        """The number of neighbours and the distance threshold, one of which is None."""
        if kind == "inverse" and not size:
            if units > _MOST_JOINED:
                raise InputError(
                    f"--weights inverse joins every pair, which takes at most {_MOST_JOINED:,} units, not {units:,}. "
                    "Give inverse:DISTANCE, or knn:K with --link-values inverse."
                )
            return units - 1, None
        try:
            number = float(size)
        except ValueError:
            raise InputError(
                f"--weights {kind} needs a number, such as knn:8 or band:1000, not {self.text!r}."
            ) from None
        return (number, None) if kind == "knn" else (None, number)

    def _from_pairs(self, links: Links, units: pd.DataFrame, by_index: bool) -> Any:
        matrix = links.among(units, by_index)
        if links.values is not None:
            usual = "given" if links.file.lower().endswith(".kwt") else "binary"  # a .kwt holds kernel weights
            use = choice("--link-values", self.values or usual, _MEANINGS)
            if _POWERS.get(use) and not (matrix.data > 0).all():
                raise InputError(
                    f"Some distances in {links.file} are zero, and have no inverse. Use --link-values binary."
                )
            if use != "given":
                matrix.data = matrix.data ** -float(_POWERS[use])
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
    """Read weights from a square table whose first column names the units."""
    table = geovc.read(path)
    if table.shape[1] != len(table) + 1:
        raise InputError(f"{path.name} must have a column of ids, and then a column for each row in the same order.")
    matrix = pd.concat([numeric(table, name, tolerance=0) for name in table.columns[1:]], axis=1).fillna(0)
    ids = table.iloc[:, 0].astype(str)
    matrix = matrix[list(ids)] if set(ids) == set(matrix.columns) else matrix
    return as_graph(sparse.csr_array(matrix.to_numpy()), pd.Index(table.iloc[:, 0]))
