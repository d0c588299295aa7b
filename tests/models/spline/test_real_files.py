"""Files as they were published, with only the price named. What a model must use, and must not, is model-labelled."""

import re

import pytest

import geovc

pytestmark = pytest.mark.filterwarnings("ignore::geovc.GeovcWarning")
#: By file: the price, the time of sale, the columns that are needed, and those that are barred.
FILES = {
    "raw/ames.csv": ("SalePrice", None, ["Gr Liv Area", "Overall Qual"], ["Order", "PID"]),
    "raw/cambridge_2025.csv": (
        "SalePrice",
        "SaleDate",
        ["Interior_LivingArea"],
        ["LandValue", "BuildingValue", "AssessedValue", "PreviousAssessedValue", "PropertyTaxAmount", "PID"],
    ),
    "raw/melbourne_2018.csv": ("price", "date_sold", ["bedrooms", "property_type"], ["column_1"]),
    "raw/poland.csv": ("price", None, ["squareMeters", "buildYear"], ["id"]),
    "raw/sao_paulo.csv": ("Price", None, ["Size"], []),
    "raw/taipei.xlsx": ("Y house price of unit area", "X1 transaction date", ["X2 house age"], ["No"]),
    "singapore/sales.csv.gz": (
        "resale_price",
        "month",
        ["floor_area_sqm", "storey_range", "lease_commence_date"],
        ["re(lease_commence_date"],
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("file", FILES)
def test_the_columns_are_those_that_an_appraiser_would_take(public, file):
    price, time, needed, barred = FILES[file]
    model = geovc.suggest(public / file, price)
    used = [
        name for name in needed + barred if re.search(rf"(?<!\w){re.escape(name)}(?!\w)", model.formula.split("~")[1])
    ]
    assert used == needed, model.formula
    assert time is None or model.time == time


@pytest.mark.slow
def test_a_year_and_a_month_make_the_time_of_sale(public):
    path = public / "raw/ames.csv"
    index = geovc.suggest(path, "SalePrice", ["Gr Liv Area", "Yr Sold", "Mo Sold"]).fit(path).price_index(freq="year")
    assert len(index) == 5


def test_parcels_graded_average_are_not_a_row_of_averages(public):
    assert len(geovc.read(public / "raw/cambridge_2025.csv")) == 1000


@pytest.mark.slow
def test_sixteen_bad_longitudes_do_not_stop_the_check(public):
    assert geovc.check(public / "raw/poland.csv").loc["longitude", "note"]
