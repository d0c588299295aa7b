"""Distances that the user made elsewhere, as a libpysal Graph."""

from dataclasses import dataclass
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
from scipy import sparse

from geovc._messages import InputError, count, listing
from geovc._types import Array
from geovc.geometry.neighbours import Nearest, Sites
from geovc.geometry.plane import Plane
from geovc.geometry.region import Region
from geovc.geometry.terrain import Places


def is_graph(value: Any) -> bool:
    return type(value).__module__.startswith("libpysal.graph")


def graph_matrix(graph: Any) -> tuple[pd.Index, sparse.csr_array]:
    """A Graph's ids, and its weights in their order. Zeros between different ids are kept as entries."""
    ids = pd.Index(graph.unique_ids)
    pairs = graph.adjacency
    focal, neighbour = (ids.get_indexer(pairs.index.get_level_values(level)) for level in (0, 1))
    kept = (focal != neighbour) & (neighbour >= 0)
    return ids, sparse.csr_array((pairs.to_numpy(float)[kept], (focal[kept], neighbour[kept])), (len(ids), len(ids)))


def positions_in(ids: pd.Index, index: pd.Index, what: str) -> Array:
    """The position of each row's label among the ids."""
    found = ids.get_indexer(index)
    if (found < 0).any():
        raise InputError(
            f"The {what} lack {count((found < 0).sum(), 'row')} of the data: {listing(index[found < 0])}. "
            f"Their ids ({listing(ids, 3)}) must match the data's index; set it with set_index (--unit on the "
            "command line)."
        )
    return found


@dataclass(frozen=True, eq=False, kw_only=True)
class GivenRegion(Region):
    """Distances from a Graph. A place's `triangle` is its row there, and pairs that it lacks are unreachable."""

    ids: pd.Index
    matrix: sparse.csr_array

    @classmethod
    def of(cls, graph: Any, observations: gpd.GeoSeries) -> "GivenRegion":
        ids, matrix = graph_matrix(graph)
        if graph.transformation != "O" or (matrix.data < 0).any() or np.ptp(matrix.data) == 0:
            raise InputError(
                "A Graph in place of a domain must hold distances, but this one holds weights. Build it with "
                "Graph.from_arrays(origins, destinations, distances), or build_kernel(..., kernel='identity')."
            )
        return cls(Plane.of(observations, "data"), ids=ids, matrix=matrix)

    @property
    def unit(self) -> str:
        return "the Graph's units"

    @property
    def way(self) -> str:
        return "as given"

    def sites(self, places: Places) -> Sites:
        return GivenSites(places, self.matrix)

    def key(self, places: Places) -> Array:
        return places.triangle

    def on_land(self, xy: Array) -> Places:
        raise InputError(
            "This fit's distances come from a Graph, so it has values only at the Graph's own points. "
            "For rasters and zone averages, fit with a Domain."
        )

    def place(self, layer: gpd.GeoSeries, role: str, *, strict: bool) -> Places:
        places = super().place(layer, role, strict=strict)
        return Places(places.xy, positions_in(self.ids, layer.index, "Graph's distances"), places.part)


class GivenSites(Sites):
    def __init__(self, places: Places, matrix: sparse.csr_array) -> None:
        self.places = places
        self._site = np.full(matrix.shape[0], -1)
        self._site[places.triangle] = np.arange(len(places))
        self._matrix = matrix[:, places.triangle]
        self.most_neighbours = int(np.median(np.diff(self._matrix.indptr)[places.triangle])) + 1

    @property
    def span(self) -> float:
        return float(self._matrix.data.max())

    def nearest(self, places: Places, k: int, radius: Array | float = np.inf) -> Nearest:
        listed = self._matrix[places.triangle]
        self_site = self._site[places.triangle]
        lengths = np.diff(listed.indptr)
        shape = len(places), max(lengths.max() + 1, k)
        site = np.zeros(shape, np.int32)
        distance = np.full(shape, np.inf)
        site[:, 0] = np.maximum(self_site, 0)
        distance[:, 0] = np.where(self_site < 0, np.inf, 0)
        filled = np.arange(shape[1] - 1) < lengths[:, None]
        site[:, 1:][filled] = listed.indices
        distance[:, 1:][filled] = listed.data
        order = np.argsort(distance, axis=1, kind="stable")[:, :k]
        return Nearest(np.take_along_axis(site, order, 1), np.take_along_axis(distance, order, 1))

    def most_within(self, places: Places, radius: Array | float) -> Array:
        return np.diff(self._matrix.indptr)[places.triangle] + 1
