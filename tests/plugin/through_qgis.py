"""The plug-in in a real QGIS, installed from a wheel into a fresh profile. `make plugin` runs this file."""

import os
import re
import shutil
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pyogrio
import pytest
import rasterio
from plugin.desks import KINDS, TOWN, Desk, installed_from_a_wheel

import geovc
from geovc.io import geopackage
from geovc.options.fitting import COMMON, OPTIONS

SALES, LAND, LINKS, ZONES = (TOWN / f"{name}.shp" for name in ("sales", "land", "links", "districts"))
FIELDS = {"INPUT": SALES, "PRICE": "price", "VARYING": "area", "CONSTANT": "rooms;kind", "LOG": "area"}
FIELDS |= {"CURVED": "age", "DATE": "date", "LAND": LAND, "LINKS": LINKS}
FLAGS = ["--formula", "log(price) ~ log(area) | rooms + kind + s(age) + s(date)", "--domain", LAND, "--links", LINKS]


@pytest.fixture(scope="module")
def program(tmp_path_factory):
    return installed_from_a_wheel(tmp_path_factory.mktemp("program"))


@pytest.fixture(scope="module", params=KINDS)
def desk(request, program, tmp_path_factory):
    desk = Desk(tmp_path_factory.mktemp("home"), request.param, program)
    desk.geovc("qgis", "install")
    return desk


@pytest.fixture(scope="module")
def fit(desk):
    return desk.qgis("fit", **FIELDS, ZONES=ZONES, RESOLUTION=100, OUTPUT=desk.home / "fit")


@pytest.fixture(scope="module")
def seen(desk, fit, tmp_path_factory):
    return desk.seen_by("in_qgis.py", tmp_path_factory.mktemp("project"), fit["OUTPUT"])


@pytest.fixture(scope="module")
def first_use(program, tmp_path_factory):
    """In the newest QGIS alone, since it really downloads geovc's dependencies. pip keeps this machine's settings."""
    desk = Desk(tmp_path_factory.mktemp("empty é"), KINDS[-1], program)
    desk.geovc("qgis", "zip")
    settings = {name: value for name, value in os.environ.items() if re.search("^PIP_|_PROXY$|CERT|_CA_", name.upper())}
    yield desk.seen_by("from_zip.py", tmp_path_factory.mktemp("first"), desk.home / "geovc.zip", **settings)
    shutil.rmtree(desk.home)  # a gigabyte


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
    style = geopackage.default_style(tmp_path / "ours/rings.gpkg", "rings")
    assert re.search(r'label="0 to 1,500 m: [+−][\d.]+% \(.*?\), (not )?significant"', style)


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


def test_check(desk, tmp_path):
    desk.qgis("check", INPUT=SALES, WHERE="age < 30", OUTPUT=tmp_path / "a.csv")
    desk.geovc("check", SALES, "--where", "age < 30", "--out", tmp_path / "b.csv")
    assert_same(tmp_path / "a.csv", tmp_path / "b.csv")


def test_the_recipe_of_a_fit_gives_that_fit_again(desk, fit, tmp_path):
    again = desk.qgis("recipe", RECIPE=Path(fit["OUTPUT"], "recipe.toml"), OUTPUT=tmp_path / "again")
    assert_same(Path(fit["OUTPUT"], "zones.gpkg"), Path(again["OUTPUT"], "zones.gpkg"))
    assert geovc.read_recipe(tmp_path / "again/recipe.toml").model.domain is not None


def test_roll(desk, fit, tmp_path):
    given = {"FIT": fit["FIT"], "INPUT": SALES, "AS_OF": "2023-06-30", "PREVIOUS": "price", "EQUALISE": "true"}
    desk.qgis("roll", **given, BY="kind;rooms", OUTPUT=tmp_path / "a")
    flags = ["--as-of", "2023-06-30", "--previous", "price", "--equalise", "--by", "kind", "--by", "rooms"]
    desk.geovc("roll", fit["FIT"], SALES, *flags, "--out", tmp_path / "b")
    assert_same(tmp_path / "a/roll.gpkg", tmp_path / "b/roll.gpkg")


def test_border(desk, tmp_path):
    zones = tmp_path / "zones.gpkg"
    gpd.read_file(ZONES).assign(score=lambda rows: rows.index % 5).to_file(zones)
    fields = {"INPUT": SALES, "PRICE": "price", "LOG": "area", "DATE": "date", "ZONES": zones, "VALUE": "score"}
    desk.qgis("border", **fields, BORDER_WITHIN=900, OUTPUT=tmp_path / "a")
    flags = ["--formula", "log(price) ~ 1 | log(area) + s(date)", "--zones", zones, "--value", "score"]
    desk.geovc("border", SALES, *flags, "--within", "900", "--out", tmp_path / "b")
    assert_same(tmp_path / "a/borders.gpkg", tmp_path / "b/borders.gpkg")


def test_a_table_that_is_joined_filtered_and_fitted_by_market(desk, tmp_path):
    sales = gpd.read_file(SALES).assign(pin=lambda rows: rows.index + 1000)
    sales[["pin", "geometry"]].to_file(tmp_path / "parcels.gpkg")
    pyogrio.write_dataframe(pd.DataFrame(sales.drop(columns="geometry")), tmp_path / "sales.gpkg")
    options = {"JOIN": tmp_path / "parcels.gpkg", "ON": "pin", "WHERE": "age < 30", "BY": "garage", "RASTERS": 2}
    desk.qgis("fit", INPUT=tmp_path / "sales.gpkg", PRICE="price", LOG="area", **options, OUTPUT=tmp_path / "out")
    found = pd.concat(map(gpd.read_file, tmp_path.glob("out/*/coefficients.gpkg"))).sort_values("pin")
    assert found["pin"].tolist() == sales.query("age < 30")["pin"].tolist()
    assert (found["input_fid"] == found["pin"] - 999).all()


def test_a_bad_field_shows_geovcs_own_message(desk, tmp_path):
    done = desk.attempt("fit", **FIELDS | {"PRICE": "prise"}, OUTPUT=tmp_path / "out")
    said = done.stdout + done.stderr
    assert done.returncode
    assert "prise" in said and "'price'" in said and "Traceback" not in said
    assert not list(tmp_path.rglob("*.*"))


def test_each_algorithm_has_help(seen):
    names = "fit value compare ratiostudy submarkets distance event scenario spillover hotspots"
    names += " check recipe roll border"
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
    assert not [text for text in seen["fitted_twice"]["logged"] if "Cannot open" in text]


def test_a_model_passes_a_fit_to_a_valuation(seen):
    values = geovc.SplineVC("log(price) ~ log(area)").fit(SALES).appraise(SALES)["value"]
    np.testing.assert_allclose(seen["modelled"], values, rtol=1e-6)


def test_every_output_of_a_selection_joins_back_to_its_geopackage(seen):
    parcels = gpd.read_file(seen["keyed"]["parcels"], fid_as_index=True).query("index % 97 == 5")
    files = {name: file.partition("|")[0] for name, file in seen["keyed"]["files"].items()}
    for name in ("values.gpkg", "gains.gpkg"):
        found = gpd.read_file(files[name], fid_as_index=True)
        assert found.index.tolist() == found["input_fid"].tolist() == parcels.index.tolist()
        assert found["row"].tolist() == list(range(len(parcels)))
        assert found["area"].tolist() == parcels["area"].tolist()
    roll = gpd.read_file(files["roll"]).set_index("input_fid")
    assert roll.geometry.geom_equals(parcels.geometry).all()
    assert gpd.read_file(files["like.shp"])["input_fid"].tolist() == parcels.index.repeat(5).tolist()


def test_saved_outputs_have_their_styles_when_opened_afresh(seen):
    shown = {"values.gpkg": "value", "like.shp": "adjusted_p", "gains.gpkg": "change", "roll": "value"}
    assert seen["keyed"]["drawn"] == {name: [field, True] for name, field in shown.items()}


def test_a_raster_in_a_geopackage_keeps_the_layer_s_no_data(seen, fit):
    with (
        rasterio.open(Path(seen["raster_in_a_geopackage"], "inputs/raster.tif")) as exported,
        rasterio.open(Path(fit["OUTPUT"], "rasters/log(area).tif")) as original,
    ):
        expected = original.read(1)
        expected[:, : original.width // 2] = np.nan
        np.testing.assert_allclose(exported.read(1, masked=True).filled(np.nan), expected)
        assert exported.transform.almost_equals(original.transform)
    assert "raster_value" in geovc.load(Path(seen["raster_in_a_geopackage"], "fit.geovc")).constants.index


def test_every_option_of_a_fit_has_a_box_and_the_rare_ones_are_under_advanced(seen):
    is_advanced = seen["boxes"]["fit"]
    of_files = {"data", "out", "overwrite", "recipe", "x", "y", "crs", "layer", "encoding"}
    by_other_names = {"domain", "water", "outside", "time"}
    assert {name for name in OPTIONS if name.upper() not in is_advanced} == of_files | by_other_names
    usual = {name for name in OPTIONS if is_advanced.get(name.upper()) is False}
    assert {"where", "by", "currency"} <= usual <= {*COMMON, "links", "barriers"}


def test_a_dialog_passes_only_what_was_filled_in(seen):
    expected = "geovc fit results/inputs/input.gpkg --price=price --domain=world --model=spline --out=results"
    assert seen["dialogs"]["command"] == f"{expected} --where=age < 30 --boost"


def test_what_is_needed_is_not_marked_optional(seen):
    assert all("Price" in seen["dialogs"][name] for name in ("fit", "compare", "event", "border", "spillover"))
    assert {"When", "Date of sale"} <= set(seen["dialogs"]["event"])
    assert "Date of sale [optional]" in seen["dialogs"]["fit"]
    assert "LOCAL_INDEX" not in seen["boxes"]["event"]


def test_a_fit_s_project_opens_all_of_its_layers_wherever_its_folder_goes(seen):
    crs = gpd.read_file(SALES, rows=1).crs.to_string()
    vector = ["graduatedSymbol", False, crs]
    raster = ["singlebandpseudocolor", False, crs]
    groups = seen["own_project"]["groups"]
    assert seen["own_project"]["crs"] == crs
    assert groups["Sales and zones"] == {
        "Shadow prices at the sales": vector,
        "Coefficients at the sales": vector,
        "Results by zone: Shadow price of area (price per unit of area)": vector,
    }
    assert groups["Values"] == {
        "Value of place": ["singlebandpseudocolor", True, crs],
        "Shadow price of area (price per unit of area)": raster,
    }
    assert list(groups["Coefficients"].values()) == [raster, raster]


def test_the_zip_offers_to_set_itself_up_and_says_how_much_it_downloads(first_use):
    text, opened = first_use["offer"]
    assert re.search(r"\d+ MB", text) and opened == "geovc:setup"
    assert "Set up or repair geovc" in first_use["before"]
    assert first_use["second_offer"] is None


def test_the_zip_makes_an_environment_of_its_own_that_works(first_use):
    assert "include-system-site-packages = false" in first_use["set_up"]["settings"]
    assert len({round(step) for step in first_use["set_up"]["steps"]}) > 5
    own = geovc.SplineVC("log(price) ~ 1 | log(area)").fit(SALES)
    np.testing.assert_allclose(geovc.load(first_use["fit"]).constants["estimate"], own.constants["estimate"], rtol=1e-4)


def test_a_set_up_that_fails_or_is_cancelled_says_why_and_changes_nothing(first_use):
    assert "3.11 or later" in first_use["old"] and "too old, at 3.9" in first_use["old"]
    assert "Check the network" in first_use["offline"]
    assert first_use["cancelled"] == {"files": [], "children": []}
    assert first_use["left"] == ["env"]


def test_an_environment_that_is_damaged_or_out_of_date_is_repaired(first_use):
    assert all("Set up or repair geovc" in first_use[case] for case in ("damaged", "updated"))
    assert first_use["repaired"] == first_use["checked"] > 0
