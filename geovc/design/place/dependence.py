"""Which columns depend on place alone: smoothly, or by zones."""

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from geovc._types import Array

_MOST_PROBES = 20_000
_SMOOTH = 0.9  # the correlation between nearest sites, from which a number is a function of place
_ALIKE = 0.6  # Cohen's kappa between nearest sites, from which a column's values form zones
_LINKS = 6  # nearest sites that a zone may pass to
_LEAST_SITES = 5  # in a zone, on average


class Neighbours:
    """Pairs of nearest sites. Each method takes a value for each site."""

    def __init__(self, xy: Array) -> None:
        self._tree = KDTree(xy)
        self._site = np.arange(0, len(xy) * (len(xy) > 1), len(xy) // _MOST_PROBES + 1)
        self._nearest = self._tree.query(xy[self._site], [2])[1][:, 0]

    def are_smooth(self, values: Array) -> bool:
        steps = values[self._site] - values[self._nearest]
        return bool(len(steps) and np.mean(steps**2) / 2 < (1 - _SMOOTH) * values.var())

    def form_zones(self, values: Array) -> bool:
        codes = pd.factorize(values, use_na_sentinel=False)[0]
        shares = np.bincount(codes) / len(codes)
        if not 1 < len(shares) <= len(codes) / _LEAST_SITES:
            return False
        chance = shares @ shares
        return bool(np.mean(codes[self._site] == codes[self._nearest]) - chance > _ALIKE * (1 - chance))

    def zones(self, values: Array) -> Array:
        """A number for each connected set of sites that have one value."""
        near = self._tree.query(self._tree.data, np.arange(1, min(_LINKS, len(values)) + 1))[1]
        site, rank = np.nonzero(values[near] == values[:, None])
        links = sparse.coo_array((np.ones(len(site)), (site, near[site, rank])), (len(values),) * 2)
        return connected_components(links, directed=False)[1]
