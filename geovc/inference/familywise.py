"""p-values for a map, on which some place looks significant far more often than any one place does.

A map of t statistics with no effect behind it is a smooth random field. The chance that it passes
a high level somewhere is close to the expected Euler characteristic of the part above that level
(Worsley et al. 1996; Sun & Loader 1994). That needs only the map's size in units of the field's
smoothness, which its effective degrees of freedom give.
"""

from math import comb

import numpy as np
from scipy.special import ndtri

from geovc._types import Array
from geovc.inference.tables import p_values

#: The side, in the field's own metric, of one degree of freedom. It is √π for a Gaussian kernel and √3.5 for the
#: bisquare on an endless plane; edges and a bandwidth that the data chose add to it.
_SIDE = 2.4
_HIGH = 2.0  # the formula holds above this level; below it, the ratio to a plain p-value stays as it is there


def familywise(t: Array, df_resid: float, edf: Array | float, dimensions: int) -> Array:
    """The chance of so large a |t| anywhere on a map with these degrees of freedom, taken as a cube."""
    plain = p_values(t, np.ones(1), df_resid)
    z = np.maximum(-ndtri(np.maximum(plain, 1e-300) / 2), _HIGH)
    side = _SIDE * (np.asarray(edf) ** (1 / dimensions) - 1 / np.asarray(edf) ** 2)
    densities = (1 / (2 * np.pi), z / (2 * np.pi) ** 1.5, (z**2 - 1) / (2 * np.pi) ** 2)
    peaks = sum(comb(dimensions, order) * side**order * density for order, density in enumerate(densities, 1))
    tests = 1 + 2 * peaks * np.exp(-(z**2) / 2) / p_values(z, np.ones(1), 1e12)
    return np.minimum(plain * tests, 1)


def critical_t(alpha: float, df_resid: float, edf: float, dimensions: int) -> float:
    from scipy.optimize import brentq

    return float(brentq(lambda t: familywise(np.array([t]), df_resid, edf, dimensions)[0] - alpha, 0, 1e6))
