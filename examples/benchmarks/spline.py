"""SplineVC beside fastgwr and mgcv's soap film."""

import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import harness as h
import numpy as np

import geovc

sys.path.append(str(Path(__file__).parents[1] / "replications"))


def horseshoe(seed: int) -> list[float]:
    """Seconds and slope error, first ours and then mgcv's."""
    from horseshoe_data import LAND, draw

    rows = draw(300, seed)
    seconds, fit = h.timed(lambda: geovc.SplineVC("y ~ x", LAND).fit(rows))
    with tempfile.TemporaryDirectory() as folder:
        rows.assign(east=rows.geometry.x, north=rows.geometry.y).to_csv(f"{folder}/rows.csv")
        printed = subprocess.check_output(["Rscript", Path(__file__).with_name("soap.R"), f"{folder}/rows.csv"])
    return [seconds, np.mean((fit.coefficients()["x"] - rows["beta"]) ** 2), *map(float, printed.split())]


def fit_seconds(formula: str) -> float:
    model, sales = geovc.SplineVC(formula, h.king_land()), h.king_county()
    geovc.SplineVC(formula).fit(sales.iloc[:300])
    return h.timed(lambda: model.fit(sales))[0]


def opening() -> dict[str, float]:
    """The times to open a saved fit, and also to value one sale, over that of the fit."""
    sales = h.king_county()
    seconds, fit = h.timed(lambda: geovc.SplineVC(h.KING_MODEL, h.king_land()).fit(sales))
    shares = {}
    with tempfile.TemporaryDirectory() as folder:
        for name, data in {"with": True, "without": False}.items():
            path = Path(folder) / f"{name}.geovc"
            fit.save(path, data=data)
            opened, loaded = h.timed(partial(geovc.load, path))
            valued = h.timed(partial(loaded.appraise, sales.iloc[:1]))[0]
            shares[f"Opening it, {name} its data ({path.stat().st_size / 1e6:.0f} MB), over the fit"] = opened / seconds
            shares[f"  and valuing a first sale, {name} data"] = (opened + valued) / seconds
    return shares


def main() -> None:
    seconds = fit_seconds(h.KING_MODEL)
    h.report(
        f"SplineVC on all sales ({seconds:.1f} s) over fastgwr on 5,000", seconds / h.fastgwr_on_five_thousand()[0]
    )
    error, coverage = h.held_out(geovc.SplineVC(h.KING_MODEL, h.king_land()))
    h.report("  held-out error", error)
    h.report("  coverage of 95% intervals", coverage)
    for name, share in opening().items():
        h.report(name, share)
    ours, our_error, theirs, their_error = np.mean([horseshoe(seed) for seed in range(5)], axis=0)
    h.report(f"Horseshoe: times as fast as mgcv's soap film ({theirs:.2f} s)", theirs / ours)
    h.report(f"  slope MSSE (mgcv: {their_error:.4f})", our_error)


if __name__ == "__main__":
    main()
