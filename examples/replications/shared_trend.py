"""Slopes beside a level that has a trend and detail: their coverage, and how much of that detail leaks into them.

Usage: python shared_trend.py [draws]
"""

import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import pandas as pd
from random_fields import FORMULA, field, sales, sites

import geovc

#: The slope's standard deviations from the level's trend, from a trend of its own, and from detail of its own.
SLOPES = {
    "the level's trend": (0.12, 0.0, 0.0),
    "the level's trend and its own detail": (0.12, 0.0, 0.06),
    "the level's trend and strong detail": (0.12, 0.0, 0.09),
    "its own trend and detail": (0.0, 0.12, 0.06),
}


def scores(kind: str, seed: int, n: int = 1500) -> dict[str, float]:
    rng = np.random.default_rng([seed, list(SLOPES).index(kind)])
    xy = sites(rng, n)
    trend, own_trend = field(rng, xy, 7), field(rng, xy, 7)
    detail, own_detail = field(rng, xy, 1.5, 1.5), field(rng, xy, 1.5, 1.5)
    slope = 0.55 + np.dot(SLOPES[kind], [trend, own_trend, own_detail])
    x = 0.4 * rng.normal(size=n)
    rows = sales(xy, x, 0.25 * trend + 0.12 * detail + slope * x + 0.15 * rng.normal(size=n))
    with warnings.catch_warnings(action="ignore"), geovc.parallel(threads=1):
        table = geovc.SplineVC(FORMULA).fit(rows).coefficients()
    miss = table["log(size)"] - slope
    return {
        "RMSE": np.sqrt(np.mean(miss**2)),
        "covered": np.mean(abs(miss) < 1.96 * table["log(size)_se"]),
        "correlation of the error with the level's detail": np.corrcoef(miss, detail)[0, 1],
    }


def main(draws: int = 40) -> None:
    with ProcessPoolExecutor() as pool:
        table = {kind: pd.DataFrame(pool.map(partial(scores, kind), range(draws))).mean() for kind in SLOPES}
    print(pd.DataFrame(table).T.rename_axis("The slope has").round(3).to_string())


if __name__ == "__main__":
    main(*map(int, sys.argv[1:2]))
