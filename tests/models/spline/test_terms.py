"""Curves, surfaces, random effects and weights: against dense algebra, mgcv and known truth."""

import json

import mgcv_terms
import numpy as np
import pandas as pd
import pytest
from market import FORMULA, WEST, market
from scipy.interpolate import CubicSpline
from scipy.linalg import block_diag

import geovc
from geovc.design.natural_spline import NaturalSpline

EVERYTHING = "log(price) ~ log(area) | view + s(log(area)) + s(age, rooms, k=4) + re(group)"


@pytest.fixture(scope="module")
def aged():
    rows, rng = market("districts", n=500), np.random.default_rng(0)
    rows["age"] = rng.integers(0, 80, 500)
    rows["date"] = pd.Timestamp("1993-01-01") + pd.to_timedelta(rng.integers(0, 1500, 500), "D")
    years = (rows["date"] - rows["date"].min()).dt.days / 365
    return rows.assign(price=rows["price"] * np.exp(0.3 * np.exp(-rows["age"] / 15) + 0.1 * np.sin(years)))


def dense_basis(elements, rows):
    triangle, values = elements.at(rows.get_coordinates().to_numpy())
    basis = np.zeros((len(rows), elements.size))
    np.put_along_axis(basis, elements.nodes[triangle], values, 1)
    return basis


@pytest.mark.parametrize("errors", ["classical", "robust"])
def test_every_kind_of_term_with_weights_equals_dense_algebra(errors):
    """On two meshes, and at new rows that put known groups in new places."""
    rows, rng = market("districts", n=1050, variation=0.3), np.random.default_rng(0)
    rows = rows.assign(age=rng.integers(0, 80, 1050), w=rng.uniform(0.5, 4, 1050))
    rows.geometry = rows.geometry.iloc[np.r_[:1000, :50]].to_numpy()
    fit = geovc.SplineVC(EVERYTHING, errors=errors, sample_weight="w", penalty="gradient").fit(rows)
    part, rows = fit._parts[0], rows.iloc[fit._design.rows]
    terms, setting, size = list(part.posterior.terms), part.posterior.setting, np.log(rows["area"])
    assert terms[0].elements.size > terms[1].elements.size
    shared = rows.geometry[rows.geometry.duplicated()].to_numpy()

    def columns(table):
        arguments = np.column_stack([np.log(table["area"]), table["age"], table["rooms"]])
        scaled = (arguments[:, :1] - size.mean()) / size.std(ddof=0)
        blocks = [dense_basis(terms[0].elements, table), scaled * dense_basis(terms[1].elements, table)]
        blocks.append(table[["group"]].to_numpy() == np.unique(rows["group"]))
        blocks += [table.geometry.to_numpy()[:, None] == shared] * (errors == "robust")
        curves = terms[[term.kind for term in terms].index("constants") + 1 :]
        return np.hstack([*blocks, table[["view"]], *(term.at(arguments) for term in curves)])

    matrices = [getattr(penalty, "whole", penalty.matrix).toarray() for penalty in setting.penalties]
    penalty = block_diag(*(np.exp(log) * matrix for log, matrix in zip(setting.log_lambda, matrices, strict=True)))
    design, y, weights = columns(rows), np.log(rows["price"]), rows["w"].to_numpy() / rows["w"].mean()
    if errors == "robust":
        y, weights = part.problem.working.response, part.problem.working.weights
    gram = design.T @ (design * weights[:, None])
    inverse = np.linalg.inv(gram + penalty)
    coefficients = inverse @ design.T @ (weights * y)
    covariance = inverse * (weights * y).dot(y - design @ coefficients) / (len(y) - 5)

    np.testing.assert_allclose(fit.fitted[rows.index], design @ coefficients, rtol=1e-8)
    assert fit.edf == pytest.approx(np.sum(inverse * gram))
    new = rows.iloc[::7].assign(group=rng.permutation(rows["group"])[::7])
    mean = columns(new) @ coefficients
    np.testing.assert_allclose(fit.predict(new)["prediction"], mean, rtol=1e-8)
    step = (columns(new.assign(area=new["area"] * 1.0001)) - columns(new.assign(area=new["area"] * 0.9999))) / 2e-4
    price = np.exp(mean) * (step @ coefficients) / new["area"].to_numpy()
    gradient = (np.exp(mean) / new["area"].to_numpy())[:, None] * step + price[:, None] * columns(new)
    found = fit.shadow_price("area", new)
    np.testing.assert_allclose(found["shadow_price"], price, rtol=1e-5)
    np.testing.assert_allclose(found["shadow_price_se"] ** 2, np.sum(gradient @ covariance * gradient, 1), rtol=1e-4)
    slope = np.zeros((len(new), len(inverse)))
    slope[:, terms[0].elements.size :][:, : terms[1].elements.size] = dense_basis(terms[1].elements, new)
    errors_squared = np.sum(slope @ covariance * slope, 1) / size.var(ddof=0)
    np.testing.assert_allclose(fit.coefficients(new)["log(area)_se"] ** 2, errors_squared, rtol=1e-5)


def test_a_curve_and_a_random_effect_equal_mgcvs():
    theirs = json.loads(mgcv_terms.RECORD.read_text())
    model = geovc.SplineVC(
        "y ~ 1 | z + s(x) + re(g)", errors="classical", sample_weight="w", smoothing={"Intercept": 1e9}
    )
    fit = model.fit(mgcv_terms.sample().set_crs(32610))
    curve = fit.curve("s(x)", mgcv_terms.AT)
    np.testing.assert_allclose(curve["estimate"], theirs["curve"], atol=2e-3)
    np.testing.assert_allclose(curve["se"], theirs["curve_se"], rtol=0.01)
    np.testing.assert_allclose(fit.constants.loc["z"][:2], theirs["z"], rtol=2e-3)
    np.testing.assert_allclose([fit.term_edf["s(x)"], fit.term_edf["re(g)"]], theirs["edf"], rtol=0.01)
    np.testing.assert_allclose(fit.fitted[:20], theirs["fitted"], atol=3e-3)
    assert fit._summary().tables["Random effects"].loc["re(g)", "s.d."] == pytest.approx(*theirs["group_sd"], rel=0.02)


@pytest.mark.parametrize("seed", range(8))
def test_a_basis_is_orthonormal_and_its_penalty_is_the_integral(seed):
    rng = np.random.default_rng(seed)
    x = np.round(rng.lognormal(size=2000), seed % 4) * 10.0 ** rng.integers(-6, 7) * (rng.random(2000) < 0.8)
    spline = NaturalSpline.learn(x, 3 + 2 * seed)
    columns = np.column_stack([np.ones(2000), spline(x)[:, : len(spline.knots) - 1]])
    np.testing.assert_allclose(columns.T @ columns / 2000, np.eye(columns.shape[1]), atol=1e-3)
    widths = np.diff(spline.knots)
    points = (spline.knots[:-1, None] + widths[:, None] * (np.arange(400) + 0.5) / 400).ravel()
    second = CubicSpline(spline.knots, spline.values, bc_type="natural")(points, 2)
    integral = np.repeat(widths**4, 400) @ second**2
    np.testing.assert_allclose(integral / integral[1], spline.roughness[: len(integral)], rtol=1e-3, atol=1e-9)


def test_a_bend_leaves_the_average_slope_to_the_map_and_prices_follow_it():
    rows = market("bend", n=2000)
    fit = geovc.SplineVC(f"{FORMULA} + s(log(area))").fit(rows)
    priced = fit.shadow_price("area")
    assert priced["elasticity"].corr(rows["elasticity"]) > 0.85
    assert fit.coefficients()["log(area)"].mean() == pytest.approx(priced["elasticity"].mean(), rel=1e-4)
    zone = fit.shadow_price("area", WEST).iloc[0]
    truth = (rows["elasticity"] * np.exp(rows["mean"]) / rows["area"])[rows.within(WEST[0])].mean()
    assert abs(zone["shadow_price"] - truth) < 3 * zone["shadow_price_se"] < 0.1 * truth
    pd.testing.assert_frame_equal(
        fit.curve("log(area)", np.log([50, 90])), fit.curve("S(log(area))", {"area": [50, 90]})
    )


def test_a_step_at_the_newest_year_is_found_and_goes_no_further():
    built = np.r_[1996, np.where(np.arange(1, 3000) % 40 == 0, 1995, 1898 + np.arange(1, 3000) % 97)]
    rows = market(n=3000).assign(built=built)
    fit = geovc.SplineVC(f"{FORMULA} + s(built)").fit(rows.assign(price=rows["price"] / (1 + 4 * (built >= 1995))))
    with pytest.warns(geovc.GeovcWarning, match="beyond the fitted data"):
        curve = fit.curve("built", [1950, 1994, 1995, 1996, 2020])["estimate"]
    np.testing.assert_allclose(curve - curve[1950], -np.log([1, 1, 5, 5, 5]), atol=0.1)


def test_a_surface_finds_an_interaction(aged):
    truth = 0.4 * np.sin(aged["age"] / 20) * np.log(aged["area"] / 100)
    rows = aged.assign(price=aged["price"] * np.exp(truth))
    fit = geovc.SplineVC(f"{FORMULA} + s(age, log(area)) + re(group)").fit(rows)
    corners = fit.curve("s(age, log(area))", [(age, np.log(area)) for age in (31, 70) for area in (70, 150)])
    assert corners["estimate"] @ [-1, 1, 1, -1] == pytest.approx(0.4 * 1.35 * np.log(150 / 70), abs=0.12)
    ax = fit.plot_curve("s(age, log(area))")
    assert (ax.get_ylabel(), ax.get_yscale()) == ("area", "log")


def test_dates_in_any_spelling_give_one_curve(aged):
    model = geovc.SplineVC(f"{FORMULA} + s(date) + s(age)", errors="classical", penalty="gradient")
    plain = model.fit(aged)
    rise = plain.curve("date", ["1993-01-01", "1994-07-28"])["estimate"].diff().iloc[1]
    assert rise == pytest.approx(0.1, abs=0.05) and isinstance(plain.curve("date").index, pd.DatetimeIndex)
    for layout, kind in [("%y%m%d", int), ("%Y%m%d", int), ("%d/%m/%Y", str), ("%Y%m%dT000000", str)]:
        rows = aged.assign(date=aged["date"].dt.strftime(layout).astype(kind))
        fit = model.fit(rows)
        np.testing.assert_allclose(fit.fitted, plain.fitted)
        one = rows[aged["date"].dt.day < 12].iloc[:1]
        np.testing.assert_allclose(fit.predict(one)["prediction"], plain.fitted[one.index])
    late, early = (plain.shadow_price("area", WEST, reference={"date": day}) for day in ("1994-07-28", "1993-01-01"))
    assert np.log(late["shadow_price"] / early["shadow_price"]).item() == pytest.approx(rise)


def test_beyond_its_range_a_curve_levels_off_with_a_warning(aged):
    fit = geovc.SplineVC(f"{FORMULA} + s(age) + s(date)").fit(aged)
    new = aged.iloc[[0, 0, 0]].assign(age=[79, 500, 5000], date=["1995-01-01", "1995-01-01", "2050-01-01"])
    with pytest.warns(geovc.GeovcWarning) as caught:
        predicted = fit.predict(new)["prediction"]
    said = " ".join(str(one.message) for one in caught)
    assert "2 rows, age lies beyond" in said and "run from 1993-01-0" in said
    assert np.ptp(predicted) < 0.3


def test_a_new_group_gets_zero_and_a_wider_interval(aged):
    rows = aged.assign(group=aged["group"].map("{:03}".format))
    fit = geovc.SplineVC(f"{FORMULA} + s(age) + s(date) + re(group)").fit(rows)
    groups = [*rows["group"].unique(), "new", None]
    table = fit.predict(rows.iloc[[0] * len(groups)].assign(group=groups), 0.95)
    assert table["prediction"].iloc[-1] == table["prediction"].iloc[-2] == pytest.approx(table["prediction"].mean())
    assert np.diff(table[["lower", "upper"]]).ravel()[[0, -1]] @ [-1.2, 1] > 0
    np.testing.assert_allclose(fit.predict(aged)["prediction"], fit.fitted)  # 007 is 7


def test_thousands_of_groups_are_recovered():
    rows, rng = market(n=9000), np.random.default_rng(0)
    street = (rows.geometry.x // 200 * 1000 + rows.geometry.y // 200).astype(int)
    effect = pd.Series(0.2 * rng.normal(size=street.nunique()), street.unique())[street].to_numpy()
    model = geovc.SplineVC(f"{FORMULA} + re(street)", errors="classical", penalty="gradient")
    fit = model.fit(rows.assign(street=street, price=rows["price"] * np.exp(effect)))
    found = fit._summary().tables["Random effects"].iloc[0]
    assert found["groups"] > 2400 and found["s.d."] == pytest.approx(0.2, rel=0.08)
    assert np.std(fit.fitted - rows["mean"] - effect) < 0.09


@pytest.mark.parametrize("errors", ["classical", "robust"])
def test_weights_are_precisions_in_any_unit(errors):
    rows, rng = market(), np.random.default_rng(0)
    rows["sales"] = rng.choice([1, 25], len(rows))
    rows["price"] = np.exp(rows["mean"] + 0.4 * rng.normal(size=len(rows)) / np.sqrt(rows["sales"]))
    model = geovc.SplineVC(FORMULA, errors=errors, sample_weight="sales")
    fit, table = model.fit(rows[:400]), rows[400:]
    predicted = fit.predict(table, 0.9)
    inside = np.log(table["price"]).between(predicted["lower"], predicted["upper"])
    assert inside.groupby(table["sales"]).mean().between(0.8, 0.98).all()
    assert np.std(predicted["prediction"] - table["mean"]) < 0.07
    scaled = model.fit(rows[:400].assign(sales=rows["sales"] * 1e6))
    np.testing.assert_allclose(scaled.predict(table.assign(sales=table["sales"] * 1e6), 0.9), predicted, rtol=1e-6)
    with pytest.raises(geovc.InputError, match="negative in 1 row"):
        model.fit(rows.assign(sales=rows["sales"].mask(rows.index == 3, -1)))


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("s(age, rooms)", "right of"),
        ("1 | s(age):view", "stand alone"),
        ("1 | s(age, rooms, area)", "one column or expression"),
        ("1 | s(age, k=2)", "at least 3"),
        ("1 | s(age, k=5000)", "limit is 100"),
        ("1 | s(age) + s(age, k=5)", "the same term"),
        ("1 | s(C(age))", "plain numbers"),
        ("1 | s(open(age))", "may not hold"),
        ("1 | re(log(age))", "one column of labels"),
        ("1 | re(area)", "a group for every row"),
        ("1 | s(age) + s(2 * age)", "collinear"),
        ("view | s(view)", "cannot bend"),
    ],
)
def test_what_cannot_be_fitted_is_refused(aged, terms, message):
    with pytest.raises(geovc.InputError, match=message):
        geovc.SplineVC(f"price ~ {terms}").fit(aged)


def test_curves_and_groups_are_saved_suggested_and_refused_elsewhere(aged, tmp_path):
    fit = geovc.SplineVC(f"{FORMULA} + s(date) + s(age) + re(group)").fit(aged)
    fit.save(tmp_path / "fit.geovc")
    loaded = geovc.load(tmp_path / "fit.geovc")
    assert loaded.summary() == fit.summary()
    pd.testing.assert_frame_equal(loaded.predict(aged, 0.9), fit.predict(aged, 0.9))
    assert fit.test_constancy().formula.endswith("| log(area) + rooms + view + s(date) + s(age) + re(group)")
    with pytest.raises(geovc.InputError, match="Use SplineVC"):
        geovc.GWR(f"{FORMULA} + re(group)")
