"""One row for each dwelling, against a fit to rows that pandas has thinned."""

import numpy as np
import pandas as pd
import pytest

import geovc

FORMULA = "log(price) ~ log(area) | rooms + s(date)"
pytestmark = pytest.mark.filterwarnings("ignore::geovc.GeovcWarning")


@pytest.fixture(scope="module")
def listings(town):
    """A third of the dwellings were listed a month before, and dearer. Some have no id."""
    last = town.sales[["price", "area", "rooms", "date", "geometry"]].assign(
        flat=np.arange(len(town.sales), dtype=float)
    )
    earlier = last[::3].assign(
        price=lambda rows: 1.05 * rows["price"], date=lambda rows: rows["date"] - pd.Timedelta(days=30)
    )
    last.loc[last.index[1:30:3], "flat"] = np.nan
    return pd.concat([last, earlier.set_geometry(earlier.translate(20, 5))], ignore_index=True)


def test_the_latest_listing_is_fitted_in_any_order_and_a_saved_fit_keeps_to_it(listings, town, tmp_path):
    rows = len(town.sales)
    expected = geovc.SplineVC(FORMULA).fit(listings[:rows]).fitted
    fit = geovc.SplineVC(FORMULA, distinct="flat").fit(listings.sample(frac=1, random_state=0))
    np.testing.assert_allclose(fit.fitted.sort_index()[:rows], expected, atol=1e-6)
    assert fit.fitted.sort_index()[rows:].isna().all()
    fit.save(tmp_path / "fit.geovc")
    again = geovc.load(tmp_path / "fit.geovc")

    np.testing.assert_allclose(again.fitted, fit.fitted)


def test_a_listing_with_no_price_gives_way_to_one_that_has(listings, town):
    unpriced = listings.assign(price=listings["price"].mask(listings.index == 0))
    fitted = geovc.SplineVC(FORMULA, distinct=["flat"], missing="keep").fit(unpriced).fitted
    assert fitted.count() == len(town.sales)
    assert np.isfinite(fitted[len(town.sales)])


def test_no_model_is_scored_on_a_dwelling_that_it_has_seen(listings, town):
    scores = geovc.compare([geovc.SplineVC("log(price) ~ 1 | log(area) + s(date)", distinct="flat")], listings, folds=2)
    assert (scores["rows"] == len(town.sales)).all()


@pytest.mark.parametrize(("distinct", "message"), [(3, "names the columns"), ("flats", "flat")])
def test_a_wrong_distinct_is_refused(listings, distinct, message):
    with pytest.raises(geovc.InputError, match=message):
        geovc.SplineVC(FORMULA, distinct=distinct).fit(listings)
