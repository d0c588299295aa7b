"""The land, cut into small connected tiles around some points, and which tiles adjoin."""

from dataclasses import dataclass

import numpy as np
import shapely
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from geovc._types import Array
from geovc.geometry.land import pieces
from geovc.geometry.region import Region

_TOUCH = 1e-9  # of the land's diagonal: what rounding may leave between two tiles


@dataclass(frozen=True, eq=False)
class Tiles:
    shapes: Array
    pairs: Array  # of tiles that share an edge or are joined by a link

    @classmethod
    def around(cls, xy: Array, outline: shapely.Geometry, region: Region) -> "Tiles":
        """Each point's Voronoi cell within the outline. Water can cut a cell into several tiles."""
        cells = shapely.get_parts(shapely.voronoi_polygons(shapely.multipoints(xy), extend_to=outline))
        touch = _TOUCH * np.hypot(*np.ptp(np.reshape(outline.bounds, (2, 2)), axis=0))
        shapely.prepare(outline)
        for cell in np.flatnonzero(~shapely.contains(outline, cells)):
            nearby = shapely.clip_by_rect(outline, *cells[cell].buffer(1e3 * touch).bounds)
            cells[cell] = cells[cell].intersection(shapely.make_valid(nearby))
        shapes = pieces(cells, 2)
        tree = shapely.STRtree(shapes)
        first, second = tree.query(shapes, "dwithin", touch)
        first, second = np.array([first, second])[:, first < second]
        buffered = shapely.buffer(shapes, touch, quad_segs=1)
        shared = shapely.intersection(shapely.boundary(shapes)[first], buffered[second])
        pairs = np.column_stack([first, second])[shapely.length(shared) > 100 * touch]
        return cls(shapes, np.vstack([pairs, _linked(tree, region, 1e3 * touch)]))

    def holding(self, xy: Array) -> Array:
        """The tile that holds each point, or is nearest to it."""
        return shapely.STRtree(self.shapes).query_nearest(shapely.points(xy), all_matches=False)[1]


def _linked(tree: shapely.STRtree, region: Region, touch: float) -> Array:
    """The pairs of tiles that links join. Links that meet over water join all the tiles at which they land."""
    if region.terrain is None or not len(region.terrain.crossings.ends):
        return np.zeros((0, 2), int)
    crossings = region.terrain.crossings
    real = crossings.ends[shapely.length(crossings.lines) > 0].T.astype(np.int32)
    network = sparse.coo_array((np.ones(real.shape[1]), tuple(real)), (len(crossings.xy),) * 2)
    link = connected_components(network, directed=False)[1]
    portal, tile = tree.query(shapely.points(crossings.xy), "dwithin", touch)
    first, second = np.nonzero(np.triu(link[portal, None] == link[portal], 1))
    return np.column_stack([tile[first], tile[second]])
