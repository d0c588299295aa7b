"""Tables 3.1 and 3.2 of Wang (2020): estimators and distances on the synthetic horseshoe.

The thesis draws its zones but does not define them. Here the gap zone is within 0.2 of the gap
between the arms, and the boundary zone within 0.1 of the rest of the shore. Coverage is of new
observations. Usage: python svcr_tables.py [replications]
"""

import sys
import warnings

import numpy as np
import pandas as pd
import shapely
from horseshoe_data import LAND, draw

import geovc

FORMULA = "y ~ 0 + x | 1"
MODELS = {
    "SVCR, average": geovc.SVCR(FORMULA, LAND, constants="average"),
    "SVCR, average, t errors": geovc.SVCR(FORMULA, LAND, constants="average"),
} | {
    f"{name}, {way}, {constants}": geovc.GWR(FORMULA, domain, degree=degree, constants=constants, criterion="kfold")
    for name, degree in (("linear", 1), ("GWR", 0))
    for constants in ("average", "profile")
    for way, domain in (("geodesic", LAND), ("straight", None))
}
#: The printed MSSE, and the printed RMSE of the intercept, in the order of MODELS.
PRINTED = {
    50: (
        [1.121, 1.111, 1.048, 1.082, 1.145, 1.175, 1.085, 1.162, 1.094, 1.150],
        [0.817, 0.861, 0.906, 0.921, 1.461, 1.454, 0.971, 1.028, 1.290, 1.268],
    ),
    100: (
        [0.787, 0.883, 0.833, 0.916, 0.909, 0.984, 0.866, 0.953, 0.908, 0.982],
        [0.449, 0.740, 0.512, 0.532, 1.053, 1.048, 0.565, 0.604, 0.978, 0.960],
    ),
    200: (
        [0.627, 0.664, 0.691, 0.809, 0.746, 0.859, 0.719, 0.812, 0.775, 0.859],
        [0.362, 0.466, 0.417, 0.428, 0.768, 0.762, 0.430, 0.452, 0.739, 0.728],
    ),
    300: (
        [0.567, 0.657, 0.630, 0.744, 0.686, 0.796, 0.663, 0.743, 0.727, 0.801],
        [0.339, 0.427, 0.398, 0.403, 0.670, 0.665, 0.403, 0.412, 0.654, 0.646],
    ),
}
#: The printed MSSE in the gap zone and in the boundary zone.
PRINTED_ZONES = {
    50: (
        [1.558, 1.576, 1.638, 1.703, 1.715, 1.782, 1.783, 1.887, 1.738, 1.830],
        [1.660, 1.543, 1.259, 1.262, 1.277, 1.274, 1.091, 1.121, 1.120, 1.137],
    ),
    100: (
        [1.414, 1.258, 1.505, 1.664, 1.549, 1.710, 1.502, 1.655, 1.500, 1.644],
        [0.891, 1.302, 0.797, 0.824, 0.868, 0.890, 0.887, 0.944, 0.932, 0.980],
    ),
    200: (
        [1.155, 1.069, 1.223, 1.511, 1.260, 1.550, 1.155, 1.400, 1.181, 1.418],
        [0.722, 0.814, 0.620, 0.693, 0.663, 0.731, 0.730, 0.793, 0.789, 0.846],
    ),
    300: (
        [0.932, 0.888, 0.969, 1.345, 1.008, 1.383, 0.905, 1.175, 0.952, 1.208],
        [0.679, 0.809, 0.573, 0.632, 0.617, 0.672, 0.703, 0.750, 0.768, 0.812],
    ),
}


def scores(name: str, n: int, seed: int) -> dict[str, float]:
    rows = draw(n + 150, seed, heavy_tails="t errors" in name)
    old, new = rows.iloc[:n], rows.iloc[n:]
    fit = MODELS[name].fit(old)
    square, predicted = (fit.coefficients()["x"] - old["beta"]) ** 2, fit.predict(new, 0.95)
    gap = old.distance(shapely.LineString([(0, 0), (3, 0)])) < 0.3
    return {
        "MSSE": square.mean(),
        "gap": square[gap].mean(),
        "boundary": square[~gap & (old.distance(LAND.geometry.boundary) < 0.1)].mean(),
        "intercept": (fit.constants["estimate"].iloc[0] - 5) ** 2,
        "new RMSE": np.mean((predicted["prediction"] - new["y"]) ** 2),
        "coverage": new["y"].between(predicted["lower"], predicted["upper"]).mean(),
    }


def main(replications: int = 20) -> None:
    warnings.simplefilter("ignore", geovc.GeovcWarning)
    for n, (msse, intercept) in PRINTED.items():
        runs = {name: pd.DataFrame([scores(name, n, seed) for seed in range(replications)]).mean() for name in MODELS}
        table = pd.DataFrame(runs).T
        table[["intercept", "new RMSE"]] **= 0.5
        for place, printed in zip((1, 3, 5, 7), (msse, *PRINTED_ZONES[n], intercept), strict=True):
            table.insert(place, "printed", printed, allow_duplicates=True)
        print(f"\nn = {n}\n{table.round(3).to_string()}", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
