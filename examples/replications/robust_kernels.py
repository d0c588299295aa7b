"""The kernel models' tests and intervals on synthetic markets with unequal variance, outliers and clusters.

Usage: python robust_kernels.py [replications] [errors] [model ...]
"""

import re
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import pandas as pd
from market import FORMULA, KINDS, VIEW, market

import geovc

TERM = "log(area)"
MODELS = {"GWR": geovc.GWR, "MGWR": geovc.MGWR, "STVCR": partial(geovc.STVCR, time="day"), "SplineVC": geovc.SplineVC}


def scores(model: str, errors: str, kind: str, seed: int) -> dict[str, float]:
    """The slope is zero everywhere. Tests are at 5%, and intervals at 95%."""
    rows = market(kind, seed)
    rows["price"] /= rows["area"] ** rows["elasticity"]
    rows["day"] = np.random.default_rng([seed, 99]).integers(0, 730, len(rows))
    with warnings.catch_warnings(action="ignore"), geovc.parallel(threads=1):
        fit = MODELS[model](FORMULA, errors=errors).fit(rows)
        rejected = fit.test_constancy(TERM, draws=99).p <= 0.05
    table = fit.coefficients()
    t = (table[TERM] / table[f"{TERM}_se"]).abs()
    covered = (fit.constants["estimate"] - [0.03, VIEW]).abs() < 1.96 * fit.constants["se"]
    summary = " ".join(fit.summary().split())
    moran = re.findall(r"residuals \S+ \(p <?([\d.]+)", summary)
    return {
        "rejected": rejected,
        "rooms": covered["rooms"],
        "view": covered["view"],
        "slope": (t < 1.96).mean(),
        "flagged": table[f"{TERM}_p"].min() < 0.05,
        "published": np.nan if model == "SplineVC" else t.max() > fit.critical_t()["published"][TERM],
        "Moran": float(moran[0]) < 0.05 if moran else np.nan,
        "advised": "errors='robust'" in summary,
    }


def main(replications: int = 100, errors: str = "robust", *models: str) -> None:
    with ProcessPoolExecutor() as pool:
        for model in models or ("GWR",):
            table = {
                kind: pd.DataFrame(pool.map(partial(scores, model, errors, kind), range(replications))).mean()
                for kind in KINDS[:7]
            }
            print(f"\n{model}, {errors}, {replications} draws\n{pd.DataFrame(table).T.round(3)}", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:2]), *sys.argv[2:])
