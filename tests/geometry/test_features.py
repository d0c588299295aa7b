"""The distance to the nearest feature, against brute force."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from brute_force import visibility_distances

import geovc

LAND = shapely.box(0, 0, 100, 100) - shapely.box(40, -1, 45, 80) - shapely.box(60, 30, 90, 40)


def points(seed, n):
    return gpd.GeoSeries([LAND]).sample_points(n, rng=seed).explode().reset_index(drop=True)


@pytest.mark.parametrize("seed", range(3))
def test_points_equal_brute_force(seed):
    xy = np.random.default_rng(seed).permutation(points(seed, 45).get_coordinates().to_numpy())
    expected = visibility_distances(LAND, xy)[3:, :3].min(axis=1)
    np.testing.assert_allclose(geovc.Domain(LAND).distance_to(xy[3:], xy[:3]), expected)


def test_a_park_and_the_shore_equal_brute_force():
    park = shapely.box(50, 5, 70, 20)
    xy = points(0, 30).get_coordinates().to_numpy()
    edge = shapely.get_coordinates(park.exterior.segmentize(0.25))
    expected = visibility_distances(LAND, np.vstack([xy, edge]))[:30, 30:].min(axis=1) * ~shapely.contains_xy(
        park, *xy.T
    )
    land = geovc.Domain(LAND)
    np.testing.assert_allclose(land.distance_to(xy, park), expected, atol=0.005)
    np.testing.assert_allclose(land.distance_to(xy, "shore"), shapely.distance(shapely.points(xy), LAND.boundary))


def test_an_island_with_no_feature_is_named():
    land = geovc.Domain(LAND | shapely.box(200, 0, 210, 10))
    with pytest.warns(geovc.GeovcWarning, match="No path leads to a feature from 1 point"):
        assert land.distance_to(np.array([[205, 5], [1, 5]]), shapely.Point(1, 1)).tolist() == [np.inf, 4]


@pytest.mark.filterwarnings("ignore::geovc.GeovcWarning")
@pytest.mark.parametrize("model", [geovc.SplineVC, geovc.GWR])
def test_a_saved_fit_measures_new_rows_itself(model, sales, land, tmp_path):
    stations = sales.geometry[:3]
    formula = "log(price) ~ 1 | log(area) + station + sea"
    measured = sales.assign(station=land.distance_to(sales, stations), sea=land.distance_to(sales, "shore"))
    by_hand = model(formula, land).fit(measured[:300])
    model(formula, land, distance_to={"station": stations, "sea": "shore"}).fit(sales[:300]).save(
        tmp_path / "fit.geovc"
    )
    fit = geovc.load(tmp_path / "fit.geovc")
    pd.testing.assert_frame_equal(fit.predict(sales[300:320]), by_hand.predict(measured[300:320]))
    expected = by_hand.appraise(measured[300:320].assign(area=80))["value"]
    np.testing.assert_allclose(fit.location_value(sales[300:320], {"area": 80})["value"], expected)


@pytest.mark.parametrize(
    "near",
    [shapely.box(60.2, 30.2, 89.8, 39.8), shapely.LineString([(60.5, 39.8), (89.5, 39.8)]), shapely.Point(75, 39.8)],
    ids=["lake", "road", "point"],
)
def test_a_feature_just_offshore_is_snapped_and_one_farther_out_is_named(near):
    features = gpd.GeoSeries([near, shapely.box(50, 95, 100, 100)])
    with pytest.warns(geovc.GeovcWarning, match="Moved 1 offshore"):
        found = geovc.Domain(LAND, snap=1).distance_to(np.array([[75, 50]]), features)
    assert found.iloc[0] == pytest.approx(10, abs=0.01)
    with pytest.warns(geovc.GeovcWarning, match="Left out 1"):
        found = geovc.Domain(LAND, snap=0.1).distance_to(np.array([[75, 50]]), features)
    assert found.iloc[0] == pytest.approx(45)
