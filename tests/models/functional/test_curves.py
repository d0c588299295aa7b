"""FunctionalRegression against its closed forms with the n × n matrices written out."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from libpysal.graph import Graph
from scipy.special import softmax

import geovc
from geovc.models.functional import pilot

GRID, OTHER = np.linspace(0, 1, 41) ** 1.3, np.linspace(0, 2, 25)
CURVE, TOOL = [f"x{i}" for i in range(41)], [f"z{i}" for i in range(25)]
TRUTH = 1 + 2 * GRID - 3 * GRID**2
ON = {"curve": CURVE, "grid": GRID}
WITH_TOOL = ON | {"instrument": TOOL, "instrument_grid": OTHER}


def draw(n, seed=0, confounding=0.0):
    rng, order = np.random.default_rng(seed), np.arange(12)
    outside, inside = rng.normal(size=(2, n, 12)) / (order + 1)
    x, z = (
        (outside + inside) @ np.cos(np.pi * np.outer(order, GRID)),
        outside @ np.cos(np.pi * np.outer(order, OTHER / 2)),
    )
    w = rng.normal(size=n)
    y = 2 + w + np.trapezoid(x * TRUTH, GRID) + confounding * inside[:, 0] + rng.normal(0, 0.3, n)
    return pd.DataFrame(np.column_stack([x, z, w, y]), columns=[*CURVE, *TOOL, "w", "y"])


def error(fit):
    return np.trapezoid((fit.coefficients()["curve"] - TRUTH) ** 2, GRID)


def trapezoid(grid):
    return np.trapezoid(np.eye(len(grid)), grid)


@pytest.mark.parametrize("case", ["plain", "weighted", "instrumented"])
def test_the_sieve_equals_its_closed_form(case):
    rows = draw(80)
    x, z, y = ((rows[c] - rows[c].mean()).to_numpy() for c in (CURVE, TOOL, "y"))
    basis, inner = np.vander(GRID, 4), x * trapezoid(GRID)
    gram, options = {
        "plain": (inner @ x.T, ON),
        "weighted": (
            inner @ np.exp(-np.abs(GRID[:, None] - GRID)) @ inner.T,
            ON | {"weighting": lambda s, t: np.exp(-np.abs(s - t))},
        ),
        "instrumented": (z * trapezoid(OTHER) @ z.T, WITH_TOOL),
    }[case]
    scores = inner @ basis
    operator = np.linalg.solve(scores.T @ gram @ scores, scores.T @ gram)
    squares = (y - scores @ operator @ y) ** 2 * 80 / 75
    table = geovc.FunctionalRegression("y ~ 1", basis="legendre", size=4, **options).fit(rows).coefficients()
    np.testing.assert_allclose(
        table[["curve", "curve_se"]].T, [basis @ operator @ y, np.sqrt((basis @ operator) ** 2 @ squares)], rtol=1e-5
    )


def test_fpca_and_tikhonov_equal_their_closed_forms():
    rows = draw(80)
    x, y = ((rows[c] - rows[c].mean()).to_numpy() for c in (CURVE, "y"))
    operator, target = x.T @ x / 80 * trapezoid(GRID), x.T @ y / 80
    ridge = geovc.FunctionalRegression("y ~ 1", method="tikhonov", penalty=0.01, **ON).fit(rows)
    np.testing.assert_allclose(
        ridge.coefficients()["curve"], np.linalg.solve(operator + 0.01 * np.eye(41), target), atol=1e-8
    )
    values, functions = np.linalg.eig(operator)
    top = np.argsort(-values.real)[:3]
    expected = (functions[:, top] @ (np.linalg.solve(functions, target)[top] / values[top])).real
    np.testing.assert_allclose(
        geovc.FunctionalRegression("y ~ 1", method="fpca", size=3, **ON).fit(rows).coefficients()["curve"],
        expected,
        atol=1e-6,
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"basis": "fourier"},
        {"weighting": "optimal"},
        {"method": "fpca", "criterion": "bic"},
        {"method": "tikhonov", "criterion": "gcv"},
    ],
)
def test_the_error_falls_as_rows_are_added(options):
    model = geovc.FunctionalRegression("y ~ w", **ON, **options)
    few, many = (np.mean([error(model.fit(draw(n, seed))) for seed in range(3)]) for n in (100, 10_000))
    assert many < few / 2 and many < 0.05


@pytest.mark.parametrize("method", ["sieve", "fpca", "tikhonov"])
def test_an_instrument_removes_a_bias(method):
    rows = draw(6000, confounding=1)
    plain, instrumented = (geovc.FunctionalRegression("y ~ w", method=method, **o).fit(rows) for o in (ON, WITH_TOOL))
    assert error(plain) > 0.2 and error(instrumented) < 0.06


def test_gaps_are_interpolated_and_counted_and_intervals_hold():
    rows, model = draw(1200), geovc.FunctionalRegression("y ~ w", **ON)
    old, new = rows.iloc[:400].copy(), rows.iloc[400:]
    old.loc[:9, ["x7", "x8"]], old.loc[20, CURVE[5:]] = np.nan, np.nan
    with (
        pytest.warns(match="Interpolated 20 missing values in the curve of 10 rows"),
        pytest.warns(match=r"curve \(1\)"),
    ):
        fit = model.fit(old)
    found = fit.predict(new, 0.9)
    assert 0.86 < new["y"].between(found["lower"], found["upper"]).mean() < 0.94
    assert fit.constants["estimate"].to_dict() == pytest.approx({"Intercept": 2, "w": 1}, abs=0.05)
    assert fit.test_constancy("curve").p < 1e-6 and len(fit.plot("curve").collections) == 1


@pytest.mark.parametrize("criterion", ["cv", "gcv", "aic"])
def test_with_more_points_than_rows_no_criterion_interpolates(criterion):
    rows = draw(30)
    rows[CURVE] += np.random.default_rng(1).normal(0, 0.05, (30, 41))
    assert geovc.FunctionalRegression("y ~ w", method="tikhonov", criterion=criterion, **ON).fit(rows).edf < 18


def test_curves_with_one_integral_give_the_slope_up_to_its_level():
    rows = draw(600)
    rows[CURVE] -= np.trapezoid(rows[CURVE], GRID)[:, None] - 1
    rows["y"] = np.trapezoid(rows[CURVE] * TRUTH, GRID) + np.random.default_rng(1).normal(0, 0.1, 600)
    with pytest.warns(geovc.GeovcWarning, match="one integral"):
        slope = geovc.FunctionalRegression("y ~ 1", **ON).fit(rows).coefficients()["curve"]
    assert np.trapezoid((slope - TRUTH + np.trapezoid(TRUTH, GRID)) ** 2, GRID) < 0.01


def test_an_unrelated_instrument_draws_a_warning():
    rows = draw(300)
    rows[TOOL] = draw(300, seed=1)[TOOL]
    with pytest.warns(geovc.GeovcWarning, match="instrument is weak"):
        geovc.FunctionalRegression("y ~ w", size=3, **WITH_TOOL).fit(rows)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["fpca", "tikhonov"])
def test_a_constant_slope_is_seldom_rejected(method):
    rng, p = np.random.default_rng(0), []
    for _ in range(25):
        rows = pd.DataFrame(rng.normal(size=(200, 41)).cumsum(axis=1) / 6, columns=CURVE)
        rows["y"] = 2 * np.trapezoid(rows, GRID) + rng.normal(0, 0.5, 200)
        p.append(
            geovc.FunctionalRegression("y ~ 1", method=method, criterion="gcv", **ON)
            .fit(rows)
            .test_constancy("curve")
            .p
        )
    assert 0.35 < np.mean(p) < 0.65


def test_dates_on_the_grid_count_in_days():
    dated, counted = (
        geovc.FunctionalRegression("y ~ w", curve=CURVE, grid=grid, size=3).fit(draw(60)).coefficients()
        for grid in (pd.date_range("2024-01-01", periods=41, freq="7D"), 7 * np.arange(41))
    )
    pd.testing.assert_frame_equal(dated, counted)


@pytest.mark.slow
def test_with_an_instrument_the_default_size_is_nearly_as_good_as_a_well_chosen_one():
    samples = [draw(400, seed, confounding=1) for seed in range(12)]
    default, four = (
        np.mean([error(geovc.FunctionalRegression("y ~ w", size=size, **WITH_TOOL).fit(rows)) for rows in samples])
        for size in (None, 4)
    )
    assert default < min(1.5 * four, 0.25)


def test_the_pilot_equals_a_dense_mixture_of_gaussian_posteriors():
    rng = np.random.default_rng(0)
    seen, moments = rng.normal(size=(4, 100)), rng.normal(0, 9, 4)
    evidence, means, seconds = [], [], []
    for spectrum in pilot._priors():
        for signal in pilot._SIGNALS:
            prior = np.diag(spectrum) * signal * 2 / np.linalg.norm(seen * spectrum @ seen.T, 2)
            spread = seen @ prior @ seen.T + 2 * np.eye(4)
            gain = np.linalg.solve(spread, seen @ prior).T
            evidence.append(-(np.linalg.slogdet(spread)[1] + moments @ np.linalg.solve(spread, moments)) / 2)
            means.append(gain @ moments)
            seconds.append((prior - gain @ seen @ prior).diagonal() + means[-1] ** 2)
    mean, second = softmax(evidence) @ means, softmax(evidence) @ seconds
    response, covariance = pilot._posterior(seen, moments, 2)
    np.testing.assert_allclose([response @ moments, covariance.diagonal()], [mean, second - mean**2], atol=1e-5)


@pytest.mark.slow
def test_the_bands_hold_a_slope_that_the_components_miss():
    covered = []
    for seed in range(10):
        rows = draw(150, seed)
        table = geovc.FunctionalRegression("y ~ w", method="fpca", criterion="bic", **ON).fit(rows).coefficients()
        covered.append(np.mean(np.abs(table["curve"] - TRUTH) < 1.96 * table["curve_se"]))
    assert np.mean(covered) > 0.9 and table["curve_se"].median() < 0.4


@pytest.mark.parametrize("name", ["functional", "functional_sar"])
def test_a_fit_saved_with_narrow_bands_says_so_however_often_it_is_saved(name, tmp_path):
    with pytest.warns(geovc.GeovcWarning, match="bands are too narrow"):
        old = geovc.load(Path(__file__).parents[2] / "saved" / "v2" / f"{name}.geovc")
    old.save(tmp_path / "again.geovc")
    with pytest.warns(geovc.GeovcWarning, match="bands are too narrow"):
        pd.testing.assert_frame_equal(geovc.load(tmp_path / "again.geovc").coefficients(), old.coefficients())


def test_the_components_and_the_error_variance_are_those_that_were_planted():
    rng = np.random.default_rng(0)
    grid = np.linspace(0, 2, 81)
    waves = np.sin(np.pi * np.outer([1, 2, 3], grid) / 2)
    scores = rng.normal(size=(4000, 3)) * [3, 2, 1]
    rows = pd.DataFrame(scores @ waves + 7).add_prefix("at")
    columns = list(rows)
    rows["y"] = scores[:, 0] + rng.normal(0, 0.5, 4000)
    fit = geovc.FunctionalRegression("y ~ 1", curve=columns, grid=grid, method="fpca", size=3).fit(rows)
    np.testing.assert_allclose(fit.components()["eigenvalue"], [9, 4, 1], rtol=0.06)
    np.testing.assert_allclose(fit.eigenfunctions().abs().T, np.abs(waves), atol=0.06)
    assert fit.error_variance == pytest.approx(0.25, rel=0.06)
    assert fit.plot_components().get_legend().get_texts()[0].get_text() == f"1: {fit.components()['share'][1]:.1%}"


def test_a_response_within_the_curve_or_its_instrument_is_named():
    rows = draw(100)
    with pytest.warns(geovc.GeovcWarning, match="curve takes in y, which is the response"):
        geovc.FunctionalRegression("y ~ w", curve=[*CURVE, "y"], size=3).fit(rows)
    with pytest.warns(geovc.GeovcWarning, match="instrument takes in y"):
        geovc.FunctionalRegression("y ~ w", curve=CURVE, instrument=[*TOOL, "y"], size=3).fit(rows)
    ring = Graph.from_dicts({row: [(row - 1) % 100, (row + 1) % 100] for row in range(100)})
    with pytest.warns(geovc.GeovcWarning, match="curve takes in y"):
        geovc.FunctionalSAR("y ~ w", ring, curve=[*CURVE, "y"], size=3).fit(rows)
