"""The two synthetic examples of the quantile SAR paper: its Tables 1 to 4.

Usage: python quantile_tables.py [replications]
"""

import sys
import warnings
from functools import cache

import numpy as np
import pandas as pd
from libpysal.graph import Graph
from scipy import sparse
from scipy.sparse.linalg import spsolve
from scipy.special import ndtri

import geovc

FORMULA = "y ~ 0 + z1 + z2 | x"
#: Table 1 at the median, by example, true model and fitted model: the printed bias and RMSE of rho, and then of beta.
VARYING_OR_NOT = {
    (1, "varying", "varying"): (0.0065, 0.1246, -0.0006, 0.1408),
    (1, "varying", "constant"): (0.0158, 0.1577, -0.0060, 0.1854),
    (1, "constant", "varying"): (0.0042, 0.1011, 0.0002, 0.1334),
    (1, "constant", "constant"): (0.0048, 0.1014, -0.0039, 0.1305),
    (2, "varying", "varying"): (0.0011, 0.1197, 0.0014, 0.1155),
    (2, "varying", "constant"): (0.0080, 0.1383, -0.0081, 0.1225),
    (2, "constant", "varying"): (0.0037, 0.0973, -0.0031, 0.1211),
    (2, "constant", "constant"): (0.0067, 0.0814, -0.0020, 0.1038),
}
#: By example, n and quantile: the printed bias and RMSE of rho, for QR and then IVQR.
PRINTED = {
    (1, 200, 0.25): (0.020, 0.037, 0.002, 0.085),
    (1, 200, 0.5): (0.034, 0.053, 0.001, 0.076),
    (1, 200, 0.75): (0.057, 0.080, -0.001, 0.086),
    (1, 500, 0.5): (0.038, 0.046, -0.001, 0.046),
    (2, 200, 0.5): (0.087, 0.105, 0.004, 0.074),
    (2, 500, 0.5): (0.080, 0.088, 0.001, 0.043),
}
#: By example, test and departure from the null: the printed share rejected. The paper has no bend or wave.
REJECTED = {
    (1, "zero", 0.0): 0.053,
    (1, "zero", 0.25): 0.757,
    (1, "constancy", 0.0): 0.044,
    (1, "constancy", 0.5): 0.824,
    (1, "bend", 0.5): np.nan,
    (1, "wave", 0.5): np.nan,
    (2, "zero", 0.0): 0.049,
    (2, "zero", 0.25): 0.453,
    (2, "constancy", 0.0): 0.053,
    (2, "constancy", 0.5): 0.757,
    (2, "bend", 0.5): np.nan,
    (2, "wave", 0.5): np.nan,
}
#: How z1's coefficient departs from 1, over u from 0 to 2.
SHAPES = {
    "flat": np.zeros_like,
    "constancy": lambda u: -0.5 * u,
    "bend": lambda u: 2 * (u - 1) ** 2,
    "wave": lambda u: np.sin(np.pi * u),
}


@cache
def chain(n: int) -> Graph:
    """Weights that fall by 0.3 with each step along a line."""
    steps = [step for step in range(-20, 21) if step]
    return Graph.from_sparse(
        sparse.csr_array(sparse.diags_array([0.3 ** abs(s) for s in steps], offsets=steps, shape=(n, n)))
    ).transform("r")


def draw(
    example: int,
    n: int,
    seed: int,
    quantile: float = 0.5,
    beta: float = 1.0,
    eta: float = 1.0,
    shape: str = "constancy",
) -> pd.DataFrame:
    rng = np.random.default_rng(seed)
    u, x, flat, normal, e = rng.uniform(0, 2, n), rng.normal(size=n), rng.uniform(-2, 2, n), *rng.normal(size=(2, n))
    z1, z2 = (flat, normal + 1) if example == 1 else (normal, flat)
    second = 1 + np.sin(np.sqrt(2) * np.pi * u) if example == 1 else 0.5 * u**2 - u + 1
    if shape == "flat":
        second = np.ones(n)
    error = (e - ndtri(quantile)) * (1 if example == 1 else 1 + 0.5 * z1)
    trend = beta * x + z1 * (1 + eta * SHAPES[shape](u)) + z2 * second + error
    y = spsolve(sparse.csc_array(sparse.eye_array(n) - 0.5 * chain(n).sparse), trend)
    return pd.DataFrame({"y": y, "u": u, "x": x, "z1": z1, "z2": z2})


def rejects(example: int, test: str, departure: float, seed: int) -> bool:
    rows = draw(example, 200, seed, **({"beta": departure} if test == "zero" else {"eta": departure, "shape": test}))
    fit = geovc.QuantileSAR(FORMULA, chain(200), index="u").fit(rows)
    return (fit.test_zero("x") if test == "zero" else fit.test_constancy("z1")).p <= 0.05


def table_1(replications: int) -> pd.DataFrame:
    models = {
        "varying": geovc.QuantileSAR(FORMULA, chain(100), index="u"),
        "constant": geovc.QuantileSAR("y ~ 0 + x + z1 + z2", chain(100)),
    }
    table = {}
    for (example, truth, fitted), printed in VARYING_OR_NOT.items():
        shape = "flat" if truth == "constant" else "constancy"
        fits = [models[fitted].fit(draw(example, 100, seed, shape=shape)) for seed in range(replications)]
        misses = np.array([(fit.rho - 0.5, fit.constants["estimate"]["x"] - 1) for fit in fits])
        ours = np.column_stack([misses.mean(axis=0), np.sqrt(np.mean(misses**2, axis=0))]).ravel()
        table[example, truth, fitted] = np.column_stack([ours, printed]).ravel()
    columns = [f"{name} {what}" for name in ("rho", "beta") for what in ("bias", "printed", "RMSE", "printed")]
    return pd.DataFrame(table, columns).T.rename_axis(["example", "truth", "fitted"])


def main(replications: int = 300) -> None:
    warnings.simplefilter("ignore", geovc.GeovcWarning)
    print(table_1(replications).round(3).to_string(), flush=True)
    table = {}
    for (example, n, quantile), printed in PRINTED.items():
        samples, row = [draw(example, n, seed, quantile) for seed in range(replications)], []
        for method, (bias, error) in (("qr", printed[:2]), ("ivqr", printed[2:])):
            model = geovc.QuantileSAR(FORMULA, chain(n), index="u", quantile=quantile, method=method)
            miss, se = np.array([(fit.rho - 0.5, fit.rho_se) for fit in map(model.fit, samples)]).T
            row += [miss.mean(), bias, np.sqrt(np.mean(miss**2)), error]
        table[example, n, quantile] = [*row, np.mean(np.abs(miss) < 1.96 * se)]
    columns = [f"{m} {what}" for m in ("QR", "IVQR") for what in ("bias", "printed", "RMSE", "printed")] + ["coverage"]
    print(pd.DataFrame(table, columns).T.rename_axis(["example", "n", "quantile"]).round(3).to_string())
    shares = {
        case: (np.mean([rejects(*case, seed) for seed in range(replications)]), printed)
        for case, printed in REJECTED.items()
    }
    print(
        pd.DataFrame(shares, ["rejected", "printed"])
        .T.rename_axis(["example", "test", "departure"])
        .round(3)
        .to_string()
    )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
