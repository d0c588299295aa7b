"""The size and power of `test_constancy`, on the synthetic horseshoe with a varying intercept.

For SVCR the errors are correlated. Usage: python constancy.py [replications]
"""

import sys
import warnings

import numpy as np
import pandas as pd
from horseshoe_data import LAND, draw

import geovc

MODELS = {name: getattr(geovc, name)("y ~ w", LAND) for name in ("GWR", "MGWR", "SVCR", "SplineVC")}
MODELS["STVCR"] = geovc.STVCR("y ~ w", LAND, time="t")


def rejects(name: str, strength: float, seed: int) -> bool:
    rows, rng = draw(200, seed), np.random.default_rng([seed, 3])
    correlated = rows["y"] - 5 - rows["x"] * rows["beta"]
    w, noise = rng.normal(1, 1, 200), correlated if name == "SVCR" else rng.normal(size=200)
    rows = rows.assign(w=w, t=rng.random(200), y=np.sin(rows["beta"]) + (1 + strength * rows["beta"]) * w + noise)
    return MODELS[name].fit(rows).test_constancy("w", draws=99, seed=seed).p <= 0.05


def main(replications: int = 200) -> None:
    warnings.simplefilter("ignore", geovc.GeovcWarning)
    cases = {"constant": (0, replications), "slope 0.1": (0.1, replications // 5 + 1)}
    rates = {
        case: {name: np.mean([rejects(name, strength, seed) for seed in range(draws)]) for name in MODELS}
        for case, (strength, draws) in cases.items()
    }
    print("Share rejected at 5%\n" + pd.DataFrame(rates).round(3).to_string())


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
