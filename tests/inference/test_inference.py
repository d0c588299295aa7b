import numpy as np
import pytest
from spatial_models import MODELS, every_model

import geovc
from geovc.design.formula.formula import Formula


@pytest.mark.slow
@every_model
def test_the_table_finds_what_varies_and_suggests_its_formula(model, sales, land):
    sales["age in years"] = sales["age"]
    found = model("log(price) ~ log(area) + `age in years` | rooms + kind", land).fit(sales).test_constancy(draws=99)
    assert found.table["varies"].to_dict() == {"Intercept": True, "log(area)": True, "age in years": False}
    assert str(found).endswith("log(price) ~ log(area) | `age in years` + rooms + kind")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["gwr", "mgwr", "spline"])
def test_p_values_are_not_too_small_under_the_null(name, sales, land):
    rng, rows = np.random.default_rng(0), sales.iloc[:200]
    p = []
    for _ in range(40):
        x, noise = rng.normal(size=(2, 200))
        fit = MODELS[name]("y ~ x", land).fit(rows.assign(x=x, y=3 * rows["elasticity"] + x + noise * 0.3))
        p.append(fit.test_constancy("x", draws=39).p)
    assert np.mean(np.array(p) <= 0.1) <= 0.2 and np.mean(p) > 0.38


def test_a_suggested_formula_parses_back():
    formula = Formula.parse("I(y / a) ~ {a + 1} + C(b):`c d` | e")
    assert formula.holding(formula.varying[:2]) == "I(y / a) ~ 0 + C(b):`c d` | 1 + {a + 1} + e"


@pytest.mark.slow
@pytest.mark.parametrize("split", ["random", "spatial"])
def test_compare_ranks_models_against_least_squares(sales, land, split):
    formula = "log(price) ~ log(area) | age + kind"
    models = [
        geovc.GWR(formula, bandwidth=np.inf),
        geovc.GWR(formula, land, bandwidth=60),
        geovc.SplineVC(formula, land),
    ]
    table = geovc.compare(models, sales, folds=3, split=split)
    assert list(table.index) == ["OLS", "GWR 1", "GWR 2", "SplineVC"] and (table["rows"] == len(sales)).all()
    np.testing.assert_allclose(table.loc["OLS"][:4], table.loc["GWR 1"][:4])
    assert table["rmse"]["SplineVC"] < 0.85 * table["rmse"]["OLS"] and 0.9 < table["coverage"]["SplineVC"] < 0.99
    with pytest.raises(geovc.InputError, match="different things"):
        geovc.compare([geovc.GWR("price ~ area"), geovc.GWR("log(price) ~ area")], sales)


def test_a_slope_that_pivots_about_the_mean_keeps_its_intercept_varying(sales, land):
    x, noise = np.random.default_rng(0).normal(size=(2, len(sales)))
    rows = sales.assign(x=x + 5, y=3 * sales["elasticity"] * (x - x.mean()) + 0.2 * noise)
    assert geovc.SplineVC("y ~ x", land).fit(rows).test_constancy().formula == "y ~ x"
