"""mgwr's fit of Berlin. It takes a minute, so running this file records it for the tests."""

import json
from pathlib import Path

import numpy as np

import geovc

NAMES = ["review_sco", "accommodat", "bathrooms"]
BANDWIDTHS = [191, 1279, 79, 2200]  # what mgwr's search finds
EVERY = 10  # rows between those that are kept
RECORD = Path(__file__).with_suffix(".json")


def by_mgwr(rents, sizes):
    from mgwr.gwr import MGWR
    from mgwr.sel_bw import Sel_BW

    y, x = np.log(rents[["price"]].to_numpy(float)), rents[NAMES].to_numpy(float)
    arrays = rents.get_coordinates().to_numpy(), (y - y.mean()) / y.std(), (x - x.mean(axis=0)) / x.std(axis=0)
    selector = Sel_BW(*arrays, multi=True, n_jobs=1)
    selector.search(multi_bw_min=sizes, multi_bw_max=sizes, init_multi=sizes[0], tol_multi=1e-7)
    fit = MGWR(*arrays, selector, n_jobs=1).fit()
    figures = {"slopes": fit.params[::EVERY, 1:], "errors": fit.bse[::EVERY, 1:], "edf": fit.ENP_j, "aicc": fit.aicc}
    return {name: np.round(values, 7).tolist() for name, values in figures.items()}


if __name__ == "__main__":
    RECORD.write_text(json.dumps(by_mgwr(geovc.datasets.berlin(), BANDWIDTHS)) + "\n")
