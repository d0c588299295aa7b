"""An outlier stands beside its value from the other rows."""

import numpy as np
import pytest

import geovc

pytestmark = pytest.mark.filterwarnings("ignore::geovc.GeovcWarning")


def test_an_outliers_value_is_that_of_a_fit_without_it(sales):
    rows = sales[:80].copy()
    rows.loc[5, "price"] *= 4
    model = geovc.GWR("log(price) ~ log(area)", bandwidth=9000, adaptive=False)
    fit = model.fit(rows)
    first = fit.outliers().iloc[0]
    assert first.name == 5 and first["price"] == rows.loc[5, "price"]
    assert first["value"] == pytest.approx(model.fit(rows.drop(5)).appraise(rows.loc[[5]])["value"].item())
    assert first["value"] < 0.99 * fit.appraise(rows.loc[[5]])["value"].item()


@pytest.mark.parametrize("errors", ["classical", "robust"])
def test_an_outlier_does_not_draw_a_splines_value_to_itself(sales, errors):
    model = geovc.SplineVC("log(price) ~ 1 | log(area) + age + kind", errors=errors)
    expected = model.fit(sales.drop(5)).appraise(sales.loc[[5]])["value"].item()
    sales.loc[5, "price"] *= 4
    assert model.fit(sales).outliers().loc[5, "value"] == pytest.approx(expected, rel=0.03)


@pytest.mark.parametrize("errors", ["classical", "robust"])
def test_the_only_sale_of_a_category_is_no_outlier(sales, errors):
    sales["kind"] = np.where(sales.index == 0, "castle", sales["kind"])
    sales.loc[[0, 5], "price"] *= 4
    fit = geovc.SplineVC("log(price) ~ 1 | log(area) + age + kind", errors=errors).fit(sales)
    found = fit.outliers()
    assert 5 in found.index and 0 not in found.index and found["value"].notna().all()
    assert np.flatnonzero(fit.influence()["cooks_distance"].isna()).tolist() == [0]


def test_outliers_that_share_a_site_do_not_vouch_for_one_another(sales, tmp_path):
    rows = sales.iloc[np.r_[:600, :60, :60]].reset_index(drop=True)
    rows["price"] *= np.exp(np.random.default_rng(0).normal(0, 0.03, len(rows)))
    honest = rows["price"].copy()
    rows.loc[[5, 605, 665], "price"] /= 8
    fit = geovc.SplineVC("log(price) ~ log(area) | age + rooms").fit(rows)
    fit.save(tmp_path / "fit.geovc")
    for found in (fit.outliers(), geovc.load(tmp_path / "fit.geovc").outliers()):
        np.testing.assert_allclose(found.loc[[5, 605, 665], "value"], honest[[5, 605, 665]], rtol=0.35)
