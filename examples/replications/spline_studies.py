"""SplineVC on the synthetic horseshoe: Wang (2020) §3.3, and Bhattacharjee, Cai & Maiti (2017) §5.

Usage: python spline_studies.py [replications]
"""

import sys

import geopandas as gpd
import numpy as np
import pandas as pd
from horseshoe_data import LAND, draw

import geovc

METHODS = {
    "joint": {},
    "ratio": {"method": "ratio"},
    "ratio, controls partialled": {"method": "ratio", "controls": "partial"},
    "ratio, unweighted": {"method": "ratio", "weighted": False},
}


def own_study(n: int, seed: int) -> gpd.GeoDataFrame:
    sites, rng = geovc.datasets.horseshoe(n, seed=seed).sites, np.random.default_rng([seed, 2])
    w1, w2, x, noise = rng.normal([3, 7, 6, 0], [2, 2.5, 3, 0.5], (n, 4)).T
    return sites.assign(w1=w1, w2=w2, x=x, y=-1.5 * w1 + w2 + 3 + x * sites["beta"] + noise)


def scores(formula: str, rows: gpd.GeoDataFrame, options: dict) -> dict[str, float]:
    table = geovc.SplineVC(formula, LAND, **options).fit(rows).coefficients()
    error = table["x"] - rows["beta"]
    return {
        "MSSE": np.mean(error**2),
        "RMSE": np.sqrt(np.mean(error**2)),
        "coverage": np.mean(abs(error) < 1.96 * table["x_se"]),
    }


def main(replications: int = 30) -> None:
    studies = {
        "Wang, n = 300 (printed MSSE 0.567)": ("y ~ x", lambda seed: draw(300, seed)),
        "Bhattacharjee et al., n = 200 (printed RMSE 0.317)": ("y ~ x | w1 + w2", lambda seed: own_study(200, seed)),
        "Bhattacharjee et al., n = 400 (printed RMSE 0.296)": ("y ~ x | w1 + w2", lambda seed: own_study(400, seed)),
    }
    for title, (formula, make) in studies.items():
        samples = [make(seed) for seed in range(replications)]
        table = {
            name: pd.DataFrame(scores(formula, rows, options) for rows in samples).mean()
            for name, options in METHODS.items()
        }
        print(f"\n{title}\n{pd.DataFrame(table).T.round(4).to_string()}", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
