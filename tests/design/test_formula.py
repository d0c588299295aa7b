import numpy as np
import pandas as pd
import pytest

import geovc
from geovc.design.formula.formula import Formula


@pytest.mark.parametrize(
    ("right", "varying", "constant"),
    [
        ("a + b", "1 a b", ""),
        ("a | b", "1 a", "b"),
        ("0 + a | b", "a", "b"),
        ("a | 1 + b", "a", "1 b"),
        ("0 + a | 1", "a", "1"),
        ("1 | a * b", "1", "a b a:b"),
    ],
)
def test_the_rule_for_the_intercept(right, varying, constant):
    formula = Formula.parse(f"y ~ {right}")
    assert [list(map(str, side)) for side in (formula.varying, formula.constant)] == [varying.split(), constant.split()]


@pytest.mark.parametrize(
    "term",
    [
        "__import__('os')",
        "open('notes.txt')",
        "I(area.__class__)",
        "np.load('x.npy')",
        "{[a for a in area]}",
        "I((lambda: area)())",
        "I(area[0])",
        "I(area + 9**9**9)",
        "C(kind, contrasts=eval('1'))",
        "I(area + 'a' * 99)",
    ],
)
def test_anything_but_listed_functions_is_refused_before_it_runs(term):
    with pytest.raises(geovc.InputError):
        geovc.GWR(f"price ~ {term}")


@pytest.mark.parametrize("text", ["price", "~ a", "y ~ a | b | c", "y ~ a | a", "y ~ (a", "y + z ~ a", "y ~ y", "", 3])
def test_a_malformed_formula_gets_a_clear_error(text):
    with pytest.raises(geovc.InputError):
        geovc.GWR(text)


def test_an_infinite_bandwidth_is_least_squares_on_the_coded_columns(sales):
    sales["floor area"] = sales["area"]
    formula = "I(price / area) ~ np.log(`floor area`) | kind + center(age) + I(age ** 2) + kind:rooms"
    fit = geovc.GWR(formula, bandwidth=np.inf).fit(sales)
    house, age = sales["kind"] == "house", sales["age"]
    x = np.column_stack([age**0, np.log(sales["area"]), house, age, age**2, sales["rooms"], house * sales["rooms"]])
    expected = x @ np.linalg.lstsq(x, sales["price"] / sales["area"])[0]
    np.testing.assert_allclose(fit.fitted, expected)
    np.testing.assert_allclose(fit.predict(sales.iloc[:1])["prediction"], expected[:1])


def test_categories_of_every_type_predict_alike(sales):
    plain = geovc.GWR("log(price) ~ 1 | C(garage)", bandwidth=80).fit(sales).fitted
    for garage in (sales["garage"] > 0, pd.Categorical(sales["garage"], [0, 1, 2]), sales["garage"].astype("Int64")):
        data = sales.assign(garage=garage)
        for term in ("garage", "C(garage)"):
            fit = geovc.GWR(f"log(price) ~ 1 | {term}", bandwidth=80).fit(data)
            np.testing.assert_allclose(fit.predict(data.iloc[:2])["prediction"], plain[:2])


def test_a_names_case_is_forgiven_but_look_alike_categories_draw_a_warning(sales):
    sales.loc[0, "kind"] = "HOUSE."
    with pytest.warns(geovc.GeovcWarning, match="differ only in spelling: 'HOUSE.', 'house'"):
        assert geovc.GWR("PRICE ~ Area | kind", bandwidth=80).fit(sales).r2 > 0.5


def test_dates_as_text_and_names_with_spaces_get_advice(sales):
    with pytest.raises(geovc.InputError, match="'date' holds dates"):
        geovc.GWR("price ~ area | date").fit(sales.assign(date=sales["date"].dt.strftime("%Y-%m-%d")))
    with pytest.raises(geovc.InputError, match="backticks"):
        geovc.GWR("price ~ floor area").fit(sales)


def test_a_code_is_one_category_with_or_without_its_zeros(sales):
    fit = geovc.GWR("price ~ area | C(code)", bandwidth=100).fit(sales.assign(code="0" + sales["rooms"].astype(str)))
    np.testing.assert_allclose(fit.predict(sales.assign(code=sales["rooms"]))["prediction"], fit.fitted)


def long_sum(terms):
    return "y ~ 1 | " + " + ".join(f"c{term}" for term in range(terms))


def test_a_long_sum_within_the_limit_of_terms_is_read():
    formula = Formula.parse(long_sum(1500) + " - c7")
    assert list(map(str, formula.constant)) == [f"c{term}" for term in range(1500) if term != 7]


def test_a_long_sum_past_the_limit_of_terms_names_the_limit():
    with pytest.raises(geovc.InputError, match="^The formula has over 2,000 terms"):
        geovc.SplineVC(long_sum(2001))
