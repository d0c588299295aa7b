"""Fields far from the data.

A Laplacian penalty carries a field's last slope on across empty land, to values that no sale
supports. So there a field is replaced by the one of least gradient, which stays within the
values at the edge of the data. Nothing changes at the data, or in the usual gaps between them.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra
from scipy.sparse.linalg import spsolve
from scipy.spatial import KDTree

from geovc._types import Array
from geovc.smooth.mesh.elements import Elements
from geovc.smooth.solution import Solution

_MOST_PROBES = 20_000


def usual_gap(sites: Array) -> float:
    """A distance within which nearly every site has three others."""
    gaps = KDTree(sites).query(sites[:: len(sites) // _MOST_PROBES + 1], [min(4, len(sites))])[0]
    return float(np.quantile(gaps, 0.95))


def harmonic_extension(solution: Solution, xy: Array, gap: float) -> Array:
    """The coefficients, with each field levelled where the data at `xy` are more than `gap` away by land."""
    coefficients = solution.coefficients.copy()
    for place, field in enumerate(solution.terms.fields):
        if solution.setting.penalties[place].kind == "laplacian" and np.isfinite(gap):
            own = solution.terms.slices[place]
            coefficients[own] = _harmonic(field.elements, coefficients[own], _remote(field.elements, xy, gap))
    return coefficients


def _remote(elements: Elements, xy: Array, gap: float) -> Array:
    ties = sparse.coo_array(elements.adjacent)
    lengths = np.hypot(*(elements.plane_xy[ties.row] - elements.plane_xy[ties.col]).T)
    ends = np.array([ties.row, ties.col], np.int32)  # SciPy 1.14 takes no wider index
    network = sparse.csr_array((lengths + 1e-300, ends), ties.shape)
    away = dijkstra(network, indices=elements.nodes_near(xy), min_only=True)
    return (away > gap) & np.isfinite(away)


def _harmonic(elements: Elements, coefficients: Array, remote: Array) -> Array:
    if not remote.any():
        return coefficients
    pinned = elements.pinned[elements.piece]
    values = coefficients[pinned] + coefficients * ~elements.is_pinned
    ties = elements.stiffness[np.flatnonzero(remote)]
    values[remote] = spsolve(sparse.csc_array(ties[:, np.flatnonzero(remote)]), -(ties @ (values * ~remote)))
    return np.where(elements.is_pinned, values, values - values[pinned])
