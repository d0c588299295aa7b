"""Every column gets files and fields of its own, under names that any system takes."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rasterio

import geovc
from geovc.io.names import file_names


@pytest.mark.parametrize(
    "expected",
    [
        {"log(area)": "log(area)", "C(kind)[T.flat]": "C(kind)[T.flat]", "area.aux": "area.aux", "auxin": "auxin"},
        {"aux.area": "aux_.area", "CON.type": "CON_.type", "nul": "nul_", "com¹": "com¹_"},
        {"# vacant": "vacant", "% vacant": "vacant_2", "Area": "Area", "area": "area_2"},
        {"maße": "maße", "MASSE": "MASSE_2", "\u212b": "\u212b", "\u00e5": "\u00e5_2"},
    ],
)
def test_file_names_are_legal_and_distinct(expected):
    assert file_names(expected) == expected


def test_each_quantity_has_a_raster_and_a_map_of_its_own(sales, tmp_path, monkeypatch):
    monkeypatch.setattr("geovc.report.contents.start_rendering", lambda *_: {"png": b""}.copy)
    priced = ["# vacant", "% vacant", "Age", "age"]
    columns = ["# vacant", "% vacant", "Age", "location value"]
    noise = np.random.default_rng(0).uniform(1, 9, (4, len(sales)))
    formula = "log(price) ~ `location value` | `# vacant` + `% vacant` + Age + age"
    fit = geovc.GWR(formula, bandwidth=100).fit(sales.assign(**dict(zip(columns, noise, strict=True))))
    fit.to_folder(tmp_path, shadow_price=priced, resolution=1000)
    stems = {"Intercept", "location_value", "location_value_2"}
    stems |= {f"shadow_price_{name}" for name in ("vacant", "vacant_2", "Age", "age_2")}
    assert {file.stem for file in tmp_path.glob("rasters/*.tif")} == stems
    assert {file.stem for file in tmp_path.glob("maps/*.png")} == stems | {"residuals"}
    with rasterio.open(tmp_path / "rasters/location_value_2.tif") as raster:
        assert raster.descriptions[0].strip("`") == "location value"


def test_a_shapefile_keeps_a_column_named_like_another_s_short_name(tmp_path):
    values = {"floor_area": [1.0], "floor_area_se": [2.0], "floor_a": [3.0]}
    geovc.write(gpd.GeoDataFrame(values, geometry=gpd.points_from_xy([0], [0]), crs=32629), tmp_path / "a.shp")
    key = pd.read_csv(tmp_path / "a_fields.csv", index_col="field")["name"]
    assert geovc.read(tmp_path / "a.shp").rename(columns=key)[list(values)].to_dict("list") == values
