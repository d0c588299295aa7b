"""A formula is computed as its writer meant, or refused with the right spelling."""

import re

import numpy as np
import pandas as pd
import pytest
from market import market
from spatial_models import every_model

import geovc
from geovc.design.formula.formula import Formula
from geovc.design.tabular import tabular_design


@pytest.fixture(scope="module")
def rows():
    rows, rng = market(n=300), np.random.default_rng(1)
    return rows.assign(age=rng.integers(1, 80, 300), kind=rng.choice(list("abc"), 300))


def columns(right, rows):
    design = tabular_design(Formula.parse(f"price ~ {right}").all_constant(), rows)
    return pd.DataFrame(design.z, columns=design.constant)


@pytest.mark.parametrize(
    ("formula", "spelling"),
    [
        ("price ~ age + age^2", "I(age**2)"),
        ("price ~ age + age**2", "I(age**2)"),
        ("price ~ log(area)^2", "I(log(area)**2)"),
        ("price ~ age + age*age", "I(age * age)"),
        ("price ~ age + age:`age`", "I(age * `age`)"),
        ("price ~ (age + rooms) * age", "I((age + rooms) * age)"),
        ("price ~ age^rooms", "I(age**rooms)"),
        ("price ~ I(age^2)", "age**2"),
        ("price ~ 1 | rooms + area - age", "I(area - age)"),
        ("price ~ -age", "I(-age)"),
        ("price ~ area / rooms", "I(area / rooms)"),
        ("log(price) - log(area) ~ age", "I(log(price) - log(area))"),
        ("price^2 ~ age", "I(price**2)"),
        ("price / area ~ age", "I(price / area)"),
        ("price ~ area | age - 1", "0 + x | z"),
        ("price ~ area | 0 + age", "0 + x | z"),
        ("scale(price) ~ age", "scale()"),
        ("price ~ log(area, rooms)", "log10"),
        ("price ~ minimum(area, rooms, age)", "takes two"),
        ("price ~ I(area, rooms)", "takes one"),
        ("price ~ poly(area, rooms, 2)", "takes one column"),
        ("price ~ area + log(class)", "backticks"),
    ],
)
def test_what_would_be_lost_is_refused_with_its_spelling(rows, formula, spelling):
    with pytest.raises(geovc.InputError, match=re.escape(spelling)):
        geovc.GWR(formula, bandwidth=np.inf).fit(rows)


@pytest.mark.parametrize(
    ("right", "names"),
    [
        ("(age + rooms)^2", ["age", "rooms", "age:rooms"]),
        ("age * rooms - age:rooms", ["age", "rooms"]),
        ("kind / age", ["kind[T.b]", "kind[T.c]", "kind[a]:age", "kind[b]:age", "kind[c]:age"]),
        ("age + `age`", ["age"]),
    ],
)
def test_the_algebra_of_terms_still_works(rows, right, names):
    assert list(columns(right, rows)) == ["Intercept", *names]


@pytest.mark.parametrize("name", ["class", "m²", "Intercept", "1", "log", "µg", "a|b~c", "it's", "C(x)", "column_0_"])
def test_any_name_works_in_backticks(rows, name):
    named = rows.rename(columns={"area": name})
    plain = geovc.GWR("log(price) ~ area | log(area):age", bandwidth=100).fit(rows)
    fit = geovc.GWR(f"log(price) ~ `{name}` | log(`{name}`):age", bandwidth=100).fit(named)
    np.testing.assert_allclose(fit.predict(named), plain.predict(rows))
    np.testing.assert_allclose(fit.shadow_price(name)["shadow_price"], plain.shadow_price("area")["shadow_price"])
    assert list(fit.constants.index) == [f"log(`{name}`):age"]
    formula = fit._design.encoder.formula
    assert Formula.parse(formula.holding([])).factors[0].columns == [name]


def random_expression(rng, depth):
    if depth == 0:
        return str(rng.choice(["area", "age", "rooms", "(age > 30)", "(rooms > 3)", "(area < 90)", "2"]))
    a, b = (random_expression(rng, rng.integers(depth)) for _ in range(2))
    shapes = [
        "({} + {})",
        "({} - {})",
        "({} * {})",
        "({} / {})",
        "({} ** 2)",
        "(-{})",
        "maximum({}, {})",
        "exp(-abs({}))",
    ]
    return str(rng.choice(shapes)).format(a, b)


@pytest.mark.filterwarnings("ignore::geovc.GeovcWarning")
@pytest.mark.parametrize("seed", range(4))
def test_arithmetic_is_refused_or_equals_its_evaluation_row_by_row(rows, seed):
    rng, table, accepted = np.random.default_rng(seed), pd.DataFrame(rows[:40]), 0
    scope = {"maximum": max, "exp": lambda value: np.exp(float(value))}
    for text in (random_expression(rng, 3) for _ in range(25)):
        try:
            design = tabular_design(Formula.parse(f"price ~ 0 + I({text})"), table)
            expected = [eval(text, scope | record) for record in table.iloc[design.rows].to_dict("records")]
        except (geovc.InputError, ZeroDivisionError):
            continue
        np.testing.assert_allclose(design.x[:, 0], expected, err_msg=text)
        accepted += 1
    assert accepted > 10


@pytest.mark.filterwarnings("ignore::geovc.GeovcWarning")
@pytest.mark.parametrize("seed", range(4))
def test_terms_are_refused_or_span_their_plain_evaluation(rows, seed):
    """Read as arithmetic, an accepted right side is a combination of the model's columns."""
    rng, table, accepted = np.random.default_rng(seed), pd.DataFrame(rows[:60]), 0
    atoms = ["area", "age", "rooms", "view", "log(area)", "(age + rooms)", "age^2", "2", "`age`"]
    for _ in range(50):
        parts = rng.choice(atoms, rng.integers(1, 5))
        text = parts[0] + "".join(f" {rng.choice(list('++++-*:/'))} {part}" for part in parts[1:])
        try:
            found = columns(text, table).to_numpy()
        except geovc.InputError:
            continue
        if "-" not in text:  # which may rightly take out a term that is there
            plain = table.eval(text.replace(":", "*").replace("^", "**"))
            np.testing.assert_allclose(found @ np.linalg.lstsq(found, plain)[0], plain, atol=1e-6, err_msg=text)
            accepted += 1
    assert accepted > 5


@pytest.mark.filterwarnings("ignore::geovc.GeovcWarning")
@pytest.mark.parametrize("seed", range(3))
def test_no_text_gives_a_traceback(rows, seed):
    rng, refused = np.random.default_rng(seed), 0
    words = [*"~|+-*:/^()`{}',.=01[]", " ", "age", "kind", "log(", "C(", "s(", "re(", "bs(", "I(", "%in%", "**", "2"]
    for _ in range(400):
        text = "price ~ " * (rng.random() < 0.9) + "".join(rng.choice(words, rng.integers(1, 7)))
        try:
            tabular_design(Formula.parse(text).all_constant(), rows)
        except geovc.InputError:
            refused += 1
    assert 200 < refused < 400


@every_model
def test_a_row_beyond_a_basis_is_missing_and_the_rest_go_on(model, sales):
    fit = model("log(price) ~ log(area) | bs(log1p(age), df=4)").fit(sales)
    with pytest.warns(geovc.GeovcWarning, match=r"1 row \(0\) beyond the range of bs\(log1p\(age\)"):
        predicted = fit.predict(sales.assign(age=np.r_[sales["age"].max() + 5, sales["age"][1:]]))["prediction"]
    assert np.isnan(predicted[0])
    np.testing.assert_allclose(predicted[1:], fit.predict(sales)["prediction"][1:])


def test_compare_goes_on_when_a_fold_lacks_a_dummy(rows):
    rare = rows.assign(pool=1.0 * (rows.index == 7), kind=np.where(rows.index == 9, "castle", "house"))
    models = [
        geovc.GWR(f"log(price) ~ log(area) | {terms}", bandwidth=100) for terms in ("pool", "kind + bs(age, df=4)")
    ]
    with pytest.warns(geovc.GeovcWarning, match="no prediction for"):
        table = geovc.compare(models, rare, folds=3)
    assert table["rows"].between(290, 298).all() and table["rmse"].between(0.1, 0.35).all()


@pytest.mark.parametrize(
    ("right", "message"),
    [
        ("C(many)", "GB. C(many) makes 45 of them: move it right of '|'"),
        (" + ".join(f"I(sin({i} * area))" for i in range(1, 30)), "30 varying columns"),
        ("1 | C(many):C(more)", "2,760 of them from C(many):C(more)"),
        ("1 | poly(area, 1000000)", "the limit here is 0.1 GB"),
        ("1 | bs(area, df=1e9)", "makes 1,000,000,000 columns"),
        ("1 | " + " * ".join(f"x{i}" for i in range(40)), "over 2,000 terms"),
        ("1 | (" + " + ".join(f"x{i}" for i in range(40)) + ")^20", "over 2,000 terms"),
    ],
)
def test_a_formula_too_large_is_refused_with_its_limit(rows, right, message, monkeypatch):
    monkeypatch.setattr("geovc._memory.available", lambda: 10**8)
    with pytest.raises(geovc.InputError, match=re.escape(message)):
        geovc.SplineVC(f"price ~ {right}").fit(rows.assign(many=rows.index % 46, more=rows.index % 60))


@pytest.mark.parametrize("term", ["C(many)", "age:C(many)"])
def test_a_term_of_many_maps_is_named_before_the_fit(rows, term, monkeypatch):
    monkeypatch.setattr(geovc.SplineVC, "_fit", lambda *_: 1 / 0)
    with pytest.warns(geovc.GeovcWarning, match=r"makes 1\d maps.*re\(many\)"), pytest.raises(ZeroDivisionError):
        geovc.SplineVC(f"price ~ {term}").fit(rows.assign(many=rows.index % 15))


@pytest.mark.parametrize(
    ("model", "terms", "options"), [(geovc.SplineVC, 17, {"mesh_size": 5000}), (geovc.GWR, 32, {"bandwidth": 300})]
)
def test_many_varying_columns_are_fitted_if_there_is_memory(rows, model, terms, options):
    names = [f"x{term}" for term in range(terms)]
    x = np.random.default_rng(0).normal(size=(len(rows), terms + 1))
    wide = rows.assign(**dict(zip(names, x.T, strict=False)), y=x[:, :-1].sum(axis=1) + 0.1 * x[:, -1])
    fit = model("y ~ " + " + ".join(names), **options).fit(wide)
    np.testing.assert_allclose(fit.coefficients()[names].mean(), 1, atol=0.05)
