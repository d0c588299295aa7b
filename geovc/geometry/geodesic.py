"""Exact shortest paths on land, by Dijkstra's algorithm with visibility cones.

A shortest path is straight except where it wraps around a corner of the shore or takes a
crossing. So cones of visibility spread from the source, pass from triangle to triangle and split
at each vertex. A visible corner joins Dijkstra's queue, and in its turn sends cones into the
shadow behind it. A portal (an end of a crossing) sends them in every direction.

Nodes are numbered vertices first, then portals, then the current source's targets. Cones
include their edges, to within `slack`. Since distance is continuous, that gives the right
answer for points on the shore, on an edge or in line with corners.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from geovc._parallel import in_place, inner
from geovc._types import Array

SOURCE = -1
int64: Any = np.int64  # indices take one type, so that each function compiles once
NO_TABLE = np.empty((0, 0))


class Heap(NamedTuple):
    """A binary heap with decrease-key, in fixed arrays. `heapq` would need a list, and takes seconds to compile."""

    node: Array  # the heap's size, and then its nodes
    slot: Array  # each node's position in the heap, or 0

    @classmethod
    def empty(cls, nodes: int) -> "Heap":
        return cls(np.zeros(nodes + 1, np.int64), np.zeros(nodes, np.int64))


@inner
def decrease_key(heap: Heap, key: Array, lowered: int) -> None:
    """Insert a node, or sift it up, after its key has decreased."""
    node, slot = heap
    here = slot[lowered]
    if here == 0:
        here = node[0] = node[0] + 1
    while here > 1 and key[lowered] < key[node[here >> 1]]:
        node[here] = node[here >> 1]
        slot[node[here]] = here
        here >>= 1
    node[here] = lowered
    slot[lowered] = here


@inner
def pop(heap: Heap, key: Array) -> int:
    """Remove and return the node with the least key."""
    node, slot = heap
    least = node[1]
    last = node[node[0]]
    node[0] -= 1
    child = 2
    while child <= node[0]:
        child += child < node[0] and key[node[child + 1]] < key[node[child]]
        if key[node[child]] >= key[last]:
            break
        node[child >> 1] = node[child]
        slot[node[child]] = child >> 1
        child *= 2
    node[child >> 1] = last
    slot[last] = child >> 1
    slot[least] = 0
    return least


class Scene(NamedTuple):
    """The land as arrays. See `triangulation` for the numbering of half-edges."""

    xy: Array  # of vertices, then portals
    start: Array  # each half-edge's first vertex
    twin: Array
    gate: Array  # `twin`, but -1 where there is nothing to find beyond
    fan: Array  # each corner's first and last outgoing half-edge; -1 where no path can wrap around it
    portal_triangle: Array
    link_start: Array  # the crossings from each portal, in compressed rows
    link_end: Array
    link_length: Array
    slack: float


class Workspace(NamedTuple):
    """What one source has reached. The arrays are made once and serve many sources."""

    xy: Array
    distance: Array
    parent: Array
    first: Array  # the first portal or target in each triangle,
    after: Array  # and the one after it
    queue: Heap  # the corners and portals that have yet to be expanded
    reached: Array  # every corner and portal with a finite distance
    edges: Array  # the stack of cones: the half-edge that each is about to cross,
    rays: Array  # and its right and left rays
    counts: Array  # the length of `reached`, and the number of targets not yet reached

    @classmethod
    def of(cls, scene: Scene, targets: int) -> "Workspace":
        """For sources with up to this many targets."""
        fixed = len(scene.xy)
        edges = len(scene.start)
        first = np.full(edges // 3, -1, np.int32)
        after, parent = np.full((2, fixed + targets), -1, np.int32)
        for node, triangle in enumerate(scene.portal_triangle, len(scene.fan)):
            if triangle >= 0:
                after[node] = first[triangle]
                first[triangle] = node
        nodes = np.concatenate([scene.xy, np.empty((targets, 2))]), np.full(fixed + targets, np.inf), parent
        cones = np.empty(2 * edges, np.int32), np.empty((2 * edges, 4))
        return cls(*nodes, first, after, Heap.empty(fixed), np.empty(fixed, np.int32), *cones, np.zeros(2, np.int32))


@in_place
def measure(
    scene: Scene,
    workspace: Workspace,
    sources: Array,
    source_triangle: Array,
    sites: Array,
    site_triangle: Array,
    targets: Array,
    radius: Array,
    corner_table: Array,
    found: Array,
    corners: Array,
) -> None:
    """Fill `found` with the distance from each source to the sites in its row of `targets`; inf beyond its radius.

    This is Dijkstra's algorithm, until no target can come any nearer. `corner_table` is empty, or holds the distance
    from each corner and portal to each site. A source then only needs to look around. `corners` is empty,
    or is to take such distances to the sources.
    """
    fixed = len(scene.xy)
    width = targets.shape[1]
    xy, distance, _, first, after, queue, reached, _, _, counts = workspace
    for i in range(len(sources)):
        for j in range(width):
            site = targets[i, j]
            xy[fixed + j, 0] = sites[site, 0]
            xy[fixed + j, 1] = sites[site, 1]
            distance[fixed + j] = np.inf
            after[fixed + j] = first[site_triangle[site]]
            first[site_triangle[site]] = fixed + j
        counts[0] = 0
        counts[1] = width + len(corners)
        source_x = sources[i, 0]
        source_y = sources[i, 1]
        limit = radius[i]
        node = int64(SOURCE)
        while True:
            missing = counts[1]
            x, y, base = (xy[node, 0], xy[node, 1], distance[node]) if node >= 0 else (source_x, source_y, 0.0)
            if 0 <= node < len(scene.fan):
                cones = _shadow_cones(scene, workspace, node, source_x, source_y)
                triangle = scene.fan[node, 0] // 3 if cones < 0 else -1
            else:
                cones = 0
                triangle = source_triangle[i] if node == SOURCE else _cross(scene, workspace, node)
            if triangle >= 0:
                cones = _surrounding_cones(scene, workspace, x, y, triangle)
            _propagate(scene, workspace, cones, node, x, y, base, limit)
            if missing and not counts[1]:
                farthest = 0.0
                for j in range(0 if node == SOURCE else width):  # what the source itself sees is final
                    farthest = distance[fixed + j] if distance[fixed + j] > farthest else farthest
                limit = farthest if farthest < limit else limit
            if len(corner_table) or not queue.node[0] or distance[queue.node[1]] > limit:
                break
            node = pop(queue, distance)
        queue.node[0] = 0
        for k in range(counts[0]):
            corner = reached[k]
            for j in range(width if len(corner_table) else 0):
                length = distance[corner] + corner_table[corner, np.uint32(targets[i, j])]
                distance[fixed + j] = length if length < distance[fixed + j] else distance[fixed + j]
            if len(corners):
                corners[corner, i] = distance[corner]
            distance[corner] = np.inf
            queue.slot[corner] = 0
        for j in range(width):
            triangle = site_triangle[targets[i, j]]
            while first[triangle] >= fixed:
                first[triangle] = after[first[triangle]]
            found[i, j] = distance[fixed + j] if distance[fixed + j] <= radius[i] else np.inf


@inner
def _propagate(
    scene: Scene, workspace: Workspace, cones: int, origin: int, x: float, y: float, base: float, radius: float
) -> None:
    """Follow the stacked cones from (x, y) to their ends, and relax the nodes that they contain.

    A cone with no rays stands for a whole triangle that touches the origin.
    """
    start = scene.start
    gate = scene.gate
    fan = scene.fan
    slack = scene.slack
    fixed = len(scene.xy)
    remaining = radius - base + slack
    xy, distance, parent, first, after, queue, reached, edges, rays, counts = workspace
    while cones:
        cones -= 1
        edge = int64(edges[cones])
        rx = rays[cones, 0]
        ry = rays[cones, 1]
        lx = rays[cones, 2]
        ly = rays[cones, 3]
        if rx != 0 or ry != 0:
            a = start[edge]
            b = start[_next(edge)]
            gap = _gap_squared(xy[a, 0] - x, xy[a, 1] - y, xy[b, 0] - x, xy[b, 1] - y)
            if gate[edge] < 0 or gap > remaining * remaining:
                continue
            edge = gate[edge]
        right_slack = -slack * (abs(rx) + abs(ry))
        left_slack = -slack * (abs(lx) + abs(ly))
        apex = start[_next(_next(edge))]
        node = int64(apex)
        before = -1
        while node >= 0:  # the far vertex, then the portals and targets in the triangle
            dx = xy[node, 0] - x
            dy = xy[node, 1] - y
            inside = rx * dy - ry * dx >= right_slack and dx * ly - dy * lx >= left_slack
            if inside and (node != apex or fan[apex, 0] >= 0):
                length = base + math.sqrt(dx * dx + dy * dy)
                if length < distance[node]:
                    parent[node] = origin
                    if node < fixed:
                        _relax(queue, distance, reached, counts, node, length)
                    else:
                        counts[1] -= distance[node] == np.inf
                        distance[node] = length
            if node == apex:
                node = first[edge // 3]
            elif not (inside and origin == SOURCE and node >= fixed):
                before = node
                node = after[node]
            elif before < 0:  # a target that the source sees is final, and leaves its triangle's list
                node = first[edge // 3] = after[node]
            else:
                node = after[before] = after[node]
        dx = xy[apex, 0] - x
        dy = xy[apex, 1] - y
        past_right = rx * dy - ry * dx > 0
        before_left = dx * ly - dy * lx > 0
        if past_right:
            ex, ey = (dx, dy) if before_left else (lx, ly)
            cones = _push_cone(edges, rays, cones, _next(edge), rx, ry, ex, ey)
        if before_left:
            ex, ey = (dx, dy) if past_right else (rx, ry)
            cones = _push_cone(edges, rays, cones, _next(_next(edge)), ex, ey, lx, ly)


@inner
def _surrounding_cones(scene: Scene, workspace: Workspace, x: float, y: float, triangle: int) -> int:
    """Stack the cones from a point: through each side of every triangle that touches it."""
    edges = workspace.edges
    rays = workspace.rays
    cones = int64(0)
    for edge in range(3 * triangle, 3 * triangle + 3):
        cones = _push_cone(edges, rays, cones, edge, 0.0, 0.0, 0.0, 0.0)
    done = 0
    while done < cones:
        edge = int64(edges[done])
        is_side = rays[done, 0] == 0 and rays[done, 1] == 0
        done += 1
        ax, ay, bx, by = _sides(scene.xy, scene.start, edge, x, y)
        if is_side and _gap_squared(ax, ay, bx, by) <= scene.slack * scene.slack:
            beyond = scene.twin[edge] // 3
            is_new = beyond >= 0
            for cone in range(cones):
                is_new &= edges[cone] // 3 != beyond
            for side in range(3 if is_new else 0):
                cones = _push_cone(edges, rays, cones, 3 * beyond + side, 0.0, 0.0, 0.0, 0.0)
        elif is_side and ax * by - ay * bx > 0:
            cones = _push_cone(edges, rays, cones, edge, ax, ay, bx, by)
    return cones


@inner
def _shadow_cones(scene: Scene, workspace: Workspace, corner: int, source_x: float, source_y: float) -> int:
    """Stack the cones between the ray that reached a corner and the shore that turns away from it.

    The number of cones is -1 if the ray is too short to have a direction.
    """
    xy = workspace.xy
    start = scene.start
    twin = scene.twin
    edges = workspace.edges
    rays = workspace.rays
    x = xy[corner, 0]
    y = xy[corner, 1]
    parent = workspace.parent[corner]
    dx, dy = (x - source_x, y - source_y) if parent == SOURCE else (x - xy[parent, 0], y - xy[parent, 1])
    first = int64(scene.fan[corner, 0])
    last = int64(scene.fan[corner, 1])
    if abs(dx) + abs(dy) <= 4 * scene.slack:
        return -1
    ax, ay, _, _ = _sides(xy, start, _next(first), x, y)
    _, _, bx, by = _sides(xy, start, _next(last), x, y)
    first_side = dx * ay - dy * ax
    last_side = dx * by - dy * bx
    slack = scene.slack * (abs(dx) + abs(dy) + abs(ax) + abs(ay) + abs(bx) + abs(by))
    cones = int64(0)
    for leftward in (True, False):
        wraps = (last_side > 0 and first_side > -slack) if leftward else (first_side < 0 and last_side < slack)
        edge = (last if leftward else first) if wraps else -1
        while edge >= 0:  # turn from the shore towards the ray
            ax, ay, bx, by = _sides(xy, start, _next(edge), x, y)
            cones = _push_cone(edges, rays, cones, edge, 0.0, 0.0, 0.0, 0.0)
            cones = _push_cone(edges, rays, cones, _next(_next(edge)), 0.0, 0.0, 0.0, 0.0)
            far = _next(edge)
            if leftward and dx * ay - dy * ax <= 0:
                ax = dx
                ay = dy
                edge = -1
            elif not leftward and dx * by - dy * bx >= 0:
                bx = dx
                by = dy
                edge = -1
            elif leftward:
                edge = _next(twin[edge]) if twin[edge] >= 0 else -1
            else:
                edge = twin[_next(far)]
            cones = _push_cone(edges, rays, cones, far, ax, ay, bx, by)
    return cones


@inner
def _cross(scene: Scene, workspace: Workspace, node: int) -> int:
    """Take each crossing from a portal. Returns its triangle, which is -1 over water."""
    _, distance, parent, _, _, queue, reached, _, _, counts = workspace
    portal = node - len(scene.fan)
    for link in range(scene.link_start[portal], scene.link_start[portal + 1]):
        other = len(scene.fan) + scene.link_end[link]
        length = distance[node] + scene.link_length[link]
        if length < distance[other]:
            parent[other] = -2 - node  # below -1: by a crossing
            _relax(queue, distance, reached, counts, other, length)
    return scene.portal_triangle[portal]


@inner
def _relax(queue: Heap, distance: Array, reached: Array, counts: Array, node: int, length: float) -> None:
    """Record a shorter path to a corner or portal."""
    if distance[node] == np.inf:
        reached[counts[0]] = node
        counts[0] += 1
    distance[node] = length
    decrease_key(queue, distance, node)


@inner
def _next(edge: int) -> int:
    return edge - 2 if edge % 3 == 2 else edge + 1


@inner
def _sides(xy: Array, start: Array, edge: int, x: float, y: float) -> tuple[float, float, float, float]:
    """The rays from (x, y) to the two ends of a half-edge."""
    a = start[edge]
    b = start[_next(edge)]
    return xy[a, 0] - x, xy[a, 1] - y, xy[b, 0] - x, xy[b, 1] - y


@inner
def _gap_squared(ax: float, ay: float, bx: float, by: float) -> float:
    """The squared distance from the origin to the segment from a to b."""
    ux = bx - ax
    uy = by - ay
    share = -(ax * ux + ay * uy) / (ux * ux + uy * uy)
    share = 0.0 if share < 0 else 1.0 if share > 1 else share
    x = ax + share * ux
    y = ay + share * uy
    return x * x + y * y


@inner
def _push_cone(edges: Array, rays: Array, cones: int, edge: int, rx: float, ry: float, lx: float, ly: float) -> int:
    edges[cones] = edge
    rays[cones, 0] = rx
    rays[cones, 1] = ry
    rays[cones, 2] = lx
    rays[cones, 3] = ly
    return cones + 1


@in_place
def close_dead_ends(gate: Array, wanted: Array) -> None:
    """Set to -1 the gate into each dead end of the land that holds no wanted triangle.

    No shortest path enters a dead end that it must leave by the same edge. The way out stays open.
    """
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
    """The table of distances from each corner and portal to each site. No gate of the scene may be closed."""
    table = np.full((len(scene.xy), len(sites)), np.inf)
    nothing = np.empty((len(sites), 0), np.int32)
    ends = sites, triangles, sites, triangles, nothing
    measure(scene, workspace, *ends, np.full(len(sites), np.inf), NO_TABLE, np.empty(nothing.shape), table)
    return table
