"""The spline beside LightGBM, GPBoost and mgcv's bam, in time and held-out error, on three markets.

Each is timed from the training rows to its predictions, with any tuning. Usage: python prediction.py [program ...]
"""

import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import harness as h
import numpy as np
import pandas as pd
from markets import MARKETS, Market

import geovc

TREES = {"learning_rate": 0.03, "num_leaves": 63, "feature_fraction": 0.5, "verbose": -1, "seed": 0}


def spline(market: Market) -> np.ndarray:
    return geovc.SplineVC(market.curved).fit(market.train).predict(market.test)["prediction"].to_numpy()


def lightgbm(market: Market) -> np.ndarray:
    """On the same columns, and on the coordinates along eight directions. A tenth of the rows choose its rounds."""
    from lightgbm import Dataset, early_stopping, train

    angles = np.arange(8) * np.pi / 8
    rotated = market.sales.get_coordinates().to_numpy() @ [np.cos(angles), np.sin(angles)]
    x, new = market.split(np.hstack([market.columns(), rotated]))
    y = market.response
    tuning = np.arange(len(y)) % 10 == 0
    held = [Dataset(x[tuning], y[tuning])]
    trial = train(TREES, Dataset(x[~tuning], y[~tuning]), 5000, held, callbacks=[early_stopping(100, verbose=False)])
    return train(TREES, Dataset(x, y), trial.best_iteration).predict(new)


def gpboost(market: Market) -> np.ndarray:
    """Trees on the same columns, beside a Gaussian process over the map, by Vecchia's approximation.

    The process's covariance comes from a linear fit. A tenth of the rows choose the rounds.
    """
    from gpboost import Dataset, GPModel, train

    columns = market.columns().to_numpy(copy=True)
    columns[:, 1:] = (columns[:, 1:] - columns[:, 1:].mean(axis=0)) / columns[:, 1:].std(axis=0)
    x, new = market.split(columns)
    xy, new_xy = market.split(market.sales.get_coordinates().to_numpy() / 1000)
    y = market.response
    process = partial(GPModel, cov_function="exponential", gp_approx="vecchia")
    linear = process(gp_coords=xy)
    linear.fit(y, x)
    covariance = np.ravel(linear.get_cov_pars())
    trees = TREES | {"learning_rate": 0.2 * covariance[0], "num_leaves": 31}  # its steps are divided by the nugget

    def boosted(rows: np.ndarray | slice, rounds: int, tuning: np.ndarray | None = None) -> object:
        own = process(gp_coords=xy[rows])
        own.set_optim_params({"init_cov_pars": covariance})
        options = {}
        if tuning is not None:
            own.set_prediction_data(gp_coords_pred=xy[tuning])
            options = {"valid_sets": Dataset(x[tuning], y[tuning]), "early_stopping_rounds": 15, "verbose_eval": False}
        return train(trees, Dataset(x[rows], y[rows]), rounds, own, train_gp_model_cov_pars=False, **options)

    tuning = np.arange(len(y)) % 10 == 0
    model = boosted(slice(None), boosted(~tuning, 2000, tuning).best_iteration)
    return model.predict(new, gp_coords_pred=new_xy)["response_mean"]


def bam(market: Market) -> np.ndarray:
    """The curved model, with thin-plate splines for the two fields."""
    columns = market.columns()
    table = pd.DataFrame(columns[[market.size, *market.numeric]].to_numpy()).add_prefix("curved")
    rest = columns.drop(columns=["Intercept", market.size, *market.numeric]).to_numpy()
    table = table.join(pd.DataFrame(rest).add_prefix("straight"))
    table[["east", "north"]] = market.sales.get_coordinates().to_numpy() / 1000
    table = table.assign(y=np.log(market.sales[market.price].to_numpy()), held=market.is_test)
    with tempfile.TemporaryDirectory() as folder:
        table.to_csv(f"{folder}/rows.csv", index=False)
        command = ["Rscript", Path(__file__).with_name("bam.R"), f"{folder}/rows.csv", str(h.CORES)]
        return np.array(subprocess.check_output(command).split(), float)


PROGRAMS = {"spline": spline, "lightgbm": lightgbm, "gpboost": gpboost, "bam": bam}


def main(programs: tuple[str, ...] = tuple(PROGRAMS)) -> None:
    for name in ("King County", "Lucas", "Seattle"):  # raw_files.py has the others
        market = MARKETS[name]()
        geovc.SplineVC(market.curved).fit(market.sales.iloc[::40])  # compiles
        for program in programs:
            seconds, predicted = h.timed(partial(PROGRAMS[program], market))
            rmse, mae = market.errors(predicted)
            h.report(f"{name}, {program}: seconds", seconds)
            h.report("  held-out RMSE", rmse)
            h.report("  MAE", mae)


if __name__ == "__main__":
    main(*[tuple(sys.argv[1:])] * bool(sys.argv[1:]))
