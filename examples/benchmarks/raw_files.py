"""From a raw file with no formula, beside LightGBM, on every fifth row of fifteen real sets.

Usage: python raw_files.py [set ...]
"""

import sys
import time
import warnings
from dataclasses import dataclass, field, replace
from typing import Any

import harness as h
import numpy as np
import pandas as pd
from prediction import TREES

import geovc
from geovc.io.layers import located
from geovc.io.reading import Kind, readings


@dataclass(frozen=True)
class File:
    path: str
    price: str
    unfair: tuple[str, ...] = ()  # what LightGBM may not see, since it names a sale or gives its price away
    reading: dict[str, Any] = field(default_factory=dict)


ASSESSED = ("BuildingValue", "LandValue", "AssessedValue", "PreviousAssessedValue", "PropertyTaxAmount")
APPRAISED = ("TotalAppraisedLandValue", "TotalAppraisedImprovements", "TotalAppraisedParcelValue")
PARCELS = {"join": h.PUBLIC / "cambridge" / "roll.gpkg", "on": "ML", "where": "`Sale Price` > 1e4"}
FILES = {
    "Melbourne": File("melbourne/sales.csv", "Price"),
    "Valencia": File("valencia/listings.csv", "PRICE", ("ASSETID", "UNITPRICE")),
    "King County": File("king_county/kc_house_data.csv", "price", ("id",)),
    "Lucas": File("lucas/sales.csv", "price", ("avalue",), {"x": "long", "y": "lat", "crs": 2834}),
    "Seattle": File("seattle/sales.csv", "sale_price", ("pinx",)),
    "Singapore": File("singapore/sales.csv.gz", "resale_price"),
    "Cambridge": File("cambridge/sales.csv", "Sale Price", ("ML", *APPRAISED), PARCELS),
    "Ames": File("raw/ames.csv", "SalePrice", ("Order", "PID")),
    "Cambridge 2025": File("raw/cambridge_2025.csv", "SalePrice", ("PID", *ASSESSED), {"where": "SalePrice > 1e4"}),
    "Melbourne 2018": File("raw/melbourne_2018.csv", "price", ("column_1",)),
    "São Paulo": File("raw/sao_paulo.csv", "Price", (), {"where": "Latitude < 0"}),
    "Poland": File("raw/poland.csv", "price", ("id",)),
    "Taipei": File("raw/taipei.xlsx", "Y house price of unit area", ("No",)),
    "Florianópolis": File("raw/florianopolis.csv", "VT", ("VU",), {"crs": 31982}),
    "Seattle, logged": File("raw/seattle_logged.csv", "log_price", ("column_1",), {"crs": 32610}),
}
SAME_FLAT = ["CONSTRUCTEDAREA", "ROOMNUMBER", "CADCONSTRUCTIONYEAR", "CADDWELLINGCOUNT", "CADMAXBUILDINGFLOOR"]
MOST_ROWS = 50_000


def raw_sales(name: str) -> pd.DataFrame:
    """Every column. Valencia's flats are often listed again, and a model would be scored on those that it has seen."""
    file = FILES[name]
    sales = located(geovc.read(h.PUBLIC / file.path, **file.reading))
    sales = sales[np.isfinite(sales.bounds).all(axis=1) & sales[file.price].notna()]
    if name == "Valencia":
        sales = sales.drop_duplicates("ASSETID").drop_duplicates(SAME_FLAT)
    return sales[:: len(sales) // MOST_ROWS + 1]


def lightgbm(sales: pd.DataFrame, y: np.ndarray, is_test: np.ndarray) -> np.ndarray:
    """With its own handling of gaps and categories, and the coordinates along eight directions."""
    from lightgbm import Dataset, early_stopping, train

    columns = []
    for reading in readings(sales).values():
        if reading.kind not in (Kind.TEXT, Kind.COORDINATE, Kind.CONSTANT):
            is_number = pd.api.types.is_numeric_dtype(reading.values)
            columns.append(reading.values if is_number else reading.values.astype(str).astype("category"))
    centre = sales.iloc[[len(sales) // 2]]
    xy = sales.to_crs(centre.estimate_utm_crs()).centroid.get_coordinates().to_numpy()
    columns += [pd.Series(xy @ [np.cos(k * np.pi / 8), np.sin(k * np.pi / 8)]) for k in range(8)]
    x = pd.concat(columns, axis=1, ignore_index=True)
    tuning = np.cumsum(~is_test) % 10 == 0
    fitting, held = (Dataset(x[rows], y[rows]) for rows in (~is_test & ~tuning, ~is_test & tuning))
    trial = train(TREES, fitting, 5000, [held], callbacks=[early_stopping(100, verbose=False)])
    return train(TREES, Dataset(x[~is_test], y[~is_test]), trial.best_iteration).predict(x[is_test])


def anonymous(sales: pd.DataFrame) -> dict[str, str]:
    """A name that says nothing for each column but the coordinates."""
    names = [name for name, reading in readings(sales).items() if reading.kind != Kind.COORDINATE]
    return {name: f"v{number}" for number, name in enumerate(names, 1)}


def figures(name: str) -> dict[str, float]:
    file = FILES[name]
    sales = raw_sales(name)
    is_test = np.arange(len(sales)) % 5 == 0
    train, test = sales[~is_test], sales[is_test]
    y = sales[file.price].to_numpy(float)
    y = y if name == "Seattle, logged" else np.log(y)

    def rmse(predicted: Any) -> float:
        return float(np.sqrt(np.nanmean((np.asarray(predicted) - y[is_test]) ** 2)))

    start = time.process_time()
    model = geovc.suggest(train, file.price)
    choosing = time.process_time() - start
    fit = model.fit(train)
    fitting = time.process_time() - start - choosing
    print(f"{name}: {model.formula}", flush=True)
    plain = fit.predict(test, 0.95)
    boosted = replace(model, boost=True).fit(train).predict(test, 0.95)
    names = anonymous(sales)
    renamed = geovc.suggest(train.rename(columns=names), names[file.price]).fit(train.rename(columns=names))
    peer = rmse(lightgbm(sales.drop(columns=[file.price, *file.unfair]), y, is_test))
    return {
        "LightGBM": peer,
        "spline": rmse(plain["prediction"]) / peer,
        "with trees": rmse(boosted["prediction"]) / peer,
        "renamed": rmse(renamed.predict(test.rename(columns=names))["prediction"]) / rmse(plain["prediction"]),
        "covered": np.mean((plain["lower"] <= y[is_test]) & (y[is_test] <= plain["upper"])),
        "with trees, covered": np.mean((boosted["lower"] <= y[is_test]) & (y[is_test] <= boosted["upper"])),
        "no value": plain["prediction"].isna().sum(),
        "choosing": choosing / fitting,
    }


def main(names: tuple[str, ...] = tuple(FILES)) -> None:
    with warnings.catch_warnings(action="ignore", category=geovc.GeovcWarning):
        table = pd.DataFrame({name: figures(name) for name in names}).T
    table.loc["Mean"] = table.mean()
    print(table.round(4).to_string())


if __name__ == "__main__":
    main(*([tuple(sys.argv[1:])] if sys.argv[1:] else []))
