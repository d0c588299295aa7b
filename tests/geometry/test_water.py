import geopandas as gpd
import numpy as np
import pytest
import shapely

import geovc

ORIGIN = np.array([5e5, 5e6])


def layer(*shapes):
    return gpd.GeoSeries(shapes, crs=32610).translate(*ORIGIN)


LAKE = layer(shapely.box(4000, -4000, 6000, 4000))
ENDS = layer(shapely.Point(1000, 0), shapely.Point(9000, 0))


@pytest.mark.parametrize("land", [None, layer(shapely.box(0, -9000, 10_000, 9000))], ids=["alone", "with land"])
def test_paths_go_around_the_water(land):
    assert geovc.Domain(land, water=LAKE).distance(ENDS)[0, 1] == pytest.approx(12_000)


def test_several_layers_in_any_crs_and_no_ponds():
    pond, river = shapely.box(980, -20, 1020, 20), shapely.LineString([(5000, 4000), (5000, 9000)])
    with pytest.warns(geovc.GeovcWarning, match="bridges"):
        domain = geovc.Domain(water=[LAKE, layer(pond, river).to_crs(4326), layer(river).translate(0, -13_000)])
    assert domain.distance(ENDS)[0, 1] == pytest.approx(2 * np.hypot(4000, 9000), rel=1e-4)


def test_water_elsewhere_is_refused():
    with pytest.raises(geovc.InputError, match="CRS of both"):
        geovc.Domain(layer(shapely.box(0, 0, 100, 100)), water=LAKE)
    with pytest.raises(geovc.InputError, match="the land, the water, or both"):
        geovc.Domain()


def test_a_fit_on_the_water_alone_is_as_good_as_one_on_the_land(town, land):
    water = gpd.GeoSeries([land.geometry.envelope.buffer(500) - land.geometry], crs=land.crs)
    domains = land, geovc.Domain(water=water, links=town.links)
    maps = [
        geovc.SplineVC("log(price) ~ log(area) | age + kind", one).fit(town.sales).coefficients() for one in domains
    ]
    assert maps[0]["log(area)"].corr(maps[1]["log(area)"]) > 0.98


def test_a_layer_in_degrees_with_no_crs_is_named():
    bare = LAKE.translate(0, 20_000).to_crs(4326).set_crs(None, allow_override=True)
    with pytest.warns(geovc.GeovcWarning, match="no CRS.*look like degrees"):
        geovc.Domain(water=[LAKE, bare])


SEA = layer(shapely.box(-5000, -60_000, 0, 60_000))
INLAND = layer(*shapely.points([1000, 30_000, 45_000], 0))


def test_the_frame_around_water_alone_is_no_shore_but_the_edge_of_given_land_is():
    np.testing.assert_allclose(geovc.Domain(water=SEA).distance_to(INLAND, "shore"), [1000, 30_000, 45_000])
    county = layer(shapely.box(-1000, -50_000, 50_000, 50_000))
    np.testing.assert_allclose(geovc.Domain(county, water=SEA).distance_to(INLAND, "shore"), [1000, 20_000, 5000])


@pytest.mark.filterwarnings("ignore::geovc.GeovcWarning")
def test_a_saved_fit_takes_no_frame_for_a_shore(tmp_path):
    rng = np.random.default_rng(0)
    x, y = rng.uniform(100, 48_000, (2, 100))
    rows = gpd.GeoDataFrame({"y": x / 1000 + rng.normal(0, 0.01, 100)}, geometry=layer(*shapely.points(x, y)))
    model = geovc.GWR("y ~ 1 | sea", geovc.Domain(water=SEA), bandwidth=80, distance_to={"sea": "shore"})
    model.fit(rows).save(tmp_path / "fit.geovc")
    found = geovc.load(tmp_path / "fit.geovc").predict(INLAND.to_frame("geometry"))
    np.testing.assert_allclose(found["prediction"], [1, 30, 45], atol=0.05)
