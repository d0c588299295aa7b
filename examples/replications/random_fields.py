"""Synthetic sales whose level and slope are Gaussian random fields: smooth, rough, or a trend with detail."""

import geopandas as gpd
import numpy as np
import shapely

TRUTHS = ("smooth", "rough", "mixed")
SITES = ("even", "clustered")
FORMULA = "log(price) ~ log(size)"


def field(rng: np.random.Generator, xy: np.ndarray, scale: float, nu: float | None = None) -> np.ndarray:
    """Of unit variance, by random waves: with a Gaussian covariance, or a Matérn one. Lengths are in km."""
    waves = rng.normal(size=(300, 2)) / scale
    if nu:
        waves /= np.sqrt(rng.chisquare(2 * nu, 300) / (2 * nu))[:, None]
    return np.sqrt(2 / 300) * np.cos(xy @ waves.T + rng.uniform(0, 2 * np.pi, 300)).sum(axis=1)


def sites(rng: np.random.Generator, n: int, layout: str = "even") -> np.ndarray:
    """On a square of 40 km. Four in five clustered sites lie in eight towns."""
    xy = 40 * rng.random((n, 2))
    if layout == "clustered":
        towns = rng.uniform(5, 35, (8, 2))[rng.integers(8, size=n)] + 1.8 * rng.normal(size=(n, 2))
        xy = np.where(rng.random((n, 1)) < 0.8, towns, xy)
    return xy


def sales(xy: np.ndarray, x: np.ndarray, y: np.ndarray, **columns: np.ndarray) -> gpd.GeoDataFrame:
    """`x` is the logarithm of size about 100, and `y` that of price about e¹³."""
    columns |= {"price": np.exp(13 + y), "size": 100 * np.exp(x)}
    return gpd.GeoDataFrame(columns, geometry=shapely.points(1000 * xy + [5e5, 5e6]), crs=32610)


def draw(truth: str, layout: str, seed: int, n: int = 800) -> gpd.GeoDataFrame:
    """The columns `level` and `slope` are the truth, for a size of 100."""
    rng = np.random.default_rng([seed, TRUTHS.index(truth), SITES.index(layout)])
    xy = sites(rng, n, layout)
    trend, detail = {"smooth": (1, 0), "rough": (0, 1), "mixed": (0.9, 0.45)}[truth]
    level, slope = (trend * field(rng, xy, 7) + detail * field(rng, xy, 5 if trend == 0 else 2, 0.5) for _ in range(2))
    x = 0.4 * rng.normal(size=n)
    level = 0.28 * level
    slope = 0.55 + 0.2 * slope
    return sales(xy, x, level + slope * x + 0.15 * rng.normal(size=n), level=level, slope=slope)
