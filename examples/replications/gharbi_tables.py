"""The synthetic studies of Gharbi (2019): Table 3.1, chapter 4's strong endogeneity, and Tables 5.1 to 5.3.

Usage: python gharbi_tables.py [replications]
"""

import sys
import warnings
from functools import partial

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
#: By case and lambda: the printed medians of the second slope under PLPSH, PLP, LPH and LP, and of lambda.
PROBIT = {
    (1, 0.2): (0.97, 0.98, 0.52, 0.49, 0.14),
    (1, 0.5): (0.94, 0.86, 0.47, 0.44, 0.43),
    (1, 0.9): (0.93, 0.73, 0.44, 0.42, 0.83),
    (2, 0.2): (1.01, 0.97, 0.87, 0.84, 0.21),
    (2, 0.5): (1.01, 0.83, 0.77, 0.76, 0.54),
    (2, 0.9): (1.00, 0.69, 0.65, 0.64, 0.88),
    (3, 0.2): (1.01, 0.97, 0.85, 0.83, 0.21),
    (3, 0.5): (1.03, 0.84, 0.75, 0.75, 0.58),
    (3, 0.9): (1.04, 0.69, 0.64, 0.62, 0.97),
}
#: By criterion: the printed mean rho, IMSE and size.
TABLE_3_1 = {"aic": (0.395, 0.051, 2.79), "bic": (0.395, 0.098, 2.36), "ase": (0.395, 0.040, 2.95)}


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


def two_variables(seed: int, strength: float, n: int = 200) -> tuple[Graph, pd.DataFrame]:
    """Not in the thesis: weights from two variables, whose errors are related to each other and to the response's."""
    rng = np.random.default_rng(seed)
    u1, u2, first, second, own = rng.normal(size=(5, n))
    second = 0.6 * first + 0.8 * second
    z = np.column_stack([u1 + first, u1 + u2 + second])
    weights = Graph.build_knn(z, 5)
    rows = with_curves([1, 1 / 2, 1 / 3], 0.2, weights, strength * (first + second) + 0.6 * own, rng)
    return weights, rows.assign(z1=z[:, 0], z2=z[:, 1], u1=u1, u2=u2)


def two_controls(seed: int) -> dict[str, float]:
    def fitted(strength: float, formulas: list[str] | None) -> geovc.FunctionalSARFit:
        weights, rows = two_variables(seed, strength)
        return geovc.FunctionalSAR("y ~ 1", weights, curve=CURVE, endogenous=formulas).fit(rows)

    both = ["z1 ~ u1", "z2 ~ u1 + u2"]
    fit = fitted(0.5, both)
    return {
        "ignored": fitted(0.5, None).rho,
        "control functions": fit.rho,
        "coverage": abs(fit.rho - 0.2) < 1.96 * fit.rho_se,
        "power of the test": fit.test_endogeneity().p < 0.05,
        "size of the test": fitted(0, both).test_endogeneity().p < 0.05,
    }


def chapter_5(case: int, scale: float, seed: int) -> dict[str, float]:
    """The thesis's linear models leave z out."""
    rows, spots = binary(case, scale, seed)
    fits = {
        "PLPSH": geovc.HeteroskedasticProbit("y ~ 1 | x1 + x2", index="z", hotspots=spots).fit(rows),
        "PLP": geovc.HeteroskedasticProbit("y ~ 1 | x1 + x2", index="z").fit(rows),
        "LPH": geovc.HeteroskedasticProbit("y ~ x1 + x2", hotspots=spots).fit(rows),
        "LP": geovc.HeteroskedasticProbit("y ~ x1 + x2").fit(rows),
    }
    slopes = {name: fit.constants["estimate"]["x2"] for name, fit in fits.items()}
    return slopes | {"lambda": fits["PLPSH"].heteroskedasticity}


def case_3(replications: int) -> pd.DataFrame:
    """One estimate of lambda is so noisy that its median needs many draws."""
    found = {}
    for scale in (0.2, 0.5, 0.9):
        samples = (binary(3, scale, seed) for seed in range(replications))
        model = partial(geovc.HeteroskedasticProbit, "y ~ 1 | x1 + x2", index="z")
        found[scale] = [model(hotspots=spots).fit(rows).heteroskedasticity for rows, spots in samples]
    return pd.DataFrame(found).agg(["median", "std"])


def beside(found: pd.DataFrame, printed: dict, digits: int) -> str:
    """Each figure, with the printed one in brackets."""
    text = f"{{:.{digits}f}}".format
    thesis = pd.DataFrame(list(printed.values()), found.index, found.columns)
    return (found.map(text) + " (" + thesis.map(text) + ")").to_string()


def main(replications: int = 100) -> None:
    warnings.simplefilter("ignore", geovc.GeovcWarning)
    seeds = range(replications)
    means = pd.DataFrame({name: pd.DataFrame(table_3_1(seed, name) for seed in seeds).mean() for name in TABLE_3_1}).T
    print(f"Table 3.1, rho = 0.4, means (printed)\n{beside(means, TABLE_3_1, 3)}")
    means = pd.DataFrame(map(chapter_4, seeds)).mean()
    print(f"\nChapter 4, rho = 0.2 (printed: ignored 0.40, control function 0.16)\n{means.round(3).to_string()}")
    means = pd.DataFrame(map(two_controls, seeds)).mean()
    print(f"\nTwo endogenous variables, rho = 0.2\n{means.round(3).to_string()}", flush=True)
    table = pd.DataFrame({case: pd.DataFrame(chapter_5(*case, seed) for seed in seeds).median() for case in PROBIT}).T
    print(f"\nTables 5.1 to 5.3 by case and lambda, medians (printed); the slope is 1\n{beside(table, PROBIT, 2)}")
    print(f"\nCase 3's lambda, over ten times as many draws\n{case_3(10 * replications).round(2).to_string()}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
