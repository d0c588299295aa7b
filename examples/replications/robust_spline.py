"""SplineVC's tests and intervals on synthetic markets with unequal variance, outliers, clusters and bends.

Usage: python robust_spline.py [replications] [errors] [kind ...]
"""

import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import pandas as pd
from market import FORMULAS, KINDS, VIEW, WEST, market

import geovc

TERM = "log(area)"


def scores(kind: str, errors: str, variation: float, seed: int) -> dict[str, float]:
    """Whether constancy is rejected at 5%, and whether each 95% interval holds the truth."""
    rows = market(kind, seed, variation=variation)
    with warnings.catch_warnings(record=True) as caught, geovc.parallel(threads=1):
        warnings.simplefilter("always")
        fit = geovc.SplineVC(FORMULAS[kind], errors=errors).fit(rows)
        rejected = fit.test_constancy(TERM).p <= 0.05
    table = fit.coefficients()
    size = np.log(rows["area"] / 100)
    slope = rows["elasticity"] - 0.4 * (kind == "bend") * (size - size.mean())  # with a bend, at its average
    zone = fit.shadow_price("area", WEST).iloc[0]
    truth = (rows["elasticity"] * np.exp(rows["mean"]) / rows["area"])[rows.within(WEST[0])].mean()
    view = fit.constants.loc["view"]
    return {
        "rejected": rejected,
        "slope": np.mean(abs(table[TERM] - slope) < 1.96 * table[f"{TERM}_se"]),
        "zone": abs(zone["shadow_price"] - truth) < 1.96 * zone["shadow_price_se"],
        "view": abs(view["estimate"] - VIEW) < 1.96 * view["se"],
        "RMSE": np.sqrt(np.mean((table[TERM] - slope) ** 2)),
        "warned": bool(caught),
        "advised": "try:" in " ".join(fit.summary().lower().split()),
    }


def main(replications: int = 200, errors: str = "robust", kinds: tuple[str, ...] = KINDS) -> None:
    with ProcessPoolExecutor() as pool:
        for variation, draws in ((0.0, replications), (0.2, replications // 2)):
            table = {
                kind: pd.DataFrame(pool.map(partial(scores, kind, errors, variation), range(draws))).mean()
                for kind in kinds
            }
            print(f"\n{errors}, variation {variation}, {draws} draws\n{pd.DataFrame(table).T.round(3)}", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:2]), *sys.argv[2:3], *[tuple(sys.argv[3:])] * bool(sys.argv[3:]))
