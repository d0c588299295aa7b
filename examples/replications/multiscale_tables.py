"""Tables 1 to 4 of Chen & Mei (2020) at n = 441, with SplineVC beside them. The data are synthetic.

Each figure is a coefficient's root mean squared error, averaged over the sites. The covariates
are one draw, so expect differences of about 15%. Usage: python multiscale_tables.py [replications]
"""

import sys
import warnings

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

import geovc

FORMULA, TERMS = "y ~ x2 + x3 | z1 + z2", ["Intercept", "x2", "x3"]
MIXING = {0.0: 0.0, 0.5: 0.27, 0.9: 0.63}  # by the correlation of x2 and x3
#: By table, group and correlation: scale-adaptive, then two-step.
PRINTED = {
    (2, 1, 0.0): (0.258, 0.389, 0.197, 0.263, 0.424, 0.250),
    (2, 1, 0.5): (0.261, 0.410, 0.220, 0.267, 0.451, 0.285),
    (2, 1, 0.9): (0.264, 0.540, 0.415, 0.276, 0.671, 0.552),
    (2, 2, 0.0): (0.110, 0.126, 0.252, 0.165, 0.177, 0.258),
    (2, 2, 0.5): (0.111, 0.145, 0.253, 0.168, 0.207, 0.274),
    (2, 2, 0.9): (0.111, 0.250, 0.317, 0.175, 0.388, 0.413),
    (2, 3, 0.0): (0.088, 0.149, 0.252, 0.165, 0.181, 0.257),
    (2, 3, 0.5): (0.087, 0.160, 0.255, 0.167, 0.208, 0.276),
    (2, 3, 0.9): (0.086, 0.232, 0.300, 0.174, 0.387, 0.419),
    (4, 1, 0.0): (0.269, 0.417, 0.200, 0.291, 0.450, 0.240),
    (4, 1, 0.5): (0.270, 0.435, 0.222, 0.294, 0.471, 0.271),
    (4, 1, 0.9): (0.271, 0.556, 0.385, 0.301, 0.642, 0.493),
    (4, 2, 0.0): (0.117, 0.136, 0.291, 0.149, 0.165, 0.312),
    (4, 2, 0.5): (0.118, 0.158, 0.295, 0.154, 0.186, 0.326),
    (4, 2, 0.9): (0.120, 0.293, 0.369, 0.166, 0.365, 0.465),
    (4, 3, 0.0): (0.093, 0.152, 0.289, 0.147, 0.168, 0.306),
    (4, 3, 0.5): (0.093, 0.164, 0.296, 0.151, 0.188, 0.322),
    (4, 3, 0.9): (0.094, 0.271, 0.355, 0.163, 0.360, 0.459),
}


def fields(group: int, u: np.ndarray, v: np.ndarray) -> np.ndarray:
    dipole = 2 + 5 * (4 * u - 2) * np.exp(-((2 - 4 * u) ** 2) - (2 - 4 * v) ** 2)
    groups = {
        1: (dipole, 4 * (np.sin(np.pi * (u - 0.5)) * np.sin(np.pi * v)) ** 2, 2 + 2 * (u - v)),
        2: (2 + np.exp(u + v) / 7, 2 + (u - v) / 2, dipole),
        3: (2 + (u - v) / 6, 2 + np.sin(np.pi * u) / 2, dipole),
    }
    return np.column_stack(groups[group])


def errors(table: int, group: int, correlation: float, replications: int) -> dict[str, np.ndarray]:
    """Table 2 has a lattice and a fixed Gaussian kernel; Table 4, scattered sites and an adaptive one."""
    rng = np.random.default_rng(0)
    xy = np.mgrid[:21, :21].reshape(2, -1).T / 20 if table == 2 else rng.random((441, 2))
    (z1, z2, d1, d2), beta = rng.normal(size=(4, 441)), fields(group, *xy.T)
    x2, x3 = d1 + MIXING[correlation] * d2, d2 + MIXING[correlation] * d1
    rows = gpd.GeoDataFrame({"z1": z1, "z2": z2, "x2": x2, "x3": x3}, geometry=shapely.points(xy))
    mean = 4 * z1 + 5 * z2 + beta[:, 0] + beta[:, 1] * x2 + beta[:, 2] * x3
    kernel = {"kernel": "gaussian", "adaptive": table == 4}
    models = {
        "MGWR": geovc.MGWR(FORMULA, standardize=False, tolerance=1e-3, **kernel),
        "GWR": geovc.GWR(FORMULA, **kernel),
        "SplineVC": geovc.SplineVC(FORMULA),
    }
    noise = np.random.default_rng([table, group, round(10 * correlation)]).normal(size=(replications, 441))
    draws = [rows.assign(y=mean + one) for one in noise]
    return {name: rmse([model.fit(draw) for draw in draws], beta) for name, model in models.items()}


def rmse(fits: list, beta: np.ndarray) -> np.ndarray:
    """Of the three varying coefficients, and then of the two constants."""
    varying = np.array([fit.coefficients()[TERMS] for fit in fits]) - beta
    constant = np.array([fit.constants["estimate"][["z1", "z2"]] for fit in fits]) - [4, 5]
    return np.r_[np.sqrt(np.mean(varying**2, axis=0)).mean(axis=0), np.sqrt(np.mean(constant**2, axis=0))]


def main(replications: int = 20) -> None:
    warnings.simplefilter("ignore", geovc.GeovcWarning)
    rows = {}
    constants = {}
    for case, printed in PRINTED.items():
        ours = errors(*case, replications)
        rows[case] = [*ours["MGWR"][:3], *printed[:3], *ours["GWR"][:3], *printed[3:], *ours["SplineVC"][:3]]
        constants[case[0] - 1, *case[1:]] = {name: values[3:].mean() for name, values in ours.items()}
    names = ["MGWR", "printed MGWR", "GWR", "printed GWR", "SplineVC"]
    table = pd.DataFrame(rows, pd.MultiIndex.from_product([names, ["b1", "b2", "b3"]])).T
    print(table.rename_axis(["table", "group", "corr"]).round(3).to_string())
    print("\nMeans\n" + table.T.groupby(level=0, sort=False).mean().T.groupby(level=0).mean().round(3).to_string())
    means = pd.DataFrame(constants).T.groupby(level=0).mean().rename_axis("table")
    print(f"\nThe constants' mean RMSE (printed: 0.062 to 0.071 by either method)\n{means.round(3).to_string()}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
