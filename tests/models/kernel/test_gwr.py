"""GWR against GWR4's output, a published table, and dense algebra."""

import re

import numpy as np
import pandas as pd
import pytest
from brute_force import KERNELS, kernel_weights, local_operators, mixed_fit
from scipy import stats

import geovc
from geovc.datasets._public import example
from geovc.models.kernel.engine import space

GEORGIA = "PctBach ~ PctRural + PctPov + PctBlack"
MIXED = "log(price) ~ log(area) | rooms + age"
DUBLIN = "GenEl2004 ~ 0 + SC1 + Unempl + Age18_24 | 1 + DiffAdd + LARent + LowEduc + Age25_44 + Age45_64"


def arrays(sales):
    x = np.column_stack([np.ones(len(sales)), np.log(sales["area"])])
    return x, sales[["rooms", "age"]].to_numpy(float), np.log(sales["price"]).to_numpy()


def offsets(targets, sales):
    return (sales.get_coordinates().to_numpy() - targets.get_coordinates().to_numpy()[:, None]) / 1000


@pytest.mark.parametrize("run", ["BS_NN", "BS_F", "GS_NN", "GS_F"])
def test_georgia_equals_gwr4(run):
    report = example("georgia", f"georgia_{run}_summary.txt").read_text()
    expected = pd.read_csv(example("georgia", f"georgia_{run}_listwise.csv"), skipinitialspace=True)
    options = {"kernel": "bisquare" if "BS" in run else "gaussian", "adaptive": "NN" in run}
    bandwidth = float(re.search(r"Bandwidth size:\s+(\S+)", report)[1])
    fit = geovc.GWR(GEORGIA, bandwidth=bandwidth, **options).fit(geovc.datasets.georgia())
    table = fit.coefficients()
    for term in ("Intercept", "PctRural", "PctPov", "PctBlack"):
        np.testing.assert_allclose(table[term], expected[f"est_{term}"], atol=1e-4)
        np.testing.assert_allclose(table[f"{term}_se"], expected[f"se_{term}"], atol=1e-4)
    np.testing.assert_allclose(fit.local_r2, expected["localR2"], atol=1e-4)
    printed = float(re.findall(r"AICc:\s+(\S+)", report)[-1])
    assert fit.aicc == pytest.approx(printed, abs=1e-3)
    assert geovc.GWR(GEORGIA, **options).fit(geovc.datasets.georgia()).aicc <= printed + 1e-3


def test_dublin_equals_the_two_step_row_of_chen_and_mei(public):
    voters = geovc.read(public / "dublin" / "dublin_voter.gpkg", x="X", y="Y")
    fit = geovc.GWR(DUBLIN, kernel="gaussian").fit(voters)
    assert fit.bandwidth == 16
    printed = [84.7056, -0.1371, -0.1124, 0.0928, -0.5133, -0.2390]
    np.testing.assert_allclose(fit.constants["estimate"], printed, atol=6e-5)


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize(("degree", "adaptive", "bandwidth"), [(0, True, 40), (1, True, 60), (1, False, 3500.0)])
def test_a_mixed_fit_equals_dense_algebra(sales, land, kernel, degree, adaptive, bandwidth):
    sales = sales.iloc[:200].copy()
    sales.geometry = sales.geometry.iloc[np.arange(200) % 170].to_numpy()  # some sites hold two sales
    x, z, y = arrays(sales)
    weights = kernel_weights(land.distance(sales), bandwidth, kernel, adaptive)
    dense = mixed_fit(x, z, y, local_operators(x, weights, offsets(sales, sales) if degree else None))
    fit = geovc.GWR(MIXED, land, bandwidth=bandwidth, adaptive=adaptive, kernel=kernel, degree=degree).fit(sales)
    table = fit.coefficients()
    np.testing.assert_allclose(table[["Intercept", "log(area)"]], dense["beta"], atol=1e-5)
    np.testing.assert_allclose(table[["Intercept_se", "log(area)_se"]], dense["beta_se"], rtol=1e-5)
    np.testing.assert_allclose(
        fit.constants[["estimate", "se"]].T, [dense["constants"], dense["constants_se"]], rtol=1e-5
    )
    assert (fit.edf, fit.aicc) == pytest.approx((np.trace(dense["hat"]), dense["aicc"]), rel=1e-6)


def test_averaged_constants_are_the_mean_of_local_estimates(sales, land):
    sales = sales.iloc[:200]
    x, z, y = arrays(sales)
    weights = kernel_weights(land.distance(sales), 50)
    averaging = local_operators(np.hstack([x, z]), weights)[:, 2:].mean(axis=0)
    dense = mixed_fit(x, z, y, local_operators(x, weights), averaging)
    fit = geovc.GWR(MIXED, land, bandwidth=50, constants="average").fit(sales)
    np.testing.assert_allclose(fit.constants[["estimate", "se"]].T, [dense["constants"], dense["constants_se"]])
    np.testing.assert_allclose(fit.coefficients()["log(area)_se"], dense["beta_se"][:, 1])


def test_predictions_and_p_values_equal_dense_algebra(sales, land):
    old, new = sales.iloc[:200], sales.iloc[200:260]
    (x, z, y), (new_x, new_z, _) = arrays(old), arrays(new)
    dense = mixed_fit(x, z, y, local_operators(x, kernel_weights(land.distance(old), 50)))
    there = np.einsum("ip,ipn->in", new_x, local_operators(x, kernel_weights(land.distance(new, old), 50)))
    operator = there + (new_z - there @ z) @ dense["to_constants"]
    spent = 2 * np.trace(dense["hat"]) - np.sum(dense["hat"] ** 2)
    half = stats.t.ppf(0.95, 200 - spent) * np.sqrt(dense["variance"] * (1 + np.sum(operator**2, axis=1)))
    fit = geovc.GWR(MIXED, land, bandwidth=50).fit(old)
    expected = (operator @ y)[:, None] + np.outer(half, [0, -1, 1])
    np.testing.assert_allclose(fit.predict(new, interval=0.9), expected)
    raw = 2 * stats.t.sf(np.abs(dense["beta"] / dense["beta_se"])[:, 1], 200 - spent)
    published = stats.t.isf(0.05 / (spent - 2), len(y) - spent)
    assert fit.critical_t()["published"]["log(area)"] == pytest.approx(published)
    assert (fit.coefficients()["log(area)_p"] >= np.minimum(raw * (spent - 2) / 2, 1)).all()


@pytest.mark.parametrize("criterion", ["aicc", "loo"])
def test_the_search_finds_the_best_of_all_bandwidths(sales, criterion):
    sales = sales.iloc[:150]
    x, z, y = arrays(sales)
    distance, scores = np.linalg.norm(offsets(sales, sales), axis=2), {}
    for k in range(8, 151):
        weights = kernel_weights(distance, k)
        if criterion == "aicc":
            scores[k] = mixed_fit(x, z[:, :0], y, local_operators(x, weights))["aicc"]
        else:
            scores[k] = np.sum((y - np.sum(x * (local_operators(x, weights - np.eye(150)) @ y), axis=1)) ** 2)
    assert geovc.GWR("log(price) ~ log(area)", criterion=criterion).fit(sales).bandwidth == min(scores, key=scores.get)


def test_as_many_folds_as_rows_is_leave_one_out(sales):
    sales = sales.iloc[:60]
    folded = geovc.GWR("log(price) ~ log(area)", criterion="kfold", folds=60).fit(sales)
    assert folded.bandwidth == geovc.GWR("log(price) ~ log(area)", criterion="loo").fit(sales).bandwidth


def test_going_around_the_water_recovers_the_truth_better():
    town = geovc.datasets.lagoon_town(2000)
    domains = (None, geovc.Domain(town.land, links=town.links))
    fits = [geovc.GWR(MIXED + " + C(kind)", domain).fit(town.sales) for domain in domains]
    straight, around = (np.std(fit.coefficients()["log(area)"] - town.sales["elasticity"]) for fit in fits)
    assert around < 0.04 and around < 0.8 * straight


@pytest.mark.slow
def test_pooled_sites_change_a_wide_fit_by_a_fraction_of_its_error(monkeypatch, land):
    sales = geovc.datasets.lagoon_town(4000).sales
    model = geovc.GWR(MIXED, land, bandwidth=1500)
    exact = model.fit(sales).coefficients()
    monkeypatch.setattr(space, "KEPT_ENTRIES", 0)
    pooled = model.fit(sales)
    assert "share a weight" in pooled.summary()
    change = (pooled.coefficients()["log(area)"] - exact["log(area)"]) / exact["log(area)_se"]
    assert np.sqrt(np.mean(change**2)) < 0.15


def test_a_trial_bandwidth_that_interpolates_loses(sales):
    for criterion in ("aicc", "loo", "kfold"):
        fit = geovc.GWR("log(price) ~ log(area) + age + rooms + garage", criterion=criterion).fit(sales.iloc[:30])
        assert np.isfinite(fit.aicc) and fit.edf < 24
    with pytest.raises(geovc.InputError, match="Widen the bandwidth"):
        geovc.GWR("log(price) ~ log(area)", bandwidth=3).fit(sales)


def test_the_summary_says_when_the_terms_look_constant(sales):
    sales["y"] = 2 * sales["age"] + np.random.default_rng(2).normal(size=len(sales))
    assert "looks constant" in " ".join(geovc.GWR("y ~ age").fit(sales).summary().split())


def test_a_rare_dummy_is_marked_exactly_where_no_neighbour_has_it(sales, land):
    sales["pool"] = (np.arange(len(sales)) % 90 == 0).astype(int)
    sales["price"] *= np.exp(0.3 * sales["pool"])
    with pytest.warns(geovc.GeovcWarning, match=r"pool cannot be estimated at \d+ rows.*right of '\|'"):
        fit = geovc.GWR("log(price) ~ log(area) + pool | age", land, bandwidth=50).fit(sales)
    table = fit.coefficients()
    np.testing.assert_array_equal(table["pool"].isna(), kernel_weights(land.distance(sales), 50) @ sales["pool"] == 0)
    assert table[["Intercept", "log(area)"]].notna().all(axis=None)
    premium = fit.predict(sales.assign(pool=1)) - fit.predict(sales.assign(pool=0))
    assert premium["prediction"].between(-0.1, 0.7).all()


def test_options_forgive_case_and_list_their_choices():
    assert geovc.GWR("y ~ x", kernel="Gaussian", criterion="AICc").kernel == "gaussian"
    with pytest.raises(geovc.InputError, match="bisquare, gaussian"):
        geovc.GWR("y ~ x", kernel="gausian")
    with pytest.raises(geovc.InputError, match="adaptive=False"):
        geovc.GWR(GEORGIA, bandwidth=5000).fit(geovc.datasets.georgia())
