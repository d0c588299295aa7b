"""Money, dates and coordinates as listings and registries write them."""

import numpy as np
import pandas as pd
import pytest

import geovc
from geovc.io.layers import located
from geovc.io.reading import Kind, Reading

pytestmark = pytest.mark.filterwarnings("ignore::geovc.GeovcWarning")
AMOUNTS = np.arange(1200, 9200, 100)


def grouped(amount, mark):
    return f"{amount:,}".replace(",", mark)


@pytest.mark.parametrize(
    ("layout", "mark"),
    [("{} ₪", ","), ("{} €", "."), ("R$ {}", "."), ("{} kr", " "), ("{} zł", " "), ("AED {}", ","), ("£{} pcm", ",")]
    + [("€{} per month", ","), ("{} €/mes", ".")],
)
def test_money_is_read_whatever_its_currency(layout, mark, tmp_path):
    prices = [layout.format(grouped(amount, mark)) for amount in AMOUNTS]
    pd.DataFrame({"price": prices, "area": 55.5}).to_csv(tmp_path / "rents.csv", index=False)
    assert geovc.read(tmp_path / "rents.csv")["price"].tolist() == AMOUNTS.tolist()


def test_a_price_on_request_is_a_gap_however_common():
    cells = pd.Series([f"€{grouped(amount, ',')}" for amount in AMOUNTS] + ["Price on request"] * 20)
    np.testing.assert_array_equal(Reading("price", cells).values, np.r_[AMOUNTS, np.full(20, np.nan)])


@pytest.mark.parametrize("layout", ["%a %b %d %H:%M:%S EDT %Y", "%B-%d-%Y", "%A, %d %B %Y", "%b %Y"])
def test_dates_with_the_names_of_months(layout):
    dates = pd.date_range("2008-01-01", periods=30, freq="MS")
    reading = Reading("v1", pd.Series(dates.strftime(layout)))
    assert reading.kind == Kind.DATE
    np.testing.assert_array_equal(reading.values, (dates - pd.Timestamp(0)).days)


@pytest.mark.parametrize(
    "names", [("x", "y"), ("POINT_X", "POINT_Y"), ("xcoord", "ycoord"), ("WGS1984X", "WGS1984Y"), ("utm_e", "utm_n")]
)
@pytest.mark.parametrize("crs", [None, 4326])
def test_columns_named_as_axes_give_the_places(sales, names, crs):
    xy = (sales.to_crs(crs) if crs else sales).get_coordinates().to_numpy()
    found = located(pd.DataFrame({"price": sales["price"], names[1]: xy[:, 1], names[0]: xy[:, 0]}))
    assert np.array_equal(found.get_coordinates(), xy) and (found.crs and found.crs.to_epsg()) == crs


def test_a_regressor_and_a_response_named_x_and_y_are_no_places():
    x, y = np.random.default_rng(0).normal(3, 1, (2, 200))
    assert "geometry" not in located(pd.DataFrame({"x": x, "y": y}))


def test_of_two_pairs_of_coordinates_the_finer_serves(sales):
    xy = sales.to_crs(4326).get_coordinates()
    table = xy.round(2).set_axis(["cityLon", "cityLat"], axis=1).assign(home_lng=xy["x"], home_lat=xy["y"])
    assert np.array_equal(located(table).get_coordinates(), xy)


def test_coordinates_with_unknown_names_are_proposed(sales):
    table = sales.get_coordinates().set_axis(["橫坐標", "縱坐標"], axis=1).assign(price=sales["price"])
    with pytest.raises(geovc.InputError, match="among '橫坐標', '縱坐標'"):
        geovc.suggest(table, "price")


@pytest.mark.parametrize(("word", "size"), [("M", 1e6), (" Lac", 1e5), (" Cr", 1e7), ("k", 1e3), ("万", 1e4)])
def test_abbreviated_amounts_are_written_out(word, size):
    cells = pd.Series([f"${amount / 1000:g}{word}" for amount in AMOUNTS])
    np.testing.assert_allclose(Reading("price", cells).values, AMOUNTS / 1000 * size)


def test_a_few_labels_such_as_2k_and_lengths_in_metres_are_not_thousands():
    assert Reading("layout", pd.Series(["1K", "2K", "3K"] * 30)).kind == Kind.CATEGORY
    assert (
        Reading("front", pd.Series([f"{length} m" for length in [*range(5, 90), *range(89, 5, -2)]])).values.max() == 89
    )


def test_long_descriptions_with_commas_do_not_hide_the_separator(tmp_path):
    text = "Bright, quiet, central, new\n" * 30
    pd.DataFrame({"price": AMOUNTS, "text": text, "area": 50}).to_csv(tmp_path / "ads.csv", sep=";", index=False)
    assert geovc.read(tmp_path / "ads.csv")["price"].tolist() == AMOUNTS.tolist()
