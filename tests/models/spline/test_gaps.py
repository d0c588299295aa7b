"""missing="keep": every row is fitted and valued."""

import numpy as np
import pytest
from random_fields import field, sales, sites

import geovc

FORMULA = "log(price) ~ log(size) | rooms + kind"
pytestmark = pytest.mark.filterwarnings("ignore::geovc.GeovcWarning")


@pytest.fixture(scope="module")
def rows():
    rng = np.random.default_rng(0)
    xy = sites(rng, 2400)
    is_flat = rng.random(2400) < 0.3
    x = 0.35 * rng.normal(size=2400) - 0.4 * is_flat
    rooms = np.round(4 + 2 * x + 0.8 * rng.normal(size=2400))
    y = 0.3 * field(rng, xy, 7) + 0.6 * x + 0.03 * rooms - 0.2 * is_flat + 0.1 * rng.normal(size=2400)
    table = sales(xy, x, y, rooms=rooms, kind=np.where(is_flat, "flat", "house"))
    return table.assign(size=table["size"].mask(rng.random(2400) < np.where(is_flat, 0.7, 0.3)))


@pytest.fixture(scope="module")
def fit(rows):
    return geovc.SplineVC(FORMULA, missing="keep").fit(rows[:1200])


def test_every_row_is_fitted_and_the_slope_is_not_biased(fit):
    effect = fit.average_effects().loc["log(size)"]
    assert fit.fitted.notna().all()
    assert abs(effect["estimate"] - 0.6) < 3 * effect["se"] < 0.06


def test_intervals_hold_with_and_without_the_attribute(fit, rows):
    new = rows[1200:]
    table = fit.predict(new, 0.95)
    inside = np.log(new["price"]).between(table["lower"], table["upper"])
    width = (table["upper"] - table["lower"]).groupby(new["size"].isna()).mean()
    assert inside.groupby(new["size"].isna()).mean().between(0.91, 0.985).all()
    assert width[True] > 1.5 * width[False]


def test_a_gap_that_no_sale_had_widens_the_interval(rows):
    complete = rows.dropna()
    fit = geovc.SplineVC(FORMULA, missing="keep").fit(complete[:700])
    new = complete[700:]
    table = fit.predict(new.assign(size=np.nan), 0.95)
    assert 0.9 < np.log(new["price"]).between(table["lower"], table["upper"]).mean() < 0.99


def test_a_filled_value_does_not_depend_on_the_price(fit, rows):
    new = rows[1200:1300]
    np.testing.assert_allclose(fit.predict(new.assign(price=1.0)), fit.predict(new.drop(columns="price")))


def test_zeros_under_a_logarithm_and_unknown_categories_are_valued(fit, rows):
    new = rows[1200:1204].assign(size=[0, 90, 90, None], kind=["house", "barge", None, None])
    assert np.isfinite(fit.appraise(new)["value"]).all()
    explained = fit.explain(new)
    np.testing.assert_allclose(explained.drop(columns="prediction").sum(axis=1), fit.predict(new)["prediction"])


def test_without_gaps_it_changes_nothing(rows):
    complete = rows.dropna()[:400]
    kept, dropped = (geovc.SplineVC(FORMULA, missing=missing).fit(complete) for missing in ("keep", "drop"))
    np.testing.assert_allclose(kept.fitted, dropped.fitted)


@pytest.mark.parametrize("data", [True, False])
def test_a_saved_fit_fills_gaps_alike(fit, rows, data, tmp_path):
    fit.save(tmp_path / "fit.geovc", data=data)
    new = rows[1200:1300]
    np.testing.assert_allclose(geovc.load(tmp_path / "fit.geovc").predict(new, 0.9), fit.predict(new, 0.9), rtol=1e-6)


def test_the_report_says_first_which_rows_were_left_out(rows, tmp_path):
    geovc.SplineVC(FORMULA).fit(rows[:600]).report(tmp_path / "report.html")
    first = (tmp_path / "report.html").read_text("utf-8").split('<ul class="headlines"><li>')[1].split("</li>")[0]
    lost = rows[:600]["size"].isna()
    assert f"{lost.sum()} rows of 600" in first
    assert f"{lost[rows['kind'] == 'flat'].mean():.0%} of those with kind" in first


@pytest.mark.parametrize(("change", "gain"), [({"size": "+10%"}, 1.1**0.6 - 1), ({"rooms": "+1"}, 0.03)])
def test_a_change_is_worth_the_same_to_rows_that_lack_their_size(fit, rows, change, gain):
    table = fit.scenario(rows[rows["size"].isna()][:120], change=change)
    assert (table["change"] / table["value"]).mean() == pytest.approx(gain, abs=0.015)


def test_true_and_false_are_no_gaps_among_yes_and_no(rows):
    in_words = rows[:400].assign(kind=rows["kind"].map({"flat": "yes", "house": "no"}))
    fit = geovc.SplineVC(FORMULA, missing="keep").fit(in_words)
    np.testing.assert_allclose(
        fit.appraise(in_words.assign(kind=in_words["kind"] == "yes"))["value"], fit.appraise(in_words)["value"]
    )
