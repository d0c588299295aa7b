"""The effect of a station or a school on synthetic sales, and the total of a scenario.

Usage: python amenities.py [draws]
"""

import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from random_fields import field, sales, sites
from scipy.spatial import KDTree

import geovc

PER_KM = -0.03
CASES = ("stations at random", "stations in dear districts", "a score of 60 zones")


def points(km: np.ndarray) -> gpd.GeoSeries:
    return gpd.GeoSeries(shapely.points(1000 * km + [5e5, 5e6]), crs=32610)


def scores(case: str, seed: int) -> dict[str, float]:
    """The errors are heavy-tailed, and larger for large dwellings. The scenario adds five stations, or one point."""
    rng = np.random.default_rng([seed, CASES.index(case)])
    xy = sites(rng, 1000)
    x = 0.4 * rng.normal(size=1000)
    level = 0.25 * field(rng, xy, 7) + 0.15 * field(rng, xy, 2, 0.5)
    if "zones" in case:
        score, others = rng.normal(size=(2, 60))[:, KDTree(40 * rng.random((60, 2))).query(xy)[1]]
        mean = level + 0.55 * x + 0.05 * score + 0.08 * others
        truth, gain = 0.05, np.full(1000, 0.05)
        columns, options, scenario = {"amenity": score}, {}, {"change": {"amenity": "+1"}}
    else:
        chance = np.exp(4 * level * ("dear" in case))
        stations = xy[rng.choice(1000, 25, replace=False, p=chance / chance.sum())] + 0.1 * rng.normal(size=(25, 2))
        more = 40 * rng.random((5, 2))
        distance = KDTree(stations).query(xy)[0]
        mean = level + 0.55 * x + PER_KM * distance
        truth, gain = PER_KM / 1000, PER_KM * np.minimum(KDTree(more).query(xy)[0] - distance, 0)
        columns, options, scenario = (
            {},
            {"distance_to": {"amenity": points(stations)}},
            {"add": {"amenity": points(more)}},
        )
    rows = sales(xy, x, mean + 0.11 * np.exp(x / 2) * rng.standard_t(5, 1000), **columns)
    with warnings.catch_warnings(action="ignore"), geovc.parallel(threads=1):
        fit = geovc.SplineVC("log(price) ~ 1 | log(size) + amenity", **options).fit(rows)
        total = fit.scenario(rows.assign(town="all"), by="town", **scenario).iloc[-1]
        summary = " ".join(fit.summary().split())
    estimate, se = fit.constants.loc["amenity", ["estimate", "se"]]
    return {
        "estimate over truth": estimate / truth,
        "covered": abs(estimate - truth) < 1.96 * se,
        "cautioned": "amenity depends on place" in summary,
        "covered or cautioned": abs(estimate - truth) < 1.96 * se or "amenity depends on place" in summary,
        "size cautioned": "size) depends on place" in summary,
        "total covered": abs(total["change"] - np.sum(np.exp(13 + mean) * np.expm1(gain))) < 1.96 * total["change_se"],
    }


def main(draws: int = 100) -> None:
    with ProcessPoolExecutor() as pool:
        table = {case: pd.DataFrame(pool.map(partial(scores, case), range(draws))).mean() for case in CASES}
    print(pd.DataFrame(table).round(3).to_string())


if __name__ == "__main__":
    main(*map(int, sys.argv[1:2]))
