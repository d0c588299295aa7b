"""Five sets of real sales, each with a plain and a curved model. data/README.md says where they come from."""

import sys
from dataclasses import dataclass
from functools import cache

import geopandas as gpd
import harness as h
import numpy as np
import pandas as pd

import geovc


@dataclass(frozen=True)
class Market:
    sales: gpd.GeoDataFrame
    price: str
    size: str  # the term that varies
    numeric: list[str]
    others: list[str]

    @property
    def plain(self) -> str:
        return f"log({self.price}) ~ {self.size} | {' + '.join(self.numeric + self.others)}"

    @property
    def curved(self) -> str:
        curves = [f"s({term})" for term in (self.size, *self.numeric)]
        return f"log({self.price}) ~ {self.size} | {' + '.join(curves + self.others)}"

    @property
    def train(self) -> gpd.GeoDataFrame:
        return self.sales.drop(self.test.index)

    @property
    def test(self) -> gpd.GeoDataFrame:
        return self.sales[self.is_test]

    @property
    def is_test(self) -> np.ndarray:
        return np.arange(len(self.sales)) % 5 == 0

    @property
    def response(self) -> np.ndarray:
        """Of the training rows."""
        return np.log(self.train[self.price]).to_numpy()

    def split(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return rows[~self.is_test], rows[self.is_test]

    def errors(self, predicted: np.ndarray) -> tuple[float, float]:
        """The RMSE and MAE of log price, on the test rows."""
        misses = np.log(self.test[self.price]) - predicted
        return np.sqrt(np.mean(misses**2)), np.mean(np.abs(misses))

    def columns(self) -> pd.DataFrame:
        """The plain model's regressors, for other programs."""
        from formulaic import model_matrix

        return pd.DataFrame(model_matrix(" + ".join([self.size, *self.numeric, *self.others]), self.sales), dtype=float)


def _read(name: str, x: str, y: str, crs: int) -> gpd.GeoDataFrame:
    if not (h.PUBLIC / name).exists():
        sys.exit(f"{name} is not in {h.PUBLIC}. See data/README.md.")
    return geovc.read(h.PUBLIC / name, x=x, y=y, crs=crs)


def _days(dates: pd.Series, layout: str) -> pd.Series:
    parsed = pd.to_datetime(dates.astype(str), format=layout)
    return (parsed - parsed.min()).dt.days


@cache
def king_county() -> Market:
    sales = h.king_county()
    sales = sales.assign(
        day=_days(sales["date"], "ISO8601"),
        basement=sales["sqft_basement"] / sales["sqft_living"],
        renovated=np.maximum(sales["yr_renovated"] - 1970, 0),
    )
    logged = ["log(sqft_lot)", "log(sqft_living15)", "log(sqft_lot15)"]
    counted = ["bedrooms", "bathrooms", "grade", "condition", "view", "yr_built", "floors"]
    return Market(
        sales, "price", "log(sqft_living)", [*logged, *counted, "day", "basement", "renovated"], ["waterfront"]
    )


@cache
def lucas() -> Market:
    sales = _read("lucas/sales.csv", "long", "lat", 2834)
    numeric = ["log(lotsize)", "yrbuilt", "beds", "baths", "halfbaths", "garagesqft", "rooms", "day"]
    return Market(
        sales.assign(day=_days(sales["sdate"], "%y%m%d")), "price", "log(TLA)", numeric, ["C(wall)", "C(garage)"]
    )


@cache
def seattle() -> Market:
    sales = _read("seattle/sales.csv", "longitude", "latitude", 4326).to_crs(32610)
    sales["day"] = _days(sales["sale_date"], "ISO8601")
    numeric = ["log(lot_sf)", "bldg_grade", "beds", "baths", "age", "eff_age", "day"]
    return Market(sales, "sale_price", "log(tot_sf)", numeric, ["wfnt", "C(use_type)"])


@cache
def melbourne() -> Market:
    """Its complete rows, without the impossible floor areas."""
    sales = _read("melbourne/sales.csv", "Longtitude", "Lattitude", 4326).to_crs(32755)
    sales = sales[sales["BuildingArea"].between(25, 1500) & (sales["YearBuilt"] > 1800) & sales["Car"].notna()]
    sales = sales.assign(day=_days(sales["Date"], "%d/%m/%Y")).reset_index(drop=True)
    numeric = ["log1p(Landsize)", "Rooms", "Bathroom", "Car", "YearBuilt", "day"]
    return Market(sales, "Price", "log(BuildingArea)", numeric, ["C(Type)"])


@cache
def valencia() -> Market:
    sales = _read("valencia/listings.csv", "LONGITUDE", "LATITUDE", 4326).to_crs(25830)
    sales = sales[(sales["ROOMNUMBER"] < 20) & (sales["CADCONSTRUCTIONYEAR"] > 1780)].drop_duplicates("ASSETID")
    numeric = ["ROOMNUMBER", "BATHNUMBER", "CADCONSTRUCTIONYEAR", "CADMAXBUILDINGFLOOR", "CADASTRALQUALITYID"]
    others = ["HASLIFT", "HASTERRACE", "HASAIRCONDITIONING", "HASPARKINGSPACE", "HASSWIMMINGPOOL", "C(PERIOD)"]
    sales = sales.dropna(subset=numeric).reset_index(drop=True)
    return Market(sales, "PRICE", "log(CONSTRUCTEDAREA)", numeric, others)


#: Nothing in the spline was tuned on the last two.
MARKETS = {"King County": king_county, "Lucas": lucas, "Seattle": seattle, "Melbourne": melbourne, "Valencia": valencia}


def seattle_to_study() -> tuple[gpd.GeoDataFrame, str]:
    """The sales, with a `price`, a `size` and a `date`, and the terms that control for their attributes."""
    sales = seattle().sales.rename(columns={"sale_price": "price", "tot_sf": "size"})
    sales["date"] = pd.to_datetime(sales["sale_date"])
    return sales, "log(size) + log(lot_sf) + bldg_grade + beds + baths + age + wfnt + C(use_type)"


@cache
def singapore_to_study() -> tuple[gpd.GeoDataFrame, str]:
    sales = _read("singapore/sales.csv.gz", "long", "lat", 4326).to_crs(3414)
    sales = sales[sales.is_valid & ~sales.is_empty].rename(columns={"resale_price": "price", "floor_area_sqm": "size"})
    sales["date"] = pd.to_datetime(sales["month"])
    sales["storey"] = sales["storey_range"].astype(str).str.extract(r"(\d+)")[0].astype(float) + 1
    sales["age"] = sales["date"].dt.year - sales["lease_commence_date"]
    return sales, "log(size) + log(storey) + s(age)"


STUDIED = {"seattle": seattle_to_study, "singapore": singapore_to_study}
