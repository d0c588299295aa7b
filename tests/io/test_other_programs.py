"""What QGIS makes of our files."""

import json
import os
import sqlite3
import subprocess
from contextlib import closing
from pathlib import Path

import matplotlib.image
import numpy as np
import pytest
import rasterio
from programs import qgis_python
from spatial_models import FORMULA, TERM

import geovc
from geovc.plot.colours import palette


@pytest.fixture(scope="module")
def fit(town, land):
    return geovc.SplineVC(FORMULA, land).fit(town.sales)


@pytest.mark.slow
def test_qgis_opens_every_file_already_styled(fit, town, tmp_path):
    files = [tmp_path / name for name in ("area.tif", "sales.gpkg", "plots.gpkg", "points.shp")]
    fit.to_raster(files[0], TERM)
    fit.to_file(files[1])
    geovc.GWR("price ~ area", bandwidth=80).fit(town.sales.set_geometry(town.sales.buffer(150))).to_file(files[2])
    fit.to_file(files[3])
    geovc.write(fit.submarkets(4), tmp_path / "submarkets.gpkg")
    environment = {"QT_QPA_PLATFORM": "offscreen", "HOME": str(tmp_path), "PATH": os.defpath, "LANG": "C.UTF-8"}
    done = subprocess.run(
        [qgis_python(), Path(__file__).with_name("open_in_qgis.py"), *files, tmp_path / "submarkets.gpkg"],
        env=environment,
        capture_output=True,
        text=True,
    )
    *found, submarkets = json.loads(done.stdout.splitlines()[-1])
    assert submarkets["renderer"] == "categorizedSymbol"
    assert [layer["renderer"] for layer in found] == ["singlebandpseudocolor"] + ["graduatedSymbol"] * 3
    assert [layer["column"] for layer in found] == [None, TERM, "area", "log_are"]
    assert {layer["crs"] for layer in found} == {"EPSG:32629"} and "GeoPackage" not in done.stderr
    for file in files:
        pixels = matplotlib.image.imread(f"{file}.png")[..., :3].reshape(-1, 1, 3)[::7]
        near = np.abs(pixels - palette(False)(np.linspace(0, 1, 40))[:, :3]).max(axis=2) < 0.04
        assert near.any(axis=1).mean() > 0.03 and near[:, :8].any() and near[:, -8:].any()


def test_a_raster_is_cloud_optimised_with_true_statistics(fit, tmp_path):
    fit.to_raster(tmp_path / "area.tif", TERM, 15)
    with rasterio.open(tmp_path / "area.tif") as raster:
        assert raster.tags(ns="IMAGE_STRUCTURE")["LAYOUT"] == "COG" and raster.overviews(1)
        cells, tags = raster.read(2).astype(float), raster.tags(2)
    stated = [float(tags[f"STATISTICS_{name}"]) for name in ("MINIMUM", "MAXIMUM", "MEAN", "STDDEV")]
    np.testing.assert_allclose(stated, [f(cells) for f in (np.nanmin, np.nanmax, np.nanmean, np.nanstd)])
    assert sorted(path.name for path in tmp_path.iterdir()) == ["area.qml", "area.tif"]
    with pytest.warns(geovc.GeovcWarning, match="one .qml style"):
        fit.to_file(tmp_path / "area.gpkg")
    with closing(sqlite3.connect(tmp_path / "area.gpkg")) as database:
        assert database.execute("PRAGMA user_version").fetchone() == (10200,)
        assert set(database.execute("SELECT f_table_schema FROM layer_styles")) == {("",)}
