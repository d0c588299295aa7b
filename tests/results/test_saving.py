import json
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from released.estimates import estimates
from saved.make import models, sample
from saved.make_valuations import answers

import geovc
from geovc.io.archive import read_archive, write_archive

SAVED = sorted((Path(__file__).parents[1] / "saved").glob("v[0-9]*/*.geovc"))
pytestmark = pytest.mark.filterwarnings("ignore::geovc.GeovcWarning")


@pytest.mark.parametrize("name", sorted({file.stem for file in SAVED}))
def test_a_loaded_fit_is_the_same_fit(name, tmp_path):
    town, rows = sample()
    fit = models(town, rows)[name].fit(rows)
    fit.save(tmp_path / "fit.geovc")
    loaded = geovc.load(tmp_path / "fit.geovc")
    assert loaded.summary() == fit.summary()
    pd.testing.assert_frame_equal(loaded.coefficients(), fit.coefficients())
    pd.testing.assert_frame_equal(loaded.predict(rows, 0.9), fit.predict(rows, 0.9), rtol=1e-9)
    if name not in ("svcr", "stvcr", "gwr", "spline_ratio"):  # the command line tests cover these, whose maps are slow
        loaded.report(tmp_path / "report.html")
        assert "Constant terms" in (tmp_path / "report.html").read_text("utf-8") or name == "gwr_poisson"
    assert fit._repr_html_().count("<table") >= 2


@pytest.mark.parametrize("file", SAVED, ids=lambda file: f"{file.parent.name}-{file.stem}")
def test_the_files_of_every_release_still_open(file):
    expected = pd.read_csv(file.with_name("predictions.csv"), index_col=[0, 1]).loc[file.stem]
    rows = geovc.read(file.with_name("rows.geojson")).set_index("id")
    np.testing.assert_allclose(geovc.load(file).predict(rows, 0.9), expected, rtol=1e-5)


@pytest.mark.parametrize("file", [file for file in SAVED if file.parent.name == "v1"], ids=lambda file: file.stem)
def test_version_1_has_the_coefficients_and_errors_that_the_first_release_gave(file):
    expected = pd.read_csv(file.parents[2] / "released" / "first_estimates.csv", index_col=[0, 1]).loc[file.stem]
    np.testing.assert_allclose(estimates(geovc.load(file)), expected["value"], rtol=1e-5, atol=1e-9)


@pytest.mark.parametrize("file", sorted(SAVED[0].parents[1].glob("splines_v*/*.geovc")), ids=lambda file: file.stem)
def test_saved_curves_and_random_effects_still_open(file):
    expected = pd.read_csv(file.with_name("results.csv"), index_col=[0, 1]).loc[file.stem]
    rows = geovc.read(SAVED[0].with_name("rows.geojson")).set_index("id")
    fit = geovc.load(file)
    found = fit.predict(rows, 0.9).join(fit.coefficients(rows).drop(columns="geometry"))
    np.testing.assert_allclose(found, expected, rtol=1e-5, atol=1e-9)


@pytest.mark.parametrize("file", sorted(SAVED[0].parents[1].glob("markets_v*/*.geovc")), ids=lambda file: file.stem)
def test_saved_indices_families_and_robust_kernels_still_open(file):
    expected = pd.read_csv(file.with_name("results.csv"), index_col=[0, 1]).loc[file.stem].dropna(axis=1, how="all")
    rows = geovc.read(SAVED[0].with_name("rows.geojson")).set_index("id")
    fit = geovc.load(file)
    found = fit.predict(rows).join(fit.coefficients(rows).drop(columns="geometry"))
    np.testing.assert_allclose(found[expected.columns], expected, rtol=1e-5, atol=1e-9)


@pytest.mark.parametrize("file", sorted(SAVED[0].parents[1].glob("valuations_v*/*.geovc")), ids=lambda file: file.stem)
def test_saved_gaps_trees_limits_place_variables_and_events_still_open(file):
    expected = pd.read_csv(file.with_name("results.csv"), index_col=[0, 1]).loc[file.stem]
    rows = geovc.read(SAVED[0].with_name("rows.geojson")).set_index("id")
    np.testing.assert_allclose(answers(geovc.load(file), rows), expected["value"], rtol=1e-5, atol=1e-9)


def test_every_kind_of_column_and_index_survives(tmp_path):
    dates = pd.to_datetime(["2024-01-01", "2024-02-15", "2024-07-01"])
    frame = pd.DataFrame(
        {
            "zoned": dates.tz_localize("Europe/Lisbon"),
            "month": dates.to_period("M"),
            "some": pd.array([1, None, 3]),
            7: ["é", None, "b"],
            "mixed": [1, "a", 2.5],
        },
        pd.MultiIndex.from_arrays([dates, list("abc")], names=["when", None]),
    )
    write_archive({"data": frame, "options": {"bandwidth": (np.inf, None)}}, tmp_path / "x.geovc")
    content = read_archive(tmp_path / "x.geovc")
    pd.testing.assert_frame_equal(content["data"], frame)
    assert content["options"] == {"bandwidth": (np.inf, None)}


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("log(price) ~ log(area)", "log(price) ~ open(area)", "may not hold"),
        ('"version": 1', '"version": 99', "Upgrade"),
        ('"model": "GWR"', '"model": "read"', "damaged"),
        ("geovc fit", "other", "not a saved geovc fit"),
    ],
)
def test_an_altered_file_is_refused(tmp_path, old, new, message):
    with zipfile.ZipFile(SAVED[0].with_name("gwr.geovc")) as source, zipfile.ZipFile(tmp_path / "x.geovc", "w") as copy:
        assert json.loads(source.read("fit.json"))["version"] == 1
        for name in source.namelist():
            copy.writestr(name, source.read(name).replace(old.encode(), new.encode()))
    with pytest.raises(geovc.InputError, match=message):
        geovc.load(tmp_path / "x.geovc")


@pytest.mark.slow
def test_a_file_with_one_byte_changed_opens_right_or_is_called_damaged(tmp_path):
    path, rng = SAVED[0].with_name("functional.geovc"), np.random.default_rng(0)
    whole, expected, damaged = path.read_bytes(), geovc.load(path).summary(), 0
    for place in (*range(60), *rng.integers(len(whole), size=150), *range(len(whole) - 150, len(whole))):
        data = bytearray(whole)
        data[place] ^= 1 << rng.integers(8)
        (tmp_path / "x.geovc").write_bytes(data)
        try:
            assert geovc.load(tmp_path / "x.geovc").summary() == expected
        except geovc.InputError as error:
            damaged += 1
            assert "damaged" in str(error)
    assert damaged > 150


def test_a_formula_that_is_now_refused_still_opens_from_the_first_release(tmp_path):
    file = SAVED[0].with_name("gwr.geovc")
    with zipfile.ZipFile(file) as source, zipfile.ZipFile(tmp_path / "x.geovc", "w") as copy:
        for name in source.namelist():
            copy.writestr(name, source.read(name).replace(b"age + kind", b"age + age^2 + kind"))
    geovc.load(tmp_path / "x.geovc").save(tmp_path / "again.geovc")
    pd.testing.assert_series_equal(geovc.load(tmp_path / "again.geovc").fitted, geovc.load(file).fitted)


@pytest.mark.parametrize("change", [{"later_option": 1}, {"kernel": "later"}, {"seed": {"later kind": []}}])
def test_a_file_from_a_later_release_asks_for_an_upgrade(sales, tmp_path, change):
    geovc.GWR("log(price) ~ log(area)", bandwidth=80).fit(sales[:200]).save(tmp_path / "fit.geovc")
    with zipfile.ZipFile(tmp_path / "fit.geovc") as old, zipfile.ZipFile(tmp_path / "later.geovc", "w") as new:
        content = json.loads(old.read("fit.json")) | {"geovc": "99.0.0"}
        content["options"]["dict"] += list(change.items())
        for name in old.namelist():
            new.writestr(name, json.dumps(content) if name == "fit.json" else old.read(name))
    with pytest.raises(geovc.InputError, match="geovc 99.0.0.*Upgrade"):
        geovc.load(tmp_path / "later.geovc")
