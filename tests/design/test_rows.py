"""Awkward tables, through every spatial model."""

import numpy as np
import pandas as pd
import pytest
import shapely
from spatial_models import FORMULA, TERM, every_model

import geovc

pytestmark = every_model


def slopes(fit):
    return fit.coefficients()[[TERM, f"{TERM}_se"]]


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("area | feet", "collinear: area, feet"),
        ("area | is_flat + is_house", "collinear: is_flat, is_house"),
        ("area + one", "every row of 1 column: one"),
        ("aera", "Did you mean 'area'"),
    ],
)
def test_bad_columns_are_refused_by_name(model, sales, terms, message):
    flat = 1 * (sales["kind"] == "flat")
    sales = sales.assign(feet=sales["area"] * 10.764, is_flat=flat, is_house=1 - flat, one=7)
    with pytest.raises(geovc.InputError, match=message):
        model(f"price ~ {terms}").fit(sales)


def test_gaps_are_counted_once_and_leave_the_index_whole(model, sales, land):
    sales.index = [f"sale {i // 2}" for i in range(len(sales))]
    broken = sales.astype({"age": float})
    for row, column, value in [(0, "price", np.nan), (1, "area", 0), (2, "age", np.inf), (3, "kind", None)]:
        broken.iloc[row, broken.columns.get_loc(column)] = value
    broken.geometry = [*broken.geometry[:4], None, shapely.Point(), *broken.geometry[6:]]
    with pytest.warns(geovc.GeovcWarning) as caught:
        fit = model(FORMULA, land).fit(broken)
    (message,) = [str(warning.message) for warning in caught if "missing" in str(warning.message)]
    assert all(part in message for part in ("6 rows", "price (1)", "log(area) (1)", "age (1)", "geometry (2)"))
    assert fit.coefficients().index.equals(sales.index) and fit.residuals.iloc[:6].isna().all()
    pd.testing.assert_frame_equal(slopes(fit).iloc[6:], slopes(model(FORMULA, land).fit(sales.iloc[6:])))


def test_many_rows_at_one_site_in_any_order(model, sales, land):
    sales.geometry = sales.geometry.iloc[np.where(sales.index < 150, 0, sales.index)].to_numpy()
    fit, shuffled = (model(FORMULA, land).fit(rows) for rows in (sales, sales.sample(frac=1, random_state=0)))
    assert slopes(fit).notna().all(axis=None) and slopes(fit)[TERM].between(-0.3, 1.6).all()
    pd.testing.assert_frame_equal(slopes(shuffled).sort_index(), slopes(fit))


def test_rows_at_a_few_sites_only(model, sales, land):
    sales.geometry = sales.groupby(sales["district"].str[-1])["geometry"].transform("first")
    assert slopes(model(FORMULA, land).fit(sales)).notna().all(axis=None)


def test_thirty_rows_work_and_five_say_how_many_are_needed(model, sales):
    searching = model.func(FORMULA, **{k: v for k, v in model.keywords.items() if k != "bandwidth"})
    assert searching.fit(sales.iloc[:30]).fitted.notna().all()
    with pytest.raises(geovc.InputError, match=r"needs at least \d+ complete rows"):
        searching.fit(sales.iloc[:6])


def test_the_size_of_a_regressor_only_rescales_the_fit(model, sales, land):
    sales["x"] = np.log(sales["area"])
    plain = model("log(price) ~ x | age", land).fit(sales)
    scaled = model("log(price) ~ x | age", land).fit(sales.assign(x=sales["x"] * 1e9, age=sales["age"] * 1e-6))
    np.testing.assert_allclose(
        scaled.coefficients()[["x", "x_se"]] * 1e9, plain.coefficients()[["x", "x_se"]], rtol=1e-4
    )
    np.testing.assert_allclose(scaled.constants["estimate"] * 1e-6, plain.constants["estimate"], rtol=1e-4)


def test_prediction_at_many_points_at_one_and_twice(model, sales, land):
    fit = model(FORMULA, land).fit(sales.iloc[:300])
    new = sales.drop(columns="price")
    everywhere = fit.predict(new, interval=0.95)
    assert np.std(everywhere["prediction"] - np.log(sales["price"])) < 0.15
    pd.testing.assert_frame_equal(fit.predict(new, interval=0.95), everywhere)
    pd.testing.assert_frame_equal(fit.predict(new.iloc[[400]], interval=0.95), everywhere.iloc[[400]])
    new.loc[5, "kind"] = "castle"
    with pytest.warns(geovc.GeovcWarning, match="1 row with a category of C.kind.*'castle'"):
        pd.testing.assert_frame_equal(fit.predict(new, 0.95).dropna(), everywhere.drop(5))


def test_a_stray_word_never_makes_a_category(model, sales):
    sales["age"] = sales["age"].astype(str)
    assert "age" in model(FORMULA).fit(sales).constants.index
    sales.loc[7, "age"] = "old"
    with pytest.warns(geovc.GeovcWarning) as caught:
        fit = model(FORMULA).fit(sales)
    assert any("'old' (row 7)" in str(warning.message) for warning in caught)
    assert "age" in fit.constants.index and fit.fitted.isna().tolist() == (sales.index == 7).tolist()
    sales.loc[7:80, "age"] = "old"
    with pytest.raises(geovc.InputError, match=r"'old' \(row 7\).*C\(age\)"):
        model(FORMULA).fit(sales)


def test_a_result_never_changes(model, sales):
    fit = model(FORMULA).fit(sales)
    before = fit.coefficients()
    sales["area"], sales.geometry = 1.0, sales.translate(5)
    spoiled = fit.coefficients()
    spoiled.iloc[:, 0], spoiled.geometry = 0.0, spoiled.translate(5)
    pd.testing.assert_frame_equal(fit.coefficients(), before)
    with pytest.raises(AttributeError):
        fit.r2 = 1


@pytest.mark.filterwarnings("ignore::geovc.GeovcWarning")
def test_a_rare_dummy_leaves_predictions_sane(model, sales, land):
    sales["pool"] = (np.arange(len(sales)) % 23 == 0).astype(int)
    fit, new = model("log(price) ~ log(area) + pool | age + kind", land).fit(sales.iloc[:550]), sales.iloc[550:]
    premium = fit.predict(new.assign(pool=1)) - fit.predict(new.assign(pool=0))  # the truth is zero
    assert premium["prediction"].abs().max() < 0.6
