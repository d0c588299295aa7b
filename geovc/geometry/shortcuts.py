"""What is worked out once for a set of sites, to make many searches for them short."""

import numpy as np

from geovc._parallel import in_place
from geovc._types import Array
from geovc.geometry.geodesic import Scene, Workspace, measure

NO_TABLE = np.empty((0, 0))


def close_dead_ends(twin: Array, wanted: Array) -> Array:
    """`twin`, with the way shut into each pocket of land that holds no wanted triangle.

    No shortest path enters a pocket that it must leave by the same edge. The way out stays open.
    """
    gate = twin.copy()
    _close(gate, wanted)
    return gate


@in_place
def _close(gate: Array, wanted: Array) -> None:
    for leaf in range(len(wanted)):
        triangle = leaf
        while not wanted[triangle]:
            exits = 0
            way_out = 0
            for edge in range(3 * triangle, 3 * triangle + 3):
                if gate[edge] >= 0:
                    exits = exits + 1
                    way_out = gate[edge]
            if exits != 1 or gate[way_out] < 0:
                break
            gate[way_out] = -1
            triangle = way_out // 3


def to_corners(scene: Scene, workspace: Workspace, sites: Array, triangles: Array) -> Array:
    """The distance from each corner and portal to each site. No gate of the scene may be shut."""
    table = np.full((len(scene.xy), len(sites)), np.inf)
    nothing = np.empty((len(sites), 0), np.int32)
    ends = sites, triangles, sites, triangles, nothing
    measure(scene, workspace, *ends, np.full(len(sites), np.inf), NO_TABLE, np.empty(nothing.shape), table)
    return table
