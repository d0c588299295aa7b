import numpy as np
import pandas as pd
import pytest
from gharbi_tables import SMOOTHS, binary
from probit_tests import CASES, SPOT, draw
from scipy.optimize import minimize
from scipy.special import log_ndtr, ndtr

import geovc

FORMULA = "y ~ 1 | x1 + x2"


def test_the_gradient_equals_finite_differences():
    rows, spots = binary(1, 0.9, 0)
    link = geovc.HeteroskedasticProbit("y ~ x1 | x2", index="z", hotspots=spots, bandwidth=0.5).fit(rows)._link
    theta, start = link.point.theta + [0.2, -0.3], link.point.smooth
    differences = [
        (link.profile.at(theta + h, start).loglik - link.profile.at(theta - h, start).loglik) / 2e-4
        for h in 1e-4 * np.eye(2)
    ]
    np.testing.assert_allclose(link.profile.at(theta, start).gradient, differences, rtol=1e-4)
    assert np.abs(link.point.gradient).max() < 0.01


def test_a_wide_bandwidth_gives_the_parametric_maximum():
    rows, spots = binary(2, 0.9, 0)
    distance = np.linalg.norm(rows.get_coordinates().to_numpy()[:, None] - spots, axis=2).min(axis=1)

    def t(v):
        return (v[0] + v[1] * rows["x1"] + v[2] * rows["x2"]) / np.exp(v[3] * distance)

    best = minimize(lambda v: -log_ndtr((2 * rows["y"] - 1) * t(v)).sum(), np.zeros(4), tol=1e-9).x
    fit = geovc.HeteroskedasticProbit(FORMULA, index="z", hotspots=spots, bandwidth=1e4).fit(rows)
    np.testing.assert_allclose(
        [fit.coefficients([0])["Intercept"].iloc[0], *fit.constants["estimate"], fit.heteroskedasticity],
        best,
        atol=5e-3,
    )
    np.testing.assert_allclose(fit.predict(rows)["prediction"], ndtr(t(best)), atol=2e-3)
    shifted = fit.predict(rows.assign(x1=rows["x1"] + 1e-5))["prediction"] - fit.fitted
    assert fit.marginal_effects()["estimate"]["x1"] == pytest.approx(shifted.mean() / 1e-5, rel=1e-3)


def test_many_rows_recover_the_slopes_the_scale_and_the_smooth():
    rows, spots = binary(1, 0.9, 0, 6000)
    fit = geovc.HeteroskedasticProbit(FORMULA, index="z", hotspots=spots).fit(rows)
    assert (np.abs(fit.constants["estimate"] - [-1, 1]) < 3 * fit.constants["se"]).all()
    assert abs(fit.heteroskedasticity - 0.9) < 3 * fit.heteroskedasticity_se < 0.5
    at = np.linspace(-1.5, 1.5, 7)
    np.testing.assert_allclose(fit.coefficients(at)["Intercept"], SMOOTHS[1](at), atol=0.35)
    assert geovc.HeteroskedasticProbit(FORMULA, index="z").fit(rows).constants["estimate"]["x2"] < 0.8
    assert fit.plot("Intercept").get_xlabel() == "z" and "Marginal effects" in fit.summary()


def test_distance_goes_around_the_water_and_lambda_is_per_metre(land):
    town = geovc.datasets.lagoon_town(4000)
    distance, rng = land.distance(town.sales, town.centre)[:, 0], np.random.default_rng(0)
    x = rng.normal(size=4000)
    rows = town.sales.assign(
        x=x, y=2 * x + np.sin(town.sales["age"] / 10) > np.exp(1e-4 * distance) * rng.normal(size=4000)
    )
    fit, straight = (
        geovc.HeteroskedasticProbit("y ~ 1 | x", way, index="age", hotspots=town.centre).fit(rows)
        for way in (land, None)
    )
    assert fit.heteroskedasticity == pytest.approx(1e-4, abs=3e-5) and fit.loglik > straight.loglik


def test_two_index_columns():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame(rng.uniform(-1, 1, (3000, 3)), columns=["a", "b", "x"])
    rows["y"] = 2 * rows["a"] * rows["b"] + rows["x"] > rng.normal(size=3000)
    fit = geovc.HeteroskedasticProbit("y ~ 1 | x", index=["a", "b"]).fit(rows)
    np.testing.assert_allclose(fit.coefficients([[0.5, 0.5], [-0.5, 0.5]])["Intercept"], [0.5, -0.5], atol=0.25)
    assert fit.plot("Intercept").get_ylabel() == "b"


def test_separation_and_non_convergence_are_named():
    rows, spots = binary(2, 0.5, 0)
    with pytest.raises(geovc.InputError, match="Separation: sure"):
        geovc.HeteroskedasticProbit(FORMULA + " + sure", index="z").fit(
            rows.assign(sure=rows["y"] * (rows.index % 9 == 0))
        )
    with pytest.warns(geovc.GeovcWarning, match="Non-convergence"):
        geovc.HeteroskedasticProbit(FORMULA, index="z", hotspots=spots, max_steps=1).fit(rows)


def test_a_categorys_marginal_effects_are_steps_from_its_base():
    rows = binary(1, 0.1, 0)[0].assign(kind=lambda rows: np.resize(list("abc"), len(rows)))
    rows.loc[(rows["kind"] != "a") & (rows.index % 2 == 0), "y"] = 1
    fit = geovc.HeteroskedasticProbit(f"{FORMULA} + kind", index="z").fit(rows)
    base, *others = (fit.predict(rows.assign(kind=kind))["prediction"].mean() for kind in "abc")
    np.testing.assert_allclose(fit.marginal_effects()["estimate"].iloc[2:], np.subtract(others, base))


@pytest.mark.filterwarnings("ignore:The smooth term cannot")
def test_an_outlier_in_the_index_leaves_the_smooth_term_alone():
    rows = binary(1, 0.1, 0)[0]
    model, at = geovc.HeteroskedasticProbit(FORMULA, index="z", bandwidth=0.3), rows["z"].quantile([0.2, 0.5, 0.8])
    usual, stretched = model.fit(rows.iloc[1:]), model.fit(rows.assign(z=rows["z"].mask(rows.index == 0, 9999)))
    np.testing.assert_allclose(stretched.coefficients(at)["Intercept"], usual.coefficients(at)["Intercept"], atol=0.02)
    assert stretched.coefficients([5000])["Intercept"].isna().all()


def test_the_linear_model_equals_r(tmp_path):
    """R's glm on the columns divided by the scale, with optimize over lambda."""
    rows, spots = binary(2, 0.9, 0)
    fit, plain = (geovc.HeteroskedasticProbit("y ~ x1 + x2", hotspots=h).fit(rows) for h in (spots, None))
    found = [*fit.constants["estimate"], fit.heteroskedasticity]
    np.testing.assert_allclose(found, [1.00341967, -1.54271053, 1.59592963, 1.93104813], atol=3e-4)
    assert (fit.loglik, fit.test_heteroskedasticity().statistic) == pytest.approx((-190.416549, 17.5246716))
    expected = [[0.323602688, 0.0730501554], [-0.604180850, 0.0826201677], [0.578543357, 0.0683545083]]
    np.testing.assert_allclose(plain.constants[["estimate", "se"]], expected, rtol=1e-6)
    shifted = fit.predict(rows.assign(x1=rows["x1"] + 1e-5))["prediction"] - fit.fitted
    assert fit.marginal_effects()["estimate"]["x1"] == pytest.approx(shifted.mean() / 1e-5, rel=1e-3)
    assert fit.bandwidth is None and fit.plot("distance").get_xlabel() == "Mean change in probability"
    fit.save(tmp_path / "fit.geovc")
    assert geovc.load(tmp_path / "fit.geovc").summary() == fit.summary()


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ x1 | x2", {}, "nothing to vary over"),
        ("y ~ x1", {"bandwidth": 1}, "belongs to a smooth term"),
        ("y ~ 0 | 1 + x1", {"index": "z"}, "No term varies"),
    ],
)
def test_options_that_contradict_the_formula_are_refused(formula, options, message):
    with pytest.raises(geovc.InputError, match=message):
        geovc.HeteroskedasticProbit(formula, **options)


def test_the_test_of_constancy_is_near_the_likelihood_ratio_of_its_cosines():
    rows = draw(0, 3000, scale=0.9)
    rows[list("abcde")] = np.cos(np.pi * np.outer(rows["z"].rank() - 0.5, range(1, 6)) / 3000)
    small, large = (
        geovc.HeteroskedasticProbit(f"y ~ x1 + x2{more}", hotspots=SPOT).fit(rows) for more in ("", "+a+b+c+d+e")
    )
    test = geovc.HeteroskedasticProbit(FORMULA, index="z", hotspots=SPOT).fit(rows).test_constancy("Intercept")
    assert test.statistic == pytest.approx(2 * (large.loglik - small.loglik), rel=0.03)


@pytest.mark.filterwarnings("ignore:The smooth term cannot")
def test_the_test_of_constancy_finds_the_term_that_varies():
    fit = geovc.HeteroskedasticProbit("y ~ x1 | x2", index="z").fit(draw(0, 1000, **CASES["slope 1 + 0.5 z"]))
    assert fit.test_constancy().table["varies"].to_dict() == {"Intercept": False, "x1": True}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::geovc.GeovcWarning")
@pytest.mark.parametrize(("trend", "least", "most"), [(0, 0, 3), (1, 18, 20)])
def test_the_constancy_test_allows_for_clusters_that_share_the_index(trend, least, most):
    rejected = 0
    for seed in range(20):
        x, z, own, shared = np.random.default_rng(seed).normal(size=(4, 400))
        group = np.arange(400) // 10
        rows = pd.DataFrame({"x": x, "z": z[group], "y": x + trend * z[group] + (own + shared[group]) / 2**0.5 > 0})
        rejected += geovc.HeteroskedasticProbit("y ~ 1 | x", index="z").fit(rows).test_constancy("Intercept").p < 0.05
    assert least <= rejected <= most
