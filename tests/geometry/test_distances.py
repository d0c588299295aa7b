"""Geodesics against a brute-force visibility graph."""

from dataclasses import replace

import numpy as np
import pytest
import shapely
from brute_force import visibility_distances
from shapely import LineString, Point, Polygon, affinity, box

import geovc


def ragged_land(rng):
    """A star with holes bitten out of it."""
    angle = np.linspace(0, 2 * np.pi, 24, endpoint=False) + rng.uniform(0, 0.2, 24)
    star = Polygon(rng.uniform(3, 10, (24, 1)) * np.c_[np.cos(angle), np.sin(angle)])
    lakes = [shapely.multipoints(rng.uniform(-6, 6, 2) + rng.normal(0, 1, (4, 2))).convex_hull for _ in range(5)]
    return star.difference(shapely.union_all(lakes))


def chessboard_land(rng):
    """Random cells of a grid: collinear corners, rings that touch, and islands."""
    return shapely.union_all([box(i, j, i + 1, j + 1) for i, j in np.argwhere(rng.random((7, 7)) < 0.62)])


def awkward_points(land, rng):
    """Points inland, on corners, along the shore, and on a lattice in line with the corners."""
    west, south, east, north = land.bounds
    free = rng.uniform((west, south), (east, north), (40, 2))
    inland = np.vstack([free[:20], np.round(free[20:] * 2) / 2])
    corners = rng.permutation(shapely.get_coordinates(land))[:8]
    shore = shapely.line_interpolate_point(land.boundary, rng.random(8), normalized=True)
    return np.vstack([inland[shapely.intersects_xy(land, *inland.T)], corners, shapely.get_coordinates(shore)])


@pytest.mark.parametrize("make", [ragged_land, chessboard_land])
@pytest.mark.parametrize("seed", range(25))
def test_distances_equal_brute_force(make, seed):
    rng = np.random.default_rng(seed)
    land = make(rng)
    xy = awkward_points(land, rng)
    np.testing.assert_allclose(geovc.Domain(land).distance(xy), visibility_distances(land, xy), atol=1e-7)


@pytest.mark.parametrize("make", [ragged_land, chessboard_land])
@pytest.mark.parametrize("seed", range(10))
def test_distances_survive_rotation_and_large_coordinates(make, seed):
    rng = np.random.default_rng(seed)
    land = make(rng)
    xy = awkward_points(land, rng)

    def far(shape):
        return affinity.translate(affinity.rotate(shape, 31 + seed, origin=(0, 0)), 5e5, 5e6)

    moved = geovc.Domain(far(land)).distance(shapely.get_coordinates(far(shapely.multipoints(xy))))
    np.testing.assert_allclose(moved, visibility_distances(land, xy), atol=1e-6)


@pytest.mark.parametrize("seed", range(8))
def test_a_path_stays_on_land_and_has_the_distance_as_its_length(seed):
    rng = np.random.default_rng(seed)
    land = (ragged_land, chessboard_land)[seed % 2](rng)
    domain, xy = geovc.Domain(land), awkward_points(land, rng)
    for end, distance in zip(xy, domain.distance(xy[0], xy)[0], strict=True):
        if np.isfinite(distance) and distance > 0:
            path = domain.path(xy[0], end)
            assert path.length == pytest.approx(distance)
            assert land.buffer(1e-9).covers(path)


@pytest.mark.parametrize("seed", range(12))
def test_neighbours_are_the_nearest_by_brute_force(seed):
    rng = np.random.default_rng(seed)
    land = (ragged_land, chessboard_land)[seed % 2](rng)
    xy = rng.uniform(-10, 10, (600, 2)) if seed % 2 == 0 else rng.uniform(0, 7, (200, 2))
    xy = xy[shapely.contains_xy(land, *xy.T)]
    truth = visibility_distances(land, xy) + np.diag(np.full(len(xy), np.inf))
    domain = geovc.Domain(land)
    nearest = (truth <= np.sort(truth, axis=1)[:, [9]]) & np.isfinite(truth)
    np.testing.assert_array_equal(domain.weights(xy, k=10).sparse.toarray(), nearest)
    gaussian = np.exp(-((truth / 2.5) ** 2) / 2) * (truth <= 2.5)
    np.testing.assert_allclose(domain.weights(xy, threshold=2.5, kernel="Gaussian").sparse.toarray(), gaussian)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_a_grids_shortcut_through_the_corners_equals_brute_force(seed):
    rng = np.random.default_rng(seed)
    land = (ragged_land, chessboard_land)[seed % 2](rng)
    xy, region = awkward_points(land, rng), geovc.Domain(land)._region
    places = region.terrain.ashore(xy, 1e-6)[0]
    found = region.sites(places[::2]).distances(replace(places, gridded=True))
    np.testing.assert_allclose(found, visibility_distances(land, xy)[:, ::2], atol=1e-7)


def test_a_hole_that_touches_the_middle_of_an_edge_can_be_passed():
    land = Polygon(box(0, 0, 10, 10).exterior, [[(5, 0), (7, 9), (3, 9)]])
    assert geovc.Domain(land).distance((1, 3), (9, 3))[0, 0] == pytest.approx(10)


def test_links_equal_brute_force():
    land = shapely.union_all([box(0, 0, 4, 9), box(6, 0, 9, 9), box(12, 2, 14, 4), box(4, 8, 6, 9)])
    links = [LineString([(4, 1), (5, 0), (6, 1)]), LineString([(12, 3), (9, 7)])]
    xy = awkward_points(land, np.random.default_rng(0))
    domain = geovc.Domain(land, links=links)
    np.testing.assert_allclose(domain.distance(xy), visibility_distances(land, xy, links), atol=1e-7)
    assert domain.path((13, 3), (3, 1)).equals(LineString([(13, 3), (12, 3), (9, 7), (6, 1), (5, 0), (4, 1), (3, 1)]))


def test_links_join_over_water_and_reach_a_near_shore():
    land = shapely.union_all([box(0, 0, 1, 1), box(3, 0, 4, 1)])
    halves = [LineString([(0.5, 0.5), (2, 0.5)]), LineString([(2, 0.5), (2.99, 0.5)])]
    assert geovc.Domain(land, links=halves).distance((0, 0.5), (4, 0.5))[0, 0] == pytest.approx(4)
    with pytest.warns(geovc.GeovcWarning, match="1 loose end"):
        assert np.isinf(geovc.Domain(land, links=halves[0]).distance((0, 0.5), (4, 0.5))[0, 0])


def test_a_line_is_a_wall_until_a_link_crosses_it():
    square, a, b = box(0, 0, 10, 10), Point(2, 0), Point(8, 0)
    short, whole = LineString([(5, 0), (5, 4)]), LineString([(5, 0), (5, 10)])
    assert geovc.Domain(square, barriers=short).distance(a, b)[0, 0] == pytest.approx(10, abs=1e-5)
    assert np.isinf(geovc.Domain(square, barriers=whole).distance(a, b)[0, 0])
    with pytest.raises(geovc.InputError, match="links"):
        geovc.Domain(square, barriers=whole).path(a, b)
    bridged = geovc.Domain(square, barriers=whole, links=LineString([(4, 4), (6, 4)]))
    assert bridged.distance(a, b)[0, 0] == pytest.approx(10, abs=1e-5)


def test_triangles_tile_the_land():
    land = ragged_land(np.random.default_rng(3))
    triangles = geovc.Domain(land).triangles()
    assert triangles.area.sum() == pytest.approx(land.area)
    assert triangles.union_all().symmetric_difference(land).area < 1e-9
