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
