"""Robust errors, chosen lags and the test of the residuals, against R's spatialreg, dense algebra and a known truth."""

from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from libpysal.graph import Graph
from libpysal.weights import lat2W
from spillover_errors import LATTICE, draw

import geovc
from geovc.datasets._public import example
from geovc.models.autoregressive import quadratic
from geovc.models.autoregressive.residuals import residual_score

CRIME = "CRIME ~ INC + HOVAL"


@pytest.fixture(scope="module")
def columbus():
    tracts = geovc.read(example("columbus", "columbus.shp"))
    return tracts, Graph.build_contiguity(tracts, rook=False)


@pytest.fixture(scope="module")
def lasting():
    """A panel whose regressor and noise are random walks."""
    x, noise = np.random.default_rng(0).normal(size=(2, 100, 12)).cumsum(axis=2)
    grid = lat2W(10, 10)
    y = np.linalg.solve(np.eye(100) - 0.1 * grid.full()[0], x + noise)
    unit, year = np.indices(x.shape).reshape(2, -1)
    return pd.DataFrame({"unit": unit, "year": year, "x": x.ravel(), "y": y.ravel()}), grid


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, [0.4233254, -182.673972, 0.2470314]),
        ({"kind": "durbin"}, [0.4034626, -181.639254, 0.3625795]),
        ({"kind": "durbin", "lagged": "inc"}, [0.3738875, -182.585191, 2.7571784]),
        ({"row_standardize": False}, [0.04853173, -181.710933, 0.02714186]),
        ({"kind": "durbin", "row_standardize": False}, [0.07822988, -179.813570, 0.3801624]),
    ],
)
def test_rho_the_likelihood_and_the_residual_test_equal_spatialregs(columbus, options, expected):
    fit = geovc.SpatialRegression(CRIME, columbus[1], **options).fit(columbus[0])
    score = residual_score(fit._estimate)
    np.testing.assert_allclose([fit.rho, fit.loglik, score.value**2 / score.variance], expected, rtol=1e-5)
    found = fit.autocorrelation()
    assert found.moran.p == score.p and np.isnan(found.geary.p) and repr(found).count("(p ") == 1
    assert f"{found.moran.statistic:.3f} (p {score.p:.3f}" in fit.summary()


def test_the_durbin_model_on_binary_weights_equals_spatialregs():
    """The data are used.cars and usa48.nb, from R's spData (CC0)."""
    states = pd.read_csv(Path(__file__).with_name("used_cars.csv"), index_col="state")
    weights = Graph.from_dicts(states["neighbours"].str.split().to_dict())
    fit = geovc.SpatialRegression("price ~ tax", weights, kind="durbin", row_standardize=False).fit(states)
    np.testing.assert_allclose([fit.rho, fit.rho_se, fit.loglik], [0.15968071, 0.01488411, -235.476325], rtol=1e-6)
    expected = [[1515.897024, 0.1756338, -250.658267, 0.02803995], [20.998776, 0.1087338, 21.832026, 0.03555093]]
    np.testing.assert_allclose(fit.constants[["estimate", "se"]].T, expected, rtol=1e-5)


def test_chosen_lags_give_spatialregs_impacts_and_are_saved(columbus, tmp_path):
    tracts, graph = columbus
    fit = geovc.SpatialRegression(CRIME, graph, kind="durbin", lagged=["INC"], errors="robust").fit(tracts)
    expected = [[-1.0787352, -0.9200980], [-0.2758498, -0.1489308]]
    np.testing.assert_allclose(fit.impacts()[["direct", "indirect"]], expected, atol=1e-6)
    slope = fit.constants.loc["W_INC"]
    assert fit.wald_tests()["statistic"].to_dict() == {"lag": pytest.approx((slope["estimate"] / slope["se"]) ** 2)}
    fit.save(tmp_path / "fit.geovc")
    assert geovc.load(tmp_path / "fit.geovc").summary() == fit.summary()
    by_kind = geovc.SpatialRegression("CRIME ~ INC + C(CP + NSA)", graph, kind="durbin", lagged="C(CP+NSA)").fit(tracts)
    assert by_kind.constants.index.str.startswith("W_").sum() == 2
    for options, message in [
        ({"lagged": ["INC"]}, "kind='durbin'"),
        ({"kind": "durbin", "lagged": []}, "must name a term"),
        ({"kind": "durbin", "lagged": "INK"}, "INK"),
        ({"kind": "durbin", "lagged": "Intercept"}, "same in all units"),
        ({"errors": "white"}, "classical"),
    ]:
        with pytest.raises(geovc.InputError, match=message):
            geovc.SpatialRegression(CRIME, graph, **options).fit(tracts)


def test_the_forms_vary_as_they_do_when_clusters_change_sign(columbus):
    fit = geovc.SpatialRegression(CRIME, columbus[1]).fit(columbus[0])
    w = columbus[1].transform("r").sparse.toarray()
    spill = w @ np.linalg.inv(np.eye(49) - fit.rho * w)
    clusters = np.arange(49) % 7
    errors = np.random.default_rng(0).normal(size=(49, 1))
    flipped = (2 * np.indices([2] * 7).reshape(7, -1) - 1)[clusters] * errors
    values = [np.sum(flipped * (form @ flipped), axis=0) for form in (w, spill - np.trace(spill) / 49 * np.eye(49))]
    members = quadratic.sparse.csr_array(np.eye(7)[:, clusters])
    own, between = fit._estimate.forms.by_cluster(errors, np.ones((2, 1)), members)
    np.testing.assert_allclose(own.sum(axis=0), np.mean(values, axis=1))
    np.testing.assert_allclose(between, np.cov(values, bias=True))


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "noise"), [("lag", "unequal"), ("error", "unequal"), ("lag", "clusters")])
def test_robust_errors_are_the_spread_of_the_estimates(kind, noise):
    samples = [draw(kind, noise, rng) for rng in np.random.default_rng(0).spawn(30)]
    fits = [geovc.SpatialRegression("y ~ x", LATTICE, kind=kind, errors="robust").fit(rows) for rows in samples]
    slopes = pd.DataFrame([fit.constants.loc["x"] for fit in fits])
    assert slopes["se"].mean() == pytest.approx(slopes["estimate"].std(), rel=0.3)
    assert np.mean([fit.rho_se for fit in fits]) == pytest.approx(np.std([fit.rho for fit in fits]), rel=0.3)
    assert ("clustered in 36 sites" in fits[0].summary()) == isinstance(samples[0], gpd.GeoDataFrame)


def test_on_clean_data_robust_errors_are_near_the_classical_and_are_not_advised():
    grid = lat2W(22, 22)
    x, noise = np.random.default_rng(0).normal(size=(2, 484))
    rows = pd.DataFrame({"x": x, "y": x + noise})
    classical, robust = (geovc.SpatialRegression("y ~ x", grid, errors=e).fit(rows) for e in ("classical", "robust"))
    np.testing.assert_allclose(robust.impacts(), classical.impacts(), rtol=0.12)
    assert "errors='robust'" not in classical.summary()
    assert "errors='robust'" in geovc.SpatialRegression("y ~ x", grid).fit(rows.assign(y=x + x * noise)).summary()


def test_a_dummy_for_one_row_keeps_an_error(columbus):
    tracts = columbus[0].assign(one=1.0 * (np.arange(49) == 20))
    fits = [
        geovc.SpatialRegression(f"{CRIME} + one", columbus[1], errors=e).fit(tracts) for e in ("classical", "robust")
    ]
    assert fits[1].constants["se"]["one"] == pytest.approx(fits[0].constants["se"]["one"], rel=0.2)


def test_probes_agree_with_dense_matrices_in_a_panel_whose_noise_lasts(lasting, monkeypatch):
    rows, grid = lasting
    options = {"unit": "unit", "time": "year", "effects": "both"}
    classical = geovc.SpatialRegression("y ~ x", grid, **options).fit(rows)
    model = geovc.SpatialRegression("y ~ x", grid, errors="robust", **options)
    exact = model.fit(rows)
    p = exact.autocorrelation(3).moran.p
    assert exact.rho_se > 1.5 * classical.rho_se and "alike within a unit" in classical.summary()
    monkeypatch.setattr(quadratic, "_EXACT", 0)
    probed = model.fit(rows)
    assert (probed.rho_se, probed.autocorrelation(3).moran.p) == pytest.approx((exact.rho_se, p), rel=0.1)


def test_the_scatter_plots_slope_is_morans_i(columbus):
    found = geovc.autocorrelation(pd.DataFrame(columbus[0][["CRIME"]]), "CRIME", columbus[1])
    ax = found.plot("scatter")
    line = np.polyfit(*ax.collections[0].get_offsets().T, 1)
    assert line[0] == pytest.approx(found.moran.statistic)
    np.testing.assert_allclose(np.polyfit(*ax.lines[-1].get_data(), 1), line)
