"""The plug-in in a real QGIS, installed from a wheel into a fresh profile. `make plugin` runs this file."""

import json
import os
import shutil
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rasterio
from programs import need, qgis_python

import geovc

ROOT = Path(__file__).parents[2]
TOWN = ROOT / "data" / "lagoon"
SALES, LAND, LINKS, ZONES = (TOWN / f"{name}.shp" for name in ("sales", "land", "links", "districts"))
FIELDS = {"INPUT": SALES, "PRICE": "price", "VARYING": "area", "CONSTANT": "rooms;kind", "LOG": "area"}
FIELDS |= {"CURVED": "age", "DATE": "date", "LAND": LAND, "LINKS": LINKS}
FLAGS = ["--formula", "log(price) ~ log(area) | rooms + kind + s(age) + s(date)", "--domain", LAND, "--links", LINKS]


class Desk:
    """A user's home, with geovc from a wheel and the plug-in that it installed."""

    def __init__(self, home):
        self.home = home
        self.profile = home / ".local/share/QGIS/QGIS3/profiles/default"
        self.runner = need(shutil.which("qgis_process.bin") or shutil.which("qgis_process"), "qgis_process")
        self.environment = {"HOME": str(home), "PATH": os.defpath, "QT_QPA_PLATFORM": "offscreen", "LANG": "C.UTF-8"}
        source = home / "source"
        shutil.copytree(ROOT / "geovc", source / "geovc", ignore=shutil.ignore_patterns("__pycache__"))
        for name in ("pyproject.toml", "README.md", "LICENSE"):
            shutil.copy(ROOT / name, source)
        pip = [sys.executable, "-m", "pip", "--quiet"]
        subprocess.run([*pip, "wheel", "--no-deps", "--wheel-dir", home, source], check=True)
        shutil.rmtree(source)
        venv.create(home / "geovc é", symlinks=True)
        self.programs = home / "geovc é" / "bin"
        wheel = next(home.glob("*.whl"))
        subprocess.run([*pip, "--python", self.programs / "python", "install", "--no-deps", wheel], check=True)
        packages = next(self.programs.parent.glob("lib/*/site-packages"))
        (packages / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
        self.profile.mkdir(parents=True)
        self.geovc("qgis", "install")

    def start(self, *words):
        return subprocess.run(words, cwd=self.home, env=self.environment, capture_output=True, text=True, timeout=600)

    def geovc(self, *words):
        done = self.start(self.programs / "geovc", *words)
        assert done.returncode == 0, done.stderr

    def attempt(self, name, **parameters):
        words = [f"{key}={value}" for key, value in parameters.items()]
        return self.start(self.runner, "run", f"geovc:{name}", "--json", "--", *words)

    def qgis(self, name, **parameters):
        done = self.attempt(name, **parameters)
        assert done.returncode == 0, done.stdout + done.stderr
        return json.loads(done.stdout)["results"]


@pytest.fixture(scope="module")
def desk(tmp_path_factory):
    return Desk(tmp_path_factory.mktemp("home"))


@pytest.fixture(scope="module")
def fit(desk):
    return desk.qgis("fit", **FIELDS, ZONES=ZONES, RESOLUTION=100, OUTPUT=desk.home / "fit")


@pytest.fixture(scope="module")
def seen(desk, tmp_path_factory):
    scratch = tmp_path_factory.mktemp("project")
    done = desk.start(qgis_python(), Path(__file__).with_name("in_qgis.py"), desk.profile, TOWN, scratch)
    assert done.returncode == 0, done.stderr
    return json.loads((scratch / "seen.json").read_text())


def assert_same(ours, theirs):
    """Every number that the command line wrote."""
    ours, theirs = (pd.read_csv(path) if path.suffix == ".csv" else gpd.read_file(path) for path in (ours, theirs))
    numbers = theirs.select_dtypes("number").drop(columns="seconds", errors="ignore")
    assert numbers.size
    np.testing.assert_allclose(ours[numbers.columns].astype(float), numbers, rtol=1e-7)
    if "geometry" in theirs:
        assert ours.crs == theirs.crs
        np.testing.assert_allclose(ours.bounds, theirs.bounds)


def test_fit(desk, fit, tmp_path):
    outputs = ["--zones", ZONES, "--shadow-price", "area", "--resolution", "100", "--out", tmp_path / "out"]
    desk.geovc("fit", SALES, *FLAGS, *outputs)
    for name in ("coefficients.gpkg", "shadow_prices.gpkg", "zones.gpkg", "price_index.csv"):
        assert_same(Path(fit["OUTPUT"]) / name, tmp_path / "out" / name)
    with (
        rasterio.open(fit["LOCATION_VALUE"]) as ours,
        rasterio.open(tmp_path / "out/rasters/location_value.tif") as own,
    ):
        np.testing.assert_allclose(ours.read(), own.read(), rtol=1e-6)
    assert "What each attribute is worth" in Path(fit["REPORT"]).read_text("utf-8")


def test_a_layer_and_its_price_are_enough(desk, tmp_path):
    results = desk.qgis("fit", INPUT=SALES, PRICE="price", RESOLUTION=200, OUTPUT=tmp_path / "fit")
    assert "How the columns were used" in Path(results["REPORT"]).read_text("utf-8")
    assert gpd.read_file(tmp_path / "fit/shadow_prices.gpkg")["shadow_price"].gt(0).all()


def test_value(desk, fit, tmp_path):
    some = tmp_path / "some.gpkg"
    gpd.read_file(SALES, rows=40).drop(columns="price").to_file(some)
    outputs = {"OUTPUT": tmp_path / "a.gpkg", "COMPARABLES": tmp_path / "like.gpkg"}
    desk.qgis("value", FIT=fit["FIT"], INPUT=some, AS_OF="2023-06-30", EXPLAIN="true", NUMBER=3, **outputs)
    flags = ["--as-of", "2023-06-30", "--explain", "--comparables", "3"]
    desk.geovc("predict", fit["FIT"], some, *flags, "--out", tmp_path / "b.gpkg")
    assert_same(tmp_path / "a.gpkg", tmp_path / "b.gpkg")
    assert_same(tmp_path / "like.gpkg", tmp_path / "b_comparables.gpkg")


def test_compare(desk, tmp_path):
    desk.qgis("compare", **FIELDS, MODELS=0, SPLIT=3, FOLDS=2, OUTPUT=tmp_path / "a.gpkg")
    flags = ["--models", "spline", "--split", "time", "--time", "date", "--folds", "2"]
    desk.geovc("compare", SALES, *FLAGS, *flags, "--out", tmp_path / "b.csv")
    assert_same(tmp_path / "a.gpkg", tmp_path / "b.csv")


def test_ratio_study(desk, fit, tmp_path):
    desk.qgis("ratiostudy", FIT=fit["FIT"], ZONES=ZONES, OUTPUT=tmp_path / "a.gpkg")
    desk.geovc("ratio-study", fit["FIT"], "--zones", ZONES, "--out", tmp_path / "b.gpkg")
    assert_same(tmp_path / "a.gpkg", tmp_path / "b.gpkg")


def test_ratio_study_of_a_roll(desk, tmp_path):
    roll = tmp_path / "roll.gpkg"
    gpd.read_file(SALES).eval("assessed = area * 2000").to_file(roll)
    desk.qgis("ratiostudy", INPUT=roll, VALUE="assessed", PRICE="price", BY="kind", OUTPUT=tmp_path / "a.csv")
    desk.geovc(
        "ratio-study", roll, "--value", "assessed", "--price", "price", "--by", "kind", "--out", tmp_path / "b.csv"
    )
    assert_same(tmp_path / "a.csv", tmp_path / "b.csv")


def test_submarkets(desk, fit, tmp_path):
    desk.qgis("submarkets", FIT=fit["FIT"], NUMBER=6, OUTPUT=tmp_path / "a.gpkg")
    desk.geovc("submarkets", fit["FIT"], "-k", "6", "--out", tmp_path / "b.gpkg")
    assert_same(tmp_path / "a.gpkg", tmp_path / "b.gpkg")


def test_distance(desk, tmp_path):
    desk.qgis("distance", INPUT=SALES, FEATURES=LINKS, LAND=LAND, NAME="to bridge", OUTPUT=tmp_path / "a.gpkg")
    desk.geovc("distance", SALES, "--domain", LAND, "--distance-to", f"to bridge={LINKS}", "--out", tmp_path / "b.gpkg")
    assert_same(tmp_path / "a.gpkg", tmp_path / "b.gpkg")


def test_event(desk, tmp_path):
    fields = {"INPUT": SALES, "PRICE": "price", "CONSTANT": "area", "LOG": "area", "DATE": "date", "EVENTS": LINKS}
    results = desk.qgis("event", **fields, EVENT_DATE="2023-01-01", RINGS="1500", OUTPUT=tmp_path / "ours")
    flags = ["--formula", "log(price) ~ 1 | log(area)", "--features", LINKS, "--date", "2023-01-01", "--time", "date"]
    desk.geovc("event", SALES, *flags, "--rings", "1500", "--out", tmp_path / "theirs")
    assert_same(Path(results["OUTPUT"]) / "effects.csv", tmp_path / "theirs/effects.csv")


def test_a_scenario_with_a_raster_from_a_fit_with_place_variables(desk, fit, tmp_path):
    raster = Path(fit["OUTPUT"]) / "rasters/log(area).tif"
    fields = {"INPUT": SALES, "PRICE": "price", "CONSTANT": "area", "RASTER": raster, "COUNTED": SALES, "WITHIN": 300}
    saved = desk.qgis("fit", **fields, RESOLUTION=200, OUTPUT=tmp_path / "fit")["FIT"]
    outputs = {"OUTPUT": tmp_path / "gains.gpkg", "TOTALS": tmp_path / "totals.gpkg"}
    desk.qgis("scenario", FIT=saved, INPUT=SALES, CHANGE="area=+10; raster_value=-5%", ZONES=ZONES, **outputs)
    changes = ["--change", "area=+10", "--change", "raster_value=-5%"]
    desk.geovc("scenario", saved, SALES, *changes, "--zones", ZONES, "--out", tmp_path / "theirs")
    assert_same(tmp_path / "totals.gpkg", tmp_path / "theirs/zones.gpkg")


@pytest.mark.parametrize(("model", "flags"), [(0, []), (3, ["--model", "quantile", "--quantile", "0.25,0.5,0.75"])])
def test_spillover(desk, tmp_path, model, flags):
    desk.qgis("spillover", INPUT=SALES, PRICE="price", CONSTANT="age", LOG="area", MODEL=model, OUTPUT=tmp_path / "a")
    formula = ["--formula", "log(price) ~ age + log(area)"]
    desk.geovc("spillover", SALES, *formula, "--weights", "knn:8", *flags, "--out", tmp_path / "b")
    assert_same(tmp_path / "a/impacts.csv", tmp_path / "b/impacts.csv")


def test_hot_spots(desk, tmp_path):
    desk.qgis("hotspots", INPUT=SALES, FIELD="price", NEIGHBOURS=1, SIZE=400, OUTPUT=tmp_path / "a.gpkg")
    desk.geovc("autocorrelation", SALES, "--column", "price", "--weights", "band:400", "--out", tmp_path / "b")
    assert_same(tmp_path / "a.gpkg", tmp_path / "b/clusters.gpkg")


def test_a_bad_field_shows_geovcs_own_message(desk, tmp_path):
    done = desk.attempt("fit", **FIELDS | {"PRICE": "prise"}, OUTPUT=tmp_path / "out")
    said = done.stdout + done.stderr
    assert done.returncode
    assert "prise" in said and "'price'" in said and "Traceback" not in said
    assert not list(tmp_path.rglob("*.*"))


def test_each_algorithm_has_help(seen):
    names = "fit value compare ratiostudy submarkets distance event scenario spillover hotspots"
    assert set(seen["helps"]) == set(names.split())
    assert min(map(len, seen["helps"].values())) > 200


def test_a_selection(seen):
    sales = gpd.read_file(SALES).query("rooms == 3")
    found = pd.DataFrame(seen["selected"]).sort_values(["price", "distance"])
    sales["distance"] = geovc.Domain(LAND, links=LINKS).distance_to(sales, "shore")
    np.testing.assert_allclose(found, sales.sort_values(["price", "distance"])[["price", "distance"]])


def test_a_cancel_ends_the_work_and_leaves_nothing(seen):
    assert seen["cancelled"] == {"files": [], "children": []}


def test_a_missing_or_old_geovc_is_named_with_the_remedy(seen):
    absent, old = seen["without_geovc"]
    assert "not found" in absent and "too old" in old
    assert all("geovc qgis install" in message and "Providers" in message for message in (absent, old))


def test_a_filtered_memory_layer_in_degrees_with_odd_names_and_a_join(seen):
    sales = gpd.read_file(SALES).query("age < 30").iloc[1:].assign(is_house=lambda rows: rows["kind"].eq("house") * 1)
    own = geovc.SplineVC("log(price) ~ log(area) | rooms + is_house", geovc.Domain(LAND, links=LINKS)).fit(sales)
    theirs = geovc.load(seen["fitted_twice"]["results"][0]["FIT"])
    np.testing.assert_allclose(theirs.constants["estimate"], own.constants["estimate"], rtol=1e-3)
    assert any("preço de venda" in warning for warning in seen["fitted_twice"]["warnings"])
    assert len({round(step) for step in seen["fitted_twice"]["steps"]}) > 5


def test_each_run_loads_its_own_styled_group(seen):
    first, second = seen["fitted_twice"]["results"]
    assert Path(second["OUTPUT"]) == Path(first["OUTPUT"]) / "run 2"
    groups = seen["fitted_twice"]["groups"]
    assert set(groups) == {"geovc: preço de venda", "geovc: preço de venda (2)"}
    for layers in groups.values():
        assert layers["Value of place"] == ["singlebandpseudocolor", True, True]
        assert layers["Shadow prices at the sales"] == ["graduatedSymbol", False, True]


def test_a_model_passes_a_fit_to_a_valuation(seen):
    values = geovc.SplineVC("log(price) ~ log(area)").fit(SALES).appraise(SALES)["value"]
    np.testing.assert_allclose(seen["modelled"], values, rtol=1e-6)
