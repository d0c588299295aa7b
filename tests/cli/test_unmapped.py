import re
import sqlite3
import warnings
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest

import geovc

pytestmark = pytest.mark.filterwarnings("ignore::geovc.GeovcWarning")
CURVE = [f"h{hour}" for hour in range(8)]


@pytest.fixture
def rows(run, town):
    rng = np.random.default_rng(0)
    rows = town.sales[:300].assign(**dict(zip(CURVE, rng.normal(size=(8, 300)), strict=True)))
    rows["y"] = rows["h3"] + rng.normal(size=300)
    rows["quick"] = 1 * (rows["y"] > 0)
    rows.to_file("rows.gpkg")
    return rows


@pytest.mark.parametrize("has_weights", [False, True])
def test_functional(run, rows, land, has_weights):
    flags = "--weights knn:5 --domain land.gpkg --links links.gpkg" if has_weights else "--method fpca"
    assert run(f"functional rows.gpkg --formula y~1 --curve h0:h7 --grid 0:21 --size 4 --out out {flags}")[0] == 0
    options = {"curve": CURVE, "grid": 3 * np.arange(8), "size": 4}
    plain = geovc.FunctionalRegression("y ~ 1", method="fpca", **options)
    fit = (geovc.FunctionalSAR("y ~ 1", land.weights(rows, k=5), **options) if has_weights else plain).fit(rows)
    pd.testing.assert_frame_equal(pd.read_csv("out/slope.csv"), fit.coefficients().reset_index(), check_dtype=False)
    assert Path("out/charts/components.png").exists()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--curve h7:h0", "file's order"),
        ("--curve h0:h9", "h9"),
        ("--curve h0:h7 --grid 1,2", "8 rising numbers"),
        ("--curve h0:h7 --weights knn:5 --method fpca", "does not go with"),
        ("--curve h0:h7 --endogenous area~age", "needs --weights"),
    ],
)
def test_functional_names_a_bad_option(run, rows, flags, message):
    status, said = run(f"functional rows.gpkg --formula y~1 --out out {flags}")
    assert status == 2 and message in said


def test_probit(run, rows, town):
    centre = gpd.GeoSeries(town.sales.geometry[:1])
    centre.to_file("centre.gpkg")
    assert run("probit rows.gpkg --formula quick~1|h3 --index age --hotspots centre.gpkg --out out")[0] == 0
    fit = geovc.HeteroskedasticProbit("quick ~ 1 | h3", index="age", hotspots=centre).fit(rows)
    np.testing.assert_allclose(pd.read_csv("out/marginal_effects.csv", index_col=0), fit.marginal_effects(), rtol=1e-6)


def test_autocorrelation(run, rows, land):
    flags = "--weights knn:5 --domain land.gpkg --links links.gpkg --out out"
    status, said = run(f"autocorrelation rows.gpkg --column price {flags}")
    found = geovc.autocorrelation(rows, "price", land.weights(rows, k=5))
    assert status == 0 and repr(found) in said
    written = gpd.read_file("out/clusters.gpkg", layer="clusters")
    assert written["hotspot"].tolist() == found.clusters()["hotspot"].tolist() and "price" in written
    database = sqlite3.connect("out/clusters.gpkg")
    ((style,),) = database.execute("select styleQML from layer_styles where useAsDefault")
    database.close()
    assert 'attr="hotspot"' in style and "178,24,43" in style


def test_compare_takes_a_lag_model(run, rows, land):
    flags = "--models lag --weights knn:5 --domain land.gpkg --links links.gpkg --out scores.csv"
    assert run(f"compare rows.gpkg --formula y~h3 {flags}")[0] == 0
    expected = geovc.compare([geovc.SpatialRegression("y ~ h3", land.weights(rows, k=5))], rows)
    np.testing.assert_allclose(pd.read_csv("scores.csv")["rmse"], expected["rmse"])


def test_the_tolerance_reaches_mgwr(run, rows):
    assert run("fit rows.gpkg --formula y~h3 --model mgwr --tolerance 0.01 --no-rasters --out out")[0] == 0
    assert geovc.load("out/fit.geovc")._model.tolerance == 0.01


def test_constancy_at_several_quantiles(run, rows, land):
    fit = geovc.QuantileSAR("y ~ h3 | h4", land.weights(rows, k=5), index="age", quantile=[0.3, 0.7]).fit(rows)
    fit.save("fit.geovc")
    assert run("test-constancy fit.geovc --term h3 --out tests.csv")[0] == 0
    np.testing.assert_allclose(pd.read_csv("tests.csv")["p"], [one.test_constancy("h3").p for one in fit.values()])
    assert run("test-constancy fit.geovc")[0] == 0


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--formula h3~1 --curve h0:h7", "--curve takes in h3"),
        ("--formula exp(H7)~1 --curve h0:h7", "--curve takes in h7"),
        ("--formula h3~1 --curve h0,h1,h2,h3", "--curve takes in h3"),
        ("--formula h7~1 --curve h0:h3 --instrument h4:h7", "--instrument takes in h7"),
    ],
)
def test_the_response_is_not_part_of_its_own_curve(run, rows, flags, message):
    status, said = run(f"functional rows.gpkg --out out {flags}")
    assert status == 2 and message in said and not Path("out").exists()


def test_the_columns_of_a_curve_may_be_hours_with_colons(run, rows):
    rows[["y", *CURVE]].rename(columns={f"h{hour}": f"{hour:02d}:00" for hour in range(8)}).to_csv("t.csv", index=False)
    assert run("functional t.csv --formula y~1 --curve 00:00:07:00 --size 4 --out out")[0] == 0
    expected = geovc.FunctionalRegression("y ~ 1", curve=CURVE, size=4).fit(rows).coefficients()
    np.testing.assert_allclose(pd.read_csv("out/slope.csv")["curve"], expected["curve"])


def test_autocorrelation_names_a_code_for_no_data(run, sales):
    warnings.simplefilter("always", geovc.GeovcWarning)
    sales.loc[:2, "price"] = 99_999_999
    sales.to_file("coded.gpkg")
    words = "--column price --weights knn:8 --permutations 99"
    status, said = run(f"autocorrelation coded.gpkg {words}")
    assert status == 0 and re.search("99,?999,?999", said) and "used as it is" in said
    assert "Warning" not in run(f"autocorrelation sales.gpkg {words}")[1]
