"""Coverage of a constant term by a spline's own errors and by clustered ones, where buildings or districts err alike.

Usage: python clustered_errors.py [draws]
"""

import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import pandas as pd
from random_fields import field, sales, sites

import geovc

NOISES = ("independent", "unequal", "outliers", "buildings")
SALES = 800
LIFT = 0.05  # what a lift adds


def covered(noise: str, seed: int) -> dict[str, bool]:
    """Each building has a lift or lacks one. Its flats lie metres apart, so the spline sees no shared site."""
    rng = np.random.default_rng([seed, NOISES.index(noise)])
    buildings = SALES // 8
    building = rng.integers(buildings, size=SALES)
    xy = sites(rng, buildings)[building] + 0.005 * rng.normal(size=(SALES, 2))
    x = 0.35 * rng.normal(size=SALES)
    lift = rng.integers(2, size=buildings)[building]
    errors = 0.12 * rng.normal(size=SALES)
    if noise == "unequal":
        errors *= np.exp(x + 0.5 * lift)
    if noise == "outliers":
        errors += (rng.random(SALES) < 0.02) * rng.normal(size=SALES)
    if noise == "buildings":
        errors += 0.1 * rng.normal(size=buildings)[building]
    rows = sales(xy, x, 0.3 * field(rng, xy, 7) + 0.6 * x + LIFT * lift + errors, lift=lift, building=building)
    with warnings.catch_warnings(action="ignore"), geovc.parallel(threads=1):
        fit = geovc.SplineVC("log(price) ~ 1 | log(size) + lift").fit(rows)
        span = np.ptp(rows.total_bounds[::2])
        tables = {
            "its own": fit.constants,
            "by building": fit.clustered("building"),
            "by distance": fit.clustered(distance=span / 40),
        }
    return {name: abs(table["estimate"]["lift"] - LIFT) < 1.96 * table["se"]["lift"] for name, table in tables.items()}


def main(draws: int = 100) -> None:
    with ProcessPoolExecutor() as pool:
        table = {noise: pd.DataFrame(pool.map(partial(covered, noise), range(draws))).mean() for noise in NOISES}
    print(f"The share of {draws} draws in which the 95% interval holds the effect of a lift\n")
    print(pd.DataFrame(table).T.round(2).to_string())


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
