"""The spline on synthetic markets with resales, a cap on prices, and seasons.

Usage: python awkward_markets.py [draws] [case ...]
"""

import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import pandas as pd
from random_fields import FORMULA, field, sales, sites

import geovc


def constancy(rows: pd.DataFrame, **options: object) -> dict[str, float]:
    """The slope is 0.55 everywhere."""
    fit = geovc.SplineVC(FORMULA, **options).fit(rows)
    table = fit.coefficients()
    covered = abs(table["log(size)"] - 0.55) < 1.96 * table["log(size)_se"]
    return {"rejected": fit.test_constancy("log(size)").p <= 0.05, "covered": covered.mean()}


def resales(rng: np.random.Generator, xy: np.ndarray, x: np.ndarray, mean: np.ndarray) -> dict[str, float]:
    """Every house sells twice. Very small and very large ones differ most in what the formula lacks, both times."""
    worth = mean + 0.13 * np.sqrt(0.5 + 0.5 * (x / 0.4) ** 2) * rng.normal(size=len(x))
    return constancy(pd.concat([sales(xy, x, worth + 0.07 * rng.normal(size=len(x))) for _ in range(2)]))


def cap(rng: np.random.Generator, xy: np.ndarray, x: np.ndarray, mean: np.ndarray) -> dict[str, float]:
    """The dearest tenth is recorded at the cap."""
    rows = sales(xy, x, mean + 0.15 * rng.normal(size=len(x)))
    limit = rows["price"].quantile(0.9)
    return constancy(rows.assign(price=rows["price"].clip(upper=limit)), censored=(None, limit))


def seasons(rng: np.random.Generator, xy: np.ndarray, x: np.ndarray, mean: np.ndarray) -> dict[str, float]:
    """A quarterly index over seven years, whose seasons swing by 2.5% either way."""
    calendar = pd.date_range("2010-01-01", "2016-12-31")
    years = np.arange(len(calendar)) / 365.25
    path = 0.015 * (years - 2) ** 2 - 0.025 * np.cos(2 * np.pi * years)
    truth = pd.Series(path).groupby(calendar.to_period("Q")).mean().to_numpy()
    days = rng.integers(0, len(calendar), len(x))
    rows = sales(xy, x, mean + path[days] + 0.14 * rng.normal(size=len(x)), date=calendar[days])
    index = geovc.SplineVC("log(price) ~ 1 | log(size) + s(date)").fit(rows).price_index(freq="quarter")
    return {"covered": np.mean((abs(index["index"] - 100 * np.exp(truth - truth[0])) < 1.96 * index["index_se"])[1:])}


CASES = {"resales": (resales, 600), "cap": (cap, 1000), "seasons": (seasons, 2000)}


def scores(name: str, seed: int) -> dict[str, float]:
    case, n = CASES[name]
    rng = np.random.default_rng([seed, n])
    xy = sites(rng, n)
    x = 0.4 * rng.normal(size=n)
    with warnings.catch_warnings(action="ignore"), geovc.parallel(threads=1):
        return case(rng, xy, x, 0.3 * field(rng, xy, 7) + 0.55 * x)


def main(draws: int = 100, names: tuple[str, ...] = tuple(CASES)) -> None:
    with ProcessPoolExecutor() as pool:
        table = {name: pd.DataFrame(pool.map(partial(scores, name), range(draws))).mean() for name in names}
    print(f"The share of {draws} draws, or of their sites or periods:\n\n{pd.DataFrame(table).T.round(3).to_string()}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:2]), *([tuple(sys.argv[2:])] if sys.argv[2:] else []))
