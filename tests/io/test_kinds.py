"""One reader decides what a column is, and checking, fitting and prediction all go by it."""

import numpy as np
import pandas as pd
import pytest

import geovc
from geovc.io.reading import Reading

pytestmark = pytest.mark.filterwarnings("ignore::geovc.GeovcWarning")


@pytest.mark.parametrize(
    ("name", "cells", "kind", "values"),
    [
        ("area", ["120 m²", "85.5 m²", "64 m²"], "number", [120, 85.5, 64]),
        ("storeys", ["04 TO 06", "01 TO 03", "10 TO 12"], "ordered", [5, 2, 11]),
        ("pool", ["Y", None, "Y"], "flag", ["Y", "none", "Y"]),
        ("pool", [1, None, 1], "flag", [1, 0, 1]),
        ("pool", [True, False, True], "flag", [1, 0, 1]),
        ("zip", [98001, 98004, 98117], "category", [98001, 98004, 98117]),
        ("built_date", [1950, 1987, 2004], "whole number", [1950, 1987, 2004]),
        ("when", [2012.917, 2013.25, 2013.5], "date", [2012.917, 2013.25, 2013.5]),
        ("grade", ["Average", "Good", "Total"], "category", ["Average", "Good", "Total"]),
    ],
)
def test_a_column_is_read_as_what_it_is(name, cells, kind, values):
    column = pd.Series(cells * 20)
    assert Reading(name, column).values.head(3).tolist() == values
    assert geovc.check(column.to_frame(name)).loc[name, "read_as"] == kind


@pytest.mark.parametrize("model", [geovc.SplineVC, lambda formula: geovc.GWR(formula, bandwidth=200)])
def test_units_and_ticks_give_the_fit_of_the_plain_columns(sales, model):
    sales["pool"] = (np.arange(len(sales)) % 3 == 0).astype(int)
    written = sales.assign(area=sales["area"].map("{!r} m²".format), pool=sales["pool"].map({1: "Y"}))
    plain, fit = (model("log(price) ~ 1 | log(area) + pool").fit(table) for table in (sales, written))
    np.testing.assert_allclose(fit.fitted, plain.fitted, rtol=1e-6)
    np.testing.assert_allclose(fit.predict(written.head(5)), plain.predict(sales.head(5)), rtol=1e-6)


def test_true_and_false_are_priced_as_yes_and_no(sales):
    has_pool = np.arange(len(sales)) % 3 == 0
    in_words = sales.assign(pool=np.where(has_pool, "yes", "no"))
    fit = geovc.GWR("log(price) ~ 1 | log(area) + pool", bandwidth=200).fit(in_words)
    pd.testing.assert_frame_equal(fit.predict(sales.assign(pool=has_pool)), fit.predict(in_words))


def test_a_blank_that_means_none_is_a_level_or_a_zero(sales, tmp_path):
    rows = np.arange(len(sales))
    sales["shed"] = pd.Series(np.where(rows % 2, "wood", "brick")).where(rows % 3 > 0)
    sales["cellar"] = pd.Series(10.0 + rows % 7).where(rows % 4 > 0)
    filled = sales.fillna({"shed": "none", "cellar": 0})
    formula = "log(price) ~ 1 | log(area) + shed + cellar"
    fit = geovc.SplineVC(formula, blank={"shed": "none", "cellar": "none"}).fit(sales)
    expected = geovc.SplineVC(formula).fit(filled)
    np.testing.assert_allclose(fit.fitted, expected.fitted, rtol=1e-6)
    fit.save(tmp_path / "fit.geovc")
    np.testing.assert_allclose(geovc.load(tmp_path / "fit.geovc").predict(sales), expected.predict(filled), rtol=1e-6)
    assert len(geovc.SplineVC(formula).fit(sales).left_out()) == sales[["shed", "cellar"]].isna().any(axis=1).sum()


def test_a_year_and_a_month_are_the_time_of_sale(sales):
    dated = sales.assign(year_sold=sales["date"].dt.year, month_sold=sales["date"].dt.month)
    dated["price"] *= np.exp(0.2 * (dated["year_sold"] + dated["month_sold"] / 12 - 2020))
    model = geovc.suggest(dated[["price", "area", "year_sold", "month_sold", "geometry"]], "price")
    assert model.time == "year_sold & month_sold"
    assert np.all(np.diff(model.fit(dated).price_index(freq="year")["index"]) > 0)


@pytest.mark.parametrize(("name", "form"), [("lat-lon", "{y},{x}"), ("Location", "({y}, {x})"), ("lnglat", "{x}, {y}")])
def test_places_may_stand_in_one_column(sales, name, form):
    degrees = sales.to_crs(4326)
    pairs = [form.format(x=f"{point.x:.10f}", y=f"{point.y:.10f}") for point in degrees.geometry]
    table = pd.DataFrame(sales[["price", "area"]]).assign(**{name: pairs})
    model = geovc.GWR("log(price) ~ log(area)", bandwidth=100)
    np.testing.assert_allclose(model.fit(table).predict(table), model.fit(degrees).predict(degrees), rtol=1e-6)
    assert geovc.check(table).loc[name, "read_as"] == "coordinate"
