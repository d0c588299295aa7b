"""SplineVC on real sales: whether its maps replicate, and how it predicts beside LightGBM and GPBoost.

Needs `pip install lightgbm gpboost`. Usage: python real_sales.py [accuracy] [speed]
"""

import sys

import harness as h
import numpy as np
import pandas as pd
from markets import MARKETS, Market, king_county

import geovc

#: The least agreement, and the largest RMSE and MAE of the curved model.
TARGETS = {"King County": (0.65, 0.154, 0.107), "Lucas": (0.62, 0.250, 0.172), "Seattle": (0.80, 0.173, 0.118)}
SLOPES = ["log(sqft_living)", "log(sqft_lot)", "grade", "yr_built", "bathrooms", "condition", "view"]


def agreement(market: Market, errors: str) -> float:
    """The correlation between the slope's maps from two random halves, as the mean of three splits."""
    sales = market.sales
    model = geovc.SplineVC(market.plain, errors=errors)
    found = []
    for seed in range(3):
        half = np.random.default_rng(seed).permutation(len(sales)) % 2 == 0
        one, other = (model.fit(sales[rows]).coefficients(sales)[market.size] for rows in (half, ~half))
        found.append(one.corr(other))
    return float(np.mean(found))


def held_out(market: Market, formula: str, errors: str) -> tuple[float, float, pd.Series]:
    """RMSE, MAE, and the coverage of 95% intervals in each fifth of predicted price."""
    table = geovc.SplineVC(formula, errors=errors).fit(market.train).predict(market.test, 0.95)
    inside = np.log(market.test[market.price]).between(table["lower"], table["upper"])
    return *market.errors(table["prediction"]), inside.groupby(pd.qcut(table["prediction"], 5, labels=False)).mean()


def boosted(market: Market) -> tuple[float, float]:
    """LightGBM on the same columns and on coordinates at four rotations. A tenth of the rows choose its rounds."""
    import lightgbm

    angles = np.arange(8) * np.pi / 8
    rotated = market.sales.get_coordinates().to_numpy() @ [np.cos(angles), np.sin(angles)]
    x = pd.DataFrame(np.hstack([market.columns(), rotated]), market.sales.index)
    train = x.loc[market.train.index].to_numpy()
    y = np.log(market.train[market.price]).to_numpy()
    options = {"learning_rate": 0.03, "num_leaves": 63, "feature_fraction": 0.5, "verbose": -1, "seed": 0}
    tuning = np.arange(len(y)) % 10 == 0
    trial = lightgbm.train(
        options,
        lightgbm.Dataset(train[~tuning], y[~tuning]),
        5000,
        [lightgbm.Dataset(train[tuning], y[tuning])],
        callbacks=[lightgbm.early_stopping(100, verbose=False)],
    )
    model = lightgbm.train(options, lightgbm.Dataset(train, y), trial.best_iteration)
    return market.errors(model.predict(x.loc[market.test.index].to_numpy()))


def gaussian_processes(market: Market) -> tuple[float, float, float]:
    """GPBoost with the plain model's two fields, by Vecchia's approximation: seconds, RMSE and MAE."""
    import gpboost

    x = market.columns()
    x.iloc[:, 1:] = (x.iloc[:, 1:] - x.iloc[:, 1:].mean()) / x.iloc[:, 1:].std()
    xy = market.sales.get_coordinates() / 1000
    train = market.train.index
    test = market.test.index

    def fit() -> gpboost.GPModel:
        slope = x.loc[train, [market.size]].to_numpy()
        model = gpboost.GPModel(
            gp_coords=xy.loc[train].to_numpy(), gp_rand_coef_data=slope, cov_function="exponential", gp_approx="vecchia"
        )
        model.fit(np.log(market.train[market.price]).to_numpy(), x.loc[train].to_numpy())
        return model

    seconds, model = h.timed(fit)
    predicted = model.predict(
        gp_coords_pred=xy.loc[test].to_numpy(),
        gp_rand_coef_data_pred=x.loc[test, [market.size]].to_numpy(),
        X_pred=x.loc[test].to_numpy(),
    )
    return seconds, *market.errors(predicted["mu"])


def accuracy() -> None:
    for name, load in MARKETS.items():
        market = load()
        least, most_rmse, most_mae = TARGETS[name]
        h.report(f"{name}, plain: agreement between halves", agreement(market, "robust"), f"at least {least}")
        h.report("  with classical errors", agreement(market, "classical"))
        cases = {
            "plain, classical": (market.plain, "classical", "", ""),
            "plain": (market.plain, "robust", "", "at most the classical one"),
            "curved": (market.curved, "robust", f"at most {most_rmse}", f"at most {most_mae}"),
        }
        for case, (formula, errors, rmse_target, mae_target) in cases.items():
            rmse, mae, coverage = held_out(market, formula, errors)
            h.report(f"  {case}: held-out RMSE", rmse, rmse_target)
            h.report("    MAE", mae, mae_target)
            h.report("    least coverage in a fifth", coverage.min(), "at least 0.92" * (errors == "robust"))
            h.report("    most coverage in a fifth", coverage.max(), "at most 0.98" * (errors == "robust"))
        rmse, mae = boosted(market)
        h.report("  LightGBM: held-out RMSE", rmse)
        h.report("    MAE", mae)


def fit_seconds(slopes: int) -> float:
    """The plain King County model, with some of its terms varying."""
    market = king_county()
    constant = [term for term in market.numeric + market.others if term not in SLOPES[:slopes]]
    model = geovc.SplineVC(f"log(price) ~ {' + '.join(SLOPES[:slopes])} | {' + '.join(constant)}")
    geovc.SplineVC(market.plain).fit(market.sales.iloc[::40])
    return h.timed(lambda: model.fit(market.sales))[0]


def speed() -> None:
    market = king_county()
    one = fit_seconds(1)
    _, peak, printed = h.in_own_process(__file__, "--seven")
    h.report(f"Seven varying slopes ({float(printed):.1f} s) over one ({one:.1f} s)", float(printed) / one, "at most 6")
    h.report("  gigabytes", peak, "at most 2")
    ours = h.timed(lambda: geovc.SplineVC(market.curved).fit(market.train))[0]
    theirs, rmse, mae = gaussian_processes(market)
    h.report(f"Curved King County ({ours:.1f} s) over GPBoost's plain ({theirs:.1f} s)", ours / theirs, "below 1")
    h.report("  GPBoost: held-out RMSE", rmse)
    h.report("    MAE", mae)


def main(cases: tuple[str, ...] = ("accuracy", "speed")) -> None:
    for case in cases:
        {"accuracy": accuracy, "speed": speed}[case]()


if __name__ == "__main__":
    print(fit_seconds(7)) if sys.argv[1:] == ["--seven"] else main(*[tuple(sys.argv[1:])] * bool(sys.argv[1:]))
