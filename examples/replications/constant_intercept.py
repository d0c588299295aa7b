"""SVCR with a constant intercept, on synthetic data whose errors share a field: coverage, and the estimated range.

Usage: python constant_intercept.py [draws]
"""

import sys
import warnings

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

import geovc

#: The noise, and the range of the field on a map 1,000 wide.
CASES = [(noise, 300) for noise in ("even", "growing to the east", "2% outliers", "clustered sites")]
CASES += [("even", 100), ("even", 600)]


def draw(noise: str, reach: float, seed: int, n: int) -> gpd.GeoDataFrame:
    """The field has a variance of 1, and an exponential correlation."""
    rng = np.random.default_rng(seed)
    xy = rng.random((n, 2)) * 1000
    if noise == "clustered sites":
        xy = xy[rng.integers(20, size=n)] + rng.normal(0, 40, (n, 2))
    frequencies = rng.normal(size=(1500, 2)) / np.abs(rng.normal(size=(1500, 1))) / reach
    field = np.sqrt(2 / 1500) * np.cos(xy @ frequencies.T + rng.uniform(0, 2 * np.pi, 1500)).sum(axis=1)
    scale = {"growing to the east": 0.1 + 0.6 * xy[:, 0] / 1000, "2% outliers": 0.3 + 1.5 * (rng.random(n) < 0.02)}
    x = rng.normal(size=n)
    to_centre = np.hypot(*(xy - 500).T) / 300
    y = 5 + x * (1 + xy[:, 1] / 1000) + to_centre + field + scale.get(noise, 0.3) * rng.normal(size=n)
    return gpd.GeoDataFrame({"x": x, "to_centre": to_centre, "y": y}, geometry=shapely.points(xy))


def scores(noise: str, reach: float, seed: int) -> dict[str, float]:
    rows = draw(noise, reach, seed, 800)
    fit = geovc.SVCR("y ~ 0 + x | 1 + to_centre", bandwidth=50).fit(rows[:300])
    found = fit.predict(rows[300:], 0.95)
    fifth = pd.qcut((found["upper"] - found["lower"]).rank(method="first"), 5, labels=False)
    covered = rows["y"][300:].between(found["lower"], found["upper"]).groupby(fifth).mean()
    return {
        **(abs(fit.constants["estimate"] - [5, 1]) < 1.96 * fit.constants["se"]),
        "log range over truth": np.log(fit.covariance["range"] / reach),
        **covered.rename(lambda number: f"fifth {number + 1}"),
    }


def main(draws: int = 100) -> None:
    warnings.simplefilter("ignore", geovc.GeovcWarning)
    table = {case: pd.DataFrame(scores(*case, seed) for seed in range(draws)).mean() for case in CASES}
    print(f"Coverage of the constants, and of new rows by fifth of width\n{pd.DataFrame(table).round(3).to_string()}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
