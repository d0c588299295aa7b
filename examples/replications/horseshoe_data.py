"""The synthetic design of Wang (2020), §3.3: y = 5 + x β(s) + a correlated error + noise."""

import geopandas as gpd
import numpy as np

import geovc

LAND = geovc.Domain(geovc.datasets.horseshoe().land)


def draw(n: int, seed: int, heavy_tails: bool = False) -> gpd.GeoDataFrame:
    """The correlated error has unit variance and correlation exp(−2 d); the noise has s.d. 0.5."""
    sites, rng = geovc.datasets.horseshoe(n, seed=seed).sites, np.random.default_rng([seed, 1])
    values, vectors = np.linalg.eigh(np.exp(-2 * LAND.distance(sites)))
    error = vectors @ (np.sqrt(np.maximum(values, 0)) * (vectors.T @ rng.normal(size=n))) + rng.normal(0, 0.5, n)
    if heavy_tails:  # multivariate t with 5 degrees of freedom, and the same covariance
        error *= np.sqrt(3 / rng.chisquare(5))
    x = rng.normal(3, 2, n)
    return sites.assign(x=x, y=5 + x * sites["beta"] + error)
