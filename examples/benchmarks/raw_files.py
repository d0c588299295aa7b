"""From a raw file with no formula, beside LightGBM, on every fifth row of five markets.

Usage: python raw_files.py [market ...]
"""

import sys
import time
from dataclasses import replace

import harness as h
import numpy as np
import pandas as pd
from prediction import TREES

import geovc
from geovc.io.layers import located

#: The file, the price, the CRS if the coordinates are not degrees, the type of dwelling, and what LightGBM may not see.
FILES = {
    "Melbourne": ("melbourne/sales.csv", "Price", None, "Type", []),
    "Valencia": ("valencia/listings.csv", "PRICE", None, "HASLIFT", ["ASSETID", "UNITPRICE"]),
    "King County": ("king_county/kc_house_data.csv", "price", None, "waterfront", ["id"]),
    "Lucas": ("lucas/sales.csv", "price", 2834, "stories", ["avalue"]),
    "Seattle": ("seattle/sales.csv", "sale_price", None, "use_type", ["pinx"]),
}


SAME_FLAT = ["CONSTRUCTEDAREA", "ROOMNUMBER", "CADCONSTRUCTIONYEAR", "CADDWELLINGCOUNT", "CADMAXBUILDINGFLOOR"]


def lightgbm(sales: pd.DataFrame, y: np.ndarray, is_test: np.ndarray) -> np.ndarray:
    """With its own handling of gaps and categories, and the coordinates along eight directions."""
    from lightgbm import Dataset, early_stopping, train

    x = pd.DataFrame(sales).drop(columns="geometry")
    for name in x.select_dtypes(exclude="number"):
        is_date = "date" in name.lower()
        x[name] = (
            pd.to_datetime(x[name], dayfirst="/" in x[name].iloc[0]).astype("int64")
            if is_date
            else x[name].astype("category")
        )
    xy = sales.to_crs(sales.estimate_utm_crs()).get_coordinates().to_numpy()
    x = x.assign(**{f"along{k}": xy @ [np.cos(k * np.pi / 8), np.sin(k * np.pi / 8)] for k in range(8)})
    tuning = np.cumsum(~is_test) % 10 == 0
    fitting, held = (Dataset(x[rows], y[rows]) for rows in (~is_test & ~tuning, ~is_test & tuning))
    trial = train(TREES, fitting, 5000, [held], callbacks=[early_stopping(100, verbose=False)])
    return train(TREES, Dataset(x[~is_test], y[~is_test]), trial.best_iteration).predict(x[is_test])


def raw_sales(name: str) -> pd.DataFrame:
    """Every column. Valencia's flats are often listed again, and a model would be scored on those that it has seen."""
    file, _, crs, *_ = FILES[name]
    sales = located(geovc.read(h.PUBLIC / file, **({"x": "long", "y": "lat", "crs": crs} if crs else {})))
    return sales.drop_duplicates("ASSETID").drop_duplicates(SAME_FLAT) if name == "Valencia" else sales


def figures(name: str) -> dict[str, object]:
    _, price, _, kind, unfair = FILES[name]
    sales = raw_sales(name)
    is_test = np.arange(len(sales)) % 5 == 0
    train, test = sales[~is_test], sales[is_test]
    y = np.log(sales[price].to_numpy())
    start = time.process_time()
    model = geovc.suggest(train, price)
    choosing = time.process_time() - start
    fit = model.fit(train)
    found: dict[str, object] = {"choosing over fitting": choosing / (time.process_time() - start - choosing)}
    print(f"{name}: {model}", flush=True)
    peer = np.sqrt(np.mean((y[is_test] - lightgbm(sales.drop(columns=[price, *unfair]), y, is_test)) ** 2))
    found["LightGBM's RMSE"] = peer
    used = test[[name for name, reason in model.reasons.items() if not reason.startswith("left out")]]
    large = test[kind].where(test[kind].map(test[kind].value_counts()) >= 200)
    for case, one in {"spline": fit, "with trees": replace(model, boost=True).fit(train)}.items():
        table = one.predict(test, 0.95)
        misses = table["prediction"] - y[is_test]
        inside = (table["lower"] <= y[is_test]) & (y[is_test] <= table["upper"])
        coverage = pd.concat([inside.groupby(used.isna().any(axis=1)).mean(), inside.groupby(large).mean()])
        found |= {
            f"{case}: rows with no value": misses.isna().sum(),
            f"{case}: RMSE over LightGBM's": np.sqrt(np.mean(misses**2)) / peer,
            f"{case}: least coverage": coverage.min(),
            f"{case}: most coverage": coverage.max(),
            f"{case}: worst median ratio": np.exp(max(misses.groupby(large).median(), key=abs)),
        }
    print(pd.Series(found).astype(float).round(4).to_string(), flush=True)
    return found


def main(names: tuple[str, ...] = tuple(FILES)) -> None:
    print(pd.DataFrame({name: figures(name) for name in names}).astype(float).round(4).to_string())


if __name__ == "__main__":
    main(*([tuple(sys.argv[1:])] if sys.argv[1:] else []))
