"""Synthetic sales with a known elasticity, and the kinds of noise that real sales have."""

import geopandas as gpd
import numpy as np
import shapely
from scipy.spatial import KDTree

KINDS = (
    "clean",
    "noisy_large",
    "noisy_ends",
    "noisy_east",
    "heavy_tails",
    "outliers",
    "buildings",
    "districts",
    "bend",
)
FORMULA = "log(price) ~ log(area) | rooms + view"
#: The formula for each kind: two of them need a further term.
FORMULAS = dict.fromkeys(KINDS, FORMULA) | {"districts": f"{FORMULA} + re(group)", "bend": f"{FORMULA} + s(log(area))"}
VIEW = 0.1
WEST = gpd.GeoSeries([shapely.box(500_000, 5_000_000, 505_000, 5_005_000)], crs=32610)  # a quarter of the map


def market(kind: str = "clean", seed: int = 0, n: int = 600, variation: float = 0.0) -> gpd.GeoDataFrame:
    """`elasticity` and `mean` (of log price) are the truth. `variation` is the slope's amplitude over the map."""
    rng = np.random.default_rng([seed, KINDS.index(kind)])

    def field(scale: float) -> np.ndarray:
        waves = rng.normal(size=(120, 2)) / scale
        phase = rng.uniform(0, 2 * np.pi, 120)
        return np.sqrt(2 / 120) * np.cos(xy @ waves.T + phase).sum(axis=1)

    xy = rng.random((n, 2))
    centres = rng.random((n // 10, 2))
    group = KDTree(centres).query(xy)[1]
    if kind == "buildings":
        xy = centres[group]
    size = 0.21 * field(0.2) + 0.28 * rng.normal(size=n)
    noise = 0.15 * rng.normal(size=n)
    effect = 0.0
    view = rng.random(n) < 0.2
    if kind in ("buildings", "districts"):
        shared = rng.normal(size=(2, len(centres)))[:, group]
        size = 0.75 * size + 0.22 * shared[0]
        effect = 0.12 * shared[1]
        noise = noise * 2 / 3
        view = (rng.random(len(centres)) < 0.2)[group]
    noise = {
        "noisy_large": noise * np.exp(size),
        "noisy_ends": noise * np.sqrt(0.5 + 0.5 * (size / 0.35) ** 2),
        "noisy_east": noise * np.exp(1.3 * (xy[:, 0] - 0.5)),
        "heavy_tails": 0.087 * rng.standard_t(3, n),
        "outliers": noise - (rng.random(n) < 0.02) * rng.uniform(0.7, 2, n),
    }.get(kind, noise)
    slope = 0.7 + variation * np.sin(np.pi * (xy[:, 0] - 0.5)) * np.cos(2.5 * (xy[:, 1] - 0.5))
    rooms = np.round(4 + 2 * size + 0.8 * rng.normal(size=n))
    bend = 0.2 * (kind == "bend")
    mean = 12.5 + 0.25 * field(0.25) + slope * size + bend * size**2 + 0.03 * rooms + VIEW * view + effect
    columns = {"price": np.exp(mean + noise), "area": 100 * np.exp(size), "rooms": rooms, "view": view * 1.0}
    columns |= {"group": group, "elasticity": slope + 2 * bend * size, "mean": mean}
    return gpd.GeoDataFrame(columns, geometry=shapely.points(xy * 1e4 + [5e5, 5e6]), crs=32610)
