"""SpatialRegression with time effects, and the Durbin model on binary weights, on synthetic lattices.

Usage: python spillover_panels.py [draws]
"""

import sys
import warnings

import numpy as np
import pandas as pd
from libpysal.weights import lat2W

import geovc

NOISES = ("normal", "unequal", "strays", "clusters")
PERIODS = 60


def noise(kind: str, x: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """By unit and period. A cluster is a unit over ten periods or, in a cross-section, four units in a row."""
    plain = rng.normal(size=x.shape)
    if kind == "unequal":
        return plain * np.abs(x)
    if kind == "strays":
        return plain * np.where(rng.random(x.shape) < 0.02, 8, 1)
    if kind == "clusters":
        size = 4 if x.shape[1] == 1 else 10
        return (plain + rng.normal(size=x.size // size).repeat(size).reshape(x.shape)) / np.sqrt(2)
    return plain


def time_effects(kind: str, draws: int) -> dict[str, float]:
    """A lag model with rho = 0.4, on 25 units over 60 periods."""
    grid = lat2W(5, 5)
    weights = grid.full()[0]
    spread = np.linalg.inv(np.eye(25) - 0.4 * weights / weights.sum(axis=1, keepdims=True))
    unit, year = np.indices((25, PERIODS)).reshape(2, -1)
    model = geovc.SpatialRegression("y ~ x", grid, unit="unit", time="year", effects="both")
    found = []
    for rng in np.random.default_rng(0).spawn(draws):
        x = rng.normal(size=(25, PERIODS))
        y = spread @ (x + rng.normal(size=(25, 1)) + rng.normal(size=PERIODS) + noise(kind, x, rng))
        fit = model.fit(pd.DataFrame({"unit": unit, "year": year, "x": x.ravel(), "y": y.ravel()}))
        slope = fit.constants.loc["x"]
        found.append(
            [fit.rho - 0.4, abs(fit.rho - 0.4) < 1.96 * fit.rho_se, abs(slope["estimate"] - 1) < 1.96 * slope["se"]]
        )
    return dict(zip(["bias of rho", "rho covered", "slope covered"], np.mean(found, axis=0), strict=True))


def common_factor(kind: str, draws: int) -> float:
    """How often the Wald test rejects a true error model, on 400 units with binary weights."""
    grid = lat2W(20, 20)
    spread = np.linalg.inv(np.eye(400) - 0.15 * grid.full()[0])
    model = geovc.SpatialRegression("y ~ x", grid, kind="durbin", row_standardize=False)
    rejected = []
    for rng in np.random.default_rng(0).spawn(draws):
        x = rng.normal(size=(400, 1))
        y = 10 + x + spread @ noise(kind, x, rng)
        rejected.append(model.fit(pd.DataFrame({"x": x.ravel(), "y": y.ravel()})).wald_tests()["p"]["error"] < 0.05)
    return float(np.mean(rejected))


def main(draws: int) -> None:
    table = {kind: time_effects(kind, draws) | {"error model rejected": common_factor(kind, draws)} for kind in NOISES}
    print(f"{draws} draws of each kind of noise; intervals at 95%, tests at 5%")
    print(pd.DataFrame(table).T.round(3).to_string())


if __name__ == "__main__":
    warnings.simplefilter("ignore", geovc.GeovcWarning)
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 200)
