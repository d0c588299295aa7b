import geopandas as gpd
import numpy as np
import pytest
import shapely
from shapely import Polygon, box

import geovc


@pytest.mark.parametrize("gap", [1e-9, 1e-3, 0.1])
def test_a_sliver_between_zones_is_no_wall(gap):
    zones = gpd.GeoSeries([box(0, 0, 1000, 1000), box(1000 + gap, 0, 2000, 1000)], crs=32610).translate(5e5, 5e6)
    with pytest.warns(geovc.GeovcWarning, match="1 sliver"):
        domain = geovc.Domain(zones)
    assert domain.distance((500_900, 5_000_500), (501_100, 5_000_500))[0, 0] == pytest.approx(200)


def test_a_narrow_channel_and_a_thin_barrier_stay():
    assert np.isinf(geovc.Domain([box(0, 0, 999, 1000), box(1001, 0, 2000, 1000)]).distance((9, 9), (1500, 9))[0, 0])
    walled = geovc.Domain(box(0, 0, 2000, 1000), barriers=box(1000, -1, 1000.001, 1001))
    assert np.isinf(walled.distance((9, 9), (1500, 9))[0, 0])


def test_a_self_crossing_ring_with_heights_and_repeats_is_repaired():
    bow_tie = Polygon([(0, 0, 5), (0, 0, 5), (4, 4, 5), (4, 0, 5), (0, 4, 5)])
    with pytest.warns(geovc.GeovcWarning, match="Repaired 1 invalid polygon"):
        domain = geovc.Domain(bow_tie)
    assert domain.distance((0, 0), (4, 0))[0, 0] == pytest.approx(2 * np.hypot(2, 2))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: geovc.Domain(shapely.LineString([(0, 0), (1, 1)])), "no polygons"),
        (lambda: geovc.Domain(box(0, 0, 1, 1), barriers=box(-1, -1, 2, 2)), "cover the whole"),
        (lambda: geovc.Domain(box(0, 0, 1, 1), links=shapely.Point(0, 0)), "no lines"),
        (lambda: geovc.Domain("nowhere.shp"), "no file"),
        (lambda: geovc.Domain(box(0, 0, 1, 1)).distance(np.full((30_000, 2), 0.5)), "origins at a time"),
    ],
)
def test_bad_input_names_its_cause(make, message):
    with pytest.raises(geovc.InputError, match=message):
        make()


def test_a_graph_keeps_the_index_and_its_order(sales, land):
    points = sales.iloc[:50].set_axis([f"id {i * 7 % 50}" for i in range(50)])
    graph = land.weights(points, k=1)
    assert list(graph.unique_ids) == list(points.index)
    nearest = np.argsort(land.distance(points), axis=1)[:, 1]
    np.testing.assert_array_equal(graph.transform("r").lag(np.arange(50)), nearest)
    assert graph.neighbors["id 0"] == (points.index[nearest[0]],)


def test_the_plot_shows_every_triangle(land):
    assert land.plot().get_title("left") == f"{len(land.triangles()):,} triangles"


@pytest.mark.filterwarnings("error")
def test_a_barrier_that_just_misses_the_shore_draws_a_warning():
    square = box(0, 0, 1000, 1000)
    with pytest.warns(geovc.GeovcWarning, match=r"slip past 1 end.*\(500.0, 999.9\)"):
        geovc.Domain(square, barriers=shapely.LineString([(500, 0), (500, 999.9)]))
    assert geovc.Domain(square, barriers=shapely.LineString([(500, 0), (500, 900)])).geometry.is_valid
