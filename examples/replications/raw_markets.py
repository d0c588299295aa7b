"""Synthetic sales with gaps in the floor area, and what `suggest` chooses for the lagoon town.

Usage: python raw_markets.py [draws]
"""

import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import pandas as pd
from random_fields import field, sales, sites

import geovc

TERM = "log(size)"


def gaps(by_type: bool, seed: int) -> dict[str, float]:
    """Two floor areas in five are removed: at random, or from 75% of the flats and 25% of the houses."""
    rng = np.random.default_rng([seed, by_type])
    xy = sites(rng, 1000)
    is_flat = rng.random(1000) < 0.3
    x = 0.35 * rng.normal(size=1000) - 0.4 * is_flat
    rooms = np.round(4 + 2 * x + 0.8 * rng.normal(size=1000))
    slope = 0.6 + 0.1 * field(rng, xy, 10)
    y = 0.3 * field(rng, xy, 7) + slope * x + 0.03 * rooms - 0.2 * is_flat + 0.15 * rng.normal(size=1000)
    rows = sales(xy, x, y, rooms=rooms, flat=1.0 * is_flat)
    rows["size"] = rows["size"].mask(rng.random(1000) < (np.where(is_flat, 0.75, 0.25) if by_type else 0.4))
    scores = {}
    for missing in ("keep", "drop"):
        with warnings.catch_warnings(action="ignore"), geovc.parallel(threads=1):
            table = geovc.SplineVC(f"log(price) ~ {TERM} | rooms + flat", missing=missing).fit(rows).coefficients(rows)
        scores[f"{missing}: covered"] = np.mean(abs(table[TERM] - slope) < 1.96 * table[f"{TERM}_se"])
        scores[f"{missing}: RMSE"] = np.sqrt(np.mean((table[TERM] - slope) ** 2))
    return scores


def choices(seed: int) -> dict[str, bool]:
    """The town, with five numbers and a category that are pure noise."""
    town = geovc.datasets.lagoon_town(seed=seed)
    rng = np.random.default_rng(seed)
    noise = {f"noise{number}": rng.normal(size=len(town.sales)) for number in range(5)}
    rows = town.sales.drop(columns="elasticity").assign(**noise, noise=rng.choice(list("abcd"), len(town.sales)))
    varying, _, constant = geovc.suggest(rows, "price").formula.partition(" | ")
    return {
        "area varies": "area" in varying,
        "age varies": "age" in varying,
        "age is used": "age" in varying + constant,
        "some noise is used": "noise" in varying + constant,
    }


def main(draws: int = 100) -> None:
    with ProcessPoolExecutor() as pool:
        print(pd.DataFrame(pool.map(choices, range(draws))).mean().to_string(), flush=True)
        kinds = {"at random": False, "by type": True}
        table = {name: pd.DataFrame(pool.map(partial(gaps, kind), range(draws))).mean() for name, kind in kinds.items()}
    print(pd.DataFrame(table).T.round(4).to_string())


if __name__ == "__main__":
    main(*map(int, sys.argv[1:2]))
