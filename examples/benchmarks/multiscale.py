"""MGWR on Berlin beside mgwr and fastgwr, and on all of King County. The peers take several minutes."""

import sys

import harness as h
import numpy as np

import geovc

NAMES = ["review_sco", "accommodat", "bathrooms"]
FOUR = (
    "log(price) ~ log(sqft_living) + log(sqft_lot) + grade"
    " | bedrooms + bathrooms + condition + waterfront + view + yr_built"
)


def mgwr(xy: np.ndarray, y: np.ndarray, x: np.ndarray) -> float:
    from mgwr.gwr import MGWR
    from mgwr.sel_bw import Sel_BW

    selector = Sel_BW(xy, y, x, multi=True, n_jobs=h.CORES)
    selector.search()
    return MGWR(xy, y, x, selector, n_jobs=h.CORES).fit().aicc


def main() -> None:
    rents, model = geovc.datasets.berlin(), geovc.MGWR(f"log(price) ~ {' + '.join(NAMES)}")
    fit = model.fit(rents)
    y, x = np.log(rents[["price"]].to_numpy(float)), rents[NAMES].to_numpy(float)
    arrays = rents.get_coordinates().to_numpy(), (y - y.mean()) / y.std(), (x - x.mean(axis=0)) / x.std(axis=0)
    runs = {"mgwr": lambda: h.timed(lambda: mgwr(*arrays)), "fastgwr": lambda: h.fastgwr(*arrays, "-mgwr")}
    peers = {name: h.around(lambda: model.fit(rents), run, 3) for name, run in runs.items()}
    for name, (seconds, (theirs, aicc)) in peers.items():
        h.report(f"MGWR on Berlin ({seconds:.2f} s): times as fast as {name} ({theirs:.0f} s)", theirs / seconds)
        h.report(f"  AICc less {name}'s", fit.aicc - 2 * len(y) * np.log(y.std()) - aicc)
    _, peak, printed = h.in_own_process(__file__, "king")
    h.report(
        f"All sales, four terms ({float(printed):.0f} s), over mgwr on Berlin", float(printed) / peers["mgwr"][1][0]
    )
    h.report("  gigabytes", peak)


if __name__ == "__main__":
    print(h.timed(lambda: geovc.MGWR(FOUR, h.king_land()).fit(h.king_county()))[0]) if sys.argv[1:] else main()
