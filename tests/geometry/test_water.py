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
