"""False stations among real sales: how often each test rejects, and whether a planted effect is covered.

Each draw takes 4,000 sales and four sites. The sites open on four dates, two of them lie 900 m apart so that their
rings overlap, and half of the draws put them in dear districts. The first study of a draw has no effect to find, and
one index for the whole market. The second has the default local index, and effects of 2% to 11% within 500 m, and half
of that out to 1,000 m.

Usage: python events.py [draws] [seattle] [singapore]
"""

import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import pandas as pd
from markets import STUDIED

import geovc

RINGS = [500, 1000]
EFFECTS = np.array([0.11, 0.08, 0.05, 0.02])
SALES = 4000


def false_stations(sales: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    xy = sales.get_coordinates().to_numpy()
    level = np.log(sales["price"] / sales["size"]).groupby((xy // 2000) @ [1, 1j]).transform("mean")
    chance = np.exp(8 * (level - level.mean()) * rng.integers(2))
    chosen = rng.choice(len(sales), 4, replace=False, p=chance / chance.sum())
    chosen[3] = np.abs(np.hypot(*(xy - xy[chosen[0]]).T) - 900).argmin()
    first, last = sales["date"].min(), sales["date"].max()
    opened = (first + (last - first) * pd.Series([0.35, 0.45, 0.55, 0.65])).dt.floor("D")
    return sales.iloc[chosen][["geometry"]].assign(opened=opened.to_numpy()).reset_index(drop=True)


def planted(sales: pd.DataFrame, stations: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """Each sale's effect and its ring, or 2. The first station to open in the nearest ring sets it."""
    rings = np.searchsorted(RINGS, np.column_stack([sales.distance(point) for point in stations.geometry]))
    rings[sales["date"].to_numpy()[:, None] < stations["opened"].to_numpy()] = 2
    ring = rings.min(axis=1)
    return EFFECTS[rings.argmin(axis=1)] * np.array([1, 0.5, 0])[ring], ring


def rejected(table: pd.DataFrame) -> float:
    return np.mean(table["p"].dropna() <= 0.05)


def scores(market: str, seed: int) -> dict[str, float]:
    rng = np.random.default_rng(seed)
    sales, controls = STUDIED[market]()
    sales = sales.sample(SALES, random_state=rng)
    stations = false_stations(sales, rng)
    effect, ring = planted(sales, stations)
    treated = sales.assign(price=sales["price"] * np.exp(effect))
    options = {"features": stations, "date": "opened", "time": "date", "rings": RINGS}
    with warnings.catch_warnings(action="ignore"), geovc.parallel(threads=1):
        null = geovc.EventStudy(f"log(price) ~ 1 | {controls} + s(date)", **options).fit(sales)
        fit = geovc.EventStudy(f"log(price) ~ 1 | {controls}", **options).fit(treated)
        plain = geovc.EventStudy(f"log(price) ~ 0 | 1 + {controls}", **options).fit(sales)
        truth = [effect[ring == number].mean() for number in (0, 1)]
        misses = fit.effects()["estimate"] - truth
        return {
            "a ring rejects": rejected(null.effects()),
            "an event's own effect rejects": rejected(null.effects("event")),
            "test_effect rejects": null.test_effect().p < 0.05,
            "the placebo p rejects": rejected(null.placebo(19)),
            "Conley's errors within 1 km reject": rejected(null.clustered(distance=1000)[:2]),
            "test_pretrend rejects": fit.test_pretrend().p < 0.05,
            "covered": np.mean((abs(misses) / fit.effects()["se"]).dropna() < 1.96),
            "bias": misses.mean(),
            "RMSE": np.mean(misses**2),
            "the plain design rejects": rejected(plain.effects()),
            "the plain design, with Conley's errors, rejects": rejected(plain.clustered(distance=1000)[:2]),
            "the plain design's RMSE": np.mean(plain.effects()["estimate"] ** 2),
        }


def main(draws: int = 100, markets: tuple[str, ...] = tuple(STUDIED)) -> None:
    with ProcessPoolExecutor() as pool:
        for market in markets:
            means = pd.DataFrame(pool.map(partial(scores, market), range(draws))).astype(float).mean()
            means[means.index.str.endswith("RMSE")] **= 0.5
            print(f"{market}\n{means.round(4).to_string()}", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:2]), *([tuple(sys.argv[2:])] if sys.argv[2:] else []))
