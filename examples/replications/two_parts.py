"""Fields of two parts beside each single penalty: the error and the coverage of the level and the slope.

Usage: python two_parts.py [draws] [penalty ...]
"""

import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import product

import numpy as np
import pandas as pd
from random_fields import FORMULA, SITES, TRUTHS, draw

import geovc


def scores(truth: str, layout: str, penalty: str, seed: int) -> dict[str, float]:
    rows = draw(truth, layout, seed)
    with warnings.catch_warnings(action="ignore"), geovc.parallel(threads=1):
        fit = geovc.SplineVC(FORMULA, penalty=penalty).fit(rows)
        value, lower, upper = np.log(fit.location_value(reference={"size": 100}).iloc[:, :3]).to_numpy().T - 13
    slope = fit.coefficients()
    miss = slope["log(size)"] - rows["slope"]
    return {
        "level RMSE": np.sqrt(np.mean((value - rows["level"]) ** 2)),
        "level covered": np.mean((lower < rows["level"]) & (rows["level"] < upper)),
        "slope RMSE": np.sqrt(np.mean(miss**2)),
        "slope covered": np.mean(abs(miss) < 1.96 * slope["log(size)_se"]),
    }


def main(draws: int = 100, penalties: tuple[str, ...] = ("both", "gradient", "laplacian")) -> None:
    with ProcessPoolExecutor() as pool:
        table = {
            case: pd.DataFrame(pool.map(partial(scores, *case), range(draws))).mean()
            for case in product(TRUTHS, SITES, penalties)
        }
    print(pd.DataFrame(table).T.round(4).to_string())


if __name__ == "__main__":
    main(*map(int, sys.argv[1:2]), *([tuple(sys.argv[2:])] if sys.argv[2:] else []))
