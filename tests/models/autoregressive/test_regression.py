"""SpatialRegression against R's spatialreg, spreg, dummy variables and dense algebra."""

from itertools import combinations

import libpysal
import numpy as np
import pandas as pd
import pytest
from libpysal.graph import Graph

import geovc
from geovc.datasets._public import example
from geovc.models.autoregressive import multiplier

CRIME = "CRIME ~ INC + HOVAL"


@pytest.fixture(scope="module")
def columbus():
    tracts = geovc.read(example("columbus", "columbus.shp"))
    return tracts, Graph.build_contiguity(tracts, rook=False)


@pytest.fixture(scope="module")
def panel(columbus):
    rng, spread = (
        np.random.default_rng(0),
        np.linalg.inv(np.eye(49) - 0.4 * columbus[1].transform("r").sparse.toarray()),
    )
    x, error = rng.normal(size=(2, 49, 5))
    y = spread @ (x + error + rng.normal(size=(49, 1)) + rng.normal(size=5))
    return pd.DataFrame({"id": np.repeat(range(49), 5), "year": np.tile(range(5), 49), "x": x.ravel(), "y": y.ravel()})


def test_columbus_equals_spatialreg(columbus):
    lag, error, durbin = (
        geovc.SpatialRegression(CRIME, columbus[1], kind=k).fit(columbus[0]) for k in ("lag", "error", "Durbin")
    )
    np.testing.assert_allclose([lag.rho, error.rho, durbin.rho], [0.4233254, 0.5467531, 0.4034626], atol=1e-6)
    np.testing.assert_allclose(
        durbin.impacts()[["direct", "indirect"]], [[-1.0249878, -1.495926], [-0.2819673, 0.215844]], atol=1e-5
    )


@pytest.mark.parametrize(
    ("kind", "expected"),
    [
        ("lag", [0.2746887, -0.0465819, 0.1874325, 0.6250902, -0.0044816]),
        ("error", [0.5574013, 0.0051438, 0.2053026, 0.7822540, -0.0022317]),
    ],
)
def test_produc_equals_the_reference(public, kind, expected):
    table = pd.read_csv(public / "produc" / "usaww.csv", index_col=0)
    weights = libpysal.weights.full2W(table.to_numpy(), list(table.index))
    model = geovc.SpatialRegression(
        "log(gsp) ~ log(pcap) + log(pc) + log(emp) + unemp", weights, kind=kind, unit="state", time="year"
    )
    fit = model.fit(public / "produc" / "produc.csv")
    np.testing.assert_allclose([fit.rho, *fit.constants["estimate"]], expected, atol=1e-6)


@pytest.mark.filterwarnings("ignore")
def test_errors_and_lagrange_tests_equal_spregs(columbus):
    import spreg

    tracts, graph = columbus
    arrays, weights = (tracts[["CRIME"]].to_numpy(), tracts[["INC", "HOVAL"]].to_numpy()), graph.transform("r").to_W()
    for kind, theirs in (("lag", spreg.ML_Lag(*arrays, weights)), ("error", spreg.ML_Error(*arrays, weights))):
        fit = geovc.SpatialRegression(CRIME, graph, kind=kind).fit(tracts)
        np.testing.assert_allclose(
            [*fit.constants["se"], fit.rho_se, fit.loglik], [*theirs.std_err, theirs.logll], rtol=1e-5
        )
    tests = spreg.LMtests(spreg.OLS(*arrays), weights)
    np.testing.assert_allclose(fit.lm_tests(), [tests.lml, tests.rlml, tests.lme, tests.rlme])


@pytest.mark.parametrize("standardize", [True, False])
@pytest.mark.parametrize("kind", ["lag", "error"])
def test_unit_effects_equal_dummies(columbus, panel, kind, standardize):
    options = {"kind": kind, "unit": "id", "time": "year", "row_standardize": standardize}
    fit = geovc.SpatialRegression("y ~ x", columbus[1], effects="unit", **options).fit(
        panel.sample(frac=1, random_state=0)
    )
    dense = geovc.SpatialRegression("y ~ x + C(id)", columbus[1], effects="none", **options).fit(panel)
    assert (fit.rho, fit.constants["estimate"]["x"], fit.loglik) == pytest.approx(
        (dense.rho, dense.constants["estimate"]["x"], dense.loglik), abs=1e-6
    )
    np.testing.assert_allclose(fit.residuals.sort_index(), dense.residuals, atol=1e-5)
    if kind == "lag":
        np.testing.assert_allclose(fit.predict(panel.iloc[:12]), dense.predict(panel.iloc[:12]), atol=1e-5)


def test_impacts_and_wald_tests_follow_from_dense_algebra(columbus):
    fit = geovc.SpatialRegression(CRIME, columbus[1], kind="durbin").fit(columbus[0])
    w, values = columbus[1].transform("r").sparse.toarray(), np.r_[fit.constants["estimate"], fit.rho]

    def functions(v):
        effect = np.linalg.solve(np.eye(49) - v[-1] * w, v[1] * np.eye(49) + v[3] * w)
        return np.r_[
            np.trace(effect) / 49, (effect.sum() - np.trace(effect)) / 49, effect.sum() / 49, v[3:5] + v[-1] * v[1:3]
        ]

    gradient = np.array([functions(values + step) - functions(values - step) for step in 1e-6 * np.eye(6)]).T / 2e-6
    covariance, common = gradient @ fit._estimate.covariance @ gradient.T, functions(values)[3:]
    np.testing.assert_allclose(fit.impacts().loc["INC"].iloc[1::2], np.sqrt(covariance.diagonal()[:3]), rtol=1e-6)
    assert fit.wald_tests()["statistic"]["error"] == pytest.approx(common @ np.linalg.solve(covariance[3:, 3:], common))
    assert all(word in fit.summary() for word in ("Impacts", "robust lag", "Wald", "W_INC"))


def test_the_sparse_path_agrees_with_the_dense_one(monkeypatch, sales, land):
    model = geovc.SpatialRegression("log(price) ~ log(area) + age", land.weights(sales, k=6))
    exact = model.fit(sales)
    monkeypatch.setattr(multiplier, "_EXACT", 0)
    np.testing.assert_allclose(model.fit(sales).impacts(), exact.impacts(), rtol=2e-3)


@pytest.mark.parametrize("kind", ["lag", "error"])
def test_new_units_get_their_conditional_mean(columbus, kind):
    tracts, graph = columbus
    old, new = tracts.drop([10, 11, 30]), tracts.loc[[10, 11, 30]]
    fit = geovc.SpatialRegression(CRIME, graph.subgraph(old.index), kind=kind).fit(old)
    spread = np.linalg.inv(np.eye(49) - fit.rho * graph.transform("r").sparse.toarray())
    mean = np.column_stack([np.ones(49), tracts[["INC", "HOVAL"]]]) @ fit.constants["estimate"]
    mean, covariance = spread @ mean if kind == "lag" else mean, spread @ spread.T
    gain = covariance[np.ix_(new.index, old.index)] @ np.linalg.inv(covariance[np.ix_(old.index, old.index)])
    np.testing.assert_allclose(
        fit.predict(new, 0.9, weights=graph)["prediction"], mean[new.index] + gain @ (old["CRIME"] - mean[old.index])
    )
    with pytest.raises(geovc.InputError, match="lack 3 rows.*give weights"):
        fit.predict(new)


def test_rows_are_matched_by_id_and_mismatches_are_named(columbus, panel):
    tracts = columbus[0].set_axis([f"tract {i}" for i in range(49)])
    model = geovc.SpatialRegression(CRIME, Graph.build_contiguity(tracts, rook=False))
    shuffled = model.fit(tracts.sample(frac=1, random_state=0))
    pd.testing.assert_series_equal(shuffled.residuals[tracts.index], model.fit(tracts).residuals, atol=1e-5)
    for rows, message in [
        (tracts.iloc[1:], "data lack 1 unit of the weights: tract 0"),
        (tracts.rename({"tract 5": "other"}), "weights lack 1 row of the data: other"),
        (tracts.rename({"tract 5": "tract 6"}), "repeats tract 6"),
    ]:
        with pytest.raises(geovc.InputError, match=message):
            model.fit(rows)
    lonely = tracts.assign(INC=tracts["INC"].mask(tracts.index.isin(["tract 1", "tract 2"])))
    with (
        pytest.warns(geovc.GeovcWarning, match="Left out 2 rows"),
        pytest.warns(match="1 island with no neighbour: tract 0"),
    ):
        assert model.fit(lonely).residuals.isna().sum() == 2
    with pytest.raises(geovc.InputError, match="unbalanced in 1 unit: 3"):
        geovc.SpatialRegression("y ~ x", columbus[1], unit="id", time="year").fit(panel.drop(17))
    with pytest.raises(geovc.InputError, match="id: collinear.*fixed effects"):
        geovc.SpatialRegression("y ~ x + id", columbus[1], unit="id", time="year").fit(panel)


def test_autocorrelation_equals_its_formulas(columbus):
    tracts, graph = columbus
    found, w = geovc.autocorrelation(tracts, "CRIME", graph), graph.transform("r").sparse.toarray()
    z = (tracts["CRIME"] - tracts["CRIME"].mean()).to_numpy()
    assert found.moran.statistic == pytest.approx(z @ w @ z / (z @ z)) and found.moran.p < 1e-6
    assert found.geary.statistic == pytest.approx(48 / 98 * np.sum(w * (z[:, None] - z) ** 2) / (z @ z))
    clusters = found.clusters()
    assert (z[clusters["cluster"] == "high-high"] > 0).all() and (w @ z)[clusters["hotspot"] == "cold"].max() < 0
    assert "hot" in [text.get_text() for text in found.plot("hotspots").get_legend().get_texts()]
    assert geovc.SpatialRegression(CRIME, graph).fit(tracts).autocorrelation().moran.p > 0.05


def test_local_p_values_equal_a_count_over_every_shuffle(columbus):
    tracts, graph = columbus
    found = geovc.autocorrelation(tracts, "CRIME", graph, permutations=9999).clusters()["lisa_p"].to_numpy()
    values, touches = tracts["CRIME"].to_numpy(), graph.sparse.toarray() > 0
    for i in np.flatnonzero(touches.sum(axis=1) <= 3):
        sums = np.array(list(combinations(np.delete(values, i), touches[i].sum()))).sum(axis=1)
        share = np.mean(sums >= values[touches[i]].sum())
        assert found[i] == pytest.approx(2 * min(share, 1 - share), abs=0.03)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("has_island", [False, True])
def test_moran_geary_and_lisa_equal_esdas(has_island):
    import esda
    from libpysal.graph import Graph
    from scipy import sparse

    rng = np.random.default_rng(0)
    links = rng.random((40, 40)) * (rng.random((40, 40)) < 0.2) * (1 - np.eye(40))
    if has_island:
        links[0] = links[:, 0] = 0
    values = rng.exponential(size=40)
    graph = Graph.from_sparse(sparse.csr_array(links))
    ours = geovc.autocorrelation(pd.DataFrame({"y": values}), "y", graph)
    moran, geary, local = (
        kind(values, graph.to_W(), permutations=0) for kind in (esda.Moran, esda.Geary, esda.Moran_Local)
    )
    np.testing.assert_allclose([ours.moran.statistic, ours.moran.p], [moran.I, moran.p_rand])
    np.testing.assert_allclose([ours.geary.statistic, ours.geary.p], [geary.C, 2 * geary.p_rand])
    np.testing.assert_allclose(ours.clusters()["lisa"], local.Is, atol=1e-12)


def test_hot_spots_equal_esdas_for_plain_weights_and_follow_unequal_ones(columbus):
    import esda

    tracts, graph = columbus
    theirs = esda.G_Local(tracts["CRIME"], graph.to_W(), transform="B", star=True, permutations=0).Zs
    np.testing.assert_allclose(geovc.autocorrelation(tracts, "CRIME", graph).clusters()["gi"], theirs)
    found = geovc.autocorrelation(tracts, "CRIME", geovc.economic_weights(tracts["INC"], graph, share=0.9)).clusters()
    assert np.corrcoef(found["gi"], theirs)[0, 1] > 0.97 and found["hotspot"].nunique() == 3


def test_lm_tests_hold_their_size_in_a_short_panel(columbus, panel):
    model, rows = geovc.SpatialRegression("y ~ x", columbus[1], unit="id", time="year"), panel[panel["year"] < 2]
    noises = np.random.default_rng(0).normal(size=(80, len(rows)))
    statistics = [model.fit(rows.assign(y=rows["x"] + noise)).lm_tests()["statistic"] for noise in noises]
    np.testing.assert_allclose(np.mean(statistics, axis=0), 1, atol=0.4)


def test_a_durbin_panel_takes_a_trend(columbus, panel):
    fit = geovc.SpatialRegression("y ~ x + year", columbus[1], kind="durbin", unit="id", time="year").fit(panel)
    assert list(fit.constants.index) == ["x", "year", "W_x"]
    assert fit.impacts()["total"]["year"] == pytest.approx(fit.constants["estimate"]["year"] / (1 - fit.rho))
    np.testing.assert_allclose(fit.plot("x").lines[0].get_xdata()[1:], fit.impacts().loc["x"].iloc[::2])


def test_weights_that_number_the_rows_of_a_sorted_frame_draw_a_warning(columbus):
    tracts = columbus[0].sort_values("HOVAL")
    numbered = Graph.build_contiguity(tracts.reset_index(drop=True))
    with pytest.warns(geovc.GeovcWarning, match="row numbers"):
        geovc.SpatialRegression(CRIME, numbered).fit(tracts)


def test_a_missing_response_is_predicted_from_the_fits_own_weights(columbus):
    tracts = columbus[0].assign(CRIME=columbus[0]["CRIME"].drop([3, 7]))
    with pytest.warns(geovc.GeovcWarning, match="Left out 2 rows"):
        fit = geovc.SpatialRegression(CRIME, columbus[1]).fit(tracts)
    pd.testing.assert_frame_equal(fit.predict(tracts), fit.predict(tracts, weights=columbus[1]))
