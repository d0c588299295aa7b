"""What the legends of some layers say in QGIS."""

from xml.etree.ElementTree import parse

import geopandas as gpd
import numpy as np
import shapely

import geovc


def renderer_of(folder, **columns):
    rows = len(next(iter(columns.values())))
    shapes = [shapely.box(row, 0, row + 1, 1) for row in range(rows)]
    geovc.write(gpd.GeoDataFrame(columns, geometry=shapes, crs=32629), folder / "layer.shp")
    return parse(folder / "layer.qml").find("renderer-v2")


def test_ratios_centre_on_one_even_if_all_lie_above_it(tmp_path):
    renderer = renderer_of(tmp_path, median_ratio=[1.01, 1.06, 1.3])
    labels = [one.get("label") for one in renderer.iter("range")]
    assert labels[::3] == ["below 0.9", "0.975 to 1.025", "above 1.1"]


def test_a_shapefile_s_style_draws_the_field_by_its_short_name(tmp_path):
    renderer = renderer_of(tmp_path, adjusted_price=[1.0, 2.0, 3.0])
    assert gpd.read_file(tmp_path / "layer.shp")[renderer.get("attr")].tolist() == [1, 2, 3]


def test_each_ring_has_a_line_that_says_whether_it_is_significant(tmp_path):
    effects = {"effect": [0.1, 0.01, np.nan], "effect_se": [0.02, 0.02, np.nan], "in_words": ["+11%", "+1%", "–"]}
    renderer = renderer_of(tmp_path, ring=["near", "far", "farthest"], **effects)
    labels = [one.get("label") for one in renderer.iter("category")]
    assert labels == ["near: +11%, significant", "far: +1%, not significant", "farthest: no estimate"]
    near, far, farthest = (one.get("value") for one in renderer.iter("Option") if one.get("name") == "color")
    assert near != far == farthest
