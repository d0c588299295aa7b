"""Sample weights, robust errors and panels in the kernel models, against dense algebra and a known truth."""

from functools import partial

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from brute_force import KERNELS, kernel_weights, local_operators, mixed_fit
from scipy.linalg import fractional_matrix_power
from scipy.spatial.distance import cdist

import geovc

pytestmark = pytest.mark.filterwarnings("ignore::geovc.GeovcWarning")
FORMULA = "y ~ x | z"
MODELS = {
    "gwr": partial(geovc.GWR, bandwidth=150),
    "mgwr": partial(geovc.MGWR, bandwidth=150),
    "stvcr": partial(geovc.STVCR, time="t", bandwidth=(250, 12), degree=0),
}
every_model = pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)


def sample(sites=300, each=1, site_sd=0.0, fixed=False, seed=0):
    rng = np.random.default_rng(seed)
    site = np.repeat(np.arange(sites), each)
    xy = rng.random((sites, 2))[site]
    x, z = rng.normal(size=(2, sites))[:, site] + (not fixed) * rng.normal(size=(2, len(site)))
    mean = xy[:, 0] + 0.5 * x + 0.3 * z
    y = mean + site_sd * rng.normal(size=sites)[site] + 0.2 * rng.normal(size=len(site))
    t = np.tile(np.arange(each), sites) if each > 1 else rng.integers(0, 8, sites)
    columns = {"y": y, "x": x, "z": z, "t": t, "w": rng.uniform(0.3, 3, len(y)), "mean": mean, "site": site}
    return gpd.GeoDataFrame(columns, geometry=gpd.points_from_xy(*xy.T * 1e4), crs=32610)


def arrays(rows):
    distance = cdist(*[rows.get_coordinates()] * 2)
    return np.column_stack([np.ones(len(rows)), rows["x"]]), rows[["z"]].to_numpy(), rows["y"].to_numpy(), distance


def assert_same(fit, expected):
    np.testing.assert_allclose(fit.coefficients()[["Intercept", "x"]], expected["beta"], atol=1e-8)
    np.testing.assert_allclose(fit.coefficients()[["Intercept_se", "x_se"]], expected["beta_se"], rtol=1e-6)
    np.testing.assert_allclose(fit.constants[["estimate", "se"]].T, [expected["constants"], expected["constants_se"]])


def test_weighted_gwr_equals_dense_algebra():
    rows = sample(120)
    x, z, y, distance = arrays(rows)
    root = np.sqrt(rows[["w"]].to_numpy())
    expected = mixed_fit(x * root, z * root, y * root[:, 0], local_operators(x * root, kernel_weights(distance, 50)))
    assert_same(geovc.GWR(FORMULA, bandwidth=50, sample_weight="w").fit(rows), expected)


def test_robust_gwr_is_generalised_least_squares_at_its_weights():
    rows = sample(40, 4, site_sd=0.3)
    x, z, _, distance = arrays(rows)
    fit = geovc.GWR(FORMULA, bandwidth=7000, adaptive=False, errors="robust").fit(rows)
    weighting = fit._fitted.errors.noise.weighting
    weights, y = map(fit._design.spread, (weighting.weights, weighting.response))
    covariance = np.diag(1 / weights) + weighting.ratio * (distance == 0)
    whiten = fractional_matrix_power(np.sqrt(np.outer(weights, weights)) * covariance, -0.5).real * np.sqrt(weights)
    operators = local_operators(whiten @ x, kernel_weights(distance, 7000, adaptive=False))
    assert_same(fit, mixed_fit(whiten @ x, whiten @ z, whiten @ y, operators))
    assert np.sqrt(fit._fitted.errors.noise.site_variance) == pytest.approx(0.3, abs=0.08)


@every_model
def test_a_weight_of_two_counts_as_two_rows(model):
    rows = sample().assign(w=np.tile([1, 2], 150))
    wide = {"bandwidth": (9000, 12) if model.func is geovc.STVCR else 9000, "adaptive": False}
    if model.func is geovc.MGWR:
        wide |= {"standardize": False, "tolerance": 1e-8}
    weighted = model("y ~ x", sample_weight="w", **wide).fit(rows)
    doubled = model("y ~ x", **wide).fit(rows.iloc[np.repeat(np.arange(300), rows["w"])].reset_index(drop=True))
    np.testing.assert_allclose(weighted.predict(rows), doubled.predict(rows), atol=1e-6)
    width = weighted.predict(rows, 0.9).eval("upper - lower")
    assert width[::2].mean() / width[1::2].mean() == pytest.approx(np.sqrt(2), rel=0.03)


@every_model
def test_robust_errors_resist_outliers_and_are_saved(model, tmp_path):
    clean = sample()
    rows = clean.assign(y=clean["y"] - 6 * (clean.index < 5))
    assert "errors='robust'" not in model(FORMULA).fit(clean).summary()
    assert "errors='robust'" in model(FORMULA).fit(rows).summary()
    fit = model(FORMULA, errors="robust").fit(rows)
    assert set(fit.outliers().index[:5]) == set(range(5))
    classical = model(FORMULA).fit(clean)
    assert (fit.fitted - classical.fitted).std() < 0.025
    assert fit.constants["se"]["z"] == pytest.approx(classical.constants["se"]["z"], rel=0.15)
    fit.save(tmp_path / "fit.geovc")
    pd.testing.assert_frame_equal(geovc.load(tmp_path / "fit.geovc").predict(rows, 0.9), fit.predict(rows, 0.9))


def test_robust_intervals_follow_the_variance():
    rows = sample(1200)
    rows["y"] = rows["mean"] + (rows["y"] - rows["mean"]) * np.exp(0.4 * rows["x"])
    assert "size of the errors" in " ".join(MODELS["gwr"](FORMULA).fit(rows).summary().split())
    fit = MODELS["gwr"](FORMULA, errors="robust").fit(rows[:600])
    held = rows[600:].join(fit.predict(rows[600:], 0.9))
    assert held["y"].between(held["lower"], held["upper"]).groupby(held["x"] > 0).mean().between(0.84, 0.95).all()


def test_a_panels_errors_are_clustered_by_site():
    rows = sample(40, 4, site_sd=0.3, fixed=True)
    rows["y"] -= rows.geometry.x / 1e4
    x, z, y, distance = arrays(rows)
    fit = geovc.STVCR(FORMULA, time="t", bandwidth=(8000, 3), adaptive=False, degree=0).fit(rows)
    in_time = KERNELS["bisquare"](cdist(*[rows[["t"]]] * 2) / 3)
    operators = local_operators(x, kernel_weights(distance, 8000, adaptive=False) * in_time)
    to_constants = mixed_fit(x, z, y, operators)["to_constants"]
    to_slope = operators[:, 1] @ (np.eye(len(y)) - z @ to_constants)
    ratio = fit._fitted.errors.noise.weighting.ratio
    covariance = (np.eye(len(y)) + ratio * (distance == 0)) * fit._outcome.variance / (1 + ratio)
    np.testing.assert_allclose(fit.coefficients()["x_se"] ** 2, np.diag(to_slope @ covariance @ to_slope.T))
    np.testing.assert_allclose(fit.constants["se"] ** 2, np.diag(to_constants @ covariance @ to_constants.T))
    errors = (rows["y"] + rows.geometry.x / 1e4 - rows["mean"]).groupby(rows["site"])
    within = errors.var().mean()
    assert ratio == pytest.approx(errors.mean().var() / within - 1 / 4, rel=0.2)


@pytest.mark.parametrize("seed", range(2))
def test_a_panel_whose_regressors_are_fixed_by_site(seed):
    fit = geovc.STVCR(FORMULA, time="t").fit(sample(80, 5, site_sd=0.3, fixed=True, seed=seed))
    assert np.sqrt(np.mean((fit.coefficients()["x"] - 0.5) ** 2)) < 0.2
    assert "held-out sites" in fit.summary()


def test_a_steady_rise_is_not_called_little():
    rows = sample()
    summary = " ".join(
        geovc.STVCR("y ~ 1 | x + z", time="t").fit(rows.assign(y=rows["y"] + rows["t"])).summary().split()
    )
    assert "steady trend" in summary and "little" not in summary


def test_mgwrs_local_r2_is_weighted_by_its_narrowest_kernel():
    rows = sample(100)
    fit = geovc.MGWR(FORMULA, bandwidth={"Intercept": 40, "x": 90}).fit(rows)
    _, _, y, distance = arrays(rows)
    weights = kernel_weights(distance, 40)
    spread = np.sum(weights * (y - (weights @ y / weights.sum(axis=1))[:, None]) ** 2, axis=1)
    np.testing.assert_allclose(fit.local_r2, 1 - weights @ fit.residuals**2 / spread)


def test_counts_refuse_what_belongs_to_prices():
    with pytest.raises(geovc.InputError, match="normal response"):
        geovc.GWR(FORMULA, family="poisson", errors="robust")
