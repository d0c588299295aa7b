"""The synthetic studies of Gharbi (2019): Table 3.1, chapter 4's strong endogeneity, and Tables 5.1 to 5.3.

Usage: python gharbi_tables.py [replications]
"""

import sys
import warnings

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from libpysal.graph import Graph
from scipy import sparse
from scipy.spatial.distance import cdist

import geovc

GRID = np.linspace(0, 1, 101)
CURVE = [f"x{i}" for i in range(101)]
SINES = np.sqrt(2) * np.sin(np.pi * np.outer(np.arange(1, 21), GRID))
SMOOTHS = {1: lambda t: t + 2 * np.cos(np.pi * t / 2), 2: np.cos, 3: lambda t: 1 + t / 2}
#: By case and lambda: the printed mean of the second slope with the scale, and without it.
PROBIT = {
    (1, 0.2): (0.99, 1.00),
    (1, 0.5): (0.99, 0.87),
    (1, 0.9): (1.02, 0.73),
    (2, 0.2): (1.04, 0.98),
    (2, 0.5): (1.10, 0.84),
    (2, 0.9): (1.08, 0.70),
}
PROBIT |= {(3, scale): (np.nan, np.nan) for scale in (0.2, 0.5, 0.9)}  # left out: not transcribed from the thesis


def sites(n: int, side: int, rng: np.random.Generator) -> np.ndarray:
    return np.column_stack(np.divmod(rng.choice(side**2, n, replace=False), side)).astype(float)


def with_curves(
    slope: list[float], rho: float, weights: Graph, error: np.ndarray, rng: np.random.Generator
) -> pd.DataFrame:
    scores = rng.normal(size=(len(error), 20)) / np.sqrt(np.arange(1, 21))
    y = np.linalg.solve(
        np.eye(len(error)) - rho * weights.transform("r").sparse.toarray(), scores[:, : len(slope)] @ slope + error
    )
    return pd.DataFrame(np.column_stack([scores @ SINES, y]), columns=[*CURVE, "y"])


def table_3_1(seed: int, criterion: str) -> dict[str, float]:
    rng, slope = np.random.default_rng(seed), [1, 1 / 2, 1 / 3]
    weights = Graph.build_knn(sites(400, 60, rng), 4)
    fit = geovc.FunctionalSAR("y ~ 1", weights, curve=CURVE, criterion=criterion).fit(
        with_curves(slope, 0.4, weights, rng.normal(size=400), rng)
    )
    return {
        "rho": fit.rho,
        "IMSE": np.trapezoid((fit.coefficients()["curve"] - slope @ SINES[:3]) ** 2, GRID),
        "size": fit.size,
    }


def endogenous(seed: int, n: int = 400) -> tuple[Graph, pd.DataFrame]:
    rng = np.random.default_rng(seed)
    xy, (u1, u2, shock, own) = sites(n, 60, rng), rng.normal(size=(4, n))
    z, inverse = u1 + 0.8 * u2 + shock, 1 / (cdist(xy, xy) + np.diag(np.full(n, np.inf)))
    weights = geovc.economic_weights(pd.Series(z), Graph.from_sparse(sparse.csr_array(inverse)))
    rows = with_curves([1.2, 1.3, 1.5, 1.4, 0.5, -0.4, -0.4], 0.2, weights, 0.8 * shock + 0.6 * own, rng)
    return weights, rows.assign(z=z, u1=u1, u2=u2)


def chapter_4(seed: int) -> dict[str, float]:
    weights, rows = endogenous(seed)
    plain, controlled = (
        geovc.FunctionalSAR("y ~ 1", weights, curve=CURVE, endogenous=e).fit(rows) for e in (None, "z ~ u1 + u2")
    )
    return {
        "ignored": plain.rho,
        "control function": controlled.rho,
        "coverage": abs(controlled.rho - 0.2) < 1.96 * controlled.rho_se,
    }


def binary(case: int, scale: float, seed: int, n: int = 400) -> tuple[gpd.GeoDataFrame, np.ndarray]:
    """Coordinates are divided by the greatest distance to a hot spot."""
    rng = np.random.default_rng(seed)
    xy, spots = (sites(count, max(30, int(1.5 * n**0.5)), rng) for count in (n, 3))
    distance = cdist(xy, spots).min(axis=1)
    x1, x2 = rng.normal(size=n), rng.normal(size=n) if case == 3 else rng.uniform(-2, 2, n)
    z = rng.normal(size=n) if case == 3 else rng.uniform(-0.25, 0.25, (48, n)).sum(axis=0)
    latent = x2 - x1 + SMOOTHS[case](z) + np.exp(scale * distance / distance.max()) * rng.normal(size=n)
    columns = {"y": 1 * (latent > 0), "x1": x1, "x2": x2, "z": z}
    return gpd.GeoDataFrame(columns, geometry=shapely.points(xy / distance.max())), spots / distance.max()


def chapter_5(case: int, scale: float, seed: int) -> dict[str, float]:
    rows, spots = binary(case, scale, seed)
    fit, plain = (
        geovc.HeteroskedasticProbit("y ~ 1 | x1 + x2", index="z", hotspots=h).fit(rows) for h in (spots, None)
    )
    return {
        **fit.constants["estimate"],
        "lambda": fit.heteroskedasticity,
        "x2, no scale": plain.constants["estimate"]["x2"],
    }


def main(replications: int = 100) -> None:
    warnings.simplefilter("ignore", geovc.GeovcWarning)
    seeds = range(replications)
    means = {name: pd.DataFrame(table_3_1(seed, name) for seed in seeds).mean() for name in ("aic", "bic", "ase")}
    print(f"Table 3.1, rho = 0.4 (printed, by AIC: 0.395, IMSE 0.051)\n{pd.DataFrame(means).T.round(3).to_string()}")
    means = pd.DataFrame(map(chapter_4, seeds)).mean()
    print(
        f"\nChapter 4, rho = 0.2 (printed: ignored 0.40, control function 0.16)\n{means.round(3).to_string()}",
        flush=True,
    )
    table = pd.DataFrame({case: pd.DataFrame(chapter_5(*case, seed) for seed in seeds).median() for case in PROBIT}).T
    table[["printed x2", "printed, no scale"]] = list(PROBIT.values())
    print(
        "\nTables 5.1 to 5.3, medians; the slopes are -1 and "
        f"1\n{table.rename_axis(['case', 'lambda']).round(2).to_string()}"
    )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
