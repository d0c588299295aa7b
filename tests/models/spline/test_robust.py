"""Robust errors on known truth. Sizes and coverage are measured by examples/replications/robust_spline.py."""

import numpy as np
import pytest
from market import FORMULA, market
from scipy import stats

import geovc
from geovc.families.student import StudentT
from geovc.models.spline import estimator
from geovc.smooth import reml, solution

TERM = "log(area)"


def summary(fit):
    return " ".join(fit.summary().split())


@pytest.mark.filterwarnings("error::geovc.GeovcWarning")
def test_on_clean_data_it_is_close_to_classical_and_has_nothing_to_say():
    rows = market(variation=0.2)
    fit = geovc.SplineVC(FORMULA).fit(rows)
    ours, theirs = fit.coefficients(), geovc.SplineVC(FORMULA, errors="classical").fit(rows).coefficients()
    assert (abs(ours[TERM] - theirs[TERM]) < 0.5 * theirs[f"{TERM}_se"]).all()
    np.testing.assert_allclose(ours[f"{TERM}_se"], theirs[f"{TERM}_se"], rtol=0.12)
    assert "much the same everywhere" in summary(fit) and "try:" not in summary(fit).lower()


def test_one_dollar_sales_head_the_outliers_and_move_no_map():
    rows = market(variation=0.2).set_axis([f"sale {i}" for i in range(600)])
    planted = [*rows["area"].nlargest(2).index, "sale 1", "sale 2", "sale 3"]
    model = geovc.SplineVC(FORMULA)
    clean = model.fit(rows.drop(planted)).coefficients(rows)
    fit = model.fit(rows.assign(price=rows["price"].mask(rows.index.isin(planted), 1.0)))
    stray = fit.outliers()[:5]
    assert set(stray.index) == set(planted) and (stray["weight"] < 0.01).all() and (stray["price"] == 1).all()
    np.testing.assert_allclose(stray["value"], np.exp(rows["mean"][stray.index]), rtol=0.25)
    assert (abs(fit.coefficients()[TERM] - clean[TERM]) < 0.6 * clean[f"{TERM}_se"]).all()
    assert all(name in fit.summary() for name in planted) and "typical value" in summary(fit)


@pytest.mark.parametrize(("kind", "cause"), [("noisy_large", "the regressors"), ("noisy_east", "place")])
def test_intervals_follow_the_noise(kind, cause):
    rows = market(kind, n=3000)
    fit, new = geovc.SplineVC(FORMULA).fit(rows[:1000]), rows[1000:]
    predicted = fit.predict(new, 0.9)
    inside = np.log(new["price"]).between(predicted["lower"], predicted["upper"])
    driver = new["area"] if kind == "noisy_large" else new.geometry.x
    assert inside.groupby(driver.rank() // 501).mean().between(0.84, 0.95).all()
    assert f"-fold with {cause}" in summary(fit)


def test_rows_that_share_a_site_share_an_effect():
    rows = market("buildings", n=1500)
    unseen = rows["group"] % 3 == 0
    fit = geovc.SplineVC(FORMULA).fit(rows[~unseen])
    spread = float(summary(fit).split("Site effect s.d. ")[1].split(",")[0])
    predicted = fit.predict(rows[unseen].to_crs(4326), 0.95)
    assert 0.06 < spread < 0.15  # the truth is 0.12, of which the intercept's field takes up a part
    assert 0.88 < np.log(rows["price"][unseen]).between(predicted["lower"], predicted["upper"]).mean() < 0.995
    np.testing.assert_allclose(fit.predict(rows[~unseen].to_crs(4326))["prediction"], fit.fitted)


@pytest.mark.parametrize("draw", [stats.norm(), stats.t(3), stats.laplace()], ids=["normal", "t3", "laplace"])
def test_the_working_problem_states_the_variance_of_the_estimate(draw):
    """For a mean: the spread over samples, beside what weighted least squares says of it."""
    estimates, stated = [], []
    for y in draw.rvs((300, 200), random_state=0):
        centre = np.median(y)
        for _ in range(3):
            residual_factor, weight = StudentT.of(y - centre).scoring_step(y - centre)
            working = centre + residual_factor * (y - centre)
            centre = np.average(working, weights=weight)
        estimates.append(centre)
        stated.append(weight @ (working - centre) ** 2 / 199 / weight.sum())
    assert 0.92 < np.sqrt(np.mean(stated) / np.var(estimates)) < 1.15


def test_a_response_of_two_values_has_no_stray_rows():
    rows = market().assign(sold=lambda table: 1.0 * (np.arange(600) % 10 == 0))
    fit = geovc.SplineVC("sold ~ log(area)").fit(rows)
    assert fit.fitted.mean() == pytest.approx(0.1, abs=0.02)


@pytest.mark.parametrize(
    ("kind", "errors", "advice"),
    [
        ("bend", "robust", f"try: {FORMULA} + s(log(area))"),
        ("districts", "robust", f"Try: {FORMULA} + re(group)"),
        ("noisy_large", "robust", None),
    ],
)
def test_the_summary_gives_the_formula_to_try(kind, errors, advice):
    rows = market(kind, n=1500)
    said = summary(geovc.SplineVC(FORMULA, errors=errors).fit(rows))
    assert advice in said if advice else "try:" not in said.lower()
    if advice:
        assert "try:" not in summary(geovc.SplineVC(advice[5:]).fit(rows)).lower()


def test_a_laplacian_that_cannot_be_solved_is_never_replaced_silently(monkeypatch):
    solve = solution.Problem.solve

    def failing(problem, setting):
        if any(penalty.kind == "laplacian" for penalty in setting.penalties):
            raise np.linalg.LinAlgError
        return solve(problem, setting)

    monkeypatch.setattr(solution.Problem, "solve", failing)
    rows = market(n=200)
    assert set(geovc.SplineVC(FORMULA, penalty="gradient").fit(rows).penalty.values()) == {"gradient"}
    with pytest.raises(geovc.InputError, match=r"Laplacian penalty of log\(area\) cannot be solved"):
        geovc.SplineVC(FORMULA, penalty={"Intercept": "gradient", TERM: "laplacian"}).fit(rows)


def test_searches_that_do_not_converge_say_so(monkeypatch):
    monkeypatch.setattr(reml, "MOST_STEPS", 1)
    monkeypatch.setattr(reml, "_UNFINISHED", 0.001)
    monkeypatch.setattr(estimator, "MOST_ROUNDS", 1)
    with pytest.warns(geovc.GeovcWarning) as caught:
        fit = geovc.SplineVC(FORMULA, penalty="gradient").fit(market("outliers"))
    assert ["by REML" in str(caught[0].message), "robust weights" in str(caught[1].message)] == [True, True]
    assert summary(fit).count("did not converge") == 2


@pytest.mark.parametrize(
    "options", [{"method": "ratio", "errors": "robust"}, {"weighted": False}, {"controls": "partial"}, {"folds": 3}]
)
def test_an_option_that_has_no_effect_is_named(options):
    with pytest.warns(geovc.GeovcWarning, match=f"{list(options)[-1]}.* has no effect"):
        geovc.SplineVC("log(price) ~ log(area)", **options).fit(market(n=100))


def test_the_summary_says_which_weights_were_given():
    rows = market(n=200)
    assert "Smoothing as given Errors" in summary(geovc.SplineVC(FORMULA, smoothing=1).fit(rows))
    assert "by REML where it was not" in summary(geovc.SplineVC(FORMULA, smoothing={TERM: 1}).fit(rows))


@pytest.mark.parametrize("seed", range(4))
def test_a_given_penalty_stays_when_its_field_goes_flat(seed):
    fit = geovc.SplineVC(FORMULA, penalty="laplacian", errors="classical").fit(market(seed=seed, n=150))
    assert set(fit.penalty.values()) == {"laplacian"}


@pytest.mark.filterwarnings("ignore:The search for smoothness")
def test_thirty_rows_are_never_fitted_exactly():
    """With a rough map and little noise, the likelihood of so few rows is often greatest at no noise at all."""
    for seed in range(4):
        sales = geovc.datasets.lagoon_town(30, seed=seed).sales
        x, y = (sales.get_coordinates() / 1500).to_numpy().T
        fit = geovc.SplineVC("log(price) ~ 1").fit(sales.assign(price=1e5 * np.exp(np.sin(x) + np.cos(y))))
        assert fit.edf <= 27
        assert np.isfinite(fit._fitted.held_out).all()
