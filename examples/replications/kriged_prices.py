"""How often SVCR's intervals for a shadow price cover the truth, on synthetic markets.

Usage: python kriged_prices.py [draws]
"""

import sys
import warnings

import numpy as np
import pandas as pd
from market import WEST, market

import geovc

MODEL = geovc.SVCR("log(price) ~ 1 | log(area) + rooms + view")


def scores(kind: str, seed: int, n: int = 400) -> tuple[np.ndarray, float]:
    """Errors over their stated standard errors: at each sale, and for the mean over the sales of a zone."""
    rows = market(kind, seed, n)
    fit = MODEL.fit(rows)
    truth = rows["elasticity"] * np.exp(rows["mean"]) / rows["area"]
    each = fit.shadow_price("area")
    zone = fit.shadow_price("area", WEST).iloc[0]
    return (
        ((each["shadow_price"] - truth) / each["shadow_price_se"]).to_numpy(),
        (zone["shadow_price"] - truth[rows.intersects(WEST[0])].mean()) / zone["shadow_price_se"],
    )


def main(draws: int) -> None:
    table = {}
    for kind in ("clean", "noisy_large", "noisy_east", "outliers", "buildings"):
        each, zone = zip(*(scores(kind, seed) for seed in range(draws)), strict=True)
        table[kind] = {"at sales": np.mean(np.abs(each) < 1.96), "zone": np.mean(np.abs(zone) < 1.96)}
    print(pd.DataFrame(table).T.round(3).to_string())


if __name__ == "__main__":
    warnings.simplefilter("ignore", geovc.GeovcWarning)
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 60)
