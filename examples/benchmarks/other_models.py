"""The quantile, lag, functional and probit models, on synthetic data."""

import subprocess
import sys
import tempfile
from pathlib import Path

import harness as h
import numpy as np
import pandas as pd

import geovc

sys.path.append(str(Path(__file__).parents[1] / "replications"))


def quantile() -> None:
    from quantile_tables import FORMULA, chain, draw

    from geovc.models.autoregressive.ivqr import COARSE, FINE

    rows, model = draw(1, 5000, 0), geovc.QuantileSAR(FORMULA, chain(5000), index="u", knots=4)
    seconds, fit = h.timed(lambda: model.fit(rows), 2)
    problem = fit._estimate.problem
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(
            f"{folder}/x.csv", np.column_stack([problem.y, problem.lag, problem.x, problem.instruments]), delimiter=","
        )
        script, points = Path(__file__).with_name("quantreg.R"), COARSE + 2 * (FINE - 1) + 1
        theirs = float(subprocess.check_output(["Rscript", script, f"{folder}/x.csv", str(points)]))
    h.report(f"QuantileSAR, 5,000 rows ({seconds:.2f} s), over quantreg on {points} values of rho", seconds / theirs)


def lag() -> None:
    town = geovc.datasets.lagoon_town(100_000)
    weights = geovc.Domain(town.land, links=town.links).weights(town.sales, k=6)
    print(
        h.timed(lambda: geovc.SpatialRegression("log(price) ~ log(area) + age", weights).fit(town.sales).impacts())[0]
    )


def curves() -> None:
    rng = np.random.default_rng(0)
    rows = pd.DataFrame(rng.normal(size=(100_000, 100)).cumsum(axis=1))
    rows["y"] = rows.to_numpy() @ np.sin(np.arange(100) / 15) / 100 + rng.normal(size=100_000)
    print(h.timed(lambda: geovc.FunctionalRegression("y ~ 1", curve=range(100)).fit(rows))[0])


def probit(n: int) -> float:
    from gharbi_tables import binary

    rows, spots = binary(1, 0.9, 0, n)
    return h.timed(lambda: geovc.HeteroskedasticProbit("y ~ 1 | x1 + x2", index="z", hotspots=spots).fit(rows), 2)[0]


def main() -> None:
    quantile()
    for name, what in {"lag": "Lag model with impacts, 100,000 rows", "curves": "100,000 curves of 100 points"}.items():
        _, peak, printed = h.in_own_process(__file__, name)
        h.report(f"{what} ({float(printed):.1f} s): gigabytes", peak)
    few, many = probit(2000), probit(20_000)
    h.report(f"Probit: 20,000 rows over 2,000 ({few:.2f} s)", many / few)


if __name__ == "__main__":
    {"lag": lag, "curves": curves}[sys.argv[1]]() if sys.argv[1:] else main()
