"""Coverage of values, shadow prices and a scenario's total, in synthetic markets fitted with gaps and trees together.

Usage: python gaps_and_trees.py [draws]
"""

import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import pandas as pd
from random_fields import field, sales, sites

import geovc

NOISES = ("clean", "unequal", "outliers", "buildings")
SOLD, UNSOLD = 1000, 400


def scores(noise: str, seed: int) -> dict[str, float]:
    """A third of the dwellings lack their size. Old ones are dearer on half of the map, which only trees can find."""
    rng = np.random.default_rng([seed, NOISES.index(noise)])
    n = SOLD + UNSOLD
    building = rng.integers(0, n // 4, n) if noise == "buildings" else np.arange(n)
    xy = sites(rng, n)[building]
    x = 0.35 * rng.normal(size=n)
    rooms = np.round(4 + 2 * x + 0.8 * rng.normal(size=n))
    age = rng.uniform(0, 80, n)
    slope = 0.6 + 0.1 * field(rng, xy, 10)
    typical = 0.3 * field(rng, xy, 7) + slope * x + 0.03 * rooms + 0.15 * ((age > 40) == (xy[:, 0] > 20))
    errors = 0.12 * rng.normal(size=n)
    if noise == "unequal":
        errors *= np.exp(x + (xy[:, 1] - 20) / 40)
    if noise == "outliers":
        errors += (rng.random(n) < 0.02) * rng.normal(size=n)
    if noise == "buildings":
        errors = 0.7 * (errors + 0.12 * rng.normal(size=n)[building])
    rows = sales(xy, x, typical + errors, rooms=rooms, age=age)
    value, size = np.exp(13 + typical)[SOLD:], rows["size"].to_numpy(copy=True)[SOLD:]
    slope = slope[SOLD:]
    rows["size"] = rows["size"].mask(rng.random(n) < 1 / 3)
    parcels = rows.iloc[SOLD:]
    with warnings.catch_warnings(action="ignore"), geovc.parallel(threads=1):
        model = geovc.SplineVC("log(price) ~ log(size) | rooms + s(age)", missing="keep", boost=True)
        fit = model.fit(rows.iloc[:SOLD])
        values = fit.appraise(parcels)
        shadow = fit.shadow_price("size", parcels)
        total = fit.scenario(parcels.assign(all=1), change={"size": "+10"}, by="all").loc["all"]
        has_trees = "trees" in fit.explain(parcels.head(1))
    has_gap = parcels["size"].isna()
    holds_price = parcels["price"].between(values["value_lower"], values["value_upper"])
    holds_shadow = abs(shadow["shadow_price"] - slope * value / size) < 1.96 * shadow["shadow_price_se"]
    true_total = np.sum(value * ((1 + 10 / size) ** slope - 1))
    return {
        "trees used": has_trees,
        "price": holds_price[~has_gap].mean(),
        "price, with a gap": holds_price[has_gap].mean(),
        "shadow price": holds_shadow[~has_gap].mean(),
        "shadow price, with a gap": holds_shadow[has_gap].mean(),
        "total": abs(total["change"] - true_total) < 1.96 * total["change_se"],
        "total over truth": total["change"] / true_total,
    }


def main(draws: int = 100) -> None:
    with ProcessPoolExecutor() as pool:
        table = {noise: pd.DataFrame(pool.map(partial(scores, noise), range(draws))).mean() for noise in NOISES}
    print(pd.DataFrame(table).round(3).to_string())


if __name__ == "__main__":
    main(*map(int, sys.argv[1:2]))
