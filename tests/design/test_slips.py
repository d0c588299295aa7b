"""Implausible values are named, and move no answer."""

import numpy as np
import pandas as pd
import pytest
from spatial_models import FORMULA, every_model, with_time

import geovc
from geovc.design.schema.plausible import Range

DATED = "log(price) ~ log(area) | rooms + built + s(date)"


@pytest.fixture
def sales(town):
    return town.sales.assign(built=2023 - town.sales["age"], date=town.sales["date"].astype(str))


@every_model
def test_slips_are_named_and_the_answers_are_those_without_them(model, sales, tmp_path):
    slips = {"rooms": 47, "area": 1, "built": 1196, "date": "2105-06-01"}
    model = model(with_time(model, "log(price) ~ log(area) | rooms + built"))
    spoilt = sales.copy()
    for row, (name, value) in enumerate(slips.items()):
        spoilt.loc[row, name] = value
    with pytest.warns(geovc.GeovcWarning) as caught:
        fit = model.fit(spoilt)
    said = " ".join(str(warning.message) for warning in caught)
    assert all(f"{name} is {value} in 1 row ({row})" in said for row, (name, value) in enumerate(slips.items()))
    clean = model.fit(sales[4:])
    fit.save(tmp_path / "fit.geovc")
    for either in (fit, geovc.load(tmp_path / "fit.geovc")):
        for name in ("area", "rooms"):
            ours, right = (one.shadow_price(name)["shadow_price"].mean() for one in (either, clean))
            assert ours == pytest.approx(right)
        for row, (name, value) in enumerate(slips.items()):
            if (name, type(model)) != ("date", geovc.STVCR):  # which has a warning of its own
                with pytest.warns(geovc.GeovcWarning) as caught:
                    either.appraise(spoilt.loc[[row]])
                assert any(f"{name} is {value} in 1 row" in str(warning.message) for warning in caught)


@pytest.mark.parametrize("slip", ["1900-01-01", "1970-01-01", "2202-05-01", "9999-12-31", "1021-03-04", "0001-01-01"])
@pytest.mark.parametrize("rows", [1, 3])
def test_a_date_far_from_the_rest_leaves_the_index_alone(sales, slip, rows):
    model = geovc.GWR(DATED, bandwidth=200)
    with pytest.warns(geovc.GeovcWarning, match=f"date is {slip} in {rows} row"):
        fit = model.fit(sales.assign(date=sales["date"].mask(sales.index < rows, slip)))
    pd.testing.assert_frame_equal(fit.price_index(), model.fit(sales[rows:]).price_index())


def test_a_heap_of_empty_dates_is_left_out(sales):
    with pytest.warns(geovc.GeovcWarning, match="date is 1899-12-30 in 70 rows"):
        fit = geovc.GWR(DATED, bandwidth=200).fit(sales.assign(date=sales["date"].mask(sales.index < 70, "1899-12-30")))
    assert fit.fitted.isna().sum() == 70


@pytest.mark.parametrize("terms", ["age + unknown", "minimum(age, 100)", "age + I(age == 9999)"])
def test_a_code_that_the_formula_allows_for_stays_in(sales, terms):
    coded = sales.assign(age=sales["age"].mask(sales.index < 6, 9999), unknown=1 * (sales.index < 6))
    with pytest.warns(geovc.GeovcWarning, match="age is 9999 in 6 rows.*used as it is"):
        assert geovc.GWR(f"log(price) ~ log(area) | {terms}", bandwidth=200).fit(coded).fitted.notna().all()


@every_model
def test_a_valid_range_decides_instead(model, sales, tmp_path):
    sales.loc[:1, "rooms"] = [47, 60]
    with pytest.warns(geovc.GeovcWarning) as caught:
        model(FORMULA, valid={"Rooms": (None, 50)}).fit(sales).save(tmp_path / "fit.geovc")
    assert "rooms lies outside its valid range in 1 row (1)" in str(caught[0].message)
    fit = geovc.load(tmp_path / "fit.geovc")
    assert fit.fitted[:3].isna().tolist() == [False, True, False]
    with pytest.warns(geovc.GeovcWarning):
        assert fit.predict(sales[:3])["prediction"].isna().tolist() == [False, True, False]


def test_a_valid_range_of_dates(sales):
    with pytest.warns(geovc.GeovcWarning):
        fit = geovc.GWR(DATED, bandwidth=200, valid={"date": ("2023-01-01", None)}).fit(sales)
    np.testing.assert_array_equal(fit.fitted.notna(), sales["date"] >= "2023-01-01")


@pytest.mark.parametrize(
    ("valid", "message"),
    [
        ({"room": (1, 9)}, "Did you mean"),
        ({"rooms": 9}, "as in"),
        ({"rooms": (9, 1)}, "low end"),
        ({"kind": (1, 2)}, "labels"),
    ],
)
def test_a_bad_range_is_refused(sales, valid, message):
    with pytest.raises(geovc.InputError, match=message):
        geovc.GWR(FORMULA, valid=valid).fit(sales)


def test_king_county_has_one_slip(public):
    table = geovc.read(public / "king_county/kc_house_data.csv", "long", "lat", 4326)
    terms = "log(sqft_living) + log(sqft_lot) + bedrooms + bathrooms + grade + condition + view + yr_built + floors"
    with pytest.warns(geovc.GeovcWarning, match="bedrooms is 33 in 1 row") as caught:
        geovc.GWR(f"log(price) ~ 1 | {terms}", bandwidth=30).fit(table)
    assert len(caught) == 1


@pytest.mark.parametrize("term", ["area", "log(area)", "s(area)"])
def test_a_floor_area_of_one_is_named_in_any_term(sales, term):
    sales.loc[5, "area"] = 1
    with pytest.warns(geovc.GeovcWarning, match="area"):
        assert np.isnan(geovc.GWR(f"log(price) ~ 1 | {term}", bandwidth=100).fit(sales).fitted[5])


def test_berlins_lowest_review_scores_are_kept():
    scores = geovc.datasets.berlin()["review_sco"].to_numpy(float)
    assert scores.min() == 20 and not Range.of(scores).fenced(scores, is_logged=False).is_far(scores).any()
