import numpy as np
import pandas as pd
import pytest
from scipy.stats import gmean

import geovc


def resales(n=900):
    rng = np.random.default_rng(0)
    parcel = rng.integers(0, n // 3, n)
    date = pd.Timestamp("2010-01-01") + pd.to_timedelta(rng.integers(0, 2190, n), "D")
    price = np.exp(12 + rng.normal(size=n)[parcel] + 0.05 * (date.year - 2010) + 0.1 * rng.normal(size=n))
    return pd.DataFrame({"parcel": parcel, "date": date, "price": price})


def test_it_equals_dense_least_squares_with_clustered_errors():
    sales = resales().groupby(["parcel", "date"], as_index=False)["price"].agg(gmean)  # a day's sales are one
    steps = (
        pd.get_dummies(sales["date"].dt.year, dtype=float)
        .assign(y=np.log(sales["price"]))
        .groupby(sales["parcel"])
        .diff()
    )
    steps = steps.dropna()[lambda table: table.drop(columns="y").any(axis=1)]
    x, y = steps.drop(columns=["y", 2012]), steps["y"]
    levels = np.linalg.lstsq(x, y, rcond=None)[0]
    scores = x.mul(y - x @ levels, axis=0).groupby(sales["parcel"]).sum().to_numpy() @ np.linalg.inv(x.T @ x)
    errors = np.sqrt(np.sum(scores**2, axis=0) * len(y) / (len(y) - 5))
    found = geovc.repeat_sales_index(resales(), "price", "date", "parcel", freq="year", base="2012")
    np.testing.assert_allclose(found["index"], 100 * np.exp(np.insert(levels, 2, 0)))
    np.testing.assert_allclose(found["index_se"] / found["index"], np.insert(errors, 2, 0), atol=1e-9)


def test_a_period_that_no_resale_reaches_has_no_index():
    sales = pd.DataFrame({"id": [1, 1, 2], "year": [2020, 2021, 2022], "price": [100, 120, 500]})
    with pytest.warns(geovc.GeovcWarning, match="No resales link 2022"):
        np.testing.assert_allclose(geovc.repeat_sales_index(sales, "price", "year", "id")["index"], [100, 120, np.nan])
    with pytest.raises(geovc.InputError, match="No dwelling sold in two"):
        geovc.repeat_sales_index(sales[1:], "price", "year", "id")


def test_the_report_draws_it_when_parcels_resell(sales, tmp_path):
    twice = pd.concat(
        [sales[:300], sales[:300].assign(date=sales["date"][300:600].to_numpy() + np.timedelta64(500, "D"))]
    )
    twice = twice.assign(parcel_id=twice.index + 5000, price=twice["price"] * np.linspace(1, 1.1, 600)).reset_index(
        drop=True
    )
    geovc.SplineVC("log(price) ~ 1 | log(area) + s(date)").fit(twice).to_folder(tmp_path, rasters=False, freq="quarter")
    expected = geovc.repeat_sales_index(twice, "price", "date", "parcel_id", freq="quarter")
    np.testing.assert_allclose(pd.read_csv(tmp_path / "tables/repeat_sales_index.csv")["index"], expected["index"])


def yearly(seed=0, n=1500):
    """Prices rise by 6% a year in logarithms."""
    rng = np.random.default_rng(seed)
    pin, year = rng.integers(0, 800, n), rng.integers(2010, 2017, n)
    price = np.exp(12 + rng.normal(0, 0.4, 800)[pin] + 0.06 * (year - 2010) + 0.1 * rng.standard_t(5, n))
    return pd.DataFrame({"pin": pin, "year": year, "price": price})


def last_index(sales):
    return geovc.repeat_sales_index(sales, "price", "year", "pin")["index"].iloc[-1]


@pytest.mark.filterwarnings("ignore:Left out")
def test_two_sales_in_one_year_do_not_drag_the_index_down():
    assert np.mean([last_index(yearly(seed)) for seed in range(20)]) == pytest.approx(100 * np.exp(0.36), rel=0.012)


def test_flats_that_share_their_buildings_id_are_named():
    with pytest.warns(geovc.GeovcWarning, match="One pin seems to stand for several dwellings"):
        index = last_index(yearly().assign(pin=lambda sales: sales["pin"] // 10))
    assert index == pytest.approx(100 * np.exp(0.36), rel=0.15)


def test_sales_for_a_dollar_are_left_out():
    sales = yearly()
    gifts = sales.index[(sales["year"] == 2016) & sales["pin"].duplicated()][:3]
    with pytest.warns(geovc.GeovcWarning, match="as after a gift"):
        index = last_index(sales.assign(price=sales["price"].mask(sales.index.isin(gifts), 1)))
    assert index == pytest.approx(last_index(sales), rel=0.005)
