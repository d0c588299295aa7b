import numpy as np
import pytest
from random_fields import field, sales, sites
from sklearn.ensemble import HistGradientBoostingRegressor

import geovc
from geovc.inference.boosting import _exported

FORMULA = "log(price) ~ log(size) | a + b"


def market(interaction):
    rng = np.random.default_rng(1)
    xy = sites(rng, 2000)
    x, a, b = rng.normal(size=(3, 2000)) * [[0.4], [1], [1]]
    y = 0.3 * field(rng, xy, 7) + 0.55 * x + interaction * np.sign(a * b) + 0.1 * rng.normal(size=2000)
    return sales(xy, x, y, a=a, b=b)


@pytest.fixture(scope="module")
def fits():
    return [geovc.SplineVC(FORMULA, boost=boost).fit(market(0.15)[:1200]) for boost in (False, True)]


def test_the_exported_trees_predict_as_the_library_does():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(400, 3))
    machines = [
        HistGradientBoostingRegressor(max_iter=20).fit(x[rows], x[rows].prod(axis=1))
        for rows in np.arange(400).reshape(2, -1)
    ]
    expected = np.mean([list(machine.staged_predict(x))[11] for machine in machines], axis=0)
    np.testing.assert_allclose(_exported(machines, 12, np.zeros(0), 1.0)(x), expected)


def test_trees_sharpen_values_and_intervals(fits):
    new = market(0.15)[1200:]
    y = np.log(new["price"])
    plain, boosted = (fit.predict(new, 0.95) for fit in fits)
    assert (y - boosted["prediction"]).std() < 0.8 * (y - plain["prediction"]).std()
    assert (boosted["upper"] - boosted["lower"]).mean() < 0.9 * (plain["upper"] - plain["lower"]).mean()
    assert 0.92 < y.between(boosted["lower"], boosted["upper"]).mean() < 0.985
    assert fits[1].ratio_study()["cod"].iloc[0] < 0.85 * fits[0].ratio_study()["cod"].iloc[0]


def test_trees_move_no_map_and_have_their_own_part(fits):
    new = market(0.15)[1200:1210]
    for answer in (lambda fit: fit.coefficients()["log(size)"], lambda fit: fit.shadow_price("size")["shadow_price"]):
        np.testing.assert_array_equal(*map(answer, fits))
    plain, boosted = (fit.explain(new) for fit in fits)
    np.testing.assert_allclose(boosted["prediction"], fits[1].predict(new)["prediction"])
    np.testing.assert_allclose(boosted["trees"], boosted["prediction"] - plain["prediction"], atol=1e-9)


def test_trees_are_saved(fits, tmp_path):
    fits[1].save(tmp_path / "fit.geovc")
    new = market(0.15)[1200:1300]
    np.testing.assert_allclose(geovc.load(tmp_path / "fit.geovc").predict(new, 0.9), fits[1].predict(new, 0.9))
    with pytest.raises(geovc.InputError, match="Save the data"):
        fits[1].save(tmp_path / "shared.geovc", data=False)


@pytest.mark.slow
def test_trees_that_do_not_help_are_not_used():
    rows = market(0)[:600]
    fit = geovc.SplineVC(FORMULA, boost=True).fit(rows)
    assert "not used" in fit.summary() and "trees" not in fit.explain(rows[:2])


@pytest.mark.slow
def test_trees_do_not_make_a_larger_dwelling_cheaper():
    rows = market(0)[:1200]
    is_large, is_east = (values > values.median() for values in (rows["size"], rows.geometry.x))
    rows = rows.assign(price=rows["price"] * np.exp(0.3 * (is_large == is_east)))
    fit = geovc.SplineVC("log(price) ~ 1 | log(size) + a", boost=True).fit(rows)
    assert "trees" in fit.explain(rows[:2])
    assert (fit.scenario(rows, change={"size": "+1%"})["change"] > 0).all()
