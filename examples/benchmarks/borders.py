"""False borders among real sales: the spline's estimate beside the usual ones, where the truth is zero.

Seattle's school zones, or Singapore's planning areas, are moved by 500 to 1,000 m and given scores that follow each
zone's wealth. Each draw takes 8,000 sales. Adding a multiple of the score to the log prices adds the same to every
estimate, so a planted effect is covered whenever the test does not reject.

Usage: python borders.py [draws] [seattle] [singapore]
"""

import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import geopandas as gpd
import harness as h
import numpy as np
import pandas as pd
from markets import STUDIED

import geovc

ZONES = {"seattle": "seattle/school_zones.gpkg", "singapore": "singapore/planning_areas.gpkg"}
SALES = 8000


def false_zones(market: str, sales: gpd.GeoDataFrame, rng: np.random.Generator) -> gpd.GeoDataFrame:
    step = rng.uniform(500, 1000) * np.exp(2j * np.pi * rng.random())
    real = gpd.read_file(h.PUBLIC / ZONES[market]).to_crs(sales.crs)
    zones = gpd.GeoDataFrame(geometry=real.translate(step.real, step.imag))
    inside = sales.sjoin(zones)
    wealth = np.log(inside["price"] / inside["size"]).groupby(inside["index_right"]).mean()
    return zones.assign(score=(wealth - wealth.mean()) / wealth.std() + 0.5 * rng.normal(size=len(wealth))).dropna()


def scores(market: str, seed: int) -> dict[str, float]:
    rng = np.random.default_rng(seed)
    every, controls = STUDIED[market]()
    sales = every.sample(SALES, random_state=rng)
    zones = false_zones(market, every.drop(sales.index).sample(SALES, random_state=rng), rng)
    with warnings.catch_warnings(action="ignore"), geovc.parallel(threads=1):
        fit = geovc.BorderStudy(f"log(price) ~ 1 | {controls} + s(date)", zones=zones, value="score").fit(sales)
        found = {"a border's own jump rejects": np.mean(fit.jumps()["jump_p"].dropna() < 0.05)}
        for method, (estimate, _, p, _) in fit.comparison().iterrows():
            found |= {f"{method}: bias": estimate, f"{method}: RMSE": estimate**2, f"{method}: rejects": p < 0.05}
        found["the balance of an attribute rejects"] = np.mean(fit.balance()["p"] < 0.05)
    return found


def main(draws: int = 100, markets: tuple[str, ...] = tuple(STUDIED)) -> None:
    with ProcessPoolExecutor() as pool:
        for market in markets:
            means = pd.DataFrame(pool.map(partial(scores, market), range(draws))).astype(float).mean()
            means[means.index.str.endswith("RMSE")] **= 0.5
            print(f"{market}\n{means.round(4).to_string()}", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:2]), *([tuple(sys.argv[2:])] if sys.argv[2:] else []))
