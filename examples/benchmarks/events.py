"""An effect of 5% within 800 m of four sites, planted on a quarter of Seattle's real prices.

Usage: python events.py [draws of each design]
"""

import sys
import warnings

import numpy as np
import pandas as pd
from markets import seattle
from scipy.spatial import KDTree

import geovc

EFFECT = 0.05
RADIUS = 800
FORMULA = "log(sale_price) ~ 1 | log(tot_sf) + log(lot_sf) + bldg_grade + beds + baths + age + wfnt + C(use_type)"


def least_squares(sales: pd.DataFrame, near: np.ndarray, after: np.ndarray) -> float:
    """With effects for area and quarter."""
    dummies = pd.get_dummies(
        sales[["area", "use_type"]].assign(quarter=sales["sale_date"].dt.to_period("Q")).astype(str)
    )
    numbers = np.log(sales[["tot_sf", "lot_sf"]]), sales[["bldg_grade", "beds", "baths", "age", "wfnt"]]
    columns = np.column_stack([near & after, near, *numbers, dummies]).astype(float)
    return np.linalg.lstsq(columns, np.log(sales["sale_price"]), rcond=None)[0][0]


def scores(in_dear_places: bool, is_staggered: bool, seed: int) -> dict[str, float]:
    rng = np.random.default_rng([seed, in_dear_places, is_staggered])
    sales = seattle().sales.sample(frac=0.25, random_state=rng).reset_index(drop=True)
    sales["sale_date"] = pd.to_datetime(sales["sale_date"])
    xy = sales.get_coordinates().to_numpy()
    level = np.log(sales["sale_price"] / sales["tot_sf"]).groupby(sales["area"]).transform("mean")
    chance = np.exp(8 * level * in_dear_places)
    chosen = rng.choice(len(sales), 4, replace=False, p=chance / chance.sum())
    opened = pd.to_datetime(
        ["2012-01-01", "2013-01-01", "2014-01-01", "2015-01-01"] if is_staggered else ["2013-07-01"] * 4
    )
    distance, nearest = KDTree(xy[chosen]).query(xy)
    near = distance <= RADIUS
    after = (sales["sale_date"] >= opened[nearest]).to_numpy()
    sales["sale_price"] = sales["sale_price"] * np.exp(EFFECT * (near & after))
    features = sales.loc[chosen, ["geometry"]].assign(opened=opened)
    with warnings.catch_warnings(action="ignore"):
        fit = geovc.EventStudy(FORMULA, features=features, date="opened", time="sale_date", rings=[RADIUS]).fit(sales)
    estimate, se = fit.effects().iloc[0][["estimate", "se"]]
    return {
        "bias": estimate - EFFECT,
        "RMSE": (estimate - EFFECT) ** 2,
        "least squares' RMSE": (least_squares(sales, near, after) - EFFECT) ** 2,
        "covered": abs(estimate - EFFECT) < 1.96 * se,
    }


def main(draws: int = 25) -> None:
    designs = {
        f"{places}, {dates}": (places != "at random", dates != "one date")
        for places in ("at random", "in dear districts")
        for dates in ("one date", "four dates")
    }
    table = pd.DataFrame(
        {name: pd.DataFrame(scores(*design, seed) for seed in range(draws)).mean() for name, design in designs.items()}
    )
    table["all"] = table.mean(axis=1)
    table.loc[["RMSE", "least squares' RMSE"]] **= 0.5
    print(table.T.round(4).to_string())


if __name__ == "__main__":
    main(*map(int, sys.argv[1:2]))
