"""Exact shortest paths on land, by cones of sight.

A shortest path is straight except where it wraps around a corner of the shore or takes a
crossing. So light spreads from the source, in cones that pass from triangle to triangle and
split at each vertex. A corner that is lit joins Dijkstra's queue, and in its turn lights the
shadow behind it. A portal lights all around itself.

Nodes are numbered vertices first, then portals, then the current source's targets. Cones
include their edges, to within `slack`. Since distance is continuous, that gives the right
answer for points on the shore, on an edge or in line with corners.
"""

import heapq
import math
from typing import Any, NamedTuple

import numpy as np

from geovc._parallel import compiled
from geovc._types import Array

SOURCE = -1
int64: Any = np.int64  # indices take one type, so that each function compiles once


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
    first_portal: Array
    lit: Array  # vertices and portals, each time that one came nearer
    edges: Array  # the stack of cones: the half-edge that each is about to cross,
    rays: Array  # and its right and left rays
    tally: Array  # the length of `lit`, and the number of targets not yet reached


@compiled
def new_workspace(scene: Scene, targets: int) -> Workspace:
    """Working arrays for sources with up to this many targets."""
    fixed = len(scene.xy)
    edges = len(scene.start)
    xy = np.empty((fixed + targets, 2))
    for node in range(fixed):
        xy[node, 0] = scene.xy[node, 0]
        xy[node, 1] = scene.xy[node, 1]
    first = np.full(edges // 3, -1, np.int32)
    after = np.full(len(xy), -1, np.int32)
    for portal, triangle in enumerate(scene.portal_triangle):
        if triangle >= 0:
            node = len(scene.fan) + portal
            after[node] = first[triangle]
            first[triangle] = node
    distance = np.full(len(xy), np.inf)
    parent = np.full(len(xy), -1, np.int32)
    lit = np.empty(2 * fixed + edges + len(scene.link_end), np.int32)
    stack = np.empty(2 * edges, np.int32)
    return Workspace(
        xy, distance, parent, first, after, first.copy(), lit, stack, np.empty((2 * edges, 4)), np.zeros(2, np.int32)
    )


@compiled
def measure(
    scene: Scene,
    workspace: Workspace,
    sources: Array,
    source_triangle: Array,
    sites: Array,
    site_triangle: Array,
    targets: Array,
    radius: Array,
    onward: Array,
) -> Array:
    """The distance from each source to the sites in its row of `targets`; inf beyond its radius.

    `onward` is empty, or holds the distance from each corner and portal to each site. A source
    then only needs to look around.
    """
    fixed = len(scene.xy)
    _, width = targets.shape
    xy = workspace.xy
    distance = workspace.distance
    first = workspace.first
    after = workspace.after
    found = np.full(targets.shape, np.inf)
    for i in range(len(sources)):
        for j in range(width):
            node = fixed + j
            site = targets[i, j]
            xy[node, 0] = sites[site, 0]
            xy[node, 1] = sites[site, 1]
            distance[node] = np.inf
            after[node] = first[site_triangle[site]]
            first[site_triangle[site]] = node
        for node in spread(
            scene, workspace, sources[i, 0], sources[i, 1], source_triangle[i], width, radius[i], len(onward) > 0
        ):
            for j in range(width if len(onward) else 0):
                distance[fixed + j] = min(distance[fixed + j], distance[node] + onward[node, np.uint32(targets[i, j])])
            distance[node] = np.inf
        for j in range(width):
            first[site_triangle[targets[i, j]]] = workspace.first_portal[site_triangle[targets[i, j]]]
            if distance[fixed + j] <= radius[i]:
                found[i, j] = distance[fixed + j]
    return found


@compiled
def spread(
    scene: Scene, workspace: Workspace, x: float, y: float, triangle: int, targets: int, radius: float, once: bool
) -> list[int]:
    """Dijkstra's algorithm from one source, until no target can come any nearer. Returns the nodes to darken."""
    fixed = len(scene.xy)
    vertices = len(scene.fan)
    distance = workspace.distance
    tally = workspace.tally
    tally[1] = targets
    searching = True
    queue = [(0.0, SOURCE)]
    seen = [int64(0) for _ in range(0)]
    while len(queue):
        base, node = heapq.heappop(queue)
        if base > radius or (once and node != SOURCE):
            break
        if node != SOURCE and base > distance[node]:
            continue
        tally[0] = 0
        if node == SOURCE:
            cones = _all_around(scene, workspace, x, y, int64(triangle))
        elif node < vertices:
            cones = _shadow(scene, workspace, node, x, y)
        else:
            cones = _cross(scene, workspace, node)
        here = (x, y) if node == SOURCE else (workspace.xy[node, 0], workspace.xy[node, 1])
        _shine(scene, workspace, cones, node, here[0], here[1], base, radius)
        for i in range(tally[0]):
            heapq.heappush(queue, (distance[workspace.lit[i]], int64(workspace.lit[i])))
            seen.append(int64(workspace.lit[i]))
        if searching and tally[1] == 0:
            searching = False
            farthest = 0.0
            for j in range(targets if node != SOURCE else 0):  # what the source itself sees is final
                farthest = max(farthest, distance[fixed + j])
            radius = min(radius, farthest)
    return seen


@compiled
def _shine(
    scene: Scene, workspace: Workspace, cones: int, origin: int, x: float, y: float, base: float, radius: float
) -> None:
    """Follow the stacked cones from (x, y) to their ends, and record what they light.

    A cone with no rays stands for a whole triangle that touches the origin.
    """
    start = scene.start
    gate = scene.gate
    fan = scene.fan
    slack = scene.slack
    fixed = len(scene.xy)
    xy, distance, parent, first, after, _, lit, edges, rays, tally = workspace
    while cones:
        cones -= 1
        edge = edges[cones]
        rx = rays[cones, 0]
        ry = rays[cones, 1]
        lx = rays[cones, 2]
        ly = rays[cones, 3]
        if rx != 0 or ry != 0:
            a = start[edge]
            b = start[_next(edge)]
            gap = _gap_squared(xy[a, 0] - x, xy[a, 1] - y, xy[b, 0] - x, xy[b, 1] - y)
            if gate[edge] < 0 or gap > (radius - base + slack) ** 2:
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
                    if node < fixed:
                        lit[tally[0]] = node
                        tally[0] += 1
                    elif distance[node] == np.inf:
                        tally[1] -= 1
                    distance[node] = length
                    parent[node] = origin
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
            cones = _stack(edges, rays, cones, _next(edge), rx, ry, ex, ey)
        if before_left:
            ex, ey = (dx, dy) if past_right else (rx, ry)
            cones = _stack(edges, rays, cones, _next(_next(edge)), ex, ey, lx, ly)


@compiled
def _all_around(scene: Scene, workspace: Workspace, x: float, y: float, triangle: int) -> int:
    """Stack the cones from a point: through each side of every triangle that touches it."""
    touching = [triangle]
    done = 0
    cones = int64(0)
    while done < len(touching):
        for edge in range(3 * touching[done], 3 * touching[done] + 3):
            ax, ay, bx, by = _sides(scene.xy, scene.start, edge, x, y)
            cones = _stack(workspace.edges, workspace.rays, cones, edge, 0.0, 0.0, 0.0, 0.0)
            beyond = int64(scene.twin[edge] // 3)
            if _gap_squared(ax, ay, bx, by) <= scene.slack**2:
                if beyond >= 0 and beyond not in touching:
                    touching.append(beyond)
            elif ax * by - ay * bx > 0:
                cones = _stack(workspace.edges, workspace.rays, cones, edge, ax, ay, bx, by)
        done += 1
    return cones


@compiled
def _shadow(scene: Scene, workspace: Workspace, corner: int, source_x: float, source_y: float) -> int:
    """Stack the cones between the ray that reached a corner and the shore that turns away from it."""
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
    if abs(dx) + abs(dy) <= 4 * scene.slack:  # the ray is too short to have a direction
        return _all_around(scene, workspace, x, y, first // 3)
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
            cones = _stack(edges, rays, cones, edge, 0.0, 0.0, 0.0, 0.0)
            cones = _stack(edges, rays, cones, _next(_next(edge)), 0.0, 0.0, 0.0, 0.0)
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
            cones = _stack(edges, rays, cones, far, ax, ay, bx, by)
    return cones


@compiled
def _cross(scene: Scene, workspace: Workspace, node: int) -> int:
    """Take each crossing from a portal, and stack the cones around it if it is on land."""
    portal = node - len(scene.fan)
    for link in range(scene.link_start[portal], scene.link_start[portal + 1]):
        other = len(scene.fan) + scene.link_end[link]
        length = workspace.distance[node] + scene.link_length[link]
        if length < workspace.distance[other]:
            workspace.distance[other] = length
            workspace.parent[other] = -2 - node  # below -1: by a crossing
            workspace.lit[workspace.tally[0]] = other
            workspace.tally[0] += 1
    triangle = int64(scene.portal_triangle[portal])
    return _all_around(scene, workspace, scene.xy[node, 0], scene.xy[node, 1], triangle) if triangle >= 0 else 0


@compiled
def _next(edge: int) -> int:
    return edge - 2 if edge % 3 == 2 else edge + 1


@compiled
def _sides(xy: Array, start: Array, edge: int, x: float, y: float) -> tuple[float, float, float, float]:
    """The rays from (x, y) to the two ends of a half-edge."""
    a = start[edge]
    b = start[_next(edge)]
    return xy[a, 0] - x, xy[a, 1] - y, xy[b, 0] - x, xy[b, 1] - y


@compiled
def _gap_squared(ax: float, ay: float, bx: float, by: float) -> float:
    """The squared distance from the origin to the segment from a to b."""
    ux = bx - ax
    uy = by - ay
    share = min(max(-(ax * ux + ay * uy) / (ux * ux + uy * uy), 0.0), 1.0)
    return (ax + share * ux) ** 2 + (ay + share * uy) ** 2


@compiled
def _stack(edges: Array, rays: Array, cones: int, edge: int, rx: float, ry: float, lx: float, ly: float) -> int:
    edges[cones] = edge
    rays[cones, 0] = rx
    rays[cones, 1] = ry
    rays[cones, 2] = lx
    rays[cones, 3] = ly
    return cones + 1
