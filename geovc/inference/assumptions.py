"""Whether residuals plainly contradict classical errors: clearly, and by enough to matter."""

import numpy as np
from scipy.special import chdtrc, pdtrc

from geovc._types import Array
from geovc.design.spatial import SpatialDesign

_LEVEL = 0.002
_UNEQUAL = 1.5  # the scale in the noisiest twentieth of the rows, over that in the calmest
_FAR = 4.0  # typical errors; a normal one goes beyond it,
_FAR_SHARE = 2e-4  # allowing for the error in its scale, about this often
_MOST_COLUMNS = 12
_ALIKE = 0.1  # the correlation within sites, times the rows that the average row shares its site with
_ABSORBED = 0.4  # a fit with this many degrees of freedom for each site follows the sites' own effects


def broken_assumptions(design: SpatialDesign, standardised: Array, edf: float) -> list[str]:
    residuals = np.nan_to_num(standardised)
    residuals = residuals / max(np.median(np.abs(residuals)) / 0.6745, 1e-3 * residuals.std(), 1e-300)
    found = {
        "the size of the errors changes with place or with the regressors": _is_unequal(design, residuals),
        "some rows stray far from the rest": _has_strays(residuals),
        "rows that share a site err alike": _is_clustered(design.site, residuals.clip(-_FAR, _FAR), edf),
    }
    return [text for text, is_so in found.items() if is_so]


def _is_unequal(design: SpatialDesign, residuals: Array) -> bool:
    """Glejser's test, on the coordinates, the regressors and their squares."""
    columns = np.hstack([design.sites.places.xy[design.site], design.x, design.z])[:, :_MOST_COLUMNS]
    columns = columns - columns.mean(axis=0)
    columns = (columns / (columns.std(axis=0) + 1e-300)).clip(-3, 3)
    columns = np.hstack([columns, columns**2, np.ones((len(columns), 1))])
    sizes = np.minimum(np.abs(residuals), _FAR)
    coefficients, _, rank, _ = np.linalg.lstsq(columns, sizes, rcond=1e-8)
    fitted = columns @ coefficients
    low, high = np.quantile(fitted, [0.05, 0.95])
    return chdtrc(rank - 1, len(sizes) * fitted.var() / (sizes.var() + 1e-300)) < _LEVEL and high > _UNEQUAL * low


def _has_strays(residuals: Array) -> bool:
    far = np.sum(np.abs(residuals) > _FAR)
    return bool(far > 10 * _FAR_SHARE * len(residuals) and pdtrc(far - 1, _FAR_SHARE * len(residuals)) < _LEVEL)


def _is_clustered(site: Array, residuals: Array, edf: float) -> bool:
    rows = np.bincount(site)
    pairs = np.sum(rows * (rows - 1))
    if len(site) >= 2 * len(rows) and edf > _ABSORBED * len(rows):
        return True
    products = np.sum(np.bincount(site, residuals) ** 2 - np.bincount(site, residuals**2))
    variance = residuals.var() + 1e-300
    return bool(products / variance > max(_ALIKE * len(site), 3 * np.sqrt(2 * pairs)))
