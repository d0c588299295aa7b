"""Slow and plain versions of what geovc computes, for the tests to compare with."""

import numpy as np
import shapely
from scipy.sparse.csgraph import csgraph_from_dense, shortest_path

KERNELS = {
    "bisquare": lambda z: np.where(z < 1, (1 - z**2) ** 2, 0),
    "gaussian": lambda z: np.exp(-(z**2) / 2),
    "exponential": lambda z: np.exp(-z),
    "epanechnikov": lambda z: np.where(z < 1, 1 - z**2, 0),
    "tricube": lambda z: np.where(z < 1, (1 - z**3) ** 3, 0),
    "box": lambda z: 1.0 * (z <= 1),
}


def visibility_distances(land, xy, links=(), slack=1e-9):
    """Shortest paths in the graph of all points and corners that see one another."""
    ends = [shapely.get_coordinates(link)[[0, -1]] for link in links]
    nodes = np.vstack([xy, *ends, np.unique(shapely.get_coordinates(land), axis=0)])
    i, j = np.triu_indices(len(nodes), 1)
    room = land.buffer(slack, join_style="mitre")
    shapely.prepare(room)
    length = np.hypot(*(nodes[i] - nodes[j]).T)
    seen = shapely.covers(room, shapely.linestrings(np.stack([nodes[i], nodes[j]], 1))) | (length == 0)
    graph = np.full((len(nodes), len(nodes)), np.inf)
    graph[i[seen], j[seen]] = length[seen]
    for number, link in enumerate(links):
        a = len(xy) + 2 * number
        graph[a, a + 1] = min(graph[a, a + 1], link.length)
    paths = shortest_path(csgraph_from_dense(graph, null_value=np.inf), directed=False, indices=range(len(xy)))
    return paths[:, : len(xy)]


def kernel_weights(distance, bandwidth, kernel="bisquare", adaptive=True):
    radius = np.sort(distance, axis=1)[:, [bandwidth - 1]] if adaptive else bandwidth
    return KERNELS[kernel](distance / radius)


def local_operators(x, weights, offsets=None):
    """For each target, the matrix C with coefficients C @ y. `offsets` makes the fit local linear."""
    operators = []
    for target, w in enumerate(weights):
        slopes = [] if offsets is None else [x * offset[:, None] for offset in offsets[target].T]
        design = np.hstack([x, *slopes])
        operators.append(np.linalg.solve(design.T * w @ design, design.T * w)[: x.shape[1]])
    return np.array(operators)


def mixed_fit(x, z, y, operators, to_constants=None):
    """The two-step estimator (Chen & Mei 2020, eq. 3-6), every matrix written out."""
    n = len(y)
    smoother = np.einsum("ip,ipn->in", x, operators)
    rest = np.eye(n) - smoother
    if to_constants is None:
        to_constants = np.linalg.solve(z.T @ rest.T @ rest @ z, z.T @ rest.T @ rest)
    hat = smoother + rest @ z @ to_constants
    to_beta = operators @ (np.eye(n) - z @ to_constants)
    residuals = y - hat @ y
    variance = residuals @ residuals / (n - 2 * np.trace(hat) + np.sum(hat**2))
    return {
        "beta": to_beta @ y,
        "beta_se": np.sqrt(variance * np.sum(to_beta**2, axis=2)),
        "constants": to_constants @ y,
        "constants_se": np.sqrt(variance * np.sum(to_constants**2, axis=1)),
        "hat": hat,
        "to_constants": to_constants,
        "variance": variance,
        "aicc": n * np.log(2 * np.pi * np.mean(residuals**2)) + n * (n + np.trace(hat)) / (n - 2 - np.trace(hat)),
    }
