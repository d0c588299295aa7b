"""SplineVC on real sales: whether its maps replicate and its intervals hold, and the cost of more slopes.

Usage: python real_sales.py [accuracy] [stability] [speed]
"""

import sys

import harness as h
import numpy as np
import pandas as pd
from markets import MARKETS, Market, king_county

import geovc

SLOPES = ["log(sqft_living)", "log(sqft_lot)", "grade", "yr_built", "bathrooms", "condition", "view"]


def agreement(market: Market, errors: str) -> float:
    """The correlation between the slope's maps from two random halves, as the mean of three splits."""
    sales = market.sales
    model = geovc.SplineVC(market.plain, errors=errors)
    found = []
    for seed in range(3):
        half = np.random.default_rng(seed).permutation(len(sales)) % 2 == 0
        one, other = (model.fit(sales[rows]).coefficients(sales)[market.size] for rows in (half, ~half))
        found.append(one.corr(other))
    return float(np.mean(found))


def held_out(market: Market, formula: str, errors: str) -> tuple[float, float, pd.Series]:
    """RMSE, MAE, and the coverage of 95% intervals in each fifth of predicted price."""
    table = geovc.SplineVC(formula, errors=errors).fit(market.train).predict(market.test, 0.95)
    inside = np.log(market.test[market.price]).between(table["lower"], table["upper"])
    return *market.errors(table["prediction"]), inside.groupby(pd.qcut(table["prediction"], 5, labels=False)).mean()


def accuracy() -> None:
    for name, load in MARKETS.items():
        market = load()
        h.report(f"{name}, plain: agreement between halves", agreement(market, "robust"))
        h.report("  with classical errors", agreement(market, "classical"))
        cases = {
            "plain, classical": (market.plain, "classical"),
            "plain": (market.plain, "robust"),
            "curved": (market.curved, "robust"),
        }
        for case, (formula, errors) in cases.items():
            rmse, mae, coverage = held_out(market, formula, errors)
            h.report(f"  {case}: held-out RMSE", rmse)
            h.report("    MAE", mae)
            h.report("    least coverage in a fifth", coverage.min())
            h.report("    most coverage in a fifth", coverage.max())


def stability() -> None:
    for name, load in MARKETS.items():
        market = load()
        model = geovc.SplineVC(market.plain)
        whole = model.fit(market.sales).coefficients()[market.size]
        fewer = (model.fit(market.sales.sample(frac=0.995, random_state=seed)) for seed in range(10))
        least = min(fit.coefficients(market.sales)[market.size].corr(whole) for fit in fewer)
        h.report(f"{name}: the slope's least correlation over ten deletions of 0.5%", least)


def fit_seconds(slopes: int) -> float:
    """The plain King County model, with some of its terms varying."""
    market = king_county()
    constant = [term for term in market.numeric + market.others if term not in SLOPES[:slopes]]
    model = geovc.SplineVC(f"log(price) ~ {' + '.join(SLOPES[:slopes])} | {' + '.join(constant)}")
    geovc.SplineVC(market.plain).fit(market.sales.iloc[::40])
    return h.timed(lambda: model.fit(market.sales))[0]


def speed() -> None:
    one = fit_seconds(1)
    _, peak, printed = h.in_own_process(__file__, "--seven")
    h.report(f"Seven varying slopes ({float(printed):.1f} s) over one ({one:.1f} s)", float(printed) / one)
    h.report("  gigabytes", peak)


def main(cases: tuple[str, ...] = ("accuracy", "stability", "speed")) -> None:
    for case in cases:
        {"accuracy": accuracy, "stability": stability, "speed": speed}[case]()


if __name__ == "__main__":
    print(fit_seconds(7)) if sys.argv[1:] == ["--seven"] else main(*[tuple(sys.argv[1:])] * bool(sys.argv[1:]))
