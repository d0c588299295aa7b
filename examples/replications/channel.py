"""Synthetic sales on two banks of a channel, joined only at its far end. One bank has a boom."""

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

EAST, NORTH = 500_000, 5_000_000
LAND = gpd.GeoSeries([shapely.box(0, 0, 6000, 8000) - shapely.box(2950, -1, 3050, 7600)]).translate(EAST, NORTH)
LAND = LAND.set_crs(32610)
BANKS = gpd.GeoSeries([shapely.box(0, 0, 3000, 5000), shapely.box(3000, 0, 6000, 5000)], ["west", "east"])
BANKS = BANKS.translate(EAST, NORTH).set_crs(32610)
START = pd.Timestamp("2015-01-01")
NOISES = ("clean", "unequal", "outliers", "buildings")
FORMULA = "log(price) ~ s(date) | log(area)"


def level(xy: np.ndarray, years: np.ndarray, boom: float) -> np.ndarray:
    """The log price of time, at points in metres. The boom is in the third year, and fades towards the bridge."""
    share = (xy[:, 0] > EAST + 3000) * np.clip((NORTH + 7600 - xy[:, 1]) / 2600, 0, 1)
    return 0.04 * years + 0.05 * np.sin(1.5 * years) + boom * share / (1 + np.exp(-3 * (years - 2.5)))


def sales(seed: int = 0, n: int = 1500, boom: float = 0.3, noise: str = "clean") -> gpd.GeoDataFrame:
    """`mean` is the true log price."""
    rng = np.random.default_rng([seed, NOISES.index(noise)])
    points = LAND.sample_points(n // 6 if noise == "buildings" else n, rng=rng).explode().to_numpy()
    site = rng.permutation(n) % len(points)
    xy = shapely.get_coordinates(points)[site]
    days = rng.integers(0, 1826, n)
    size = 0.3 * rng.normal(size=n)
    place = 0.2 * np.sin((xy[:, 0] - EAST) / 1500) * np.cos((xy[:, 1] - NORTH) / 2000)
    mean = 12.5 + place + 0.7 * size + level(xy, days / 365.25, boom)
    errors = 0.12 * rng.normal(size=n)
    errors = {
        "unequal": errors * np.exp(size + (xy[:, 1] - NORTH - 4000) / 8000),
        "outliers": errors - (rng.random(n) < 0.02) * rng.uniform(0.7, 2, n),
        "buildings": 0.8 * errors + 0.1 * rng.normal(size=len(points))[site],
    }.get(noise, errors)
    columns = {"price": np.exp(mean + errors), "area": 100 * np.exp(size), "mean": mean}
    return gpd.GeoDataFrame(columns | {"date": START + pd.to_timedelta(days, "D")}, geometry=points[site], crs=32610)


def true_index(rows: gpd.GeoDataFrame, periods: pd.PeriodIndex, boom: float) -> np.ndarray:
    """Of those rows' places together, with the first period as 100."""
    xy = rows.get_coordinates().to_numpy()
    means = []
    for period in periods:
        years = (pd.date_range(period.start_time, period.end_time, periods=9) - START).days / 365.25
        means.append(np.mean([level(xy, np.full(len(xy), year), boom).mean() for year in years]))
    return 100 * np.exp(np.array(means) - means[0])
