"""King County through its thirteen months of sales.

Usage: python king_county_months.py FOLDER [rows], where FOLDER holds the data that data/README.md describes.
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd

import geovc

folder = Path(sys.argv[1]) / "king_county"
sales = geovc.read(folder / "kc_house_data.csv", x="long", y="lat", crs="EPSG:4326")
if sys.argv[2:]:
    sales = sales.sample(int(sys.argv[2]), random_state=0)
land = geovc.Domain(folder / "land.gpkg", links=folder / "bridges.gpkg")

# With every regressor centred, the intercept is the log price of an average house: a local price index.
formula = (
    "log(price) ~ center(log(sqft_living)) | center(log(sqft_lot)) + center(bathrooms) + center(grade)"
    " + center(condition) + waterfront + view + center(yr_built)"
)
fit = geovc.STVCR(formula, land, time="date").fit(sales)
print(fit.summary())
print(fit.over_time(time=pd.date_range("2014-05-01", periods=13, freq="MS") + pd.Timedelta(days=14)).round(3))

figure, axes = plt.subplots(2, 2, figsize=(13, 8), layout="constrained", height_ratios=(1, 2))
fit.plot_over_time("Intercept", ax=axes[0, 0])
fit.plot_over_time("center(log(sqft_living))", ax=axes[0, 1])
fit.plot("Intercept", ax=axes[1, 0], time="2014-06-15")
fit.plot("Intercept", ax=axes[1, 1], time="2015-04-15")
figure.savefig("king_county_months.png", dpi=110)
