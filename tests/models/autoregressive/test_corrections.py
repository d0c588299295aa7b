"""Time effects and uneven weights, against Lee & Yu's transformation, dense algebra and known truth."""

import numpy as np
import pandas as pd
import pytest
from libpysal.weights import full2W, lat2W
from scipy.linalg import null_space
from scipy.optimize import minimize_scalar

import geovc
from geovc.io.archive import read_archive, write_archive

GRID = lat2W(4, 5)
BINARY = GRID.full()[0]
STANDARD = BINARY / BINARY.sum(axis=1, keepdims=True)


def panel(kind, weights, rho, periods, seed=0):
    rng = np.random.default_rng(seed)
    spread = np.linalg.inv(np.eye(20) - rho * weights)
    x, error = rng.normal(size=(2, 20, periods))
    mean = x + rng.normal(size=periods)
    y = spread @ (mean + error) if kind == "lag" else mean + spread @ error
    unit, year = np.indices(x.shape).reshape(2, -1)
    return pd.DataFrame({"id": unit, "year": year, "x": x.ravel(), "y": y.ravel()})


def fit_panel(rows, **options):
    return geovc.SpatialRegression("y ~ x", GRID, unit="id", time="year", **options).fit(rows)


@pytest.mark.parametrize("kind", ["lag", "error"])
@pytest.mark.parametrize("effects", ["time", "both"])
def test_time_effects_equal_the_transformed_model(kind, effects):
    rows = panel(kind, STANDARD, 0.4, 6)
    units = null_space(np.ones((1, 20)))
    times = null_space(np.ones((1, 6))) if effects == "both" else np.eye(6)
    y, x = ((units.T @ rows[name].to_numpy().reshape(20, 6) @ times).ravel("F") for name in "yx")
    w = np.kron(np.eye(times.shape[1]), units.T @ STANDARD @ units)
    n = len(y)

    def at(rho):
        a = np.eye(n) - rho * w
        column = a @ x if kind == "error" else x
        slope = column @ a @ y / (column @ column)
        variance = np.mean((a @ y - slope * column) ** 2)
        return n / 2 * np.log(variance) - np.linalg.slogdet(a)[1], slope, variance, column

    rho = minimize_scalar(lambda rho: at(rho)[0], bounds=(-0.9, 0.9), options={"xatol": 1e-9}).x
    _, slope, variance, column = at(rho)
    g = w @ np.linalg.inv(np.eye(n) - rho * w)
    slopes = np.column_stack([column, (kind == "lag") * slope * g @ x, np.zeros(n)])
    information = slopes.T @ slopes / variance
    information[1:, 1:] += [
        [np.trace(g @ (g + g.T)), np.trace(g) / variance],
        [np.trace(g) / variance, n / 2 / variance**2],
    ]
    errors = np.sqrt(np.linalg.inv(information).diagonal())
    fit = fit_panel(rows.sample(frac=1, random_state=0), kind=kind, effects=effects)
    found = [fit.constants["estimate"]["x"], fit.rho, fit.constants["se"]["x"], fit.rho_se]
    np.testing.assert_allclose(found, [slope, rho, *errors[:2]], rtol=1e-5)


@pytest.mark.parametrize("kind", ["lag", "error"])
def test_time_effects_leave_rho_unbiased_on_binary_weights(kind):
    fit = fit_panel(panel(kind, BINARY, 0.12, 1500), kind=kind, effects="time", row_standardize=False)
    assert abs(fit.rho - 0.12) < 3 * fit.rho_se < 0.01


def test_given_rho_time_effects_equal_dummies():
    rows = panel("lag", STANDARD, 0.4, 6)
    fit = fit_panel(rows, effects="both")
    filtered = rows["y"] - fit.rho * (STANDARD @ rows["y"].to_numpy().reshape(20, 6)).ravel()
    columns = pd.get_dummies(rows[["x", "id", "year"]], columns=["id", "year"], dtype=float).to_numpy()
    mean = columns @ np.linalg.lstsq(columns, filtered, rcond=None)[0]
    np.testing.assert_allclose(fit.residuals, filtered - mean, atol=1e-8)
    reduced = np.linalg.solve(np.eye(20) - fit.rho * STANDARD, mean.reshape(20, 6))
    np.testing.assert_allclose(fit.predict(rows)["prediction"], reduced.ravel(), atol=1e-8)


def test_produc_with_both_effects(public):
    matrix = pd.read_csv(public / "produc" / "usaww.csv", index_col=0)
    model = geovc.SpatialRegression(
        "log(gsp) ~ log(pcap) + log(pc) + log(emp) + unemp",
        full2W(matrix.to_numpy(), list(matrix.index)),
        kind="durbin",
        unit="state",
        time="year",
        effects="both",
    )
    assert model.fit(public / "produc" / "produc.csv").rho == pytest.approx(0.412, abs=0.001)


def as_first_released(fit, path):
    """The fit's options and rows, opened as a file of the first release is."""
    fit.save(path)
    write_archive(
        read_archive(path) | {"version": 2, "first_reading": True, "state": {"choices": {"unplaced": []}}}, path
    )
    return geovc.load(path)


def test_an_old_fit_with_time_effects_opens_as_it_was_with_a_warning(tmp_path):
    rows = panel("lag", STANDARD, 0.4, 6)
    with pytest.warns(geovc.GeovcWarning, match="time effects bias"):
        old = as_first_released(fit_panel(rows, effects="time"), tmp_path / "old.geovc")
    dummies = geovc.SpatialRegression("y ~ x + C(year)", GRID, unit="id", time="year", effects="none").fit(rows)
    assert old.rho == pytest.approx(dummies.rho, abs=1e-6) and "Fit it again" in old.summary()


@pytest.mark.parametrize("effects", ["none", "unit", "time", "both"])
def test_a_durbin_model_on_binary_weights_ignores_the_origin_of_x(effects):
    rows = panel("lag", BINARY, 0.12, 6)
    fit, moved = (
        fit_panel(rows.assign(x=rows["x"] + shift), kind="durbin", effects=effects, row_standardize=False)
        for shift in (0, 1000)
    )
    assert ("W_Intercept" in fit.constants.index) == (effects in ("none", "time"))
    assert moved.rho == pytest.approx(fit.rho, abs=1e-6)
    pd.testing.assert_frame_equal(moved.impacts(), fit.impacts(), rtol=1e-4)
    np.testing.assert_allclose(moved.predict(rows.assign(x=rows["x"] + 1000)), fit.predict(rows), atol=1e-4)
    assert fit.wald_tests()["p"].between(0, 1).all()


def test_a_durbin_model_is_a_lag_model_with_every_column_lagged(tmp_path):
    rows = panel("error", BINARY, 0.12, 1)
    fit = geovc.SpatialRegression("y ~ x", GRID, kind="durbin", row_standardize=False).fit(rows)
    rows = rows.assign(w_one=BINARY.sum(axis=1), w_x=BINARY @ rows["x"])
    whole, short = (
        geovc.SpatialRegression(f"y ~ x + {lags}", GRID, row_standardize=False).fit(rows)
        for lags in ("w_one + w_x", "w_x")
    )
    np.testing.assert_allclose(fit.constants, whole.constants, rtol=1e-5)
    with pytest.warns(geovc.GeovcWarning, match="no lag of its intercept"):
        assert as_first_released(fit, tmp_path / "old.geovc").rho == pytest.approx(short.rho, abs=1e-6)


@pytest.mark.parametrize("effects", ["none", "unit", "time", "both"])
@pytest.mark.parametrize("weights", [STANDARD, BINARY], ids=["standardised", "binary"])
def test_the_lm_test_of_errors_equals_that_of_the_transformed_panel(effects, weights):
    """Orthonormal contrasts remove the effects, and leave independent errors."""
    rows = panel("error", weights, 0.1, 6).sort_values(["year", "id"])
    over_time, over_units = (
        null_space(np.ones((1, size))) if effects in (name, "both") else np.eye(size)
        for size, name in ((6, "unit"), (20, "time"))
    )
    contrasts = np.kron(over_time, over_units)
    x = contrasts.T @ rows[["x"]].assign(**{"one": 1} if effects == "none" else {}).to_numpy()
    y = contrasts.T @ rows["y"].to_numpy()
    e = y - x @ np.linalg.lstsq(x, y)[0]
    w = contrasts.T @ np.kron(np.eye(6), weights) @ contrasts
    w -= np.trace(w) / len(w) * np.eye(len(w))
    expected = (e @ w @ e / np.mean(e**2)) ** 2 / np.sum(w * (w + w.T))
    fit = fit_panel(rows, effects=effects, row_standardize=weights is STANDARD)
    assert fit.lm_tests().loc["error", "statistic"] == pytest.approx(expected)


@pytest.mark.filterwarnings("ignore::geovc.GeovcWarning")
@pytest.mark.parametrize("model", ["lag", "durbin", "quantile", "functional"])
def test_the_basis_columns_of_a_curve_have_no_impacts(model):
    rows = pd.DataFrame(np.random.default_rng(0).normal(size=(144, 5)), columns=["y", "x", "age", "a", "b"])
    given = "y ~ x + s(age)", lat2W(12, 12)
    others = {"quantile": geovc.QuantileSAR(*given), "functional": geovc.FunctionalSAR(*given, curve=["a", "b"])}
    fit = (others.get(model) or geovc.SpatialRegression(*given, kind=model)).fit(rows)
    assert set(fit.impacts().index) - {"curve"} == {"x"}
