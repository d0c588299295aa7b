"""How often the Lagrange multiplier tests reject a true null at 5%, on synthetic panels of 25 units over 60 periods.

Usage: python lagrange_sizes.py [draws]
"""

import sys
from itertools import product

import numpy as np
import pandas as pd
from libpysal.graph import Graph

import geovc

UNITS = 25
PERIODS = 60
WEIGHTS = Graph.build_knn(np.random.default_rng(0).random((UNITS, 2)), 4)


def rejected(effects: str, noise: str, seed: int) -> pd.Series:
    """Unequal noise has the s.d. |x|. A cluster is a unit over ten periods, and shares half of the variance."""
    rng = np.random.default_rng(seed)
    x, own, shared = rng.normal(size=(3, PERIODS, UNITS))
    errors = {
        "normal": own,
        "unequal": own * np.abs(x),
        "2% outliers": own * np.where(rng.random(own.shape) < 0.02, 8, 1),
        "clustered": own + shared[np.arange(PERIODS) // 10],
    }
    year, unit = np.indices(x.shape).reshape(2, -1)
    rows = pd.DataFrame({"unit": unit, "year": year, "x": x.ravel(), "y": (x + errors[noise]).ravel()})
    fit = geovc.SpatialRegression("y ~ x", WEIGHTS, unit="unit", time="year", effects=effects).fit(rows)
    return fit.lm_tests()["p"] < 0.05


def main(draws: int = 200) -> None:
    cases = [*product(("none", "unit", "time", "both"), ["normal"])]
    cases += product(["both"], ("unequal", "2% outliers", "clustered"))
    table = {case: pd.DataFrame(rejected(*case, seed) for seed in range(draws)).mean() for case in cases}
    print(pd.DataFrame(table).T.to_string())


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
