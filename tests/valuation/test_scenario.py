import numpy as np
import pandas as pd
import pytest
from spatial_models import every_model

import geovc

pytestmark = pytest.mark.filterwarnings("ignore::geovc.GeovcWarning")


@every_model
def test_a_scenario_is_the_difference_of_two_appraisals(model, sales, town):
    fit = model("log(price) ~ log(area) | age + garage").fit(sales)
    gain = fit.appraise(sales.assign(area=sales["area"] * 1.1, garage=1))["value"] - fit.appraise(sales)["value"]
    change = {"area": "+10%", "garage": 1}
    np.testing.assert_allclose(fit.scenario(sales, change=change)["change"], gain)
    totals = fit.scenario(sales, change=change, by=town.districts)["change"]
    expected = gain.groupby(sales["district"]).sum()
    np.testing.assert_allclose(totals[expected.index], expected)
    assert totals["all"] == pytest.approx(gain.sum())


def test_the_error_of_a_total_is_joint(sales):
    fit = geovc.SplineVC("price ~ 1 | area + garage").fit(sales)
    totals = fit.scenario(sales, change={"area": lambda area: area + 10}, by="kind")
    np.testing.assert_allclose(totals["change_se"], 10 * totals["dwellings"] * fit.constants.loc["area", "se"], 1e-5)


def test_a_station_is_added_or_the_set_replaced(sales, land):
    old, new = sales.geometry[:5], sales.geometry[5:6]
    fit = geovc.SplineVC("log(price) ~ 1 | log(area) + station", land, distance_to={"station": old}).fit(sales)
    with pytest.warns(geovc.GeovcWarning, match="association"):
        added = fit.scenario(sales, add={"station": new.to_crs(4326)})
    np.testing.assert_allclose(
        added["change"], fit.scenario(sales, distance_to={"station": sales[:6]})["change"], atol=1e-3
    )
    nearer = land.distance_to(sales, pd.concat([old, new])) - land.distance_to(sales, old)
    expected = added["value"] * np.expm1(fit.constants.loc["station", "estimate"] * nearer)
    np.testing.assert_allclose(added["change"], expected, atol=1e-3)
    assert fit.plot_scenario(added).get_title("left").startswith("What the change adds")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "something to change"),
        ({"change": {"rooms": 3}}, "no column of the model 'rooms'"),
        ({"change": {"area": [1, 2]}}, "2 values"),
        ({"add": {"area": None}}, "cannot be added"),
    ],
)
def test_a_change_that_cannot_be_made_is_refused(sales, options, message):
    with pytest.raises(geovc.InputError, match=message):
        geovc.GWR("price ~ area", bandwidth=80).fit(sales).scenario(sales, **options)


@pytest.fixture(scope="module")
def keeping(town):
    """A fit that fills in gaps, and so could fill in what it was asked to change."""
    return geovc.SplineVC("log(price) ~ 1 | log(area) + age + kind + s(date)", missing="keep").fit(town.sales)


def test_a_step_may_have_a_mark_of_thousands(sales):
    sales["area"] *= 10.764
    fit = geovc.GWR("log(price) ~ log(area)", bandwidth=200).fit(sales)
    small = sales[sales["area"].between(1100, 1500)]
    gain = fit.appraise(small.assign(area=small["area"] + 1000))["value"] - fit.appraise(small)["value"]
    np.testing.assert_allclose(fit.scenario(small, change={"area": "+1,000"})["change"], gain)


def test_a_change_beyond_the_sales_is_not_filled_in(keeping, sales):
    assert (keeping.scenario(sales[:50], change={"area": "*20"})["change"] > 0).all()


@pytest.mark.parametrize(
    ("name", "value", "message"), [("area", -10, r"log\(area\) \(50\)"), ("kind", "hous", "None of these rows")]
)
def test_an_impossible_change_is_not_filled_in(keeping, sales, name, value, message):
    rows = sales[:50]
    with pytest.raises(geovc.InputError, match=message):
        keeping.scenario(rows, change={name: value})
    table = keeping.scenario(rows, change={name: rows[name].mask(rows.index < 5, value)})
    assert table["change"].isna().tolist() == (rows.index < 5).tolist()


def test_a_distant_date_of_valuation_is_not_filled_in(keeping, sales):
    days = (sales["date"].max() + pd.DateOffset(years=years) for years in (3, 7))
    near, far = (keeping.appraise(sales[:20], time=day)["value"].mean() for day in days)
    assert far == pytest.approx(near, rel=0.01)


def test_a_new_station_in_degrees_with_no_crs_is_named(sales):
    model = geovc.GWR("log(price) ~ 1 | log1p(station)", bandwidth=200, distance_to={"station": sales.geometry[:5]})
    fit = model.fit(sales)
    with pytest.warns(geovc.GeovcWarning, match="no CRS on the new features.*look like degrees"):
        fit.scenario(sales, add={"station": sales.to_crs(4326).geometry.iloc[5]})
