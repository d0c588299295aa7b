"""Table 4.1 of Wang (2020): local linear against GTWR, on synthetic panels.

The printed Design 3 equals Design 1, and is left out. Usage: python stvcr_table.py [replications]
"""

import sys

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

import geovc

PRINTED = {
    (1, 50, 10): (0.0204, 0.0259),
    (1, 100, 20): (0.0076, 0.0096),
    (2, 50, 10): (0.0185, 0.0224),
    (2, 100, 20): (0.0053, 0.0067),
}


def panel(design: int, sites: int, times: int, seed: int) -> gpd.GeoDataFrame:
    rng = np.random.default_rng(seed)
    xy, t = np.repeat(rng.random((sites, 2)), times, axis=0), np.tile(rng.uniform(0, 2, times), sites)
    beta, x = np.sum(xy**2, axis=1) + (design == 1) * np.cos(t), rng.normal(3, 1, len(t))
    columns = {"t": t, "x": x, "beta": beta, "y": x * beta + rng.normal(0, 0.5, len(t))}
    return gpd.GeoDataFrame(columns, geometry=shapely.points(xy))


def msse(rows: gpd.GeoDataFrame, degree: int) -> float:
    fit = geovc.STVCR("y ~ 0 + x", time="t", degree=degree).fit(rows)
    return np.mean((fit.coefficients()["x"] - rows["beta"]) ** 2)


def main(replications: int = 20) -> None:
    table = {}
    for case, printed in PRINTED.items():
        ours = [np.mean([msse(panel(*case, seed), degree) for seed in range(replications)]) for degree in (1, 0)]
        table[case] = [ours[0], printed[0], ours[1], printed[1]]
    frame = pd.DataFrame(table, ["local linear", "printed", "GTWR", "printed"]).T
    print(frame.rename_axis(["design", "N", "T"]).round(4).to_string())


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
